"""The README and the pages under docs/, as Markdown sees them."""

import re
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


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
        yield Block(token.info, token.content, token.map[0] + 1, file[1] if file else None, output)


def links(page):
    for token in tokens(page):
        for child in token.children or ():
            if child.type in ("link_open", "image"):
                yield child.attrs.get("href") or child.attrs["src"]


def anchors(page):
    """The names that GitHub gives to the headings."""
    found, names = tokens(page), []
    for i, token in enumerate(found):
        if token.type == "heading_open":
            words = "".join(child.content for child in found[i + 1].children)
            names.append(re.sub(r"[^\w\- ]", "", words.lower()).replace(" ", "-"))
    return {f"{own}-{n}" if (n := names[:i].count(own)) else own for i, own in enumerate(names)}
