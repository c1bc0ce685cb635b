"""The fields of a result as they are drawn: named, and with rounding noise set to zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field, VertexValues
from ioc_fem.geometry.mesh import Mesh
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

    @property
    def symbol(self) -> str:
        return LABELS[self.name][0]

    @property
    def title(self) -> str:
        return f"{LABELS[self.name][1]} ${self.symbol}$"


@dataclass(frozen=True)
class Range:
    """The values that one colour bar or axis has to cover."""

    low: float
    high: float
    constant: bool
    extend: str = "neither"  # where values lie beyond it, as Matplotlib says that

    @classmethod
    def of(cls, quantities: Sequence[Quantity]) -> Self:
        finite = np.concatenate([q.values[np.isfinite(q.values)] for q in quantities])
        low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
        constant, first = high - low <= 2 * min(q.noise for q in quantities), quantities[0]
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
    return [name for name in FIELDS if not absent.get(name)]


def mesh_of(result: Result, name: str) -> Mesh:
    """With a boundary control, the state has another mesh than the rest."""
    return result.problem.state_mesh if name in ("y", "y_o") else result.mesh


def quantity(result: Result, name: str) -> Quantity:
    if name not in (names := available(result)):
        raise InputError(f"this result has no field {name!r}; it has {', '.join(names)}")
    # Errors exceed residuals, but a run that is far from converged still shows what it has.
    share = float(np.clip(np.nan_to_num(10 * result.residuals.largest), 1e-9, 1e-4))
    if observed := next((o.on_cells(result) for o in result.observations if o.name == name), None):
        values = np.where(observed.weight > 0, observed.u_o, np.nan)
        noise = 1e-12 * np.abs(observed.u_o).max()
    elif name == "y":
        values = np.asarray(result.y)
        # The image of noise is noise, whatever its size.
        noise = np.abs(values).max() * (share if quantity(result, "u").values.any() else 1)
    else:
        attribute = "lam" if name == "lambda" else name
        values = getattr(result, attribute)
        noise = share * result.scales.unit(attribute, result.problem.alpha)
    nodal_state = name == "y" and isinstance(result.state, VertexValues)
    on_vertices = name in ("w", "lambda") or nodal_state
    cleaned = np.where(np.abs(values) <= noise, 0.0, values)
    return Quantity(name, mesh_of(result, name), cleaned, on_vertices, float(noise))
