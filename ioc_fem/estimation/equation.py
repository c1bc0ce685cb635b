"""What refinement changes in a state equation: its residuals, weighted with the adjoints."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.estimation.pair import Pair
from ioc_fem.linalg.krylov import gmres
from ioc_fem.model.problem import Problem
from ioc_fem.operators.equation import Equation

# What the coarse mesh lacks is a few cells wide, so GMRES finds it in about ten steps with a
# diagonal preconditioner. Stretched cells take more, and a rough answer is enough.
RTOL, MOST_STEPS = 0.01, 60


@dataclass(frozen=True, eq=False)
class Comparison:
    """States are the columns (y, z) with z = Sp, and their adjoints the columns (r, q)."""

    pair: Pair
    coarse: Equation
    fine: Equation
    problem: Problem
    controls: Floats  # the columns (u, p)

    def run(self) -> tuple[Floats, Floats]:
        """The shares of the change, and the adjoints of the first step in the fine cells."""
        coarse, fine, up, backwards = self.coarse, self.fine, self._up, self._backwards()
        state = next(backwards)
        lifted = self._prolonged(state)
        right, source = _source(coarse, state, self.problem), _source(fine, lifted, self.problem)
        gain = np.zeros_like(lifted)
        unresolved, inconsistent = np.zeros(up.shape[0]), np.zeros(up.shape[1])
        for k in reversed(range(len(fine.loads))):
            adjoint = coarse.factor.solve(right, transposed=True)
            start = np.asarray(up @ adjoint)
            better = start + gain
            better += self._correction(source - fine.A.T @ better)
            gain, residual = better - start, -np.asarray(fine.A @ lifted)
            residual[:, 0] += fine.loads[k]
            inconsistent += self._to_edges(adjoint, state)
            if k:
                lifted = self._prolonged(state := next(backwards))
                residual += fine.unknowns.M @ lifted
                right = np.asarray(coarse.unknowns.M @ adjoint)
                source = np.asarray(fine.unknowns.M @ better)
            else:
                residual += fine.B @ self.controls[self.pair.parents]
            unresolved += (gain * residual).sum(axis=1)
            inconsistent += (adjoint * (up.T @ residual)).sum(axis=1)
        shares = self.pair.vertex_shares(unresolved, fine.unknowns.interior)
        shares += self.pair.vertex_shares(inconsistent, coarse.unknowns.interior)
        return shares, np.asarray(fine.P @ better)

    @property
    def last_state(self) -> Floats:
        return self._checkpoints[len(self.coarse.loads) - 1]

    @cached_property
    def _checkpoints(self) -> dict[int, Floats]:
        """The coarse states after some steps, since all of a long run need not fit in memory."""
        last = len(self.coarse.loads) - 1
        states = enumerate(self._marched(None, range(last + 1)))
        return {k: state for k, state in states if (last - k) % (isqrt(last) + 1) == 0}

    def _backwards(self) -> Iterator[Floats]:
        for later, earlier in pairwise([*reversed(self._checkpoints), -1]):
            yield self._checkpoints[later]
            steps = range(earlier + 1, later)
            yield from reversed(list(self._marched(self._checkpoints.get(earlier), steps)))

    def _marched(self, state: Floats | None, steps: range) -> Iterator[Floats]:
        on = self.coarse
        for k in steps:
            right = np.asarray(on.B @ self.controls if state is None else on.unknowns.M @ state)
            right[:, 0] += on.loads[k]
            yield (state := on.factor.solve(right))

    def _correction(self, residuals: Floats) -> Floats:
        A, scale = self._scaled
        found = (
            gmres(A.dot, scale * own, np.copy, rtol=RTOL, restart=MOST_STEPS // 3, cycles=3)
            for own in residuals.T
        )
        return np.column_stack([scale * own.x for own in found])

    @cached_property
    def _scaled(self) -> tuple[Any, Floats]:
        """Aᵀ with rows and columns of like size, and their factors."""
        scale = np.asarray(abs(self.fine.A).sum(axis=0)) ** -0.5
        both = sparse.diags_array(scale)
        return sparse.csr_array(both @ self.fine.A.T @ both), scale

    def _prolonged(self, state: Floats) -> Floats:
        fine = np.asarray(self._up @ state)
        if (lift := self.coarse.forcing.lift) is not None:
            fine[:, 0] += self.pair.prolonged(lift)[self.fine.unknowns.interior]
        return fine

    def _to_edges(self, adjoint: Floats, state: Floats) -> Floats:
        """Terms of sum zero that turn r div(δκ∇y) into δκ∇r·∇y, which cancels far less."""
        change, count = self._matrix_change, len(state)
        i, j = change.row, change.col
        terms = change.data * (adjoint[i] * (state[j] - state[i])).sum(axis=1)
        return np.asarray(np.bincount(i, terms, count) - np.bincount(j, terms, count)) / 2

    @cached_property
    def _matrix_change(self) -> "sparse.coo_array[Any]":
        return sparse.coo_array(self._up.T.tocsr() @ (self.fine.A @ self._up) - self.coarse.A)

    @cached_property
    def _up(self) -> Sparse:
        rows, columns = self.fine.unknowns.interior, self.coarse.unknowns.interior
        return sparse.csr_array(self.pair.prolongation[rows][:, columns])


def _source(equation: Equation, state: Floats, problem: Problem) -> Floats:
    """The right sides of r and q: the derivatives of ⟨z, y − y_d⟩ + γ/2 ‖y − y_o‖² by y and z."""
    Y, C = equation.output.states, equation.output.C
    y, z = (state if C is None else np.asarray(C @ state)).T
    weighted = Y.gram @ (y + equation.output.lifted)
    r = Y.gram @ z
    if problem.y_o is not None:
        r += problem.gamma * (weighted - Y.load(problem.y_o))
    both = np.column_stack([r, weighted - Y.load(problem.y_d)])
    return both if C is None else np.asarray(C.T @ both)
