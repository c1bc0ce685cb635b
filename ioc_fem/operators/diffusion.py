"""The coefficient κ of −div(κ∇y): a positive field, or a positive definite matrix of fields."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field, as_field
from ioc_fem.fem.quadrature import Samples, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh

KEY = "operator.diffusion"
SYMMETRY = 1e-6  # mirrored entries may differ by typed digits
SINGULAR = 1e-14  # a determinant, for a diagonal of ones, that is only rounding


@dataclass(frozen=True, eq=False)
class Diffusion:
    spaces: Spaces
    means: Floats  # by cell, or indexed [cell, direction, direction] along the mesh's own axes

    @classmethod
    def of(cls, value: Any, spaces: Spaces) -> Self:
        if isinstance(fields := bound_diffusion(value, spaces.mesh), list):
            return cls(spaces, _matrix_means(fields, spaces))
        kappa = sample(fields, spaces, KEY)
        low, high = kappa.values.min(), kappa.values.max()
        if low <= 0:
            kappa.require(kappa.values > 0, KEY, "positive")
        return cls(spaces, kappa.values[0] if low == high else kappa.means())

    def stiffness(self) -> Sparse:
        """(κ∇φⱼ, ∇φᵢ)."""
        spaces, means = self.spaces, self.means
        if means.ndim == 1:
            return spaces.stiffness(means) if np.ptp(means) else float(means[0]) * spaces.K
        g = spaces.mesh.gradients
        fluxes = np.einsum("cde,iec->idc", means, g) * spaces.m
        pairs = [np.einsum("dc,dc->c", fluxes[i], g[j]) for i, j in spaces.mesh.corner_pairs]
        return spaces.symmetric(np.einsum("idc,idc->ic", fluxes, g), np.array(pairs))

    def crossing_times(self) -> Floats:
        """h²/κ for each cell's largest height h, which is 1 / minᵢ ∇φᵢ·κ∇φᵢ."""
        g = self.spaces.mesh.gradients
        if self.means.ndim == 1:
            return np.asarray(1 / np.einsum("idc,idc->ic", g, g).min(axis=0) / self.means)
        return np.asarray(1 / np.einsum("idc,cde,iec->ic", g, self.means, g).min(axis=0))

    def resistance(self, b: Floats) -> Floats:
        """b·κ⁻¹b in each cell, for a row per direction."""
        if self.means.ndim == 1:
            return np.asarray((b**2).sum(axis=0) / self.means)
        return np.asarray((b.T * np.linalg.solve(self.means, b.T[..., None])[..., 0]).sum(axis=1))


def bound_diffusion(value: Any, mesh: Mesh) -> Field | list[list[Field]]:
    """A field, or the rows of a matrix that fits the mesh."""
    rows = value if _is_list(value) and any(map(_is_list, value[:3])) else None
    if rows is None:
        return as_field(value, mesh, KEY)
    d, lengths = mesh.dimension, {len(row) if _is_list(row) else 0 for row in rows}
    if len(rows) not in (d, 3) or lengths != {len(rows)}:
        cause = f"a matrix needs {d} row(s) of {d} field(s), one for each direction of the mesh"
        raise InputError(f"{cause}, like {np.eye(d, dtype=int).tolist()}", key=KEY)
    return [
        [as_field(entry, mesh, f"{KEY}[{i}][{j}]") for j, entry in enumerate(row)]
        for i, row in enumerate(rows)
    ]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _matrix_means(fields: list[list[Field]], spaces: Spaces) -> Floats:
    """Symmetry and definiteness are checked at every quadrature point."""
    k = [
        [sample(entry, spaces, f"{KEY}[{i}][{j}]") for j, entry in enumerate(row)]
        for i, row in enumerate(fields)
    ]
    for i, row in enumerate(k):
        row[i].require(row[i].values > 0, f"{KEY}[{i}][{i}]", "positive")
    cosines = []
    for i, j in combinations(range(len(k)), 2):
        size = np.sqrt(k[i][i].values) * np.sqrt(k[j][j].values)
        mirrored = np.abs(k[i][j].values - k[j][i].values) <= SYMMETRY * size
        k[i][j].require(mirrored, f"{KEY}[{i}][{j}]", f"symmetric, and so equal to [{j}][{i}]")
        cosines.append(k[i][j].values / size)
    minors = [1 - cosine**2 for cosine in cosines]
    if len(k) == 3:
        minors.append(1 - np.square(cosines).sum(axis=0) + 2 * np.prod(cosines, axis=0))
    for minor in minors:
        what = "positive definite: scaled to a diagonal of ones, each minor has to be above 0"
        Samples(spaces, minor).require(minor > SINGULAR, KEY, what)
    means = np.array([[entry.means() for entry in row] for row in k]).transpose(2, 0, 1)
    if len(k) > spaces.mesh.dimension:  # given in the coordinates of the file
        means = spaces.mesh.frame.axes @ means @ spaces.mesh.frame.axes.T
    return np.asarray((means + means.mT) / 2)
