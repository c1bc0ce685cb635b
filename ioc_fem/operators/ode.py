"""The state y with y′ = Ay + Bu, for an interval of time."""

from dataclasses import KW_ONLY, dataclass, replace
from math import log
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.datum import Kind, data_of, datum
from ioc_fem.errors import InputError, about
from ioc_fem.fem.quadrature import LARGEST
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.cylinder import Cylinder, signals
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.linalg.direct import LU
from ioc_fem.operators.adjoint_test import is_ours
from ioc_fem.operators.base import DiscreteOperator, Operator, Places
from ioc_fem.operators.equation import StateEquation
from ioc_fem.operators.numbers import real_numbers
from ioc_fem.operators.output import CostOutput
from ioc_fem.operators.signals import Signals
from ioc_fem.readers.parameters import following
from ioc_fem.readers.text import plural

# How much a mode may grow. S*S has the square of that, beside which α is soon lost in rounding.
DOUBTFUL, OVERFLOWING = 1e5, 1e15


@dataclass(frozen=True, eq=False)
class ODE(Operator):
    """The state y with y′ = Ay + Bu, of which the controller sees the outputs Cy.

    The mesh is an interval, whose coordinate is the time t. Each of its cells is an exact step.
    Entries may be formulas of the parameters.

    A: a square matrix, as a list of rows.
    B: has a row for each entry of y, and a column for each input.
    C: has a row for each output; by default the identity.
    initial: y at the start; a number, or one for each entry.
    running: the weight of ∫ (Cy)² dt in the norm of Y; a number, or one for each output.
    terminal: likewise, that of (Cy)² at the end.

    A flat `B` is one input, and a flat `C` one output. The interval may start at any time, and its
    steps may differ.

    >>> ODE([[0, 1], [0, 0]], [[0], [1]], running=0, terminal=[10, 1]).initial
    0.0
    """

    A: Any = datum("operator", Kind.MATRIX)
    B: Any = datum("operator", Kind.MATRIX)
    C: Any = datum("operator", Kind.MATRIX, None)
    _: KW_ONLY
    initial: Any = datum("operator", Kind.NUMBERS, 0.0)
    running: Any = datum("operator", Kind.NUMBERS, 1.0)
    terminal: Any = datum("operator", Kind.NUMBERS, 0.0)

    def bind(self, mesh: Mesh) -> Self:
        if not is_ours(self):  # a result could not store it
            raise InputError("ODE cannot be subclassed", key="operator")
        numbers = {}
        for entry in data_of(self):
            with about(entry.key):
                numbers[entry.name] = following(getattr(self, entry.name), mesh.scope.parameters)
        (bound := replace(self, **numbers))._places(mesh)
        return bound

    def _places(self, mesh: Mesh) -> Places:
        (_, B, C), times = self._matrices(), _times(mesh)
        control, state, seen = (signals(k, times, mesh.scope) for k in (len(B.T), len(B), len(C)))
        running, terminal = (self._each(name, len(C), "output") for name in ("running", "terminal"))
        for name, own in (("running", running), ("terminal", terminal)):
            if own.min() < 0:
                raise InputError(f"must be 0 or more, got {own.min():g}", key=f"operator.{name}")
        if not (running.any() or terminal.any()):
            cause = "is 0, and so is terminal, so the controller sees nothing of y"
            raise InputError(cause, key="operator.running")
        weights = np.outer(seen.lengths, running)
        weights[-1] += terminal
        self._each("initial", len(B), "entry of y")
        return Places(control, state, seen, weights)

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        (A, B, C), on = self._matrices(), self._places(spaces.mesh)
        assert isinstance(on.state, Cylinder) and isinstance(on.seen, Cylinder)
        assert on.weights is not None
        warnings, n, steps = _of_growth(A, on.state.duration), len(A), on.state.steps
        lengths, which = np.unique(on.state.lengths, return_inverse=True)
        both = np.block([[A, B], [np.zeros((len(B.T), n + len(B.T)))]])
        with np.errstate(all="ignore"):
            exact = expm(lengths[:, None, None] * both)[which, :n]
        if not np.abs(exact).max() < LARGEST:
            raise InputError("overflows within one step; check its units", key="operator.A")
        # All steps are one triangular system, so a product needs no loop over them.
        stepping = sparse.eye_array(n * steps) - _blocks(exact[1:, :, :n], below=1)
        factor = LU(sparse.csr_array(stepping), np.arange(n * steps), definite=True)
        inputs, initial = _blocks(exact[:, :, n:]), self._each("initial", n, "entry of y")
        y_0 = factor.solve(np.pad(exact[0, :, :n] @ initial, (0, n * (steps - 1))))

        controls, outputs = Spaces(on.control), sparse.kron(sparse.eye_array(steps), C, "csr")
        seen = CostOutput(Signals(on.seen, on.weights), sparse.csr_array(outputs))
        entries = Signals(on.state, np.outer(on.state.lengths, np.ones(n)), initial)
        S = StateEquation(controls, factor, inputs, seen)
        S.whole_state = whole = StateEquation(controls, factor, inputs, CostOutput(entries))
        S.uncontrolled_state, whole.uncontrolled_state = np.asarray(outputs @ y_0), y_0
        S.warnings = warnings
        return S

    def _matrices(self) -> tuple[Floats, Floats, Floats]:
        """A flat B is one input, and a flat C one output."""
        A = np.atleast_2d(self._numbers("A"))
        if (n := len(A)) != A.shape[1]:
            raise InputError(f"must be square, but has {_shape(A)}", key="operator.A")
        B, C = self._numbers("B"), np.eye(n) if self.C is None else self._numbers("C")
        B, C = B if B.ndim == 2 else B.reshape(-1, 1), np.atleast_2d(C)
        for name, own, found, part in (("B", B, len(B), "row"), ("C", C, len(C.T), "column")):
            if found != n:
                cause = f"needs {plural(n, part)}, one for each entry of y as in A"
                raise InputError(f"{cause}, but has {_shape(own)}", key=f"operator.{name}")
        if not B.any():
            raise InputError("is 0, so u has no effect", key="operator.B")
        return A, B, C

    def _each(self, name: str, count: int, noun: str) -> Floats:
        if (values := self._numbers(name).ravel()).size not in (1, count):
            cause = f"expected a number, or a list of {count}, with one for each {noun}"
            raise InputError(f"{cause}; got {values.size}", key=f"operator.{name}")
        return np.broadcast_to(values, count)

    def _numbers(self, name: str) -> Floats:
        key, given = f"operator.{name}", getattr(self, name)
        values = real_numbers(given.toarray() if hasattr(given, "toarray") else given, key)
        if values is None or values.ndim > 2 or not values.size:
            raise InputError("expected numbers, in rows of equal length", key=key)
        if not (np.abs(values) < LARGEST).all():
            raise InputError("must be finite", key=key)
        return values


def _times(mesh: Mesh) -> Floats:
    if mesh.dimension != 1 or len(mesh.points) != len(mesh.cells) + 1:
        found = f"has {mesh.dimension} dimensions" if mesh.dimension > 1 else "has gaps"
        cause = f'an ode needs one interval of time, as by shape = "interval", but this {found}'
        raise InputError(cause, key="mesh")
    times = np.sort(mesh.points[:, 0])
    scale = 10.0 ** (13 - np.floor(np.log10(np.abs(times).max())))
    return np.asarray(np.round(times * scale) / scale)  # so that t <= 0.3 holds at 3 · 0.1


def _of_growth(A: Floats, duration: float) -> tuple[str, ...]:
    rate = float(np.linalg.eigvals(A).real.max())
    if rate * duration < log(DOUBTFUL):
        return ()
    growth = f"has a mode that grows by the factor 10^{rate * duration / log(10):.3g} in this time"
    advice = "shorten the interval, or put a stabilising feedback into A"
    if rate * duration > log(OVERFLOWING):
        raise InputError(f"the dynamics overflow: it {growth}; {advice}", key="operator.A")
    return (f"operator.A: {growth}, so rounding may keep the solve from converging; {advice}",)


def _blocks(blocks: Floats, below: int = 0) -> Sparse:
    """On the diagonal, or so many blocks below it."""
    count, height, width = blocks.shape
    starts = np.r_[np.zeros(below, int), np.arange(count + 1)]
    shape = (count + below) * height, (count + below) * width
    matrix = sparse.csr_array(sparse.bsr_array((blocks, np.arange(count), starts), shape))
    matrix.eliminate_zeros()
    return matrix


def _shape(matrix: Floats) -> str:
    return f"{plural(len(matrix), 'row')} of {matrix.shape[1]}"
