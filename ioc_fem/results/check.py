"""Judge u and w from anywhere: arrays, or a file with its own numbering of the mesh."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.checks import between, positive
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.core.residuals import Residuals, residuals
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import unmasked
from ioc_fem.fem.numbering import numbering
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.geometry.components import Components, base_of, count_of, flattened
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh, from_file
from ioc_fem.linalg.threads import single_thread
from ioc_fem.model.assembly import discretise, with_numbers
from ioc_fem.model.layout import Fields
from ioc_fem.model.problem import Problem
from ioc_fem.readers.formats import read_raw
from ioc_fem.readers.matrix_file import read_arrays
from ioc_fem.readers.mesh_file import MeshFile, read_mesh
from ioc_fem.readers.text import naming
from ioc_fem.results.cases import array_names
from ioc_fem.verdicts.certify import certify
from ioc_fem.verdicts.pointwise import own_scales, verdict_tolerance
from ioc_fem.verdicts.verdict import HasVerdict, Verdict


@dataclass(frozen=True, eq=False, repr=False)
class Checked(Fields, HasVerdict):
    """u and w as given, with ξ recomputed and the multipliers that were found (else zeros)."""

    objective: float
    residuals: Residuals
    verdict: Verdict

    def __repr__(self) -> str:
        return f"Checked(objective {self.objective:.10g}, {self.verdict.summary()})"


@single_thread()
def check(
    problem: Problem,
    u: Any,
    w: Any,
    p: Any = None,
    *,
    tolerance: float | None = None,
    activity_tolerance: float | None = None,
    time_limit: float | None = None,
    bound: bool = True,
) -> Checked:
    """Judge u and w from anywhere afresh, over all multipliers.

    The result has the `verdict`, its `stationarity` and `lower_bound`, the `objective`, the
    `residuals`, and the multipliers that were found.

    problem: the `Problem` that they should solve.
    u: a value per cell. With cases, a row for each, or a dict by their names.
    w: a value per vertex.
    p: a value per cell, as a hint that may save the search.
    tolerance: on the stationarity equations, relative; by default 1e-6 or what the data allows.
    activity_tolerance: up to this relative size, ξ/α and the distances to bounds count as zero.
    time_limit: in seconds; what is still open then is undecided.
    bound: whether to bound the global minimum.

    >>> from ioc_fem import load
    >>> verdicts = check(load("paper-1"), u=0, w=0, bound=False).stationarity
    >>> verdicts.M, verdicts.S
    (True, False)
    """
    for key, value in (("tolerance", tolerance), ("activity_tolerance", activity_tolerance)):
        if value is not None:
            between(value, key, 0, 1)
    if time_limit is not None:
        positive(time_limit, "time_limit")
    with_numbers(problem, "a check needs the number that u and w were computed with")
    vertices, in_rows = len(problem.control_mesh.points), _has_rows(problem)
    u, w = _on_cells(u, "u", problem), _values(w, "w", vertices, "vertex", in_rows)
    zero = np.zeros_like(u)
    p = zero if p is None else _on_cells(p, "p", problem)
    kktr, layout = (model := discretise(problem)).kktr, model.layout
    point = layout.point(Fields(u, w, zero, p, zero, zero, np.zeros(vertices)))
    point, p = replace(point, xi=kktr.xi(point.u, point.w), p=point.nu), point.p
    if tolerance is None:
        tolerance = max(verdict_tolerance(problem.solver.tolerance), _single_precision(kktr, point))
    found = certify(
        kktr,
        hinted := replace(point, p=p),
        tolerance,
        activity_tolerance=activity_tolerance,
        time_limit=time_limit,
        bound=bound,
        violations=layout.violations(w),
    )
    point = point if found.point is hinted else found.point
    return Checked(
        **vars(layout.fields(point)) | {"w": w},
        objective=kktr.objective_at(point),
        residuals=residuals(kktr, point),
        verdict=layout.verdict(found.verdict),
    )


def read_fields(
    path: str | os.PathLike[str], problem: Problem
) -> tuple[Floats, Floats, Floats | None]:
    """u, w and, if the file has a usable one, p, in the numbering of the problem's mesh."""
    file: MeshFile | _Arrays
    if isinstance(on := problem.control_mesh, Cylinder):
        other, file = None, _in_time(path)
    elif on.embedded:
        other, file = _on_boundary(path, base_of(on))
    else:
        other = from_file(file := read_mesh(path))

    def on_cells(name: str) -> Floats:
        rows = [_field(file, own, "cell", on) for own in array_names(name, problem)]
        return np.array(rows) if problem.cases else rows[0]

    with naming(path):
        u, w = on_cells("u"), _field(file, "w", "point", on)
        numbers = numbering(other, base_of(on)) if other else ()
        each = [(count_of(on) * own[:, None] + np.arange(count_of(on))).ravel() for own in numbers]
        vertices, cells = each or (slice(None),) * 2
        try:
            p = on_cells("p")[..., cells]
        except InputError:
            p = None
    return u[..., cells], w[vertices], p


class _Arrays(NamedTuple):
    cell_data: Mapping[str, Any]
    point_data: Mapping[str, Any]


def _in_time(path: str | os.PathLike[str]) -> _Arrays:
    with naming(path):
        if Path(path).suffix != ".npz":
            raise InputError("for a problem in time, give an .npz file with the arrays u and w")
        arrays = {name: np.ravel(own) for name, own in read_arrays(Path(path)).items()}
    return _Arrays(arrays, arrays)


def _on_boundary(path: str | os.PathLike[str], on: Mesh) -> tuple[Mesh, _Arrays]:
    from ioc_fem.fem.measured.on_surface import SIMPLICES, simplices_in

    with naming(path):
        if (mesh := simplices_in(raw := read_raw(Path(path)), on)) is None:
            cause = (
                f"its cells must be those of the controlled part, each a {SIMPLICES[on.dimension]}"
            )
            raise InputError(cause)
    return mesh, _Arrays({k: np.concatenate(v) for k, v in raw.cell_data.items()}, raw.point_data)


def _has_rows(problem: Problem) -> bool:
    """Whether values may come with a row for each time, or with a column for each component."""
    return isinstance(problem.control_mesh, Cylinder | Components)


def _on_cells(given: Any, name: str, problem: Problem) -> Floats:
    cells, cases = len(problem.control_mesh.cells), list(problem.cases)
    in_rows = _has_rows(problem)
    if not cases:
        return _values(given, name, cells, "cell", in_rows)
    if isinstance(given, Mapping):
        given = [given.get(case) for case in cases] if given.keys() == set(cases) else []
    elif np.isscalar(given) or (len(cases) == 1 and np.shape(given) == (cells,)):
        given = [given] * len(cases)
    if len(given) != len(cases):
        raise InputError(f"{name}: expected a row for each case: {', '.join(cases)}")
    each = zip(given, cases, strict=True)
    return np.array(
        [_values(row, f"{name} of case {case}", cells, "cell", in_rows) for row, case in each]
    )


def _values(given: Any, name: str, size: int, place: str, in_rows: bool = False) -> Floats:
    values = np.asarray(unmasked(given, name))
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name}: expected numbers")
    values = values.ravel() if in_rows and values.ndim == 2 else values
    if values.ndim and values.shape not in ((size,), (size, 1)):
        raise InputError(
            f"{name}: expected a value per {place} ({size}), found shape {values.shape}"
        )
    values = np.broadcast_to(values.astype(np.float64).ravel(), size).copy()
    if (bad := np.flatnonzero(~(np.abs(values) < LARGEST))).size:
        raise InputError(f"{name}: is {values[bad[0]]} at {place} {bad[0]}")
    return values


def _field(file: MeshFile | _Arrays, name: str, place: str, on: Mesh) -> Floats:
    data = {"cell": file.cell_data, "point": file.point_data}
    if name not in data[place]:
        held = "; ".join(f"{k} data: {', '.join(v) or 'none'}" for k, v in data.items())
        raise InputError(f"there is no {place} data named {name!r} ({held})")
    values, size = data[place][name], len(data[place][name])
    if isinstance(on, Components):
        return _values(flattened(values, on), name, size * on.count, f"{place} and component")
    return _values(values, name, size, place)


def _single_precision(kktr: KKTR, point: Point) -> float:
    """The residuals that rounding alone explains, if u and w hold no more than float32 does."""
    u, w = point.u, point.w
    with np.errstate(over="ignore"):
        if not all(np.array_equal(v, v.astype(np.float32)) for v in (u, w)):
            return 0.0
    random = np.random.default_rng(0)
    du, dw = (np.finfo(np.float32).eps * v * random.choice([-1, 1], v.size) for v in (u, w))
    size, root = own_scales(kktr, point), np.sqrt(kktr.m.sum())
    primal = kktr.norm_u(kktr.xi(u + du, w + dw) - point.xi) / (kktr.alpha * size.primal)
    dual = kktr.norm_w(kktr.gradient_w(w + dw) - kktr.gradient_w(w)) / size.dual
    return float(min(3 * max(primal, dual) / root, 1e-3))
