"""A report as one HTML file that needs no network and runs no script."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import StrictUndefined, Template

from ioc_fem.checks import one_of
from ioc_fem.plots.table import Table

if TYPE_CHECKING:
    from ioc_fem.plots.figure_spec import FigureSpec

REPORT = "report.html"
FORMATS = ("png", "pdf", "svg")


@dataclass(frozen=True)
class Picture:
    caption: str
    base64: str  # of a PNG file
    width: int  # on the page, in CSS pixels; the picture has more, for sharp screens


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()


def page(title: str, headline: str, good: bool, sections: Iterable[Section]) -> bytes:
    """Every string is escaped. Empty sections are left out."""
    source = (Path(__file__).parent / "templates" / REPORT).read_text("utf-8")
    tidy: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True}
    template: Template = Template(source, autoescape=True, undefined=StrictUndefined, **tidy)
    filled = [s for s in sections if s.paragraphs or s.facts or s.tables or s.pictures]
    values = {"title": title, "headline": headline, "good": good, "sections": filled}
    return template.render(values).encode(errors="replace")


class Drawings:
    """Figures as `files` by file name, and those with a caption as pictures for the report."""

    def __init__(self, figure_specs: Iterable[FigureSpec], suffix: str) -> None:
        one_of(suffix, "format", FORMATS)
        self.files: dict[str, bytes] = {}
        self._pictures: dict[str, Picture] = {}
        for spec in figure_specs:
            drawn = spec.render({suffix, "png"} if spec.caption else {suffix})
            self.files[f"{spec.name}.{suffix}"] = drawn[suffix]
            if spec.caption:
                png = drawn["png"]
                width = round(0.75 * int.from_bytes(png[16:20]))
                self._pictures[spec.name] = Picture(spec.caption, b64encode(png).decode(), width)

    def pictures(self, *names: str) -> list[Picture]:
        return [self._pictures[name] for name in names if name in self._pictures]
