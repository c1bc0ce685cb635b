"""The objective's discretisation error, from what uniform refinement would change."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Sum, Term, Tracking
from ioc_fem.estimation.jumps import unseen_jumps
from ioc_fem.estimation.operator import refined_operator
from ioc_fem.estimation.pair import Pair, spread
from ioc_fem.estimation.relaxation import LocalProblem
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh, slopes_of
from ioc_fem.model.assembly import Model
from ioc_fem.model.bound_data import discretise_bounds
from ioc_fem.model.layout import Fields, Layout
from ioc_fem.model.observations import observations_of
from ioc_fem.model.problem import Problem

REMAINING = 4 / 3  # an error of order h² is this multiple of what one refinement removes
# The shares have both signs and are not exact, so a sum below this part of their sizes is chance.
CANCELLED = 0.04


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each cell's share of J − J_h, by where it comes from."""

    w: Floats  # the finer w, with its bounds
    u: Floats  # u within cells, with its bounds and the free boundary
    state: Floats  # S and S*
    data: Floats  # quadrature of c and ζ, and a curved boundary
    whole: bool  # or else S was too costly on the finer mesh, and its share is left out
    jumps: Floats | float = 0.0  # sizes without a sign, of errors that refinement does not show

    @property
    def parts(self) -> Floats:
        return np.stack([self.w, self.u, self.state, self.data])

    @property
    def signed(self) -> float:
        return float(self.parts.sum())

    @property
    def eta(self) -> Floats:
        """The indicator: the sizes of the shares, scaled to add up to the estimate."""
        sizes: Floats = np.abs(self.parts).sum(axis=0)
        scaled = sizes * max(abs(self.signed) / float(sizes.sum() or 1), CANCELLED)
        return scaled + self.jumps

    @classmethod
    def of(cls, model: Model[Problem], point: Fields, thorough: bool = False) -> Self:
        """For a stationary `point` of the `model`.

        With `thorough`, an operator of unknown cost is discretised on the finer mesh too.
        """
        problem, kktr, finer = model.problem, model.kktr, model.problem.refined(1, "estimate")
        pair = Pair(model.layout.spaces, fine := Spaces(finer.mesh))
        S = refined_operator(pair, finer, model, point, thorough)
        bounds = discretise_bounds(finer, Layout(fine))
        z = sample(finer.zeta, fine, "upper.zeta").load()
        direct = {i: own for i, own in enumerate(observations_of(finer)) if not own.needs_operator}
        terms = {i: own.term(fine, bounds.u, lambda: model.S) for i, own in direct.items()}
        c, u, n = (
            Sum(tuple(terms.values())),
            point.u[pair.parents],
            kktr.alpha * point.p[pair.parents],
        )
        data = sum(_of_term(pair, kktr.c.terms[i], term, point.u) for i, term in terms.items())
        local = LocalProblem(
            *(fine, bounds, kktr.beta, z, pair.prolonged(point.w)[fine.interior], u),
            G=c.gradient(u) + S.r - S.d * n / kktr.alpha,
            H=pair.signs * c.hessian(u, pair.signs) + kktr.c.gamma * S.d,
            b=(S.q - S.d * u) / kktr.alpha,
            D=1 + S.d / kktr.alpha,
        )
        at_vertices, in_cells = local.gains(n, _stretch(problem.mesh))
        shares = (
            pair.vertex_shares(at_vertices, fine.interior),
            pair.shares(in_cells),
            S.shares,
            data + _of_regulariser(pair, kktr, z, point.w),
        )
        of_w, of_u, of_state, of_data = (REMAINING * part for part in shares)
        seen = cls(of_w, of_u, of_state, of_data, whole=not S.guessed)
        objective = kktr.objective_at(model.layout.point(point))
        return replace(seen, jumps=unseen_jumps(pair, problem, finer, objective, seen.eta.sum()))


def _stretch(mesh: Mesh) -> float:
    """The longest edge over the least height, which most cells do not exceed."""
    steepest = np.linalg.norm(mesh.gradients, axis=1).max(axis=0)
    return float(np.quantile(mesh.diameters * steepest, 0.9))


def _of_term(pair: Pair, coarse: Term, fine: Term, u: Floats) -> Floats:
    """How c(u) changes with the finer quadrature."""
    same = u[pair.parents]
    if isinstance(coarse, Tracking) and isinstance(fine, Tracking):
        return pair.shares(fine.shares(same)) - coarse.shares(u)
    moved = pair.shares(pair.fine.m * fine.gradient(same)) - pair.coarse.m * coarse.gradient(u)
    return spread(fine.value(same) - coarse.value(u), moved)


def _of_regulariser(pair: Pair, kktr: KKTR, z: Floats, w: Floats) -> Floats:
    """How ⟨ζ, w⟩ changes with the finer load `z`, and β/2 ‖∇w‖² with a curved boundary."""
    inner = pair.coarse.interior
    change = np.asarray(pair.prolongation.T @ pair.fine.extend(z))[inner] - kktr.prior.z
    shares = pair.vertex_shares(w[inner] * change, inner)
    if pair.fine.mesh.snap is None:
        return shares
    finer = pair.shares(_energies(pair.fine, pair.prolonged(w)))
    return shares + kktr.beta / 2 * (finer - _energies(pair.coarse, w))


def _energies(spaces: Spaces, w: Floats) -> Floats:
    slopes = slopes_of(spaces.mesh, w)
    return np.asarray(spaces.m * np.square(slopes).sum(axis=0))
