"""Simple bounds hidden among the constraints, and functions that are undefined beyond them."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.mpcc.callbacks import Callback
from ioc_fem.mpcc.problem import MPCC, Matrix, nearby, sparse


@dataclass(frozen=True)
class VariableBounds:
    """low ≤ x ≤ high. It only guides the search, so a bound that is mistaken does no harm."""

    low: Floats
    high: Floats
    rows: Mask  # the stacked constraints that state them

    @staticmethod
    def of(problem: MPCC, x: Floats) -> "VariableBounds":
        """From the rows of g, G and H that are affine in one variable, judged at two points."""
        J, other = (sparse(problem.jacobian(point)).copy() for point in (x, nearby(x)))
        J.eliminate_zeros()
        sign = np.repeat([-1, 0, 1], [problem.r, problem.s, 2 * problem.t])
        constant = abs(J - other).sum(axis=1) == 0
        simple = (np.diff(J.indptr) == 1) & constant & (sign != 0)
        rows = np.flatnonzero(simple)
        column, slope = J.indices[J.indptr[rows]], J.data[J.indptr[rows]]
        bound = x[column] - problem.constraints(x)[rows] / slope
        bound[abs(bound) <= 1e-15 * abs(x[column])] = 0
        lower = sign[rows] * slope > 0
        low, high = np.full(x.size, -np.inf), np.full(x.size, np.inf)
        np.fmax.at(low, column[lower], bound[lower])
        np.fmin.at(high, column[~lower], bound[~lower])
        return VariableBounds(low, high, simple)

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.low), self.high)

    def sample(self, centre: Floats, spread: float, rng: np.random.Generator) -> Floats:
        """A random point around the centre; where it leaves the box, it is moved inside."""
        x = centre + spread * np.maximum(1, abs(centre)) * rng.standard_normal(centre.size)
        mirrored = 2 * self.clip(x) - x
        anywhere = self.low + rng.random(x.size) * (self.high - self.low)
        return np.where(self.clip(mirrored) == mirrored, mirrored, anywhere)

    def extended(self, problem: MPCC) -> MPCC:
        """The problem, continued linearly from the box wherever it is undefined outside.

        A penalty method nears x ≥ 0 from below, where a power such as x^1.5 is NaN.
        """

        def continued(function: Callback, derivative: Callback, x: Floats) -> Matrix:
            values = function(x)
            if not math.isnan(np.add.reduce(values, None)):
                return values
            inside = self.clip(x)
            return function(inside) + derivative(inside) @ (x - inside)

        def clipped(derivative: Callback, x: Floats) -> Matrix:
            values = derivative(x)
            return derivative(self.clip(x)) if math.isnan(values.sum()) else values

        def hessian(x: Floats, y: Floats) -> Matrix:
            W = problem.hessian(x, y)
            if math.isfinite(W.sum()):
                return W
            W = problem.hessian(self.clip(x), y).copy()
            entries = W if isinstance(W, np.ndarray) else W.data
            entries[~np.isfinite(entries)] = 0
            return W

        return replace(
            problem,
            objective=lambda x: float(continued(problem.objective, problem.gradient, x)),
            gradient=partial(clipped, problem.gradient),
            constraints=partial(continued, problem.constraints, problem.jacobian),
            jacobian=partial(clipped, problem.jacobian),
            hessian=hessian,
        )
