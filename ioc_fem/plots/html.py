"""A report as one HTML file that needs no network and runs no script."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ioc_fem.errors import InputError

if TYPE_CHECKING:
    from ioc_fem.plots.figure_spec import FigureSpec

REPORT = "report.html"
FORMATS = ("png", "pdf", "svg")


@dataclass(frozen=True)
class Table:
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = ()  # the others hold numbers
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes

    @property
    def width(self) -> int:
        """On the page, in CSS pixels; the picture has more, for sharp screens."""
        return round(0.75 * int.from_bytes(self.png[16:20]))

    @property
    def address(self) -> str:
        return "data:image/png;base64," + b64encode(self.png).decode()


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()


def page(title: str, headline: str, good: bool, sections: Iterable[Section]) -> bytes:
    """Every string is escaped. Empty sections are left out."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filled = [s for s in sections if s.paragraphs or s.facts or s.tables or s.pictures]
    values = {"title": title, "headline": headline, "good": good, "sections": filled}
    return templates.get_template(REPORT).render(values).encode(errors="replace")


def render(
    figure_specs: Iterable[FigureSpec], suffix: str
) -> tuple[dict[str, bytes], dict[str, Picture]]:
    """The figures as files by file name, and those with a caption as pictures by their own name."""
    if suffix not in FORMATS:
        raise InputError(f"format: {suffix!r} is not one of {', '.join(FORMATS)}")
    files, pictures = {}, {}
    for spec in figure_specs:
        drawn = spec.render({suffix, "png"} if spec.caption else {suffix})
        files[f"{spec.name}.{suffix}"] = drawn[suffix]
        if spec.caption:
            pictures[spec.name] = Picture(spec.caption, drawn["png"])
    return files, pictures
