"""Pointwise 95 % intervals for w and u, and what they come to in one sentence."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.cylinder import is_signals
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.simplices import components
from ioc_fem.readers.text import digits
from ioc_fem.results.sources import Units
from ioc_fem.results.tables import coordinates

ENDS = "w_low", "w_high", "u_low", "u_high", "y_low", "y_high"


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBars:
    """The ends have the shapes of w, u and y. An open end is infinite."""

    w_low: Floats
    w_high: Floats
    u_low: Floats
    u_high: Floats
    y_low: Floats | None = None  # of a prediction
    y_high: Floats | None = None
    # For predictions. Indexed [prior, draw, …], with each prior's own solution as draw 0.
    draws: Floats | None = None  # less the result's w
    values: Floats | None = None  # of the unknown parameters
    seed: int = 0
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"ErrorBars({np.isfinite(self.w_high - self.w_low).mean():.0%} of w's are closed)"

    def arrays(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if own is not None}

    @classmethod
    def restore(cls, arrays: Mapping[str, Any], w: Floats, u: Floats) -> Self:
        own = {k: np.asarray(arrays[k]) for k in (*ENDS, "draws", "values") if k in arrays}
        own |= {k: own[k].reshape((w if k[0] == "w" else u).shape) for k in ENDS[:4]}
        return cls(**own, seed=int(arrays["seed"]), warnings=tuple(map(str, arrays["warnings"])))

    def mapped(self, function: Any, names: tuple[str, ...] = ENDS) -> Self:
        ends = {name: getattr(self, name) for name in names}
        return replace(self, **{k: function(own) for k, own in ends.items() if own is not None})


def shares_of(mesh: Mesh) -> Floats:
    """Of the domain, for each vertex."""
    shares = np.bincount(mesh.cells.ravel(), mesh.measures.repeat(mesh.cells.shape[1]))
    return np.asarray(shares / shares.sum())


def median_half_width(low: Floats, high: Floats, weights: Floats) -> float | None:
    """Over the intervals that are closed, but no single point."""
    closed = np.isfinite(widths := high - low) & (widths > 0)
    if not closed.any():
        return None
    weights = np.broadcast_to(weights, closed.shape)[closed]
    return float(np.quantile(widths[closed] / 2, 0.5, weights=weights, method="inverted_cdf"))


def bars_record(bars: ErrorBars, mesh: Mesh) -> dict[str, Any]:
    shares, below, above = shares_of(mesh), np.isinf(bars.w_low), np.isinf(bars.w_high)
    return {
        "half_width_w": median_half_width(bars.w_low, bars.w_high, shares),
        "half_width_u": median_half_width(bars.u_low, bars.u_high, mesh.measures),
        "open": shares @ (below | above),
        "open_below": shares @ below,
        "open_above": shares @ above,
        "seed": bars.seed,
    }


def in_words(bars: ErrorBars, w: Floats, mesh: Mesh, units: Units) -> str:
    """How well w is known, and where it is not."""
    found, shares, unit = bars_record(bars, mesh), shares_of(mesh), units.after("w")
    unknown = np.isinf(bars.w_high - bars.w_low)
    if (width := found["half_width_w"]) is None:
        known = "w is bounded on both sides nowhere" if unknown.any() else "w is given"
    else:
        size = np.sqrt(np.average(w[~unknown] ** 2, weights=shares[~unknown]))
        part = f" on {100 - 100 * found['open']:.0f} % of the domain" * bool(unknown.any())
        known = f"w is known to ± {digits(width, 2)}{unit} in the median{part}"
        known += f", where its size is {digits(size, 2)}{unit}"
    if width is None and not unknown.any():
        width = found["half_width_u"] or 0
        return f"{known}; the parameters fix u to ± {digits(width, 2)}{unit} in the median"
    if not unknown.any():
        return known
    limit = "the data gives one limit at most"
    if not (found["open_below"] and found["open_above"]):
        limit = f"the data gives only {'an upper' if found['open_below'] else 'a lower'} limit"
    where = f"on {100 * found['open']:.0f} %" if found["open"] > 0.005 else "on under 1 %"
    text = f"{known}; {where}, most of all around {_middle(unknown, mesh, units)}, {limit}"
    return f"{text}, since u may be on its bound there"


def of_a_prediction(bars: ErrorBars, mesh: Mesh, units: Units) -> str:
    parts = []
    for name, weights in (("u", mesh.measures), ("y", np.ones(1))):
        low, high = (getattr(bars, f"{name}_{end}") for end in ("low", "high"))
        if low is not None and (width := median_half_width(low, high, weights)) is not None:
            parts.append(f"{name} to ± {width:.2g}{units.after(name)}")
    text = f"{' and '.join(parts)} in the median" if parts else "no interval has a width"
    share = np.average(np.isinf(bars.u_high - bars.u_low), weights=mesh.measures)
    return text + f"; that of u is open on {100 * share:.2g} % of the domain" * bool(share)


def _middle(marked: Mask, mesh: Mesh, units: Units) -> str:
    """Of the largest part that hangs together."""
    parts = components(mesh.edges[marked[mesh.edges].all(axis=1)], len(marked))
    vertices = np.flatnonzero(parts == np.argmax(np.bincount(parts, shares_of(mesh) * marked)))
    points = mesh.points[vertices]
    vertex = vertices[
        np.argmin(np.linalg.norm((points - points.mean(axis=0)) / mesh.extent, axis=1))
    ]
    several = count_of(mesh) > 1
    return place_of(vertex, mesh, units) + f" in w[{vertex % count_of(mesh)}]" * several


def place_of(vertex: Any, mesh: Mesh, units: Units) -> str:
    point = mesh.frame.to_file(mesh.points[[vertex]])
    place = coordinates(np.where(np.abs(point) < 1e-12 * mesh.extent.min(), 0, point), mesh)
    return units.place({k: x[0] for k, x in place.items() if k == "t" or not is_signals(mesh)})
