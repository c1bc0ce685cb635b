"""Norms of fields, of their differences between levels, and of their errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.checks import number, one_of
from ioc_fem.convergence.rows import Row
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field, VertexValues
from ioc_fem.fem.in_time import as_field_on
from ioc_fem.fem.quadrature import Samples, in_cells, rule, rule_on, sample, sampled_times
from ioc_fem.fem.spaces import Spaces
from ioc_fem.fem.vectors import each_entry
from ioc_fem.geometry.components import Components
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.transfer import Transfer
from ioc_fem.model.layout import Fields
from ioc_fem.model.problem import Problem
from ioc_fem.operators.states import AllVertices
from ioc_fem.results.result import Result

SKETCH = 12  # numbers that stand for a solution


@dataclass(frozen=True)
class Exact:
    """What the user knows of the solution of the continuous problem."""

    fields: Mapping[str, Field]  # any of u, w and y, in that order
    objective: float | None
    state_mesh: Mesh

    @classmethod
    def given(cls, known: Mapping[str, Any], problem: Problem) -> Self:
        meshes = {"u": problem.control_mesh, "w": problem.control_mesh, "y": problem.state_mesh}
        for name in known:
            one_of(name, "exact", (*meshes, "objective"))
            if name in ("u", "y") and len(problem.cases) > 1:
                cause = f"each case has its own {name}; give w or the objective"
                raise InputError(cause, key=f"exact.{name}")
        fields = {k: as_field_on(known[k], meshes[k], f"exact.{k}") for k in meshes if k in known}
        value = known.get("objective")
        objective = None if value is None else number(value, "exact.objective")
        return cls(fields, objective, problem.state_mesh)

    def samples(self, spaces: Spaces) -> dict[str, Floats]:
        return {
            k: sample(field, Spaces(self.state_mesh) if k == "y" else spaces, f"exact.{k}").values
            for k, field in self.fields.items()
        }

    def errors(self, spaces: Spaces, point: Result) -> dict[str, float]:
        mesh, known, errors, objective = spaces.mesh, self.samples(spaces), {}, point.objective
        points, weights = rule_on(mesh)

        def integral(samples: Floats) -> float:
            return float(weights @ samples @ spaces.m)

        if self.objective is not None:
            errors["error_objective"] = abs(objective - self.objective)
        if "u" in known:
            errors["error_u"] = integral((known["u"] - point.u.ravel()) ** 2) ** 0.5
        if "w" in known:
            corners = point.w[mesh.cells.T]
            value = integral((known["w"] - points @ corners) ** 2)
            if isinstance(mesh, Cylinder):
                slope = _gradient_in_time(self.fields["w"], VertexValues(mesh, point.w), mesh)
            else:
                slope = _gradient(self.fields["w"], mesh)
                slope -= np.einsum("ic,idc->dc", corners, mesh.gradients)
            errors["error_w"] = (value + integral((slope**2).sum(axis=1))) ** 0.5
            errors["error_w_l2"] = value**0.5
        if "y" in known:
            y = sample(point.field("y"), under := Spaces(self.state_mesh), "y")
            errors["error_y"] = Samples(under, (known["y"] - y.values) ** 2).integral() ** 0.5
        return errors


def _gradient(field: Field, mesh: Mesh) -> Floats:
    """∇ at the quadrature points [point, direction, cell], by central differences within cells."""
    if isinstance(mesh, Components):
        each = [_gradient(own, mesh.base) for own in each_entry(field, mesh)]
        return np.stack(each, axis=-1).reshape(*each[0].shape[:2], -1)
    points, step = rule(mesh.dimension)[0], 1e-4
    corners = np.eye(mesh.dimension + 1)
    gradient = np.zeros((len(points), *mesh.gradients.shape[1:]))
    for i in range(1, mesh.dimension + 1):
        edge = step * (corners[i] - corners[0])
        slope = field.in_cells(mesh, points + edge) - field.in_cells(mesh, points - edge)
        gradient += slope[:, None] / (2 * step) * mesh.gradients[i]
    return gradient


def _gradient_in_time(known: Field, found: Field, mesh: Cylinder) -> Floats:
    """`_gradient` of their difference, with the weighted derivative in time as a last direction."""
    space, step = mesh.space, 1e-4 * mesh.lengths.min()

    if mesh.of_signals:
        times = sampled_times(mesh).ravel()

        def rates(field: Field) -> Floats:
            each = (
                own.over(times + step) - own.over(times - step) for own in each_entry(field, mesh)
            )
            return np.column_stack(list(each)).reshape(len(rule(1)[1]), 1, -1)

        return np.asarray((rates(known) - rates(found)) * mesh.time_weight**0.5 / (2 * step))

    def of(field: Field, time: float) -> Floats:
        later, earlier = (in_cells(field.at_time(time + s), space) for s in (step, -step))
        rate = (later - earlier)[:, None] / (2 * step) * mesh.time_weight**0.5
        return np.concatenate([_gradient(field.at_time(time), space), rate], axis=1)

    rows = ([of(known, t) - of(found, t) for t in row] for row in sampled_times(mesh))
    return np.concatenate([np.concatenate(row, axis=2) for row in rows])


def solution_differences(
    spaces: Spaces, up: Transfer, old: Fields, new: Fields
) -> dict[str, float]:
    """u in L², and w in H¹ and L², on the finer mesh."""
    w = new.w - up.vertex_values(old.w)
    if np.delete(new.w, spaces.interior).any():  # w₀ is interpolated anew
        spaces = AllVertices(spaces.mesh)
    w = w[spaces.interior]
    value, slope = (float(w @ np.asarray(A @ w)) for A in (spaces.M, spaces.K))
    u = spaces.cell_norm(new.u - old.u[..., up.parents])
    return {"error_u": u, "error_w": abs(value + slope) ** 0.5, "error_w_l2": value**0.5}


def of_multipliers(spaces: Spaces, prefix: str, p: Floats, mu: Floats, lam: Floats) -> Row:
    """L² norms by column; that of λ is lumped, as in the discrete problem."""
    sizes = spaces.cell_norm(p), spaces.cell_norm(mu), spaces.vertex_norm(lam[spaces.interior])
    return dict(zip((f"{prefix}_p", f"{prefix}_mu", f"{prefix}_lambda"), sizes, strict=True))


def sketch(spaces: Spaces, point: Fields) -> list[float]:
    """A random projection of (u, w). Distances between sketches estimate those in L²."""
    x = np.append(np.sqrt(spaces.m) * point.u, np.sqrt(spaces.lumped) * point.w[spaces.interior])
    random = np.random.RandomState(0)  # unlike a Generator, the same in every version of NumPy
    return [float(random.standard_normal(len(x)) @ x) / SKETCH**0.5 for _ in range(SKETCH)]
