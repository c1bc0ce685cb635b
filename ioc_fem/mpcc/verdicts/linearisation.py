"""An MPCC at one point: its active constraints, and their gradients in a sound scaling."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats, Ints
from ioc_fem.checks import between
from ioc_fem.errors import InputError
from ioc_fem.mpcc.problem import MPCC, Multipliers, sparse
from ioc_fem.mpcc.standard_form import StandardForm
from ioc_fem.mpcc.verdicts.sparse_system import SparseSystem
from ioc_fem.mpcc.verdicts.system import Sign, norm


@dataclass(frozen=True)
class Linearisation:
    """The scaled system of the active constraints, and the way back to the problem's own terms."""

    form: StandardForm
    point: Floats  # in that form
    system: SparseSystem
    active: Ints  # among the stacked constraints
    lengths: Floats  # multiplier = y / length
    scales: Floats  # direction = d / scale

    def multipliers(self, y: Floats) -> Multipliers:
        """The problem's multipliers for the system's y."""
        return self.form.multipliers(self.stacked(y))

    def stacked(self, y: Floats) -> Floats:
        """Those of its standard form."""
        stacked = np.zeros(self.form.problem.m)
        stacked[self.active] = y / self.lengths
        return stacked

    def scaled(self, multipliers: Multipliers) -> Floats:
        """The system's y for the problem's multipliers."""
        return self.form.stacked(multipliers, self.point)[self.active] * self.lengths

    def direction(self, d: Floats) -> Floats:
        """The unit direction in x for the system's d."""
        d = (d / self.scales)[: self.form.given.n]
        return d / norm(d)


def linearise(
    problem: MPCC, x: ArrayLike, tolerance: float, activity_tolerance: float
) -> Linearisation | None:
    """The linearisation at x, or None if x is infeasible.

    A constraint counts as zero if moving x by the activity tolerance would make it so. Neither
    that nor the system changes when a constraint is multiplied by a positive number.
    """
    between(tolerance, "tolerance", 0, 1)
    between(activity_tolerance, "activity_tolerance", 0, 1)
    form = StandardForm(problem)
    problem, x = form.problem, form.point(x)
    values, jacobian = problem.constraints(x), sparse(problem.jacobian(x))
    if not np.isfinite(values).all():
        return None
    sizes = abs(jacobian)
    sizes.data[~np.isfinite(sizes.data)] = 0.0
    slack = activity_tolerance * (np.sqrt(sizes.power(2).sum(axis=1)) + 1e-4 * (sizes @ abs(x)))
    zero = np.abs(values) <= slack + 1e-8 * activity_tolerance
    g, h, G, H = problem.split(np.where(zero, 0.0, values))
    if (g > 0).any() or h.any() or np.minimum(G, H).any():
        return None

    active = np.flatnonzero(zero)
    gradient, rows = problem.gradient(x), jacobian[active]
    if not (np.isfinite(gradient).all() and np.isfinite(rows.data).all()):
        raise InputError("f or an active constraint has no finite derivative here", key="x")
    scales = _scales(problem, x, gradient)
    matrix = sp.diags_array(1 / scales) @ rows.T
    lengths = np.sqrt(matrix.power(2).sum(axis=0))
    lengths[lengths == 0] = 1.0
    biactive = problem.r + problem.s + np.flatnonzero((G == 0) & (H == 0))
    system = SparseSystem(
        sp.csc_array(matrix @ sp.diags_array(1 / lengths)),
        gradient / scales,
        np.where(active < problem.r, Sign.PLUS, Sign.FREE).astype(np.int8),
        np.searchsorted(active, biactive),
        np.searchsorted(active, biactive + problem.t),
        tolerance,
    )
    return Linearisation(form, x, system, active, lengths, scales)


def _scales(problem: MPCC, x: Floats, gradient: Floats) -> Floats:
    """What each entry of ∇ₓL is measured against.

    That is its own entry of ∇f, so that a large one does not hide the others, but at least 1.
    For a small objective the 1 shrinks with ∇f and ∇²f, or every point would pass. Strong
    curvature raises it, since it magnifies the last digits of x.
    """
    hessian = abs(sparse(problem.hessian(x, np.zeros(problem.m))))
    curvature: Floats = np.nan_to_num(hessian.sum(axis=1), posinf=0.0)
    largest = np.abs(gradient).max(initial=0.0)
    floor = max(np.clip(max(largest, curvature.max(initial=0.0)), 1e-4, 1.0), 1e-4 * largest)
    return np.asarray(np.maximum(np.maximum(np.abs(gradient), 1e-3 * curvature), floor))
