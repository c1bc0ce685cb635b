"""The bounds of KKTR as rows of a general MPCC, in the variables x = (u, ξ, w, ξ_b)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.core.constraints import Box, Sides
from ioc_fem.core.kktr import KKTR
from ioc_fem.mpcc.problem import Multipliers
from ioc_fem.mpcc.projection import CoordinatePairs


@dataclass(frozen=True, eq=False)
class Rows:
    """matrix · x + offset."""

    matrix: Sparse
    offset: Floats

    def __len__(self) -> int:
        return len(self.offset)


class BoundRows:
    """g ≤ 0, further h = 0, and 0 ≤ G ⊥ H ≥ 0, for x with u and w scaled by `for_u` and `for_w`."""

    def __init__(self, kktr: KKTR, for_u: Floats, for_w: Floats) -> None:
        u, w, cells = kktr.u_box, kktr.w_box, len(for_u)
        lower, upper = u.has(1.0) & ~u.fixed, u.has(-1.0) & ~u.fixed
        self.two_sided = np.flatnonzero(lower & upper)
        first_w, first_b = 2 * cells, 2 * cells + len(for_w)
        self.n = first_b + len(self.two_sided)
        self._cuts = [cells, first_w, first_b]
        self._cells, self._signs = _faces(u)
        self._vertices, self._signs_w = _faces(w)

        at, signs = self._vertices, self._signs_w
        self.g = self._rows(first_w + at, -signs, for_w[at] * w[at].bound(signs))
        free, fixed, held = (
            np.flatnonzero(mask) for mask in (~(lower | upper | u.fixed), u.fixed, w.fixed)
        )
        self._equal = np.r_[fixed, cells + free, first_w + held]
        values = np.r_[(for_u * u.lower)[fixed], np.zeros(len(free)), (for_w * w.lower)[held]]
        self.h = self._rows(self._equal, np.ones(len(values)), values)

        at, signs = self._cells, self._signs
        bounds, zero = for_u[at] * u[at].bound(signs), np.zeros(len(at))
        self.G = self._rows(at, signs, bounds)
        both = (lower & upper)[at]
        by_xi = self._rows(cells + at, np.where(both & (signs < 0), 0.0, signs), zero)
        by_xi_b = self._rows(
            both * (first_b + np.searchsorted(self.two_sided, at)), both.astype(float), zero
        )
        self.H = Rows(sp.csr_array(by_xi.matrix + by_xi_b.matrix), zero)
        self._box = Box(for_u * u.ends[0], for_u * u.ends[1])[paired := np.unique(at)]
        self._paired = paired
        self._second = np.searchsorted(paired, self.two_sided)
        self.projection: Callable[[Floats], Floats] = (
            CoordinatePairs(at, at + cells, bounds, zero) if u.lower_only else self._project
        )

    def forces(self, y: Multipliers) -> list[Floats]:
        """What these rows' multipliers add to the derivatives by u, ξ and w: μ, ν and λ."""
        own = y.eta[len(y.eta) - len(self.h) :]
        parts = zip((self.g, self.h, self.G, self.H), (y.lam, own, y.mu, y.nu), strict=True)
        total = np.sum([np.asarray(rows.matrix.T @ values) for rows, values in parts], axis=0)
        return np.split(total, self._cuts)[:3]

    def multipliers(
        self, sides: Sides, eta: Floats, mu: Floats, nu: Floats, lam: Floats
    ) -> Multipliers:
        """The inverse of `forces`, where μ and λ go to the bound on their side."""

        def share(values: Floats, side: Floats | float, at: Ints, signs: Floats) -> Floats:
            return np.where((side + 0 * values)[at] == signs, signs * values[at], 0.0)

        return Multipliers(
            -share(lam, sides.w, self._vertices, self._signs_w),
            np.r_[eta, np.r_[mu, nu, lam][self._equal]],
            share(mu, sides.u, self._cells, self._signs),
            self._signs * nu[self._cells],
        )

    def _project(self, x: Floats) -> Floats:
        """The nearest of three pieces: u = u_a with ξ ≥ 0, u = u_b with ξ = −ξ_b ≤ 0, and ξ = 0."""
        (cells, _, first_b), at, both = self._cuts, self._paired, self._second
        u, xi, (lower, upper) = x[at], x[cells + at], self._box.ends
        xi_b, shared = np.zeros_like(u), np.zeros_like(u)
        xi_b[both], shared[both] = x[first_b:], 1.0
        down = np.minimum(xi - xi_b, 0) / (1 + shared)
        pieces = np.array(
            [
                [lower, np.maximum(xi, 0), 0 * u],
                [upper, down, -shared * down],
                [self._box.project(u), 0 * u, 0 * u],
            ]
        )
        nearest = np.argmin(((pieces - [u, xi, xi_b]) ** 2).sum(axis=1), axis=0)
        z, chosen = x.copy(), pieces[nearest, :, np.arange(len(u))]
        z[at], z[cells + at], z[first_b:] = chosen[:, 0], chosen[:, 1], chosen[both, 2]
        return z

    def _rows(self, columns: Ints, factors: Floats, zero_at: Floats) -> Rows:
        count = len(columns)
        matrix = sp.csr_array((factors, (np.arange(count), columns)), shape=(count, self.n))
        return Rows(matrix, -factors * zero_at)


def _faces(box: Box) -> tuple[Ints, Floats]:
    """The places with a lower bound, then those with an upper one, and these sides."""
    places = [np.flatnonzero(box.has(side) & ~box.fixed) for side in (1.0, -1.0)]
    return np.concatenate(places), np.repeat([1.0, -1.0], [len(at) for at in places])
