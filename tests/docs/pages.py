"""The README, the manual and the pages of experiments/, as Markdown sees them."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
MANUAL = [ROOT / "README.md", *sorted(DOCS.rglob("*.md")), *sorted(DOCS.glob("*/*.ipynb"))]
PAGES = [*MANUAL, *sorted((ROOT / "experiments").glob("*.md"))]


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    line: int
    file: str | None  # the name to save it under, if the sentence before it ends with one
    output: str | None  # the `text` block that follows it at once

    @property
    def runs(self):
        return not self.text.startswith("# not run")


def name(page):
    return page.relative_to(ROOT).as_posix()


def text(page):
    """A notebook counts as a page whose code cells are blocks."""
    source = page.read_text(encoding="utf-8")
    if page.suffix != ".ipynb":
        return source
    forms = {"markdown": "{}", "code": "```python\n{}\n```"}
    cells = json.loads(source)["cells"]
    return "\n\n".join(forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells)


def words(page):
    """What white space separates, outside fenced code. A table's bars count too."""
    return re.sub(r"(?ms)^```.*?^```", "", text(page)).split()


def tokens(page):
    return MarkdownIt().enable("table").parse(text(page))


def blocks(page):
    found = tokens(page)
    for i, token in enumerate(found):
        if token.type != "fence":
            continue
        introduced = found[i - 1].type == "paragraph_close"
        file = introduced and re.search(r"`([\w-]+\.\w+)`:$", found[i - 2].content)
        output = next(
            (after.content for after in found[i + 1 : i + 2] if after.info == "text"), None
        )
        excused = found[i - 1].content.startswith("<!-- not run")  # where a reader need not see it
        code = "# not run\n" * excused + token.content
        yield Block(token.info, code, token.map[0] + 1, file[1] if file else None, output)


def links(page):
    for token in tokens(page):
        for child in token.children or ():
            if child.type in ("link_open", "image"):
                yield child.attrs.get("href") or child.attrs["src"]


def targets(page):
    """The file and the anchor of each link within the project."""
    for link in map(urlsplit, links(page)):
        if not link.scheme:
            file = (page.parent / unquote(link.path)).resolve() if link.path else page
            yield file, unquote(link.fragment)


def anchors(page):
    """The names that GitHub gives to the headings."""
    found, names = tokens(page), []
    for i, token in enumerate(found):
        if token.type == "heading_open":
            title = "".join(child.content for child in found[i + 1].children)
            names.append(re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-"))
    return {f"{own}-{n}" if (n := names[:i].count(own)) else own for i, own in enumerate(names)}
