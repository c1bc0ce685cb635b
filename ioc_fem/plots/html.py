"""A report as one HTML file that needs no network and runs no script."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import StrictUndefined, Template

from ioc_fem.plots.table import Table

REPORT = "report.html"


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
    formulas: Sequence[str] = ()  # MathML of our own, which alone is not escaped


def page(
    title: str,
    headline: str,
    good: bool,
    sections: Iterable[Section],
    warnings: Sequence[str] = (),
    opening: Section | None = None,
) -> bytes:
    """Every string is escaped. Empty sections are left out.

    Warnings stand before the `opening`, and so does a headline that is not `good`.
    """
    filled = [s for s in sections if s.paragraphs or s.facts or s.tables or s.pictures]
    values = {"title": title, "headline": headline, "good": good, "sections": filled}
    return (
        _template(REPORT)
        .render(values, warnings=warnings, opening=opening)
        .encode(errors="replace")
    )


def fragment(section: Section, warnings: Sequence[str] = ()) -> str:
    """One section, for a notebook."""
    return _template("cell.html").render(section=section, warnings=warnings)


def _template(name: str) -> Template:
    source = (Path(__file__).parent / "templates" / name).read_text("utf-8")
    tidy: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True}
    template: Template = Template(source, autoescape=True, undefined=StrictUndefined, **tidy)
    return template
