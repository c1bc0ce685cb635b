"""The error bars of a new run, from those of the solution that it was learnt from."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.fem.fields import VertexValues
from ioc_fem.fem.quadrature import vertex_values
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.inference.error_bars.ends import Interval, hull, reach
from ioc_fem.model.assembly import Model, assemble
from ioc_fem.model.problem import Problem
from ioc_fem.results.error_bars import ErrorBars
from ioc_fem.results.result import Result
from ioc_fem.solvers.lower import lower_control

HILLS = 12


def carried(learnt: Result, run: Model[Problem], made: Result, unknown: list[str]) -> ErrorBars:
    """The lower level of the `run` for each draw. The `unknown` parameters keep their errors.

    Where w's interval is open, so is that of u, up to its bounds. To see what that does elsewhere,
    w is moved there to its closed end, and by its whole range towards the open one, as a whole and
    in hills.
    """
    bars, mesh, base = learnt.error_bars, made.mesh, run.layout.w(0 * run.kktr.ell)
    assert bars is not None and bars.draws is not None and bars.values is not None
    whole = run.S.whole_state is not None and made.state is not None

    def moved(values: Floats) -> Floats:
        return vertex_values(VertexValues(learnt.mesh, values.astype(float)), mesh, "lower.w")

    def solved(change: Floats, values: Floats | None = None) -> Floats:
        """u and y, in a row."""
        model = run
        if values is not None and unknown:
            drawn = dict(zip(learnt.parameters, values.tolist(), strict=True))
            model = assemble(replace(run.problem, parameters={k: drawn[k] for k in unknown}))
        u = lower_control(model.kktr, change, made.u)
        state: Any = ((whole and model.S.whole_state) or model.S).state_of(u)
        return np.append(u, getattr(state, "values", state))

    def bands() -> Iterator[Interval]:
        for changes, values in zip(bars.draws, bars.values, strict=True):  # type: ignore[arg-type]
            centre, *draws = map(solved, map(moved, changes), values)
            yield centre - (wide := reach(centre, draws)), centre + wide

    below, above = (moved(np.isinf(own)) > 0 for own in (bars.w_low, bars.w_high))
    low, high = (
        moved(np.where(np.isinf(own), 0, own - learnt.w)) for own in (bars.w_low, bars.w_high)
    )
    far, centre = np.ptp(base) or np.abs(base).max(), solved(0 * base)
    moves = [np.zeros_like(centre)]
    for part, near, away in ((below, high, -far), (above, low, far)):
        if part.any():
            shapes = [near, np.full_like(near, away)]
            shapes += [away * own for own in _hills(mesh, part)]
            moves += [solved(part * own) - centre for own in shapes]
    ends = np.add(hull(list(bands())), [np.min(moves, axis=0), np.max(moves, axis=0)])
    (u_low, y_low), (u_high, y_high) = (np.split(own, [len(made.u)]) for own in ends)
    u_low[below[mesh.cells].any(axis=1)], u_high[above[mesh.cells].any(axis=1)] = -np.inf, np.inf
    u_low, u_high = np.clip([u_low, u_high], *run.kktr.u_box.limits)
    w_low, w_high = np.where(below, -np.inf, base + low), np.where(above, np.inf, base + high)
    return ErrorBars(w_low, w_high, u_low, u_high, y_low, y_high, seed=bars.seed)


def _hills(mesh: Mesh, part: Mask) -> Iterator[Floats]:
    """Of height 1, each as far as can be from those before."""
    places, nearest = mesh.points / mesh.extent, np.where(part, np.inf, 0.0)
    for number in range(min(HILLS, part.sum())):
        distances = np.linalg.norm(places - places[nearest.argmax()], axis=1)
        nearest = np.minimum(nearest, distances)
        yield np.exp(-((distances / (0.15, 0.3)[number % 2]) ** 2))
