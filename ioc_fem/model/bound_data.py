"""The bounds of a problem on its mesh, and the checks that they leave something feasible."""

import numpy as np

from ioc_fem.arrays import NO_BOUND, Floats
from ioc_fem.core.constraints import Bounds, Box
from ioc_fem.errors import InputError
from ioc_fem.fem.quadrature import describe_point, of_component, sample, vertex_values
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.layout import Layout
from ioc_fem.model.statement import FieldLike, Statement


def discretise_bounds(problem: Statement, layout: Layout) -> Bounds:
    """Those of u enter by their cell means, and those of w by their vertex values."""
    spaces, inner = layout.spaces, layout.spaces.interior
    if layout.known and layout.w_0 is not None:
        return Bounds(box_of_u(problem, spaces), Box(layout.w_0, layout.w_0))
    w_a = bound_of_w(problem.w_a, layout, "upper.w_a", 1)
    w_b = bound_of_w(problem.w_b, layout, "upper.w_b", -1)
    w_b = _ordered(np.where(layout.held, -np.inf, w_a), w_b, "upper.w", spaces)
    return Bounds(box_of_u(problem, spaces), Box(w_a[inner], w_b[inner]))


def box_of_u(problem: Statement, spaces: Spaces) -> Box:
    u_a = bound_of_u(problem.u_a, spaces, "lower.u_a", 1)
    u_b = bound_of_u(problem.u_b, spaces, "lower.u_b", -1)
    return Box(u_a, _ordered(u_a, u_b, "lower.u", spaces))


def bound_of_u(field: FieldLike | None, spaces: Spaces, key: str, side: int) -> Floats:
    if field is None:
        return np.full(len(spaces.m), -side * NO_BOUND)
    return _leaving_room(sample(field, spaces, key, bound=True).means(), key, side)


def bound_of_w(field: FieldLike | None, layout: Layout, key: str, side: int) -> Floats:
    """After checking that w is feasible where it is held."""
    mesh, w_0 = layout.spaces.mesh, layout.w_0
    if field is None:
        return np.full(len(mesh.points), -side * np.inf)
    values = vertex_values(field, mesh, key, bound=True)
    inward = side * (values if w_0 is None else values - w_0)
    on_boundary = np.where(layout.held, inward, -np.inf)
    worst = np.argmax(on_boundary)
    # sin(πx) is not quite 0 at x = 1; but a far bound elsewhere excuses nothing.
    near = inward[inward > -1e6 * max(on_boundary[worst], 1)]
    held = 0.0 if w_0 is None else w_0[worst]
    if on_boundary[worst] > 1e-12 * np.abs(near).max(initial=abs(held)):
        where = describe_point(mesh.coordinates[worst]) + of_component(worst, mesh)
        needed = "≤" if side > 0 else "≥"
        name, level = key.partition(".")[2], "0" if w_0 is None else "w_0"
        raise InputError(
            f"is {values[worst]:g} on the boundary {where}, where w = {held:g}; the problem is "
            f"infeasible unless {name} {needed} {level} on the boundary, or upper.w_free frees it",
            key=key,
        )
    return _leaving_room(values, key, side)


def _leaving_room(values: Floats, key: str, side: int) -> Floats:
    """Only outwards does a huge bound mean none."""
    if (side * values).max() > NO_BOUND / 1e3:
        beyond = "above" if side > 0 else "below"
        raise InputError(f"is infinite or huge, so nothing can lie {beyond} it", key=key)
    return values


def _ordered(lower: Floats, upper: Floats, key: str, spaces: Spaces) -> Floats:
    """The upper bound, made equal to the lower where only rounding tells them apart."""
    equal = np.isclose(lower, upper, rtol=1e-13, atol=0)
    if (crossed := (lower > upper) & ~equal).any():
        name, mesh = key.partition(".")[2], spaces.mesh
        worst = np.argmax(np.where(crossed, lower - upper, 0))
        points = mesh.coordinates[mesh.cells].mean(axis=1) if name == "u" else mesh.coordinates
        where = describe_point(points[worst]) + of_component(worst, mesh)
        places = "cell(s)" if name == "u" else "vertices"
        raise InputError(
            f"is {upper[worst]:g} {where}, below {name}_a = "
            f"{lower[worst]:g}; {name}_a > {name}_b on {crossed.sum():,} {places}, so no "
            f"{name} is feasible",
            key=f"{key}_b",
        )
    return np.where(equal, lower, upper)
