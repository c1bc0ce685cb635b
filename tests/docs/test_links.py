from urllib.parse import unquote, urlsplit

from tests.docs.pages import PAGES, ROOT, anchors, links, name


def targets(page):
    """The file and the anchor of each link within the project."""
    for link in map(urlsplit, links(page)):
        if not link.scheme:
            file = (page.parent / unquote(link.path)).resolve() if link.path else page
            yield file, unquote(link.fragment)


def test_each_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{name(page)}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in targets(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    readme, *pages = PAGES
    assert {page.resolve() for page in pages} <= {file for file, _ in targets(readme)}


def test_the_paper_is_cited_in_full_once():
    cited = [page for page in PAGES if "Friedemann" in page.read_text(encoding="utf-8")]
    assert cited == [ROOT / "docs" / "mathematics.md"]
