"""Operators that solve a sparse state equation, with one factorisation for all products."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.datum import Kind, data_of
from ioc_fem.errors import LinearSolveError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.fem.vectors import entries_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.linalg.direct import LU, Cholmod, Factor
from ioc_fem.linalg.memory import MOST_ENTRIES
from ioc_fem.linalg.sweeps import factor_for_many_solves
from ioc_fem.operators.base import DENSE_CELLS, DiscreteOperator, Operator, SparseForm, Traits
from ioc_fem.operators.forcing import Forcing, scaled
from ioc_fem.operators.functionals import Functionals, are_few, representers
from ioc_fem.operators.narrow import of_layer, of_peak
from ioc_fem.operators.output import CostOutput, WithCostOutput
from ioc_fem.operators.resonance import of_resonance
from ioc_fem.operators.states import VertexFunctions

# With a maximum principle S and S* keep signs; in up to three dimensions Green's functions, and
# so the range of S* even with sensors, lie in Lᵖ for some p > 2.
MAXIMUM_PRINCIPLE = Traits(smoothing=True, nonnegative=True, average=False)
MANY_STEPS = 500
SINGULAR = 1e14  # a condition number that leaves no digit to trust
# Cases and trials of a parameter often differ in their loads only. While one holds the factors of
# a matrix, the others get the same.
_in_use: WeakValueDictionary[tuple[object, ...], Factor] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Equation:
    """A y¹ = B u + loads[0], then A yᵏ⁺¹ = M yᵏ + loads[k]; the last y is observed.

    All of it acts on the unknowns of `forcing`.
    """

    A: Sparse
    definite: bool  # A is known to be symmetric and positive definite
    loads: Sequence[Floats]
    forcing: Forcing
    output: CostOutput
    traits: Traits
    warnings: tuple[str, ...]
    reaction: Floats | None = None  # the load (c, φᵢ), if a negative c can make A resonate

    @property
    def unknowns(self) -> Spaces:
        return self.forcing.unknowns

    @cached_property
    def B(self) -> Sparse:
        B = self.forcing.coupling
        return B if self._control is None else B @ self._control

    @cached_property
    def P(self) -> Sparse:
        """The L² adjoint of B."""
        return self.forcing.P if self._control is None else self._control @ self.forcing.P

    @cached_property
    def factor(self) -> Factor:
        return factorised(self.A, self.definite, lambda: self.unknowns.ordering)

    @property
    def _control(self) -> Sparse | None:
        control = self.forcing.control
        return None if control is None else sparse.diags_array(control, format="csr")


@dataclass(frozen=True, eq=False)
class ByEquation(WithCostOutput):
    """An operator that is given by an `Equation`."""

    @abstractmethod
    def _equation(self, spaces: Spaces) -> Equation: ...

    @property
    def _is_linear(self) -> bool:
        """Whether its elements are those of `Equation`."""
        return True

    def _on_elements(self, spaces: Spaces) -> DiscreteOperator:
        raise NotImplementedError

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        if not self._is_linear:
            return self._on_elements(spaces)
        equation = self._equation(spaces)
        factor, loads, forcing = equation.factor, equation.loads, equation.forcing
        domain, spaces = spaces, forcing.controls
        solving = partial(StateEquation, spaces, factor, equation.B, equation=equation)
        S: StateEquation | _Readings = solving(equation.output)
        if (C := equation.output.C) is not None and are_few(C.shape[0], spaces):
            # One adjoint solve for each sensor replaces all later solves.
            S = _Readings(spaces, representers(S), equation.traits)
        found = forcing.warnings + equation.warnings + equation.output.warnings
        if equation.reaction is not None and not equation.warnings:
            found += of_resonance(factor, equation.reaction, equation.unknowns)
        S.traits, S.examined = scaled(equation.traits, forcing.control), (self, domain, found)
        whole = S
        if C is not None:
            states = VertexFunctions(forcing.unknowns, lift=forcing.lift)
            S.whole_state = whole = solving(CostOutput(states))
        if forcing.lift is not None or loads[0].any():
            y = factor.solve(loads[0])
            for load in loads[1:]:
                y = factor.solve(forcing.unknowns.M @ y + load)
            whole.uncontrolled_state, lifted = y, equation.output.lifted
            S.uncontrolled_state = y if C is None else np.asarray(C @ y) + lifted
        return S


def equation_of(
    operator: Operator, spaces: Spaces, S: DiscreteOperator | None = None
) -> Equation | None:
    """The operator's equation, if it has one and no subclass has changed what it does.

    `S` is the operator on these spaces, if that is at hand.
    """
    if not isinstance(operator, ByEquation) or not operator._is_linear:
        return None
    if type(operator).discretise is not ByEquation.discretise:
        return None
    return S.equation if isinstance(S, StateEquation) and S.equation else operator._equation(spaces)


class _Examined(DiscreteOperator):
    """Probes its data only when asked for warnings, which the solver's coarser meshes never are."""

    examined: tuple[Operator, Spaces, tuple[str, ...]]  # with the warnings of its assembly

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        operator, domain, found = self.examined
        return found + narrow_data(operator, domain, self.spaces.mesh)


def narrow_data(operator: Operator, domain: Spaces, controls: Mesh) -> tuple[str, ...]:
    found: list[str] = []
    for entry in data_of(operator := operator.bind(domain.mesh)):
        check = {Kind.FIELD: of_peak, Kind.FIELD_OR_MATRIX: of_layer}.get(entry.kind)
        if check and not (entry.on_control and controls.embedded):
            for own in entries_of(getattr(operator, entry.name)):
                found += check(own, domain, entry.key)
    return tuple(found)


class _Readings(_Examined, Functionals):
    """A few sensors."""


class StateEquation(_Examined):
    """A y = B u, with the factors of A. The `equation` may add steps, and knows B's adjoint."""

    def __init__(
        self,
        spaces: Spaces,
        factor: Factor,
        B: Sparse,
        output: CostOutput,
        equation: Equation | None = None,
    ) -> None:
        super().__init__(spaces, output.states)
        self._factor, self._B, self._C, self._steps = factor, B, output.C, 1
        self.equation = equation
        if equation is None:
            self._P, self.warnings = sparse.csr_array(sparse.diags_array(1 / spaces.m) @ B.T), ()
        else:
            self._unknowns, self._P = equation.unknowns, equation.P
            self._steps = len(equation.loads)

    def apply(self, u: Floats) -> Floats:
        y = self._march(np.asarray(self._B @ u), transposed=False)
        return y if self._C is None else np.asarray(self._C @ y)

    def normal(self, u: Floats) -> Floats:
        if u.shape[1:] == (2,) and isinstance(self._factor, Cholmod):  # it takes one at a time
            return np.array([self.adjoint(self.apply(column)) for column in u.T]).T
        return self.adjoint(self.apply(u))

    def transpose(self, v: Floats) -> Floats:
        return np.asarray(self._B.T @ self._dual(v))

    def adjoint(self, y: Floats) -> Floats:
        return np.asarray(self._P @ self._dual(np.asarray(self.states.gram @ y)))

    def sparse_form(self) -> SparseForm | None:
        W = (
            self.states.gram
            if self._C is None
            else sparse.csr_array(self._C.T @ self.states.gram @ self._C)
        )
        if self._stacked and (n := self._steps) > 1:
            last = sparse.coo_array(([1.0], ([n - 1], [n - 1])), shape=(n, n))
            W = sparse.csr_array(sparse.kron(last, W, "csr"))
        return self._stacked and SparseForm(*self._stacked, W)

    def state_equation(self) -> tuple[Sparse, Sparse] | None:
        return self._stacked if self._C is None else None

    @cached_property
    def _stacked(self) -> tuple[Sparse, Sparse] | None:
        """A and B for all time steps at once."""
        A, B, n = self._factor.matrix, self._B, self._steps
        if n == 1:
            return A, B
        if 2 * n * A.nnz > MOST_ENTRIES:
            return None
        eye, kron = sparse.eye_array, sparse.kron
        stepping = kron(eye(n), A, "csr") - kron(eye(n, k=-1), self._unknowns.M, "csr")
        return sparse.csr_array(stepping), sparse.csr_array(kron(eye(n, 1), B, "csr"))

    def _dual(self, v: Floats) -> Floats:
        return self._march(v if self._C is None else np.asarray(self._C.T @ v), transposed=True)

    def _march(self, load: Floats, transposed: bool) -> Floats:
        if (whole := self._all_steps) is not None:
            return np.asarray((whole.T if transposed else whole) @ load)
        y = self._factor.solve(load, transposed)
        for _ in range(self._steps - 1):
            y = self._factor.solve(np.asarray(self._unknowns.M @ y), transposed)
        return y

    @cached_property
    def _all_steps(self) -> Floats | None:
        """As one matrix, by repeated squaring, where that costs no more than a few marches."""
        n, steps = self._factor.matrix.shape[0], self._steps
        if steps < MANY_STEPS or n**3 * np.log2(steps) > 1e3 * steps * (1e3 + n) or n > DENSE_CELLS:
            return None
        first = self._factor.solve(np.eye(n))
        return np.asarray(
            np.linalg.matrix_power(first @ self._unknowns.M.toarray(), steps - 1) @ first
        )


def factorised(A: Sparse, definite: bool, ordering: Callable[[], Ints | None]) -> Factor:
    key = A.shape, definite, float(np.abs(A.data).sum())
    if (known := _in_use.get(key)) is not None and not (known.matrix - A).count_nonzero():
        return known
    factor = (factor_for_many_solves if definite else _factor_general)(A, ordering())
    _in_use[key] = factor
    return factor


def _factor_general(A: Sparse, order: Ints | None) -> Factor:
    """Factorise a matrix that may be unsymmetric or indefinite, and refuse a singular one."""
    A = sparse.csr_array(A)
    A.sum_duplicates()
    if abs(A - A.T).max() <= 1e-15 * abs(A).max() and (A.diagonal() > 0).all():
        with suppress(LinearSolveError):
            return _regular(factor_for_many_solves(A, order))
    return _regular(LU(A, order))


def _regular(factor: Factor) -> Factor:
    # Rounding hides a singular matrix from the factorisation, but not from inverse iteration.
    rows: Floats = abs(factor.matrix).sum(axis=1)
    x = np.random.default_rng(0).standard_normal(len(rows))
    for _ in range(2):
        x = factor.solve(rows * x / np.abs(x).max())
    if not np.abs(x).max() < SINGULAR:
        raise LinearSolveError("the matrix is singular to working precision")
    return factor
