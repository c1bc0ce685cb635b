"""All multipliers of a point of KKTR, as a `System` that the general searches can work on."""

from functools import cached_property

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.clock import Deadline
from ioc_fem.core.coupling import Coupling
from ioc_fem.core.kktr import Point
from ioc_fem.mpcc.verdicts.concepts import Findings
from ioc_fem.mpcc.verdicts.least_norm import least_norm
from ioc_fem.mpcc.verdicts.system import Fit, Sign, norm, project
from ioc_fem.verdicts.normal_equations import NormalEquations
from ioc_fem.verdicts.pointwise import Judged
from ioc_fem.verdicts.shortening import Solve, Weighted, shortened
from ioc_fem.verdicts.theorem import coverage, keeps_signs
from ioc_fem.verdicts.verdict import Stationarity, Verdict

SHORTENED_FROM = 1000  # cells; on fewer, the general method is as quick, and more exact


class MultiplierSystem(Weighted):
    """c′(u) + A(αp) + μ = 0 and −βΔw + ζ − αp + λ = 0, for y = (αp, μ, λ) and d = (δu, δw).

    Both are in orthonormal coordinates. y is relative to the size of the gradient, and has its
    signs turned at upper bounds.
    """

    reach = 1e6

    def __init__(self, coupling: Coupling, judged: Judged) -> None:
        kktr, point, sets = coupling.kktr, judged.point, judged.sets
        self.coupling, self.judged, self.point, self.sets = coupling, judged, point, sets
        self.tolerance = judged.tolerance
        self._cells = len(point.u)
        self._unit = judged.size.dual * float(np.sqrt(kktr.m.sum()))
        by_u = kktr.c.gradient(point.u) * coupling.cell_root
        by_w = kktr.gradient_w(point.w) * coupling.vertex_root
        self.gradient = np.concatenate([by_u, by_w]) / self._unit
        self.signs = np.concatenate(
            [
                np.where(sets.strongly_active, Sign.ZERO, Sign.FREE),
                np.where(sets.inactive, Sign.ZERO, Sign.FREE),
                np.where(
                    kktr.w_box.fixed, Sign.FREE, np.where(sets.contact, Sign.MINUS, Sign.ZERO)
                ),
            ]
        ).astype(np.int8)
        self._side_u, self._side_w = 1 - 2.0 * sets.at_upper, 1 - 2.0 * sets.contact_upper
        self._sides = np.r_[self._side_u, self._side_u, self._side_w]
        self.nu = np.flatnonzero(sets.biactive)
        self.mu = self.nu + self._cells
        self._system: NormalEquations | None = None
        self._fitted: tuple[Ints, Fit] | None = None

    def combine(self, y: Floats) -> Floats:
        q, rest = np.split(self._sides * y, [self._cells])
        return np.asarray(np.r_[self.coupling.A(q), -(self.coupling.P.T @ q)] + rest)

    def rates(self, d: Floats) -> Floats:
        u, w = np.split(d, [self._cells])
        return np.asarray(self._sides * np.r_[self.coupling.A(u) - self.coupling.P @ w, d])

    def prepared(self, weights: Floats, epsilon: float) -> Solve:
        n = self._cells
        q, mu, lam = np.split(weights, [n, 2 * n])
        diagonals = (mu + epsilon, lam + epsilon, q)
        self._system = system = NormalEquations(self.coupling, diagonals, recycle=self._system)

        def solve(r: Floats, rtol: float) -> tuple[Floats, Floats]:
            u, w, x = system.solve(r[:n], r[n:], rtol, np.sqrt(epsilon))
            # x is the first part of ΘBᵀd, without the cancellation.
            return -self._sides * np.concatenate([x, mu * u, lam * w]), np.concatenate([u, w])

        return solve

    @property
    def roots(self) -> Floats:
        on = self.coupling
        return np.concatenate([on.cell_root, on.cell_root, on.vertex_root])

    def fit(self, signs: Ints, deadline: Deadline, warm: Floats | None = None) -> Fit:
        """Those of least norm, unless `warm`. What decided a concept is asked for again later."""
        if warm is not None:
            return least_norm(self, signs, deadline, warm)
        if self._fitted and np.array_equal(self._fitted[0], signs):
            return self._fitted[1]
        found = None
        if self._cells >= SHORTENED_FROM and self.accepts(project(self.hints[0], signs)):
            found = shortened(self, signs, deadline)
        found = found or least_norm(self, signs, deadline)
        if deadline.left:
            self._fitted = signs.copy(), found
        return found

    def rules_out_descent(self) -> str | None:
        """The comparison behind assumption (i) of the paper's theorem.

        If u = u_a and T keeps signs, every feasible direction has 0 ≤ δu ≤ max(Pδw, 0). Where w is
        in contact δw ≥ 0, and so the gain c′(u)δu is at most what a multiplier for δu ≤ Pδw prices.
        The same holds upside down at u_b.
        """
        on, n, sets = self.coupling, self._cells, self.sets
        if sets.inactive.any() or len(np.unique(self._side_u[self.nu])) > 1:
            return None
        gain = np.where(sets.biactive, np.maximum(-self._side_u * self.gradient[:n], 0.0), 0.0)
        compared = self._rising()
        by_w = self.gradient[n:] - on.P.T @ np.where(compared, self._side_u * gain, 0.0)
        by_w = np.where(on.kktr.w_box.fixed, 0.0, self._side_w * by_w)
        unmet = np.r_[gain[~compared], np.where(sets.contact, np.minimum(by_w, 0.0), by_w)]
        if norm(unmet) > self.tolerance or not keeps_signs(on.kktr, self.nu):
            return None
        return "S*S keeps signs, so δu ≤ δw on every branch, and no such direction descends"

    def root(self) -> Ints:
        """On a biactive cell δu = max(Pδw − Tδu/α, 0). If T does not couple the cell to others and
        Pδw cannot be negative, then δξ = 0 and there is nothing to branch on.

        For a state equation that covers the cells without an interior vertex, of which a box has
        many.
        """
        on, signs = self.coupling, super().root()
        untouched = on.T(np.random.default_rng(0).standard_normal(self._cells)) == 0
        alone = untouched | (on.kktr.T.diagonal() is not None)
        signs[np.flatnonzero(self.sets.biactive & alone & self._rising())] = Sign.FREE
        return signs

    def _rising(self) -> Mask:
        """The cells whose vertices all touch the bound of their side, so that Pδw ≥ 0.

        That needs P ≥ 0, so a row with a negative entry is not covered.
        """
        P, sets, movable = self.coupling.P, self.sets, ~self.coupling.kktr.w_box.fixed
        may_sink = movable & (~sets.contact | sets.contact_upper)
        against = np.where(sets.at_upper, P @ (movable & ~sets.contact_upper), P @ may_sink)
        return np.asarray((against == 0) & (movable @ (self.coupling.kktr.loads < 0) == 0))

    @cached_property
    def hints(self) -> list[Floats]:
        """The multipliers that go with the point's own p, and those that go with p = 0."""
        own = self.point.p * self.coupling.kktr.alpha * self.coupling.cell_root / self._unit
        own = np.where(self.sets.strongly_active, 0.0, self._side_u * own)
        usable = own.any() and np.isfinite(own).all()
        candidates = [own, 0 * own] if usable else [np.zeros(own.size)]
        rest = np.zeros(self.gradient.size)
        minus = -self._sides[self._cells :]
        return [
            np.r_[q, minus * (self.gradient + self.combine(np.r_[q, rest]))] for q in candidates
        ]

    def with_multipliers(self, y: Floats) -> Point:
        """The point, with y as its multipliers."""
        on, n = self.coupling, self._cells
        q, mu, lam = np.split(self._sides * y * self._unit, [n, 2 * n])
        p = q / (on.kktr.alpha * on.cell_root)
        lam = lam / on.vertex_root
        u, w, xi = self.point.u, self.point.w, self.point.xi
        return Point(u, w, xi, p, mu / on.cell_root, p.copy(), lam)

    def verdict(self, point: Point, found: Findings) -> Verdict:
        """What a search has found, for the point with the multipliers that are reported."""
        case, why = coverage(self.coupling.kktr, at_bound=bool(self.sets.at_bound.all()))
        stationarity, reasons = Stationarity(**found.verdicts), found.reasons | {"theorem": why}
        return self.judged.verdict(point, stationarity=stationarity, theorem=case, reasons=reasons)

    def change_of_w(self, d: Floats) -> Floats:
        """δw of a direction, with a value per vertex and the largest of them ±1."""
        w = d[self._cells :] / self.coupling.vertex_root
        w[self.coupling.kktr.w_box.fixed | (self.sets.contact & (self._side_w * w < 0))] = 0.0
        return np.asarray(w / (np.abs(w).max() or 1.0))
