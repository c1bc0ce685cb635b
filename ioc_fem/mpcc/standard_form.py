"""A problem with `Bounds` in the paper's form, which is all that methods and verdicts know.

Each finite bound on x or g becomes a row of g, and two equal ones a row of h. A pair with two
bounds takes a variable v = max(−G, 0), and becomes 0 ≤ G + v ⊥ H − lb ≥ 0 and 0 ≤ v ⊥ ub − H ≥ 0.
At most one of these is biactive and the other then fixes v, so every verdict carries over.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ioc_fem.arrays import Floats, Ints
from ioc_fem.mpcc.bounds import Bounds
from ioc_fem.mpcc.inputs import vector
from ioc_fem.mpcc.problem import DENSE_ENTRIES, MPCC, Matrix, Multipliers, dense, sparse


class StandardForm:
    """`problem` has no bounds, and its variables are z = (x, v). This class maps there and back."""

    def __init__(self, given: MPCC) -> None:
        self.given = self.problem = given
        if given.bounds is not None:
            self.problem = self._without(given.bounds)

    def point(self, x: ArrayLike, name: str = "x") -> Floats:
        """The z for a user's point."""
        x = self.given.point(x, name)
        if self.problem.n == x.size:
            return x
        return np.concatenate([x, np.fmax(-self.given.constraints(x)[self._lifted], 0)])

    def stacked(self, multipliers: Multipliers, z: Floats) -> Floats:
        """The multipliers of `problem` at z, for the user's."""
        given, problem = self.given, self.problem
        own = vector(replace(multipliers, box=np.zeros(0)).stacked(), given.m, "multipliers")
        if given.bounds is None:
            return own
        box = multipliers.box if np.size(multipliers.box) else np.zeros(given.n)
        box = vector(box, given.n, "multipliers.box")
        y = self._rows @ np.concatenate([own, box, np.zeros(problem.n - given.n)])
        lam, _, mu, nu = problem.split(y)
        np.maximum(lam, 0, out=lam)
        lower, upper = self._halves
        room = problem.split(problem.constraints(z))[3]
        mu[upper] = -mu[lower]
        nu[np.where(room[lower] <= room[upper], upper, lower)] = 0
        return np.asarray(y)

    def multipliers(self, y: Floats) -> Multipliers:
        """The user's multipliers, for those of `problem`."""
        given = self.given
        if given.bounds is None:
            return given.multipliers(y)
        own, box, _ = np.split(self._rows.T @ y, [given.m, given.m + given.n])
        return replace(given.multipliers(own), box=box)

    def _without(self, bounds: Bounds) -> MPCC:
        given, n, m = self.given, self.given.n, self.given.m
        self._state_rows(bounds)
        rows, offset, size = self._rows, self._offset, self._rows.shape[1] - m
        by_c, by_z = sparse(rows[:, :m]), sparse(rows[:, m:])
        to_c, pad = sparse(by_c.T), sp.eye_array(n, size, format="csr")
        small = dense(by_z) if size * offset.size <= DENSE_ENTRIES else None

        def jacobian(z: Floats) -> Matrix:
            J = given.jacobian(z[:n])
            if isinstance(J, LinearOperator):
                return aslinearoperator(by_c) @ J @ aslinearoperator(pad) + aslinearoperator(by_z)
            if small is not None:
                return _padded(by_c @ dense(J), by_z.shape) + small
            return _padded(by_c @ sparse(J), by_z.shape) + by_z

        def hessian(z: Floats, y: Floats) -> Matrix:
            W = given.hessian(z[:n], np.asarray(to_c @ y))
            if isinstance(W, LinearOperator):
                return aslinearoperator(pad.T) @ W @ aslinearoperator(pad)
            return _padded(W, (size, size))

        usual_pairs = not bounds.H[0].any() and np.isinf(bounds.H[1]).all()
        return MPCC(
            size, *self._sizes,
            objective=lambda z: given.objective(z[:n]),
            gradient=lambda z: np.concatenate([given.gradient(z[:n]), np.zeros(size - n)]),
            constraints=lambda z: rows @ np.concatenate([given.constraints(z[:n]), z]) + offset,
            jacobian=jacobian,
            hessian=hessian,
            linear_quadratic=given.linear_quadratic,
            projection=given.projection if usual_pairs else None,
        )  # fmt: skip

    def _state_rows(self, bounds: Bounds) -> None:
        """The new (g, h, G, H) as `_rows` @ (g, h, G, H, x, v) + `_offset`."""
        given = self.given
        g, h, G, H = given.split(np.arange(given.m))
        ranged = np.concatenate([g, given.m + np.arange(given.n)])
        low, high = (np.concatenate(ends) for ends in zip(bounds.g, bounds.x, strict=True))
        above, below = (high < np.inf) & (low < high), (low > -np.inf) & (low < high)
        lb, ub = bounds.H
        lower, upper = (lb > -np.inf) & (lb < ub), (ub < np.inf) & (lb < ub)
        both, free = lower & upper, np.isinf(lb) & np.isinf(ub)
        v = given.m + given.n + np.cumsum(both) - 1
        self._lifted = G[both]
        self._halves = np.flatnonzero(both[lower]), lower.sum() + np.flatnonzero(both[upper])
        # Each piece is (index, sign, bound), for the rows sign · (entry[index] − bound).
        parts: list[list[tuple[Ints, ArrayLike, ArrayLike]]] = [
            [(ranged[above], 1, high[above]), (ranged[below], -1, low[below])],
            [(h, 1, 0), (ranged[low == high], 1, low[low == high]), (G[free], 1, 0),
             (H[lb == ub], 1, lb[lb == ub])],
            [(G[lower], 1, 0), (np.where(both, v, G)[upper], np.where(both, 1, -1)[upper], 0)],
            [(H[lower], 1, lb[lower]), (H[upper], -1, ub[upper])],
        ]  # fmt: skip
        r, s, t, _ = (sum(index.size for index, _, _ in part) for part in parts)
        pieces = [np.broadcast_arrays(*piece) for part in parts for piece in part]
        index, sign, bound = (np.concatenate(column) for column in zip(*pieces, strict=True))
        shape = index.size, given.m + given.n + both.sum()
        picked = sp.csr_array((1.0 * sign, (np.arange(index.size), index)), shape)
        added = sp.csr_array((np.ones(both.sum()), (r + s + self._halves[0], v[both])), shape)
        self._sizes, self._rows, self._offset = (r, s, t), picked + added, -sign * bound


def _padded(matrix: Matrix, shape: tuple[int, int]) -> Matrix:
    if matrix.shape == shape:
        return matrix
    if isinstance(matrix, np.ndarray):
        return np.pad(
            matrix, [(0, new - old) for new, old in zip(shape, matrix.shape, strict=True)]
        )
    matrix = sparse(matrix).copy()
    matrix.resize(shape)
    return matrix
