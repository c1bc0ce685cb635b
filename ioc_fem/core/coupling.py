"""The lower level's equation ξ/α = Au − Pw + const, with A = I + T/α, in orthonormal coordinates.

Cell values are multiplied by √m and vertex values by √ℓ, so that L² is Euclidean.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.clock import Deadline
from ioc_fem.core.gauges import FEW, Gauges, Rows
from ioc_fem.core.kktr import KKTR, Coarser
from ioc_fem.core.normal import SparseForm
from ioc_fem.core.states import BORROWS_FROM, States
from ioc_fem.linalg.low_rank import FIRST_PROBES, LowRank, dominant_part, nystrom
from ioc_fem.linalg.memory import columns_that_fit

MOST_PROBES = 2048
FEW_FACES = 32  # readings on so many faces of cells are a border, and more are sparse unknowns
SOME_PROBES = 32  # a border of no more modes always costs less than states
SOME_MODES = 0.6 * SOME_PROBES  # that so many probes find in full
WEAK = 1.0  # of an eigenvalue of T/α
_OF_T = "approximation", "sparse_form", "_probes"


@dataclass(frozen=True, eq=False)
class Coupling:
    kktr: KKTR
    deadline: Deadline = field(default_factory=Deadline)  # for the long work on this mesh
    _modes: list[Floats] = field(default_factory=list)  # a guess at T's, until it is used
    _count: int = 1  # of the cases that this is one of
    _found: dict[tuple[int, float, float], LowRank] = field(default_factory=dict)  # by all those

    @property
    def cases(self) -> tuple[Coupling, ...]:
        """Each has its own modes, sparse form and borders, so that their cost only adds up."""
        return self._parts or (self,)

    @cached_property
    def _parts(self) -> tuple[Coupling, ...]:
        parts = self.kktr.parts
        return tuple(Coupling(own, self.deadline, [], len(parts), self._found) for own in parts)

    def moved_to(self, kktr: KKTR, deadline: Deadline) -> Coupling:
        """For other data or another β. Where T and the gauges are the same, so are their modes."""
        other = Coupling(kktr, deadline)
        for old, new in zip(self.cases, other.cases, strict=True):
            if old.kktr.T is new.kktr.T and old.kktr.alpha == new.kktr.alpha:
                vars(new).update({name: getattr(old, name) for name in _OF_T})
        return other

    def by_case(self, values: Floats | float) -> list[Floats]:
        """Cell values, or one number for all cells, in a piece for each case."""
        return list(np.broadcast_to(values, self.kktr.m.shape).reshape(len(self.cases), -1))

    def _joined(self, values: list[Floats | float]) -> Floats | float:
        if len(values) == 1 or (not any(map(np.ndim, values)) and len(set(values)) == 1):
            return values[0]
        return np.concatenate([np.broadcast_to(x, self.cases[0].kktr.m.shape) for x in values])

    @cached_property
    def kappa(self) -> Floats | float:
        """γα, from an observed state."""
        return self._joined([case.c.gamma * case.alpha for case in self.kktr.cases])

    @cached_property
    def cell_root(self) -> Floats:
        return np.sqrt(self.kktr.m)

    @cached_property
    def vertex_root(self) -> Floats:
        return np.sqrt(self.kktr.ell)

    @cached_property
    def P(self) -> Sparse:
        scaled = sparse.diags_array(self.cell_root) @ self.kktr.P
        return sparse.csr_array(scaled @ sparse.diags_array(1 / self.vertex_root))

    def T(self, u: Floats) -> Floats:
        """Tu/α, for a vector or for the rows of a matrix."""
        self.deadline.check()
        image = self.kktr.T.normal((u / self.cell_root).T).T
        return image * (self.cell_root / self.kktr.alpha)

    def A(self, u: Floats) -> Floats:
        return u + self.T(u)

    def offered(self, most: float = np.inf) -> LowRank | None:
        """T/α exactly, if it offers a diagonal or at most `most` factors."""
        T, alpha = self.kktr.T, self.kktr.alpha
        if (diagonal := T.diagonal()) is not None:
            return LowRank(np.empty((0, diagonal.size)), diagonal / alpha)
        if (G := T.factors()) is not None and len(G) <= most:
            return LowRank(G * (self.cell_root / np.sqrt(alpha)))
        return None

    def guess_modes(self, coarse: Coupling, up: Coarser) -> None:
        """Take a coarser mesh's modes of T as the first probes of `approximation`."""
        for case, below in zip(self.cases, coarse.cases, strict=True):
            T = below.approximation
            if not T.complete or T.rank > SOME_MODES:
                (own := case._states).ask(theirs := below._states, up)
                if below.sparse_form and theirs.lender and own.lender == theirs.lender:
                    # As many modes, and as few states: there is no need to weigh them again.
                    first = dominant_part(case.T_in_blocks, len(case.cell_root), lambda _: 0)
                    vars(case).update(approximation=first, sparse_form=own.form)
            if T.complete and T.rank > FIRST_PROBES / 2 and not np.any(T.diagonal):
                # The weakest cost a finer mesh more in each step than they save in GMRES.
                values = np.square(T.U).sum(axis=1) * below._states.boost()
                U = T.U[np.argsort(-values)[: np.count_nonzero(values > WEAK) + 2]]
                modes = up.finer_u((U / below.cell_root).T).T * case.cell_root
                case._modes[:] = [modes / np.linalg.norm(modes, axis=1, keepdims=True)]

    @cached_property
    def stiffness(self) -> float:
        """About ‖T‖/α."""
        return max(
            float(np.max(T.diagonal) + np.einsum("kc,kc->k", T.U, T.U).max(initial=0))
            for T in (case.approximation for case in self.cases)
        )

    @property
    def rank(self) -> int:
        """Of the approximation, in the case where it is highest."""
        return max(case.approximation.rank for case in self.cases)

    @property
    def has_states(self) -> bool:
        """Whether some case takes its `sparse_form`."""
        return any(case.sparse_form for case in self.cases)

    def solve_shifted(self, r: Floats) -> Floats:
        """A⁻¹r, as far as the approximation knows A."""
        each = zip(self.cases, self.by_case(r), strict=True)
        return np.concatenate([case.approximation.solve_shifted(own) for case, own in each])

    @cached_property
    def approximation(self) -> LowRank:
        """The part of T/α that preconditioners treat exactly, in one case."""
        cells, guess = len(self.cell_root), self._modes.pop() if self._modes else None
        if exact := self.offered(FIRST_PROBES):
            return exact
        kktr, boost = self.kktr, self._states.boost()

        def most(count: int) -> float:
            """States are considered only once there are many modes."""
            few = count < SOME_PROBES and len(kktr.ell) > BORROWS_FROM
            return min(self._most_probes, SOME_PROBES if few else 1.5 * self._states.from_rank)

        if (key := (id(kktr.T), kktr.alpha, boost)) not in self._found:
            T = dominant_part(lambda rows: boost * self.T_in_blocks(rows), cells, most, guess)
            T = LowRank(T.U / np.sqrt(boost), T.diagonal / boost, T.complete) if boost > 1 else T
            self._found[key] = T
        return self._found[key]

    @property
    def _most_probes(self) -> int:
        return min(MOST_PROBES // self._count, columns_that_fit(len(self.cell_root), 3.5))

    @cached_property
    def sparse_form(self) -> SparseForm | None:
        """T by sparse matrices, where factorising those costs less than a dense border."""
        T = self.approximation
        few = SOME_MODES if T.complete and len(self.kktr.ell) > BORROWS_FROM else 0
        if T.rank <= max(FIRST_PROBES, few) or (T.complete and T.rank <= self._states.from_rank):
            return None
        return self._states.form

    @cached_property
    def _states(self) -> States:
        return States(self.kktr, self._count)

    @cached_property
    def diagonal(self) -> Floats | float:
        """D, the diagonal part of A. A cell feels it as if α were αD."""
        if self._parts:
            return self._joined([case.diagonal for case in self._parts])
        return 1.0 if self.sparse_form else 1 + self.approximation.diagonal

    def T_in_blocks(self, rows: Floats) -> Floats:
        return np.vstack([self.T(block) for block in np.array_split(rows, 1 + len(rows) // 32)])

    def border(self, rows: Rows) -> Floats | None:
        """V with VᵀV for the curvature of these rows; None where sparse unknowns cost less."""
        gauges, root = rows.gauges, self.cell_root
        if (probes := self._probes[gauges]) is None:
            return None
        if not len(probes):
            return np.asarray(gauges.representers * root * np.sqrt(rows.weights)[:, None])
        return np.asarray(nystrom(probes, self._curvature(rows, probes)).U * self.kktr.holding**0.5)

    @cached_property
    def _probes(self) -> dict[Gauges, Floats | None]:
        """Chosen for the largest weights that the rows can have."""
        rows = self.kktr.c.squared().rows(self.kktr.u_box.origin)
        return {own.gauges: self._probes_for(own) for own in rows}

    def _probes_for(self, rows: Rows) -> Floats | None:
        """The modes to keep of many rows; none, if all rows are kept."""
        gauges, cells = rows.gauges, len(self.cell_root)
        most = self._most_probes
        if gauges.F is None:
            return np.empty((0, cells)) if len(gauges) <= min(FEW_FACES, most) else None
        if equation := gauges.F.state_equation():
            if self.sparse_form and self.sparse_form.A is equation[0]:  # they are there anyway
                return None
            # A row takes one solve, and a mode of T two.
            limit = 2 * self._states.break_even(*equation, 2)
            most, equation = int(min(most, max(limit, FEW))), equation if limit < np.inf else None
        if len(gauges) <= most:
            return np.empty((0, cells))
        found = dominant_part(partial(self._curvature, rows), cells, lambda _: most)
        if equation and not (found.complete and found.rank):
            return None
        return np.linalg.qr(np.vstack([found.U, self.cell_root]).T)[0].T

    def _curvature(self, rows: Rows, probes: Floats) -> Floats:
        """Its products with the rows of a matrix, in units of what holds w."""
        self.deadline.check()
        blocks = np.array_split(probes / self.cell_root, 1 + len(probes) // 32)
        return np.vstack([rows.times(x.T).T for x in blocks]) * (self.cell_root / self.kktr.holding)
