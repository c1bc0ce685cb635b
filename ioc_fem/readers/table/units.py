"""Units in headings are labels. They matter only where columns that belong together differ."""

import re
import warnings
from collections.abc import Mapping, Sequence
from math import isclose

from ioc_fem.arrays import Floats
from ioc_fem.csv_text import printable
from ioc_fem.errors import InputError
from ioc_fem.readers.table.headings import LENGTHS, Column, unit

_PREFIXES = {"": 1, "G": 1e9, "M": 1e6, "k": 1e3, "h": 1e2, "c": 1e-2, "m": 1e-3, "n": 1e-9}
_PREFIXES |= {"μ": 1e-6, "u": 1e-6}
# A unit that takes a prefix, and what follows it. In mm², the prefix would be squared.
_PREFIXED = re.compile(
    rf"([{''.join(_PREFIXES)}]?)((?:Pa|Hz|bar|mol|[mgsKVANWJTSlL])(?:[/ *·].*)?)"
)
_SPELT = r"(?i)(?:met(?:er|re)|micron|second|minute|hour|degree|watt|volt|newton|pascal|joule)s?"
_SPELT += r"|kelvin|celsius|fahrenheit|ampere|percent|inches"
_BRACKETED = re.compile(r"(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))$")
_AFTER_TIME = re.compile(r"(?:[/_ ]|, ?)(?:in )?([mμµun]?s|sec|seconds|min|h|d)$")
_AFTER_VALUE = re.compile(
    r"(?:[/_]|, | in ) ?((?:°|deg) ?[CF]|[GMkhcmnμµu]?(?:Pa|Hz|bar|[KVWNJ])|[kcmnμµ][mgsAL])$"
)


def stated_units(
    axes: Mapping[str, Column], values: Column, scale: tuple[float, ...]
) -> dict[str, str]:
    """For labels: those of the "value", and of the coordinates once they are scaled."""
    found = {"value": stated_unit(values.heading, _AFTER_VALUE)}
    for name, factor in zip(axes, (*scale * 3, 1.0), strict=False):
        heading = axes[name].heading
        if name == "t":
            found[name] = stated_unit(heading, _AFTER_TIME).partition(" since ")[0]
        elif metres := LENGTHS.get(unit(heading).lower(), 0) / factor:
            found[name] = next((k for k, size in LENGTHS.items() if isclose(size, metres)), "")
        elif factor == 1:
            found[name] = stated_unit(heading)
    if "degrees" in "".join(found.get(name, "") for name in "xy"):  # east and north
        found |= {name: "°" for name in "xy" if name in found}
    return {name: own for name, own in found.items() if own}


def stated_unit(heading: str, trailing: re.Pattern[str] | None = None) -> str:
    """As it is written. `w[0]`, `u (measured)` and `u(x)` have none."""
    text = heading.partition("@")[0].strip()
    if not (found := _BRACKETED.search(text) or (trailing and trailing.search(text))):
        return ""
    own = found[found.lastindex or 0].strip()
    words = text.endswith(")") and re.fullmatch(r"(?i)[a-z]{5,}|[a-z]{3,} [a-z\d ]+|raw|mean", own)
    if re.fullmatch(r"[\d\-–]*|[xyzt](, ?[xyzt])*", own) or (
        words and not re.fullmatch(_SPELT, own)
    ):
        return ""
    return re.sub(r"^(?:deg(?:rees?)?[ _]?|° )(?=[CF]$)", "°", printable(own).replace("µ", "μ"))


def scaled(
    axes: Mapping[str, Column], coordinates: Sequence[Floats], scale: tuple[float, ...]
) -> dict[str, Floats]:
    """The coordinates times `scale`. One factor cannot serve columns in different units."""
    if "t" in axes:  # it comes last, and is no length
        *places, times = coordinates
        return scaled({k: v for k, v in axes.items() if k != "t"}, places, scale) | {"t": times}
    if len(scale) not in (1, len(axes)):
        raise InputError(f"needs one factor, or one for each of {', '.join(axes)}", key="scale")
    metres = [LENGTHS.get(unit(own.heading).lower()) for own in axes.values()]
    if len(scale) == 1:
        if len({own for own, x in zip(metres, coordinates, strict=True) if own and x.any()}) > 1:
            raise InputError(
                f"the coordinates {', '.join(repr(own.heading) for own in axes.values())} have"
                " different units; give a factor for each, which for a mesh in metres is scale = "
                f"[{', '.join(f'{own or 1:g}' for own in metres)}]"
            )
        scale *= len(axes)
    return {axis: factor * x for axis, factor, x in zip(axes, scale, coordinates, strict=True)}


def deviation_factor(deviation: str, values: str, source: str) -> tuple[float, str]:
    """From the unit in the heading `deviation` to that of the `values`, and a note on it."""
    (own, base), (other, wanted) = _split(unit(deviation)), _split(unit(values))
    if base == "%" != wanted:
        raise InputError(
            f"{deviation!r} is in per cent; give the deviations in the unit of {values!r}"
        )
    if base and wanted and base.casefold() != wanted.casefold():
        warnings.warn(
            f"{source}: {deviation!r} and {values!r} seem to have different units, and are not"
            " converted; give both in one unit",
            stacklevel=2,
        )
    if base != wanted or own == other:
        return 1.0, ""
    return own / other, f"{deviation!r} is converted to the unit of {values!r}"


def _split(text: str) -> tuple[float, str]:
    """The factor of a unit's prefix, and the rest. A difference of 1 °C is one of 1 K."""
    text = re.sub(r"(?i)(?:°|deg) ?c$|^c$", "K", text)
    found = _PREFIXED.fullmatch(text)
    return (_PREFIXES[found[1]], found[2]) if found else (1.0, text)
