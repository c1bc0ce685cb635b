"""The fields of a result as they are drawn: named, and with rounding noise set to zero."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field, VertexValues
from ioc_fem.geometry.components import Components, base_of, count_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.elasticity import Elasticity
from ioc_fem.plots import style
from ioc_fem.plots.mathml import terms_of
from ioc_fem.results.component import Component, part_of
from ioc_fem.results.result import Result

# Name: symbol and role.
FIELDS = {
    "u": ("u", "control"),
    "w": ("w", "reference"),
    "xi": (r"\xi", "multiplier"),
    "p": ("p", "adjoint"),
    "mu": (r"\mu", "multiplier"),
    "nu": (r"\nu", "multiplier"),
    "lambda": (r"\lambda", "multiplier"),
    "y": ("y", "state"),
    "u_o": ("u_o", "observation"),
    "y_o": ("y_o", "observation"),
}
LABELS = FIELDS | {f"{name}-{name}_o": (f"{name} - {name}_o", "difference") for name in "uy"}
# These keep zero in the middle of their colours even where they take one sign only.
SIGNED = ("w", "p", "mu", "nu", "lambda", "u-u_o", "y-y_o")
# Multipliers may peak on a few cells. If the largest value is over `PEAK` times what `MOST` of the
# others stay below, the colours end at twice that.
PEAKED, MOST, PEAK = ("xi", "p", "mu", "nu", "lambda"), 0.9, 5.0


@dataclass(frozen=True, eq=False)
class Quantity:
    name: str
    mesh: Mesh
    values: Floats
    on_vertices: bool
    noise: float  # differences up to this size mean nothing
    look: str = ""  # of a vector: "flow", "body", or else arrows
    component: int | None = None  # if it is one of a vector
    band: tuple[Floats, Floats] | None = None  # its error bars
    unit: str = ""

    @property
    def is_vector(self) -> bool:
        """Whether a map shows it. On a line, each component is a curve."""
        return isinstance(self.mesh, Components) and self.mesh.dimension > 1

    @cached_property
    def sizes(self) -> Floats:
        """What the colours show: the values, or the lengths of a vector."""
        if not self.is_vector:
            return self.values
        rows = self.values.reshape(-1, count_of(self.mesh))
        return np.where(np.isnan(rows).all(axis=1), np.nan, np.nansum(rows**2, axis=1) ** 0.5)

    @property
    def symbol(self) -> str:
        plain = LABELS[self.name][0] if self.name in LABELS else r"\cdot"
        if self.component is None:
            return f"|{plain}|" if self.is_vector else plain
        return f"({plain})[{self.component}]" if "-" in plain else f"{plain}[{self.component}]"

    @property
    def label(self) -> str:
        """Of its colour bar or its axis."""
        return style.axis_label(self.symbol * (self.name in LABELS), self.unit)

    @property
    def title(self) -> str:
        if self.name not in LABELS:  # a further part of the state
            return style.literal(self.name)
        role = {"flow": "velocity", "body": "displacement"}.get(self.look, LABELS[self.name][1])
        return f"{role} ${self.symbol}$"


@dataclass(frozen=True)
class Range:
    """The values that one colour bar or axis has to cover."""

    low: float
    high: float
    constant: bool
    extend: str = "neither"  # where values lie beyond it, as Matplotlib says that

    @classmethod
    def of(cls, quantities: Sequence[Quantity]) -> Self:
        finite = np.concatenate([q.sizes[np.isfinite(q.sizes)] for q in quantities])
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
        constant, first = high - low <= 2 * min(q.noise for q in quantities), quantities[0]
        low = 0.0 if first.is_vector and not constant else low
        if first.name in PEAKED and first.mesh.dimension > 1 and finite.any():
            usual = float(np.quantile(np.abs(finite[finite != 0]), MOST, method="lower"))
            if max(-low, high) > PEAK * usual:
                end = 2 * usual
                extend = ("neither", "min", "max", "both")[(low < -end) + 2 * (high > end)]
                return cls(max(low, -end), min(high, end), constant, extend)
        return cls(low, high, constant)


def available(result: Result) -> list[str]:
    """With cases, the fields that they share."""
    if result.outcomes:
        return ["w", "lambda"]
    absent = {"y": result.y is None, "u_o": result.problem.u_o is None}
    absent["y_o"] = not isinstance(result.y_o, Field)
    return [*(name for name in FIELDS if not absent.get(name)), *other_parts(result)]


def other_parts(result: Result) -> Mapping[str, VertexValues]:
    """Of the state, such as a pressure."""
    return getattr(result.state, "others", {})


def mesh_of(result: Result, name: str) -> Mesh:
    """With a boundary control, the state has another mesh than the rest."""
    if name in (others := other_parts(result)):
        return others[name].mesh
    under = result.problem.state_mesh
    under = base_of(under) if isinstance(result, Component) else under
    return under if name in ("y", "y_o") else result.mesh


def quantity(result: Result, name: str) -> Quantity:
    if name not in (names := available(result)):
        raise InputError(f"this result has no field {name!r}; it has {', '.join(names)}")
    # Errors exceed residuals, but a run that is far from converged still shows what it has.
    share = float(np.clip(np.nan_to_num(10 * result.residuals.largest), 1e-9, 1e-4))
    if observed := next((o.on_cells(result) for o in result.observations if o.name == name), None):
        values = part_of(result, np.where(observed.weight > 0, observed.u_o, np.nan))
        noise = 1e-12 * np.abs(observed.u_o).max()
    elif name in (others := other_parts(result)):
        noise = share * np.abs(values := others[name].values).max()
    elif name == "y":
        values = np.asarray(result.y)
        driven = "y_0" in terms_of(result.problem) or isinstance(result, Component)
        # The image of noise is noise, whatever its size.
        noise = np.abs(values).max() * (
            share if driven or quantity(result, "u").values.any() else 1
        )
    else:
        attribute = "lam" if name == "lambda" else name
        values = getattr(result, attribute)
        noise = share * result.scales.unit(attribute, result.problem.alpha)
    nodal_state = name == "y" and isinstance(result.state, VertexValues)
    on_vertices = name in ("w", "lambda", *other_parts(result)) or nodal_state
    cleaned = np.where(np.abs(values) <= noise, 0.0, values)
    look = "flow" if "pressure" in other_parts(result) else ""
    look = ("body" if isinstance(result.problem.operator, Elasticity) else look) * (name == "y")
    number = result.number if isinstance(result, Component) else None
    low, high = (getattr(result.error_bars, f"{name}_{end}", None) for end in ("low", "high"))
    band = None if low is None or high is None else (low, high)
    mesh, unit = mesh_of(result, name), result.units(name, number)
    return Quantity(name, mesh, cleaned, on_vertices, float(noise), look, number, band, unit)
