"""The regularity conditions under which the paper's Newton method converges fast."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats, Mask
from ioc_fem.clock import Deadline
from ioc_fem.errors import InputError
from ioc_fem.mpcc.problem import MPCC, Multipliers, dense
from ioc_fem.mpcc.verdicts.concepts import decide, pattern
from ioc_fem.mpcc.verdicts.least_norm import independent
from ioc_fem.mpcc.verdicts.linearisation import Linearisation, linearise
from ioc_fem.mpcc.verdicts.system import Sign, System, project

_DENSE_LIMIT = 3000  # variables; MPCC-SSOC takes dense null spaces


@dataclass(frozen=True)
class Regularity:
    """Each condition is True, False, or None where it is undecided.

    licq: MPCC-LICQ.
    weak_licq: its weaker form, which is enough for linear-quadratic problems.
    ssoc: MPCC-SSOC.
    multipliers: those to which the last two belong, if there are any.

    >>> from ioc_fem import mpcc
    >>> problem = mpcc.from_matrices([[1, 0], [0, 1]], [-1, -2], G=([1, 0], 0), H=([0, 1], 0))
    >>> mpcc.regularity(problem, [0, 2]).licq
    True
    """

    licq: bool | None
    weak_licq: bool | None
    ssoc: bool | None
    multipliers: Multipliers | None = None


def regularity(
    problem: MPCC,
    x: ArrayLike,
    multipliers: Multipliers | None = None,
    *,
    tolerance: float = 1e-6,
    activity_tolerance: float = 1e-6,
    time_limit: float | None = 30.0,
) -> Regularity:
    """Check MPCC-LICQ, its weaker form and MPCC-SSOC at a point.

    problem: the MPCC.
    x: a feasible point.
    multipliers: M-multipliers of x. If none are given, they are searched for.
    tolerance: on the relative size of ∇ₓL.
    activity_tolerance: on the distance from x to a constraint that counts as active.
    time_limit: in seconds, or None.

    MPCC-SSOC is checked for up to 3,000 variables. Linear independence is tested with a seeded
    random vector, and is undecided if the smallest singular value is too near to rounding.

    >>> from ioc_fem import mpcc
    >>> problem = mpcc.from_matrices([[1, 0], [0, 1]], [-1, -2], G=([1, 0], 0), H=([0, 1], 0))
    >>> mpcc.regularity(problem, [0, 2]).ssoc
    True
    """
    deadline = Deadline.after(time_limit)
    local = linearise(problem, x, tolerance, activity_tolerance)
    if local is None:
        raise InputError("the point is infeasible, so no regularity condition is defined", key="x")
    system = local.system
    licq = independent(system, np.ones(system.signs.size, dtype=bool), deadline)
    if multipliers is None:
        y = decide(system, deadline.share(0.5), concepts="M").multipliers.get("M")
        if y is None:
            return Regularity(licq, licq or None, None)
    else:
        y = local.scaled(multipliers)
        y = project(y, pattern(system, "M", y))
        if not system.accepts(y):
            raise InputError("they do not solve the M-stationarity system at x", key="multipliers")
    held = binding(system, y)
    weak_licq = licq or independent(system, held, deadline)
    return Regularity(licq, weak_licq, _ssoc(local, y, held, deadline), local.multipliers(y))


def binding(system: System, y: Floats) -> Mask:
    """The constraints that define the critical subspace, and that the weaker LICQ is about.

    These are all but the inequalities and biactive constraints whose multiplier vanishes.
    """
    optional: Mask = system.signs != Sign.FREE
    optional[system.mu] = optional[system.nu] = True
    return np.asarray((system.signs != Sign.ZERO) & (~optional | (np.abs(y) > system.tolerance)))


def _ssoc(local: Linearisation, y: Floats, held: Mask, deadline: Deadline) -> bool | None:
    """Whether ∇²L is positive definite on each of the subspaces whose union is the paper's S.

    A pair with μ = ν = 0 is left open until a direction of bad curvature moves both G and H.
    """
    system, x = local.system, local.point
    if x.size > _DENSE_LIMIT:
        return None
    gradients = system.matrix.T.toarray() * local.scales
    gradients /= np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), np.finfo(float).tiny)
    hessian = dense(local.form.problem.hessian(x, local.stacked(y)))
    if not np.isfinite(hessian).all():
        return None
    stack = [held]
    while stack:
        if not deadline.left:
            return None
        held = stack.pop()
        basis = scipy.linalg.null_space(gradients[held], 1e-10) if held.any() else np.eye(x.size)
        if not basis.shape[1]:
            continue
        values, vectors = scipy.linalg.eigh(basis.T @ hessian @ basis, subset_by_index=[0, 0])
        if values[0] > 1e-12 * np.abs(hessian).max():
            continue
        rates = np.abs(gradients @ (basis @ vectors[:, 0]))
        both = np.minimum(rates[system.mu], rates[system.nu])
        both[held[system.mu] | held[system.nu]] = 0.0
        if both.max(initial=0.0) <= 1e-12:
            return False
        for index in (system.mu[both.argmax()], system.nu[both.argmax()]):
            stack.append(held | (np.arange(held.size) == index))
    return True
