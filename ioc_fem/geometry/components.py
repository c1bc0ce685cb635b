"""The mesh of a field with components: a copy of a mesh for each."""

from functools import cached_property
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.geometry.cylinder import Cylinder, one_signal
from ioc_fem.geometry.mesh import Mesh


class Components(Mesh):
    """Each cell and each vertex of `base` stands `count` times in a row, and no two copies touch.

    So norms, matrices and the prior of a scalar field on it are sums over the components, and
    `values.reshape(-1, count)` has a column for each.
    """

    base: Mesh
    count: int

    def __init__(self, base: Mesh, count: int) -> None:
        vars(self).update(base=base, count=count, frame=base.frame, scope=base.scope)

    def __repr__(self) -> str:
        return f"Components({self.base!r}, {self.count})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Components, (self.base, self.count)

    @cached_property
    def points(self) -> Floats:
        return self.base.points.repeat(self.count, axis=0)

    @cached_property
    def cells(self) -> Ints:
        copies = self.count * self.base.cells[:, None] + np.arange(self.count)[:, None]
        return copies.reshape(-1, self.base.cells.shape[1])

    @cached_property
    def _geometry(self) -> tuple[Floats, Floats]:
        return self.base.measures.repeat(self.count), self.base.gradients.repeat(self.count, axis=2)

    @cached_property
    def boundary(self) -> Mask:
        return self.base.boundary.repeat(self.count)

    @property
    def axes(self) -> list[int] | None:
        """Those of x, y and z that the components lie along, if it is a vector in space."""
        axes = self.frame.axes
        aligned = self.count == len(axes) == np.count_nonzero(axes)
        return axes.argmax(axis=1).tolist() if aligned else None


def flattened(rows: Any, mesh: Mesh) -> Floats:
    """An array of a mesh file, where a vector in a plane may have three columns."""
    rows, axes = np.asarray(rows), mesh.axes if isinstance(mesh, Components) else None
    return np.ravel(rows[:, axes] if axes and rows.shape[1:] == (3,) else rows)


def in_any(marked: Mask, mesh: Mesh) -> Mask:
    """The cells or vertices of the base that are marked in some component."""
    return (
        np.asarray(marked.reshape(-1, mesh.count).any(axis=1))
        if isinstance(mesh, Components)
        else marked
    )


def with_components(mesh: Mesh, count: int) -> Mesh:
    return mesh if count == 1 else Components(mesh, count)


def base_of(mesh: Mesh) -> Mesh:
    return mesh.base if isinstance(mesh, Components) else mesh


def count_of(mesh: Mesh) -> int:
    """The components of a field on it. Signals are those of a field in time."""
    if isinstance(mesh, Cylinder) and mesh.of_signals:
        return len(mesh.space.cells)
    return mesh.count if isinstance(mesh, Components) else 1


def of_one(mesh: Mesh) -> Mesh:
    """The mesh of a single component."""
    return one_signal(mesh) if isinstance(mesh, Cylinder) and count_of(mesh) > 1 else base_of(mesh)


def alike(one: Mesh, other: Mesh) -> bool:
    """Whether both are meshes of one kind of set, so that values can be carried between them."""
    same = type(base_of(one)) is type(base_of(other)) and one.dimension == other.dimension
    return same and count_of(one) == count_of(other)
