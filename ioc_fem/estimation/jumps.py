"""The error of data that jumps inside a cell, where one refinement does not show it.

A region's edge near a vertex lies on the same side of the cell's centre as of its children's, and
so may a formula's jump for all their quadrature points. Then refinement changes nothing for many
levels, while the error stays. So the jumps are found by bisection, and integrated across.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.estimation.pair import Pair
from ioc_fem.fem.fields import Expression, Function, Piecewise
from ioc_fem.fem.misreading import declared_values
from ioc_fem.fem.naming import condition_formulas
from ioc_fem.fem.quadrature import LARGEST, Samples, rule
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.problem import Problem
from ioc_fem.operators.boundary import KEY as BOUNDARY

INSET = 1e-9  # of a corner towards the centre, so that a jump between cells is not inside one
BISECTIONS = 30
ABRUPT = 0.2  # of a cell's range of values: a jump is more, and a smooth field's bend is less
UNSEEN = 1 / 3  # of a cell's quadrature error: refinement shows less, where the estimate misses it
# The objective's response to the data is only guessed, so these shares count where they dominate.
DOMINANT = 3
Values = Callable[[Floats, Ints], Floats]  # at rows (x, y, z) in these cells


def unseen_jumps(
    pair: Pair, problem: Problem, finer: Problem, objective: float, seen: float
) -> Floats:
    """Each cell's share, from the data whose shares add up to far more than the estimate `seen`.

    The objective is taken to change by the same fraction as the integral of |datum| does.
    """
    found = np.zeros(len(pair.coarse.m))
    both = zip(declared_values(problem), declared_values(finer), strict=True)
    for (key, field), (_, fine_field) in both:
        if _can_jump(field) and not key.startswith(BOUNDARY):
            # A function of a user need not be defined near the corners of cells.
            with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
                shares = abs(objective) * _unseen(pair, field, fine_field)
                found += shares if shares.sum() > DOMINANT * seen else 0
    return found


def _can_jump(field: Any) -> bool:
    if isinstance(field, Expression):
        return bool(field.formula.variables or field.formula.regions)
    return isinstance(field, Function)


def _unseen(pair: Pair, field: Any, fine_field: Any) -> Floats:
    """Shares of the error in the field's integral, relative to that of its size."""
    shares = np.zeros(len(pair.coarse.m))
    cells, means = _across_jumps(_pointwise(field, pair.coarse.mesh), pair.coarse.mesh)
    if not len(cells):
        return shares
    coarse, fine = _integrals(field, pair.coarse), np.zeros(len(pair.fine.m))
    if isinstance(fine_field, Piecewise):  # it knows its regions on the whole mesh only
        fine = _integrals(fine_field, pair.fine)
    else:
        pieces = np.isin(pair.parents, cells)
        fine[pieces] = _integrals(fine_field, Spaces(pair.fine.mesh.part(pieces)[0]))
    error = means * pair.coarse.m[cells] - coarse[cells]
    change = (pair.shares(fine) * pair.coarse.m / pair.covered - coarse)[cells]
    error = np.where(np.abs(change) < UNSEEN * np.abs(error), error, 0)
    if not 0 < (size := np.abs(error).sum()) < LARGEST:
        return shares
    # Along a curved edge the errors cancel like random ones, and along a straight one they add up.
    total = max(abs(error.sum()), float(np.linalg.norm(error)))
    shares[cells] = np.abs(error) / size * total / max(np.nansum(np.abs(coarse)), size)
    return shares


def _integrals(field: Any, spaces: Spaces) -> Floats:
    values = field.in_cells(spaces.mesh, rule(spaces.mesh.dimension)[0])
    return spaces.m * Samples(spaces, values).means()


def _across_jumps(values: Values, mesh: Mesh) -> tuple[Ints, Floats]:
    """The cells that hold a jump, and their true means, by rays from the corner it cuts off."""
    d, cells = mesh.dimension, np.arange(len(mesh.cells))
    corners = mesh.coordinates[mesh.cells.T]
    centres = corners.mean(axis=0)
    corners += INSET * (centres - corners)
    at_corners = np.array([values(corner, cells) for corner in corners])
    spread, middle = np.ptp(at_corners, axis=0), at_corners.mean(axis=0)
    cells = cells[np.abs(values(centres, cells) - middle) > ABRUPT * spread + 1e-12 * abs(middle)]
    cells = cells[spread[cells] > 0]
    if not len(cells):
        return cells, np.zeros(0)
    first = np.argmax(np.abs(at_corners - middle)[:, cells], axis=0)
    apex, *others = corners[(first + np.arange(d + 1)[:, None]) % (d + 1), cells]
    points, weights = rule(d - 1) if d > 1 else (np.ones((1, 1)), np.ones(1))
    rays = np.tensordot(points, others, axes=1) - apex

    def along(s: Floats) -> Floats:
        places = (apex + s[..., None] * rays).reshape(-1, 3)
        return values(places, np.tile(cells, len(rays))).reshape(s.shape)

    s = np.zeros(rays.shape[:2])
    before, after = along(s), along(s + 1)
    for step in 0.5 ** np.arange(1, BISECTIONS + 1):
        between = along(s + step)
        later = np.abs(after - between) > np.abs(between - before)
        before, after = np.where(later, between, before), np.where(later, after, between)
        s = s + step * later
    inner, outer = s * d / (d + 1), (1 - s ** (d + 1)) / (1 - s**d) * d / (d + 1)  # their centroids
    means = weights @ (s**d * along(inner) + (1 - s**d) * along(outer))
    jumps = (np.abs(after - before) > ABRUPT * spread[cells]).any(axis=0) & np.isfinite(means)
    return cells[jumps], means[jumps]


def _pointwise(field: Expression | Function, mesh: Mesh) -> Values:
    """The field with the conditions of its regions tested at each point, and not at the centres."""
    if not isinstance(field, Piecewise):
        return lambda points, _: field.at(points)
    conditions = {name: own for table, name, own in condition_formulas(mesh) if table == "regions"}
    needed = set(field.formula.regions)
    for name in reversed(conditions):
        needed |= set(conditions[name].regions if name in needed else ())
    masks = {name: mesh.regions.mask(name) for name in needed}

    def values(points: Floats, cells: Ints) -> Floats:
        x, y, z = points.T
        inside: dict[str | int, Any] = {name: mask[cells] for name, mask in masks.items()}
        for name in filter(needed.__contains__, conditions):
            inside[name] = conditions[name](x, y, z, inside)
        return field.formula(x, y, z, inside)

    return values
