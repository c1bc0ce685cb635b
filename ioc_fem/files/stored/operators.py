"""Operators that are not built in."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # loads scipy.spatial on first use
from scipy import sparse
from scipy.linalg import lapack

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Constant, Field
from ioc_fem.fem.spaces import Spaces
from ioc_fem.files.stored import Arrays, matrix_arrays, reading, restore_matrix
from ioc_fem.files.stored.states import restore_state, state_arrays
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.linalg.direct import LU, Factor
from ioc_fem.linalg.memory import columns_that_fit
from ioc_fem.operators.base import (
    DENSE_CELLS,
    DiscreteOperator,
    Operator,
    Places,
    SparseForm,
    Traits,
)
from ioc_fem.operators.control_on import boundary_parts, mesh_of_parts
from ioc_fem.operators.states import KEY, Euclidean, StateSpace
from ioc_fem.readers.matrix_file import read_arrays

OBSERVED = "upper.y_o"
ROUNDING = 1e-12  # of an entry of S*S, beside those on the diagonal


class BuiltIn(float):
    """The y_d or y_o that is stored with the operator. It shows as 0, but is not a user's 0."""


def mark_built_in(tables: dict[str, dict[str, Any]]) -> None:
    """In the problem file of a stored operator, y_d is left out and y_o is written as 0."""
    tables.setdefault("lower", {}).setdefault("y_d", BuiltIn())
    if isinstance(y_o := tables.get("upper", {}).get("y_o"), float) and y_o == 0:
        tables["upper"]["y_o"] = BuiltIn()


def operator_arrays(
    operator: Operator,
    y_d: Any,
    y_o: Any,
    u: Floats,
    spaces: Spaces,
    *,
    state: bool = False,
    dense: bool = True,
) -> dict[str, Any]:
    """t, the misfit to y_o about u, and T in the most compact form that the operator offers.

    With `state`, also the way from u to all of y, which measurements of y need. Without
    `dense`, T is left out unless the operator offers a form.
    """
    if isinstance(operator, StoredOperator):
        return dict(operator.arrays)
    S = operator.discretise(spaces)
    m, size = S.spaces.m, S.states.size if isinstance(S.states, Euclidean) else None
    arrays: dict[str, Any] = {"t": S.target(y_d), "m": m, "traits": json.dumps(asdict(S.traits))}
    if y_o is not None:
        arrays |= {"t_o": S.target(y_o, OBSERVED), "u": u, "misfit": S.misfit(y_o, OBSERVED)(u)}
    given = {KEY: y_d, OBSERVED: y_o}
    arrays["zero"] = json.dumps([key for key, y in given.items() if _is_zero(y)])
    if (on := operator._places(spaces.mesh).control) is not spaces.mesh:
        arrays["places"] = json.dumps([count_of(on), getattr(operator, "control_on", None)])
    if S.warnings:
        arrays["warnings"] = S.warnings
    if state:
        arrays |= state_arrays(S.whole_state or S)
    if (diagonal := S.diagonal()) is not None:
        return arrays | {"diagonal": diagonal}
    if (factors := S.factors()) is not None:
        return arrays | {"factors": factors}
    if (form := S.sparse_form()) is not None:
        for name, matrix in vars(form).items():
            arrays |= matrix_arrays(name, matrix)
    elif size is not None and size < len(m) and size <= columns_that_fit(len(m), 4):
        arrays["factors"] = S.adjoint(np.eye(size)).T
    elif dense and len(m) <= DENSE_CELLS:
        arrays |= _compact(S.dense(), m)
    return arrays


def _compact(T: Floats, m: Floats) -> dict[str, Any]:
    """In the fewest numbers that give it back up to rounding."""
    gram, identity = m[:, None] * T, sparse.eye_array(len(m), format="csr")
    if 4 * np.count_nonzero(gram) < gram.size:
        form = SparseForm(identity, identity, sparse.csr_array(gram))
        return {k: v for item in vars(form).items() for k, v in matrix_arrays(*item).items()}
    sizes = np.sqrt(np.abs(gram.diagonal()))
    scaled = gram / np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
    if np.abs(scaled - scaled.T).max() > ROUNDING:
        return {"dense": T}
    factor, order, rank, _ = lapack.dpstrf(scaled, tol=ROUNDING / 10)
    if 2 * rank < len(m):
        rows = np.triu(factor[:rank])[:, np.argsort(order)]
        if np.abs(rows.T @ rows - scaled).max() <= ROUNDING:
            return {"factors": rows * sizes / m}
    return {
        "triangle": scipy.spatial.distance.squareform(gram, checks=False),
        "on_diagonal": gram.diagonal(),
    }


def _is_zero(y: Any) -> bool:
    return y == Constant(0.0) if isinstance(y, Field) else y is not None and not np.any(y)


@dataclass(frozen=True, eq=False)
class StoredOperator(Operator):
    """T = S*S, and what S* makes of y_d and y_o, on one mesh: all that KKTR needs of them."""

    arrays: Arrays
    hides_states = True  # so the problem's y_d and y_o are placeholders

    @property
    def tied_to_mesh(self) -> bool:
        return True

    @property
    def control_on(self) -> Any:
        return json.loads(str(self.arrays.get("places", "[1, null]")))[1]

    def _places(self, mesh: Mesh) -> Places:
        count = int(json.loads(str(self.arrays.get("places", [1])))[0])
        return Places.of(mesh, mesh_of_parts(boundary_parts(self.control_on, mesh), mesh), count)

    def discretise(self, spaces: Spaces) -> DiscreteOperator:
        places = self._places(spaces.mesh)
        spaces = spaces if places.control is spaces.mesh else Spaces(places.control)
        arrays, m = self.arrays, spaces.m
        if arrays["m"].shape != m.shape or not np.allclose(arrays["m"], m, rtol=1e-6, atol=0):
            raise InputError("it was stored for another mesh", key="operator")
        identity = sparse.eye_array(len(m), format="csr")
        if "diagonal" in arrays:
            form = SparseForm(
                identity, identity, sparse.diags_array(m * arrays["diagonal"]).tocsr()
            )
        elif "factors" in arrays:
            small = sparse.eye_array(len(arrays["factors"]), format="csr")
            form = SparseForm(small, sparse.csr_array(arrays["factors"] * m), small)
        elif "dense" in arrays:
            form = SparseForm(identity, identity, sparse.csr_array(m[:, None] * arrays["dense"]))
        elif "triangle" in arrays:
            gram = scipy.spatial.distance.squareform(arrays["triangle"]) + np.diag(
                arrays["on_diagonal"]
            )
            form = SparseForm(identity, identity, sparse.csr_array(gram))
        elif "A" in arrays:
            form = SparseForm(*(restore_matrix(arrays, name) for name in "ABW"))
        else:
            raise InputError(
                "operator: it was Python code that offers only products, and its matrix was too"
                " large or was left out; check this solution in Python, with the original problem"
            )
        return _Stored(spaces, form, arrays, places.state)


def restore_operator(file: Path) -> StoredOperator:
    with reading(file):
        arrays = read_arrays(file)
        names = ["t", "t_o", "u"] if "misfit" in arrays or "t_o" in arrays else ["t"]
        if any(arrays[name].shape != arrays["m"].shape for name in names) or "traits" not in arrays:
            raise ValueError("its arrays do not fit together")
        return StoredOperator(arrays)


@dataclass(frozen=True, eq=False)
class _States(StateSpace):
    matrix: Sparse

    @property
    def gram(self) -> Sparse:
        return self.matrix

    def load(self, y_d: Any) -> Floats:
        raise InputError("a stored operator has its y_d built in", key="lower.y_d")


class _Stored(DiscreteOperator):
    def __init__(self, spaces: Spaces, form: SparseForm, arrays: Arrays, under: Mesh) -> None:
        super().__init__(spaces, _States(form.W))
        self._form, self._arrays = form, arrays
        self.whole_state = restore_state(arrays, spaces, under)
        known = json.loads(str(arrays["traits"]))
        self.traits = Traits(**{f.name: known.get(f.name) for f in fields(Traits)})
        self.warnings = tuple(map(str, arrays.get("warnings", ())))

    @cached_property
    def _factor(self) -> Factor:
        return LU(self._form.A)

    def apply(self, u: Floats) -> Floats:
        return self._factor.solve(np.asarray(self._form.B @ u))

    def transpose(self, v: Floats) -> Floats:
        return np.asarray(self._form.B.T @ self._factor.solve(v, transposed=True))

    def target(self, y_d: Any, key: str = KEY) -> Floats:
        t = self._arrays.get("t_o" if key == OBSERVED else "t")
        # Older folders do not list the states that were 0, but then t is 0 unless y₀ is not.
        was_zero = key in json.loads(str(self._arrays.get("zero", []))) or not np.any(t)
        if t is None or not (isinstance(y_d, BuiltIn) or (was_zero and _is_zero(y_d))):
            cause = "a stored operator has its y_d and y_o built in, and takes no others"
            raise InputError(f"{cause}; use the original problem in Python", key=key)
        return np.asarray(t)

    def misfit(self, y: Any, key: str = KEY) -> Callable[[Floats], float]:
        """Expanded about the solution, where it then has all its digits."""
        if key != OBSERVED:
            raise InputError("a stored operator knows the distance to y_o only", key=key)
        t_o, known, m = self.target(y, key), self._arrays["u"], self.spaces.m
        slope, value = self.normal(known) - t_o, float(self._arrays["misfit"])

        def misfit(u: Floats) -> float:
            step = u - known
            return value + float(m @ (step * (slope + self.normal(step) / 2)))

        return misfit

    def diagonal(self) -> Floats | None:
        return self._arrays.get("diagonal")

    def factors(self) -> Floats | None:
        return self._arrays.get("factors")

    def sparse_form(self) -> SparseForm:
        return self._form
