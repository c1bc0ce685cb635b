"""A `System` whose matrix is at hand, settled by the simplex method of HiGHS."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy  # loads the costly scipy.optimize on first use
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.clock import Deadline
from ioc_fem.errors import LinearSolveError
from ioc_fem.mpcc.problem import Matrix
from ioc_fem.mpcc.verdicts.least_norm import least_norm, refutation
from ioc_fem.mpcc.verdicts.system import Fit, Sign, System, norm, project

_MOST_BLOCKS = 500
_BIG_M = 100.0


@dataclass(frozen=True)
class SparseSystem(System):
    """c + By = 0 with a sparse B."""

    matrix: "sp.csc_array[np.float64]"
    gradient: Floats
    signs: Ints
    mu: Ints
    nu: Ints
    tolerance: float
    reach: float = 1e20  # in effect, a direction may violate nothing beyond rounding

    def combine(self, y: Floats) -> Floats:
        return np.asarray(self.matrix @ y)

    def rates(self, d: Floats) -> Floats:
        return np.asarray(self.matrix.T @ d)

    def violation(self, d: Floats, signs: Ints) -> float:
        """The violation beyond what evaluating Bᵀd in floating point can resolve."""
        rounding = 16 * np.finfo(float).eps * abs(self.matrix).sum(axis=0)
        return norm(np.maximum(np.abs(project(self.rates(d), signs)) - rounding, 0.0))

    def step(self, free: Mask, epsilon: float, r: Floats) -> tuple[Floats, Floats]:
        # The augmented system, balanced by √ε, does not square the condition number.
        B, root = self.matrix[:, np.flatnonzero(free)], np.sqrt(epsilon)
        n, k = B.shape
        augmented = sp.block_array([[root * sp.eye_array(k), B.T], [B, -root * sp.eye_array(n)]])
        try:
            solution = splu(augmented.tocsc()).solve(np.concatenate([np.zeros(k), -r]))
        except RuntimeError as error:
            raise LinearSolveError(str(error)) from error
        d = solution[k:] / root
        ds = -self.rates(d)
        ds[free] = solution[:k]
        return ds, d

    def fit(self, signs: Ints, deadline: Deadline, warm: Floats | None = None) -> Fit:
        """Minimise ‖c + By‖₁. That LP always has a solution, and its dual is the direction."""
        n, k = self.matrix.shape
        bounds = np.tile([0.0, np.inf], (k + 2 * n, 1))
        bounds[:k] = project(np.array([-np.inf, np.inf]), signs[:, None])
        lp = scipy.optimize.linprog(  # type: ignore[call-overload]  # the stubs lack sparse A_eq
            np.concatenate([np.zeros(k), np.ones(2 * n)]),
            A_eq=sp.hstack([self.matrix, sp.eye_array(n), -sp.eye_array(n)]),
            b_eq=-self.gradient,
            bounds=bounds,
            method="highs-ds",
            options={
                "time_limit": deadline.left,
                "primal_feasibility_tolerance": 1e-10,
                "dual_feasibility_tolerance": 1e-10,
            },
        )
        if lp.status == 0:
            y = project(lp.x[:k], signs)
            if self.accepts(y):
                return Fit(y)
            with suppress(LinearSolveError):
                if (d := refutation(self, signs, lp.eqlin.marginals, deadline)) is not None:
                    return Fit(direction=d)
        return least_norm(self, signs, deadline)

    def propose(self, pieces: Ints, deadline: Deadline) -> Floats | None:
        """A MILP with a binary for each pair and piece, and the guess that no |y| exceeds a bound.

        The guess can only lose multipliers, so a failure here is never taken as a verdict.
        """
        (n, k), pairs, count = self.matrix.shape, sp.eye_array(self.mu.size), len(pieces)
        rows: list[list[Matrix]] = [
            [self.matrix, sp.csr_array((n, count * self.mu.size))],
            [None, sp.kron(pairs, np.ones((1, count)))],
        ]
        for indices, allowed in zip((self.mu, self.nu), pieces.T, strict=True):
            selected = sp.eye_array(k, format="csr")[indices]
            for factor, sign in ((1, Sign.PLUS), (-1, Sign.MINUS)):
                rows.append(
                    [factor * selected, sp.kron(pairs, -_BIG_M * (allowed & sign > 0)[None])]
                )
        sides, ones = np.r_[-self.gradient, np.ones(self.mu.size)], np.ones(count * self.mu.size)
        open_ended = np.full(4 * self.mu.size, -np.inf)
        result = scipy.optimize.milp(
            np.zeros(k + ones.size),
            integrality=np.r_[np.zeros(k), ones],
            bounds=scipy.optimize.Bounds(
                np.r_[project(np.full(k, -np.inf), self.signs), 0 * ones],
                np.r_[project(np.full(k, np.inf), self.signs), ones],
            ),
            constraints=(
                sp.block_array(rows, format="csc"),
                np.r_[sides, open_ended],
                np.r_[sides, np.zeros(open_ended.size)],
            ),
            options={"time_limit": deadline.left},
        )
        return None if result.x is None else np.asarray(result.x[:k])

    def blocks(self, obstruction: Floats) -> list[tuple[Ints, Ints, "SparseSystem"]]:
        """Independent subsystems with their rows and columns: those in which the direction against
        S descends, and one for all the rest.

        The searches are exponential in the pairs of a block, so k blocks cost a sum, not a product.
        """
        n, k = self.matrix.shape
        pairs = sp.coo_array((np.ones(self.mu.size), (self.mu, self.nu)), shape=(k, k))
        links: list[list[Matrix]] = [[sp.eye_array(n), abs(self.matrix) > 0], [None, pairs]]
        labels = connected_components(sp.block_array(links, format="csr"), directed=False)[1]
        slopes = np.bincount(labels[:n], self.gradient * obstruction, labels.max() + 1)
        failing = np.flatnonzero(slopes < 0)
        labels = np.where(slopes[labels] < 0, np.searchsorted(failing, labels) % _MOST_BLOCKS, -1)
        if not (labels[:n] == -1).any():  # constraints with no gradient make no system
            labels[labels == -1] = 0
        result: list[tuple[Ints, Ints, SparseSystem]] = []
        for label in np.unique(labels):
            rows, columns = np.flatnonzero(labels[:n] == label), np.flatnonzero(labels[n:] == label)
            inside = labels[n + self.mu] == label
            block = SparseSystem(
                self.matrix[rows][:, columns],
                self.gradient[rows],
                self.signs[columns],
                np.searchsorted(columns, self.mu[inside]),
                np.searchsorted(columns, self.nu[inside]),
                self.tolerance,
            )
            result.append((rows, columns, block))
        return result
