"""The matrix of a user's bilinear form."""

from collections.abc import Mapping
from copy import copy
from functools import cache, wraps
from typing import Any

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Sparse
from ioc_fem.errors import InputError, about
from ioc_fem.fem.in_time import mapped
from ioc_fem.fem.quadrature import DEGREE, rule, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.adjoint_test import blamed
from ioc_fem.operators.elements.basis import Basis
from ioc_fem.operators.numbers import real_entries
from ioc_fem.readers.text import canonical

ROUNDING = 1e-10  # of a sum, relative to the sizes of its terms


def assembled(
    form: Any, basis: Basis, coefficients: Mapping[str, Any], order: int | None = None
) -> Sparse:
    """`order` is the degree of the integrand where the coefficients are constant on cells."""
    mesh, degree = basis.mesh, max(DEGREE, 2 * max(basis.degrees))
    fields = {name: _sampled(own, mesh, name, degree) for name, own in coefficients.items()}
    if order and all((own == own[..., :1]).all() for own in fields.values()):
        degree, fields = order, {name: own[..., :1] for name, own in fields.items()}
    (points, weights), parts = rule(mesh.dimension, degree), []
    for cells, local in basis.chunks(points):
        shape = len(cells), len(weights)
        own = {
            k: np.broadcast_to(v[..., cells, :], v.shape[:-2] + shape) for k, v in fields.items()
        }
        parts.append(matrix_of(form, basis.on(cells, local, weights), mesh, own, cells).tocoo())
    data, rows, columns = (np.concatenate([getattr(A, k) for A in parts]) for k in _ENTRIES)
    return sparse.csr_array((data, (rows, columns)), parts[0].shape)


_ENTRIES = "data", "row", "col"


def _sampled(value: Any, mesh: Mesh, name: str, degree: int) -> Floats:
    """Indexed [..., cell, point], as scikit-fem has it."""
    key = f"operator.{name}"
    return np.array(
        mapped(value, lambda own: sample(own, Spaces(mesh), key, degree=degree).values.T)
    )


def matrix_of(
    form: Any,
    basis: Any,
    mesh: Mesh,
    coefficients: Mapping[str, Floats] | None = None,
    cells: Ints | slice = slice(None),
) -> Sparse:
    """On scikit-fem's `basis` for these cells. Refuses a form that is not bilinear."""
    with blamed("operator: assembling the form"), np.errstate(all="ignore"):
        form = _with_names(form, mesh, coefficients or {}, cells)
        A: Sparse = real_entries(form.assemble(basis), "operator: the form")
        linear = _is_bilinear(form, basis, A)
    if not linear:
        raise InputError(
            "the form is not linear in y and in v, and only linear state equations are solved;"
            " a term without y belongs in `source`",
            key="operator",
        )
    return A


def _is_bilinear(form: Any, basis: Any, A: Sparse) -> bool:
    """Assembly sees only basis functions. So compare vᵀAy with the form at other y and v."""
    grid, along = basis.mesh, np.zeros(basis.N)
    x = grid.p - grid.p.min(axis=1, keepdims=True)
    at_vertices = np.sqrt([2, 3, 5][: len(x)]) @ x / x.max()
    along[basis.dofs.element_dofs] = at_vertices[grid.t].mean(axis=0)
    along[basis.dofs.nodal_dofs.ravel()] = np.tile(at_vertices, len(basis.dofs.nodal_dofs))
    # Smooth, so that derivatives do not swamp the other terms; of both signs, and beyond 1.
    y, v = 3 + 11 * np.cos(4 * along), 2 - 5 * np.sin(3 * along + 1)
    terms = form.form(*_function(basis, y), *_function(basis, v), basis.default_parameters())
    terms = np.asarray(terms) * basis.dx
    size = np.abs(v) @ (abs(A) @ np.abs(y)) + np.abs(terms).sum()
    return bool(abs(terms.sum() - v @ (A @ y)) <= ROUNDING * size < np.inf)


def _function(basis: Any, values: Floats) -> list[Any]:
    """`basis.interpolate`, which would build the parts of a mixed basis anew on the whole mesh."""
    weights, found = values[basis.element_dofs][..., None], []
    for part in zip(*basis.basis, strict=True):
        derivatives = zip(*(own.astuple for own in part), strict=True)
        sums = (
            None if own[0] is None else sum(map(np.multiply, weights, own)) for own in derivatives
        )
        found.append(type(part[0])(*sums))
    return found


def _with_names(form: Any, mesh: Mesh, given: Mapping[str, Any], cells: Ints | slice) -> Any:
    """A copy of the form whose `w` also has the coefficients, the parameters and the regions."""
    parameters = {canonical(name): float(value) for name, value in mesh.scope.parameters.items()}

    @cache
    def value(name: str | int) -> Any:
        if canonical(name) in parameters:
            return parameters[canonical(name)]
        return mesh.regions.mask(name)[cells, None] * 1.0

    class Names(dict[str, Any]):
        def __missing__(self, name: str | int) -> Any:
            with about("operator: assembling the form failed"):
                return value(name)

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_"):
                raise AttributeError(name)
            return self[name]

    named = copy(form)
    named.form = wraps(form.form)(lambda *own: form.form(*own[:-1], Names(own[-1], **given)))
    return named
