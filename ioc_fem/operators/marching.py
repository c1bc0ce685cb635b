"""Implicit Euler steps, forwards for a state and backwards for its adjoint."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.linalg.direct import Factor
from ioc_fem.linalg.memory import MOST_ENTRIES

FEW_INPUTS, MANY_STEPS = 32, 500


@dataclass(frozen=True, eq=False)
class Marching:
    """Aₙ yₙ = M yₙ₋₁ + Bₙ uₙ from y₀ = 0. Equal steps hold the very same objects.

    Vectors have the steps in a row. Each may also be a matrix of such columns.
    """

    M: Sparse
    factors: Sequence[Factor]
    B: Sequence[Sparse]

    def __len__(self) -> int:
        return len(self.B)

    def states(self, loads: Iterator[Floats]) -> Iterator[Floats]:
        y = None
        for factor, load in zip(self.factors, loads, strict=True):
            yield (y := factor.solve(load if y is None else load + self.M @ y))

    def driven(self, u: Floats) -> Iterator[Floats]:
        each = zip(self.B, np.split(u, len(self)), strict=True)
        return self.states(np.asarray(B @ own) for B, own in each)

    def apply(self, u: Floats) -> Floats:
        if self.spectrum is not None:
            return self._convolved(self.spectrum, u)
        return np.concatenate(list(self.driven(u)))

    def transpose(self, v: Floats) -> Floats:
        if self.spectrum is not None:
            return self._convolved(self.spectrum.mT, v, backwards=True)
        return self.back(np.split(v, len(self)).__getitem__)

    def _convolved(self, spectrum: NDArray[Any], x: Floats, backwards: bool = False) -> Floats:
        if x.ndim == 2:
            return np.column_stack([self._convolved(spectrum, own, backwards) for own in x.T])
        way, length = -1 if backwards else 1, 2 * (len(spectrum) - 1)
        waves = np.fft.rfft(x.reshape(len(self), -1)[::way], length, axis=0)
        found = np.fft.irfft(np.einsum("fij,fj->fi", spectrum, waves), length, axis=0)
        return found[: len(self)][::way].ravel()

    @cached_property
    def spectrum(self) -> NDArray[Any] | None:
        """Of the `impulses`, where steps are so many that a convolution is quicker than a march."""
        if len(self) < MANY_STEPS or self.impulses is None:
            return None
        from scipy.fft import next_fast_len

        return np.fft.rfft(self.impulses, 2 * next_fast_len(len(self)), axis=0)

    def back(self, load_of: Callable[[int], Floats]) -> Floats:
        """The transpose, for the loads of the steps one at a time."""
        q, found = None, []
        for step in reversed(range(len(self))):
            load = load_of(step) if q is None else load_of(step) + self.M @ q
            q = self.factors[step].solve(load, True) if load.any() else load
            found.append(np.asarray(self.B[step].T @ q))
        return np.concatenate(found[::-1])

    @cached_property
    def impulses(self) -> Floats | None:
        """The states [step, unknown, input] after a pulse in the first step, for a few inputs.

        Where all steps are equal, any response is a sum of these with delays.
        """
        (unknowns, inputs), B = self.B[0].shape, self.B[0]
        equal = all(own is B for own in self.B) and len(set(map(id, self.factors))) == 1
        if not (
            equal and inputs <= FEW_INPUTS and unknowns * inputs * len(self) <= 4 * MOST_ENTRIES
        ):
            return None
        return np.array(list(self.states(B.toarray() * (n == 0) for n in range(len(self)))))

    def state_equation(self) -> tuple[Sparse, Sparse] | None:
        return self._stacked

    @cached_property
    def _stacked(self) -> tuple[Sparse, Sparse] | None:
        if 2 * len(self) * self.M.nnz > MOST_ENTRIES:
            return None
        A = sparse.block_diag([own.matrix for own in self.factors], "csr")
        A = A - sparse.kron(sparse.eye_array(len(self), k=-1), self.M, "csr")
        return sparse.csr_array(A), sparse.csr_array(sparse.block_diag(self.B, "csr"))


@dataclass(frozen=True, eq=False)
class Reading:
    """u ↦ C y, without keeping the states."""

    marching: Marching
    C: Sparse  # on the unknowns of all steps

    def apply(self, u: Floats) -> Floats:
        if self._matrix is not None:
            return self._matrix @ u
        if self.marching.spectrum is not None:
            return np.asarray(self.C @ self.marching.apply(u))
        return self.of(self.marching.driven(u), u.shape[1:])

    def of(self, states: Iterator[Floats], shape: tuple[int, ...] = ()) -> Floats:
        found = np.zeros((self.C.shape[0], *shape))
        for (rows, C), y in zip(self._blocks, states, strict=True):
            found[rows] += np.asarray(C @ y)
        return found

    def transpose(self, v: Floats) -> Floats:
        if self._matrix is not None:
            return self._matrix.T @ v
        if self.marching.spectrum is not None:
            return self.marching.transpose(np.asarray(self.C.T @ v))
        return self.marching.back(
            lambda n: np.asarray(self._blocks[n][1].T @ v[self._blocks[n][0]])
        )

    def state_equation(self) -> None:
        return None

    @cached_property
    def _blocks(self) -> list[tuple[Ints, Sparse]]:
        """For each step, the rows that read it."""
        columns, width = sparse.csc_array(self.C), self.marching.M.shape[0]
        blocks: list[tuple[Ints, Sparse]] = []
        for first in range(0, columns.shape[1], width):
            rows = np.unique((own := columns[:, first : first + width]).indices)
            blocks.append((rows, sparse.csr_array(own[rows])))
        return blocks

    @cached_property
    def _matrix(self) -> Floats | None:
        if (pulses := self.marching.impulses) is None:
            return None
        steps, _, inputs = pulses.shape
        if self.C.shape[0] * steps * inputs > MOST_ENTRIES:
            return None
        matrix = np.zeros((self.C.shape[0], steps, inputs))
        for step, (rows, C) in enumerate(self._blocks):
            used = np.unique(C.indices)
            past = pulses[step::-1, used].transpose(1, 0, 2).reshape(len(used), (step + 1) * inputs)
            matrix[rows, : step + 1] += np.asarray(C[:, used] @ past).reshape(
                len(rows), step + 1, inputs
            )
        return matrix.reshape(len(matrix), -1)


def gram_of_pulses(pulses: Floats, W: Sparse, running: float, terminal: float) -> Floats:
    """SᵀWS for the norm `running` Σ‖yₙ‖² + `terminal` ‖y_N‖², where W is that of one step."""
    steps, unknowns, inputs = pulses.shape
    at_end = pulses[::-1].transpose(1, 0, 2).reshape(unknowns, -1)
    last = np.asarray(at_end.T @ (W @ at_end))
    summed = last.reshape(steps, inputs, steps, inputs).copy()
    for step in reversed(range(steps - 1)):
        summed[step, :, :-1] += summed[step + 1, :, 1:]
    return np.asarray(running * summed.reshape(last.shape) + terminal * last)
