"""What was proved of a point, as data and in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

from ioc_fem.arrays import Floats, Mask
from ioc_fem.notebook import Shown

ADVICE = ("rounding", "advice", "starts")
ARRAYS = (
    *("inactive", "strongly_active", "biactive", "s_fails", "at_upper"),
    *("contact", "contact_upper", "descent"),
)


@dataclass(frozen=True)
class Stationarity:
    """True is proved, False is refuted, None is undecided."""

    W: bool | None = None
    C: bool | None = None
    A: bool | None = None
    M: bool | None = None
    S: bool | None = None
    B: bool | None = None

    def concept(self) -> str:
        """The strongest concept that was proved, and what is known of the next."""
        known = asdict(self)
        if self.W is False:
            return "not stationary, not even weakly"
        proved = next((name for name in "SMCAW" if known[name]), None)
        if proved is None:
            return "stationarity undecided"
        if proved == "S":
            return "S-stationary"
        stronger = "S" if proved == "M" else "M"
        rest = f"not {stronger}-stationary" if known[stronger] is False else f"{stronger} undecided"
        return f"{proved}-stationary, {rest}"


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(Shown):
    stationarity: Stationarity
    inactive: Mask  # cells with u strictly between its bounds
    strongly_active: Mask  # cells with ξ ≠ 0, or with u_a = u_b
    biactive: Mask
    s_fails: Mask  # biactive cells where the reported multipliers fail the signs of S
    contact: Mask | None = None  # vertices with w = w_a or w = w_b
    # The measures of the sets of cells, by their names, and of the "domain".
    measures: Mapping[str, float] = field(default_factory=dict)
    feasible: bool | None = None
    certified: bool = False  # all multipliers were searched, not only the computed ones
    tolerance: float | None = None  # on the stationarity equations, relative
    activity_tolerance: float | None = None  # below this, relatively, a value counts as zero
    depends_on_tolerance: str = ""  # the concepts that another activity tolerance would change
    theorem: str = "unknown"  # the assumption: (i), (ii), both, neither, unknown or not covered
    licq: bool | None = None
    weak_licq: bool | None = None
    ssoc: bool | None = None
    lower_bound: float | None = None  # on the global minimum of the discrete problem
    gap: float | None = None  # objective − lower_bound
    relative_gap: float | None = None  # gap / |objective|
    descent: Floats | None = None  # against B: a change of w, with a value per vertex
    # Why, for each concept and for "theorem", "ssoc", "lower_bound" and "parameters"; and `ADVICE`.
    reasons: Mapping[str, str] = field(default_factory=dict)
    at_upper: Mask | None = None  # the active cells with u = u_b; None without that bound
    contact_upper: Mask | None = None  # likewise, the vertices with w = w_b

    def __repr__(self) -> str:
        return f"Verdict({self.summary()})"

    def concept(self) -> str:
        if self.feasible is False:
            return "infeasible, and so not stationary"
        return self.stationarity.concept()

    def summary(self) -> str:
        """What was proved, in one line."""
        text = self.concept()
        # A descent that gains less than the tolerance is no reason to doubt the point.
        close = self.relative_gap is not None and self.relative_gap < (self.tolerance or 0)
        if self.stationarity.W and self.stationarity.B is False and not close:
            text += "; not a local minimum"
        if self.gap is not None:
            text += f"; within {self._distance()} of the global minimum"
        return text + ", for the parameters found" * ("parameters" in self.reasons)

    def details(self) -> dict[str, str]:
        """The rest, as labelled lines for a terminal or a report."""
        known = asdict(self.stationarity)
        lines = {"stationarity": ", ".join(f"{k} {_word(v)}" for k, v in known.items())}
        lines |= {key: self.reasons[key] for key in ADVICE if key in self.reasons}
        if self.feasible is False:
            return lines | {"infeasible": self.reasons.get("W", "")}
        if known["W"] is False:
            lines["not stationary"] = self.reasons.get("W", "")
        undecided: dict[str, list[str]] = {}
        for name in known:
            if known[name] is None and name in self.reasons:
                undecided.setdefault(self.reasons[name], []).append(name)
        if undecided:
            lines["undecided"] = "; ".join(f"{', '.join(v)}: {k}" for k, v in undecided.items())
        if self.measures:
            share = {
                k: f"{100 * v / self.measures['domain']:.3g} %" for k, v in self.measures.items()
            }
            lines["sets"] = (
                f"{share['inactive']} inactive, {share['strongly_active']} strongly active, "
                f"{share['biactive']} biactive"
            )
            if self.s_fails.any() and known["W"]:
                lines["sets"] += (
                    f"; these multipliers fail S on {self.s_fails.sum():,} cell(s), "
                    f"{share['s_fails']} of the domain"
                )
        if not self.certified:
            return lines
        changed = ", ".join(self.depends_on_tolerance)
        lines["activity tolerance"] = f"{self.activity_tolerance:.0e}, relative; " + (
            f"{changed} may depend on it" if changed else "no verdict depends on it"
        )
        lines["regularity"] = (
            f"MPCC-LICQ {_word(self.licq)}, its weaker form {_word(self.weak_licq)}, "
            f"MPCC-SSOC {'not covered' if 'ssoc' in self.reasons else _word(self.ssoc)}"
        )
        lines["theorem's assumption"] = f"{self.theorem}: {self.reasons.get('theorem', '')}"
        if self.lower_bound is not None:
            bound, gap = (
                _rounded(self.lower_bound, 10, ROUND_FLOOR),
                _rounded(self.gap or 0, 2, ROUND_CEILING),
            )
            lines["lower bound"] = f"{float(bound):.10g}, gap {float(gap):.2g}"
        elif "lower_bound" in self.reasons:
            lines["lower bound"] = f"none: {self.reasons['lower_bound']}"
        return lines

    def record(self) -> dict[str, Any]:
        """Everything but the `arrays`, ready for JSON."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in ARRAYS}
        plain = {"measures": dict(self.measures), "reasons": dict(self.reasons)}
        return values | plain | {"stationarity": asdict(self.stationarity)}

    def arrays(self) -> dict[str, Any]:
        """The masks on cells, and those on vertices and `descent`, where they exist."""
        return {name: values for name in ARRAYS if (values := getattr(self, name)) is not None}

    @classmethod
    def restore(cls, record: Mapping[str, Any], arrays: Mapping[str, Any]) -> Verdict:
        """The inverse of `record` and `arrays`. Unknown keys are ignored, missing ones default."""
        values = {f.name: record[f.name] for f in fields(cls) if f.name in record}
        values["stationarity"] = Stationarity(*(record["stationarity"].get(k) for k in "WCAMSB"))
        for name in arrays.keys() & ARRAYS:
            values[name] = arrays[name] if name == "descent" else arrays[name].astype(bool)
        return cls(**values)

    def _distance(self) -> str:
        """The gap, rounded up to one digit so that the sentence stays true.

        The minimum lies between the bound and the objective. So a share of it is proved only if
        both have one sign, and then it is the gap over the smaller of the two.
        """
        gap, bound = self.gap or 0.0, self.lower_bound or 0.0
        least = min(abs(bound), abs(bound + gap)) if bound * (bound + gap) > 0 else 0.0
        if gap < least:
            return f"{_rounded(max(100 * gap / least, 1e-10), 1, ROUND_CEILING):f} %"
        return f"{float(_rounded(gap, 1, ROUND_CEILING)):g}"


class HasVerdict:
    verdict: Verdict

    @property
    def stationarity(self) -> Stationarity:
        """For each of W, C, A, M, S and B: True if proved, False if refuted, else None."""
        return self.verdict.stationarity

    @property
    def lower_bound(self) -> float | None:
        """On the global minimum of the discrete problem, if one was computed."""
        return self.verdict.lower_bound


def _rounded(value: float, digits: int, direction: str) -> Decimal:
    return Context(prec=digits, rounding=direction).create_decimal(repr(float(value)))


def _word(holds: bool | None) -> str:
    return "undecided" if holds is None else "yes" if holds else "no"
