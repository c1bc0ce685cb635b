import re

from ioc_fem.files import examples
from tests.docs.figures import FOLDER, pictures
from tests.docs.pages import DOCS, MANUAL, PAGES, ROOT, anchors, name, targets, text

GENERATED = [DOCS / "gallery.md", DOCS / "reference" / "commands.md"]


def leads_somewhere(file, anchor):
    if not file.exists():
        return False
    headings = examples.summaries() if file == DOCS / "gallery.md" else None
    return not anchor or anchor in (headings or anchors(file))


def test_each_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{name(page)}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in targets(page)
        if not leads_somewhere(file, anchor)
    ]
    assert not broken


def test_each_page_that_is_named_anywhere_exists():
    """Messages, docstrings, comments and pages name them by their paths."""
    sources = [
        file
        for folder in ("ioc_fem", "experiments", "tests", "meshes")
        for suffix in ("py", "toml", "html", "geo")
        for file in (ROOT / folder).rglob(f"*.{suffix}")
    ]
    broken = [
        f"{name(file)}: {path}#{anchor}"
        for file in [*sources, *PAGES]
        for path, anchor in re.findall(
            r"\b((?:docs|experiments)/[\w/-]+\.(?:md|ipynb))(?:#([\w-]+))?",
            file.read_text(encoding="utf-8", errors="replace"),
        )
        if not leads_somewhere(ROOT / path, anchor)
    ]
    assert not broken


def test_the_readme_lists_every_page_that_can_be_read_without_the_site():
    readme, *pages = MANUAL
    unlisted = set(pages) - {file for file, _ in targets(readme)} - {DOCS / "index.md", *GENERATED}
    assert {page.parent.name for page in unlisted} == {"api"}


def test_each_picture_is_shown():
    assert set(FOLDER.rglob("*.png")) == {file for page in MANUAL for file in pictures(page)}


def test_the_paper_is_cited_in_full_once():
    assert [page for page in PAGES if "Friedemann" in text(page)] == [
        DOCS / "mathematics" / "paper.md"
    ]
