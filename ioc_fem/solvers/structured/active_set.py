"""Steps on fixed active sets, which land exactly where the other methods only come close."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.constraints import ActiveSets, Sides, turned
from ioc_fem.solvers.reduced import ReducedSystem
from ioc_fem.solvers.response import Response
from ioc_fem.solvers.structured import tuning
from ioc_fem.solvers.structured.level import Iterate, Level
from ioc_fem.solvers.structured.newton_system import prepare
from ioc_fem.solvers.structured.obstacle import held
from ioc_fem.solvers.structured.unknowns import Unknowns


def solve_on(level: Level, s: Unknowns, on: ActiveSets, *, once: bool = False) -> Iterate:
    """The stationarity system: one factorisation, and iterative refinement down to rounding."""
    kktr, free, H = level.kktr, on.inactive.astype(float), np.abs(level.hessian(s))
    stiffness = on.biactive * (tuning.BIACTIVE_STIFFNESS / level.compliance)
    k = on.contact * (tuning.CONTACT_STIFFNESS / level.compliance_w)
    system = prepare(level, s, Response(0.0, free, free * H + stiffness), k, H)
    previous, krylov = np.inf, 0
    for sweep in [0] if once else count():
        if sweep:
            s = Unknowns.at(level.coupling, s.u, s.w, s.n)
        x = s.facing(on.sides)
        r_u = turned(on.sides.u, np.where(on.at_bound, -x.a, -x.b))
        r_n = np.where(on.strongly_active, -x.n, x.mu + H * x.b)
        r_n = turned(on.sides.u, np.where(on.biactive, stiffness * (x.b - x.a), r_n))
        r_w = turned(on.sides.w, held(x, k))
        size = system.norm(r_u, r_n, r_w)
        if not size < tuning.SWEEP_GAIN * previous or size < level.rounding(s):
            break
        d = system.solve(s.u, r_u, r_n, r_w, tuning.SWEEP_RTOL)
        s, previous, krylov = s.moved(kktr, d), size, krylov + d.krylov
    return Iterate(s, "finish", level.estimate(s), krylov, sets=on)


def wanted(level: Level) -> Floats:
    """The u that the objective asks for: for tracking, the observation."""
    s, H = level.first, np.abs(level.hessian(level.first))
    return np.asarray(s.u - s.gradient / np.where(H > 0, H, level.kktr.curvature))


def relaxed(level: Level, free: Mask) -> Iterate:
    """The minimum with ξ = 0 on the `free` cells and u on a bound elsewhere, whatever the signs."""
    kktr, s = level.kktr, level.first
    sides = Sides(kktr.u_box.side(wanted(level)))
    far = (
        kktr.u_box.gap(s.u, sides.u) > tuning.BARRIER_RANGE * level.scales(s).dual / kktr.curvature
    )
    free = (free | far) & ~kktr.u_box.fixed
    on = ActiveSets(~free, free, kktr.w_box.fixed, sides)
    return replace(solve_on(level, level.first, on, once=True), kind="relaxed", sets=None)


def warm_state(level: Level) -> Unknowns:
    """The start, with u and n adjusted so that b and μ keep their values from the coarser mesh.

    Otherwise 1/α magnifies the error of the transfer, and the first active sets are wrong.
    """
    s, start, on, root = level.first, level.start, level.coupling, level.coupling.cell_root
    db, dmu = start.point.xi / start.alpha - on.diagonal * s.b, s.mu - start.point.mu
    if on.has_states:  # with w held fast, the reduced system is I + T/α for u and for n
        k = tuning.CONTACT_STIFFNESS / level.compliance_w
        cells = Response(0.0, np.ones_like(root) / on.diagonal, 0 * root)
        system = ReducedSystem(on, cells, k, with_objective=False, held=True)
        du, dn, _ = system.solve(db / on.diagonal, dmu / on.diagonal, 0 * k)
    else:
        du, dn = (on.solve_shifted(root * r) / root for r in (db, dmu))
    return Unknowns.at(on, s.u + du, s.w, s.n + on.diagonal * dn)


def active_set_steps(level: Level, s: Unknowns, on: ActiveSets) -> Iterator[Iterate]:
    """The primal-dual active set method, for as long as each step halves the residual."""
    previous = np.inf
    while True:
        yield (x := solve_on(level, s, on))
        following = _corrected(level, x.state, on)
        if not x.estimate < 0.5 * previous or following.same_as(on):
            return
        s, previous, on = x.state, x.estimate, following


def _corrected(level: Level, s: Unknowns, on: ActiveSets) -> ActiveSets:
    """Release what pulls the wrong way, and impose what is violated."""
    # What is active keeps its side. All else is tested against the bound that is nearer now.
    now = s.pairs.sides
    sides = Sides(np.where(on.at_bound, on.sides.u, now.u), np.where(on.contact, on.sides.w, now.w))
    x = s.facing(sides)
    convex = x.mu + x.n + level.hessian(s) * x.a < 0
    crossed = ~on.biactive & (np.where(on.at_bound, x.b, x.a) < 0)
    # A biactive cell may stay if it is M-stationary; one that crosses a concave kink changes sides.
    lifts = on.biactive & (x.mu > 0) & (x.mu >= x.n) & (x.n != 0)
    sinks = on.biactive & (x.n > 0) & (x.n > x.mu) & (x.mu != 0)
    return ActiveSets(
        np.where(crossed, convex | on.xi_zero, on.at_bound & ~lifts),
        np.where(crossed, convex | on.at_bound, on.xi_zero & ~sinks),
        np.where(on.contact, x.lam <= 0, x.v < 0) | level.kktr.w_box.fixed,
        sides,
    )


def tied_cells(level: Level, s: Unknowns, estimate: float) -> Mask:
    """A region with a = b = 0 at a concave kink, as is the whole of the paper's first example."""
    m, size, share = level.kktr.m, level.scales(s), max(10 * estimate, tuning.EXACT)
    x = s.pairs
    at_kink = np.maximum(np.abs(x.a), np.abs(x.b)) <= share * size.primal / level.mean_diagonal
    force = share * size.primal * level.kktr.curvature / level.mean_diagonal
    concave = x.mu + x.n > force
    # Under noise many single cells are near their kink, but a region surrounds its vertices.
    inside = abs(level.kktr.loads) @ ~(at_kink & concave) == 0
    if level.kktr.ell @ inside < tuning.TIED_SHARE * m.sum():
        return np.zeros_like(concave)
    # Other kinks may be convex only through the Tp that the ties produce.
    return np.asarray(at_kink & (concave | (turned(x.sides.u, s.gradient) < -force)))


def tie_breaks(level: Level, x: Iterate) -> list[ActiveSets]:
    """The sets with ν = 0 on all tied cells, and with μ = 0; none if there is nothing to tidy.

    Both sides may be M-stationary there, and rounding would pick one in each cell, which speckles
    the multipliers and keeps Newton's method busy with noise.
    """
    if not (tied := tied_cells(level, x.state, x.estimate)).any():
        return []
    on = level.nearest_sets(x.state)
    if not (tied & on.xi_zero).any():
        return []
    return [
        replace(on, at_bound=on.at_bound | tied, xi_zero=on.xi_zero & ~tied),
        replace(on, at_bound=on.at_bound & ~tied, xi_zero=on.xi_zero | tied),
    ]
