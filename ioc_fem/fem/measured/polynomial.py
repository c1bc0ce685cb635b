"""Data as a polynomial on each cell of its file: of higher order, or with jumps between cells.

The polynomial interpolates the cell's values where its nodes lie, so no format's order of nodes
needs to be known. On a cell that is an affine image of its reference cell, this is the finite
element function itself. On a curved or distorted one, it differs from that within the order of the
interpolation error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.readers.data_file import CellNodes

CHUNK = 2**21  # entries of the interpolation matrices that are held at once
_SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
_TRIANGLE = [[0, 0], [1, 0], [0, 1]]
# By dimension and number of corners: the reference cell, and the dimensions of the simplices
# that it is the product of.
_REFERENCE: dict[tuple[int, int], tuple[Any, list[int]]] = {
    (1, 2): ([[0], [1]], [1]),
    (2, 3): (_TRIANGLE, [2]),
    (2, 4): (_SQUARE, [1, 1]),
    (3, 4): ([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], [3]),
    (3, 5): ([*([*p, 0] for p in _SQUARE), [0.5, 0.5, 1]], [3]),
    (3, 6): ([[*p, z] for z in (0, 1) for p in _TRIANGLE], [2, 1]),
    (3, 8): ([[*p, z] for z in (0, 1) for p in _SQUARE], [1, 1, 1]),
}


@dataclass(frozen=True, eq=False)
class CellwisePolynomial:
    """f(x) = Σ coefficient·ξ^exponent with ξ = (x − centre)·to_reference, clipped to `bounds`."""

    mesh: Mesh
    owners: Ints  # for each simplex of `mesh`, the cell that it is part of
    centres: Floats  # a row per cell
    to_reference: Floats  # a matrix per cell
    exponents: Ints  # a row per monomial
    coefficients: Floats  # [monomial, cell]
    bounds: tuple[float, float]

    def at(self, points: Floats, cells: Ints) -> Floats:
        own = self.owners[cells]
        xi = np.einsum("pi,pij->jp", points - self.centres[own], self.to_reference[own])
        values = np.zeros(len(points))
        for exponent, coefficients in zip(self.exponents, self.coefficients, strict=True):
            term = coefficients[own]
            for axis in np.repeat(np.arange(len(xi)), exponent):
                term *= xi[axis]
            values += term
        return np.asarray(np.clip(values, *self.bounds))


def interpolate(
    mesh: Mesh, owners: Ints, groups: Sequence[CellNodes], bounds: tuple[float, float]
) -> CellwisePolynomial:
    """The polynomials of the cells that `owners` names."""
    used, owners = np.unique(owners, return_inverse=True)
    d = mesh.dimension
    centres, to_reference = np.empty((len(used), d)), np.empty((len(used), d, d))
    terms: dict[tuple[int, ...], Floats] = {}
    for group in groups:
        count, (reference, factors) = group.values.shape[1], _reference(d, group.corners.shape[1])
        exponents = _exponents(factors, count)
        rows = np.flatnonzero(np.isin(group.source, used))
        for part in np.array_split(rows, 1 + len(rows) * count * len(exponents) // CHUNK):
            at = np.searchsorted(used, group.source[part])
            corners = mesh.frame.to_local(group.corners[part])
            centres[at] = corners.mean(axis=1)
            to_reference[at] = np.linalg.inv(
                np.linalg.pinv(reference) @ (corners - centres[at, None])
            )
            xi = (mesh.frame.to_local(group.sites[part]) - centres[at, None]) @ to_reference[at]
            powers = xi[..., None] ** np.arange(exponents.max() + 1)
            matrices = powers[:, :, np.arange(d), exponents].prod(axis=3)
            fitted = _fit(matrices, group.values[part], exponents.sum(axis=1))
            for exponent, column in zip(map(tuple, exponents), fitted.T, strict=True):
                if exponent not in terms:
                    terms[exponent] = np.zeros(len(used))
                terms[exponent][at] = column
    coefficients = np.array(list(terms.values()))
    return CellwisePolynomial(
        mesh, owners, centres, to_reference, np.array(list(terms)), coefficients, bounds
    )


def _reference(dimension: int, corners: int) -> tuple[Floats, list[int]]:
    """The corners about their mean, some 2 apart, and the factors. Polygons count as regular."""
    if (dimension, corners) not in _REFERENCE:
        angles = 2 * np.pi * np.arange(corners) / corners
        return np.column_stack([np.cos(angles), np.sin(angles)]), [2]
    points, factors = _REFERENCE[dimension, corners]
    return 2 * (np.array(points) - np.mean(points, axis=0)), factors


def _exponents(factors: list[int], count: int) -> Ints:
    """The monomials of the Lagrange or serendipity space with `count` nodes, by rising degree.

    If there is no such space, those of the next larger Lagrange space.
    """
    for order in range(1, count + 1):
        exponents = np.array(sorted(product(range(order + 1), repeat=sum(factors)), key=sum))
        degrees = np.add.reduceat(exponents, np.cumsum([0, *factors[:-1]]), axis=1)
        lagrange = degrees.max(axis=1) <= order
        # Serendipity leaves out of the degree the factors that enter linearly.
        serendipity = lagrange & (np.where(degrees > 1, degrees, 0).sum(axis=1) <= order)
        if lagrange.sum() >= count:
            break
    return np.asarray(exponents[serendipity if serendipity.sum() == count else lagrange])


def _fit(matrices: Floats, values: Floats, degrees: Ints) -> Floats:
    """Solve each system [site, monomial]. Where one is singular, prefer low degrees."""
    rest = values - values[:, :1]  # so that a constant stays exact
    fitted = np.zeros((len(values), len(degrees)))
    regular = np.zeros(len(values), dtype=bool)
    if matrices.shape[1] == matrices.shape[2]:
        with np.errstate(all="ignore"):
            regular = np.linalg.slogdet(matrices)[0] != 0
            # The response to a generic right side estimates the norm of the inverse.
            probe = np.broadcast_to(np.sin(np.arange(1.0, len(degrees) + 1) ** 2), rest.shape)
            solved = np.linalg.solve(matrices[regular], np.stack([rest, probe], axis=2)[regular])
        fitted[regular] = solved[:, :, 0]
        regular[regular] = np.abs(solved[:, :, 1]).max(axis=1) < 30.0 * 4 ** degrees.max()
    others, rest = matrices[~regular], rest[~regular, :, None]
    found = np.zeros((len(others), len(degrees), 1))
    for degree in range(1, degrees.max() + 1):
        low = degrees <= degree
        found[:, low] += np.linalg.pinv(others[:, :, low], rcond=1e-4) @ (rest - others @ found)
    fitted[~regular] = found[:, :, 0]
    fitted[:, 0] += values[:, 0]
    return fitted
