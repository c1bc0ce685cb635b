"""The objective's discretisation error, from what uniform refinement would change."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Sum, Term, Tracking
from ioc_fem.estimation.finer import Finer
from ioc_fem.estimation.jumps import unseen_jumps
from ioc_fem.estimation.operator import Refined, refined_operator
from ioc_fem.estimation.pair import Pair, spread
from ioc_fem.estimation.relaxation import LocalProblem
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh, slopes_of
from ioc_fem.model.assembly import Model
from ioc_fem.model.layout import Fields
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
    def of(
        cls,
        model: Model[Problem],
        point: Fields,
        thorough: bool = False,
        refined: Model[Problem] | None = None,
    ) -> Self:
        """For a stationary `point` of the `model`. `refined` is that on the finer mesh, if at hand.

        With `thorough`, an operator of unknown cost is discretised on the finer mesh too.
        """
        problem, kktr = model.problem, model.kktr
        finer = Finer(refined.problem if refined else problem.refined(1, "estimate"), refined)
        pair = Pair(model.layout.spaces, fine := finer.spaces)
        _ = fine.K  # while little else takes memory
        S = refined_operator(pair, finer, model, point, thorough)
        finer.forget()
        local, data = _local_problem(pair, finer, kktr, point, S)
        state, whole = S.shares, not S.guessed
        del S
        pull = kktr.alpha * point.p[pair.parents]
        at_vertices, in_cells = local.gains(pull, _stretch(problem.mesh))
        del local
        shares = pair.vertex_shares(at_vertices, fine.interior), pair.shares(in_cells), state, data
        of_w, of_u, of_state, of_data = (REMAINING * part for part in shares)
        seen = cls(of_w, of_u, of_state, of_data, whole)
        objective = kktr.objective_at(model.layout.point(point))
        jumps = unseen_jumps(pair, problem, finer.problem, objective, seen.eta.sum())
        return replace(seen, jumps=jumps)


def _local_problem(
    pair: Pair, finer: Finer, kktr: KKTR, point: Fields, S: Refined
) -> tuple[LocalProblem, Floats]:
    """With the shares of the data."""
    bounds, z, fine = finer.bounds(), finer.load(), pair.fine
    terms = finer.terms(bounds.u)
    c, u = Sum(tuple(terms.values())), point.u[pair.parents]
    local = LocalProblem(
        *(fine, bounds, kktr.beta, z, pair.prolonged(point.w)[fine.interior], u),
        G=c.gradient(u) + S.r - S.d * point.p[pair.parents],
        H=pair.signs * c.hessian(u, pair.signs) + kktr.c.gamma * S.d,
        b=(S.q - S.d * u) / kktr.alpha,
        D=1 + S.d / kktr.alpha,
    )
    data = sum(_of_term(pair, kktr.c.terms[i], term, point.u) for i, term in terms.items())
    return local, data + _of_regulariser(pair, kktr, z, point.w)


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
