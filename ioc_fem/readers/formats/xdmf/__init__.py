"""XDMF. Any grid may hold any arrays, at a time and on a mesh of its own."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.containers import library_errors
from ioc_fem.readers.formats.layouts import at_step, join
from ioc_fem.readers.formats.raw import NodeValues, RawMesh, damaged, numbers, whole
from ioc_fem.readers.formats.request import Request
from ioc_fem.readers.formats.xdmf.document import Document, setting
from ioc_fem.readers.formats.xdmf.grids import read_grid
from ioc_fem.readers.split import shape_of

SUFFIXES = (".xdmf", ".xmf", ".xdmf3")


@dataclass(frozen=True, eq=False)
class _Grid:
    element: Element
    top: Element  # the child of the Domain that it lies in
    time: float
    position: int  # in its temporal collection
    mesh: tuple[Element, Element] | None  # its Topology and Geometry
    attributes: dict[str, Element]


def read(data: bytes, path: Path, request: Request) -> RawMesh:
    document = Document(data, path)
    with library_errors("XDMF"):
        return _read(document, request)


def _read(document: Document, request: Request) -> RawMesh:
    tops = [top for own in document.root.iter("Domain") for top in document.children(own, "Grid")]
    members = {member for top in tops for member in document.children(top, "Grid")}
    tops = [top for top in tops if top not in members] or tops  # a collection may refer to them
    grids = [grid for top in tops for grid in _grids(document, top, top, math.nan, 0)]
    # FEniCS writes further grids for functions and tags, which borrow the mesh or its nodes.
    meshes = [g for g in grids if g.mesh and all(part in g.element for part in g.mesh)]
    if not (meshes := meshes or [grid for grid in grids if grid.mesh]):
        raise InputError("no grid has both a Topology and a Geometry")
    names = dict.fromkeys(name for grid in grids for name in grid.attributes)
    load = cache(read_grid)

    def piece(grid: _Grid, name: str | None) -> RawMesh:
        mesh = grid.mesh or (meshes[0].mesh if len(meshes) == 1 else None)
        if mesh is None:
            raise InputError(f"the grid of {name!r} does not say which mesh is its own")
        bare = load(document, *mesh)
        raw = RawMesh(bare.points, bare.blocks)
        if name is not None:
            _attach(raw, name, grid.attributes[name], document)
        return raw

    def step(holders: list[_Grid], name: str | None) -> RawMesh:
        keys = [(None if math.isnan(grid.time) else grid.time, grid.position) for grid in holders]
        steps = list(dict.fromkeys(keys))
        index, note = request.pick([math.nan if time is None else time for time, _ in steps])
        chosen = [grid for grid, key in zip(holders, keys, strict=True) if key == steps[index]]
        return at_step(join([piece(grid, name) for grid in chosen], "grids"), note)

    def array(name: str) -> RawMesh:
        return step([grid for grid in grids if name in grid.attributes], name)

    if request.data:
        return array(request.choose(names))
    if sum(grid.element is grid.top for grid in meshes) > 1:
        raise InputError("the file holds several meshes; save the one you mean alone")
    raw = step([grid for grid in meshes if grid.top is meshes[-1].top], None)
    for name in names:
        with suppress(InputError):  # a mesh is of use without its arrays
            if _same_mesh(other := array(name), raw):
                raw.point_data.update(other.point_data)
                raw.cell_data.update(other.cell_data)
                raw.node_data.update(other.node_data)
    return raw


def _grids(
    document: Document, grid: Element, top: Element, time: float, position: int
) -> Iterator[_Grid]:
    """The grids at the leaves of a collection, which inherit its time."""
    clocks, members = document.children(grid, "Time")[:1], document.children(grid, "Grid")
    times = [t for clock in clocks for t in _times(document, clock)]
    if setting(grid, "CollectionType") == "temporal":
        if len(times) == 3 and setting(clocks[0], "TimeType", "Type") == "hyperslab":
            times = [times[0] + k * times[1] for k in range(len(members))]
        for k, member in enumerate(members):
            yield from _grids(
                document, member, top, times[k] if len(times) == len(members) else math.nan, k
            )
        return
    time = times[0] if times else time
    for member in members:
        yield from _grids(document, member, top, time, position)
    if not members:
        topology, geometry = (document.children(grid, tag) for tag in ("Topology", "Geometry"))
        attributes = {
            attribute.get("Name", ""): attribute
            for attribute in document.children(grid, "Attribute")
            if setting(attribute, "Center") != "grid"
        }
        mesh = (topology[0], geometry[0]) if topology and geometry else None
        yield _Grid(grid, top, time, position, mesh, attributes)


def _times(document: Document, clock: Element) -> list[float]:
    items = document.children(clock, "DataItem")
    values = document.array(items[0]) if items else numbers(clock.get("Value", ""), "a Time")
    return [float(value) for value in values]


def _same_mesh(first: RawMesh, second: RawMesh) -> bool:
    arrays = [[raw.points, *(cells for _, cells in raw.blocks)] for raw in (first, second)]
    return len(arrays[0]) == len(arrays[1]) and all(map(np.array_equal, *arrays))


def _attach(raw: RawMesh, name: str, attribute: Element, document: Document) -> None:
    centre, items = (
        setting(attribute, "Center", default="node"),
        document.children(attribute, "DataItem"),
    )
    if setting(attribute, "ItemType") == "finiteelementfunction":
        _attach_checkpoint(raw, name, attribute, [document.array(item) for item in items[:2]])
        return
    if centre not in ("node", "cell") or len(items) != 1:
        raise InputError(f"{name!r} is on neither nodes nor cells; interpolate it to the nodes")
    values, lengths = document.array(items[0]), [len(cells) for _, cells in raw.blocks]
    count = len(raw.points) if centre == "node" else sum(lengths)
    scalar = setting(attribute, "AttributeType", "Type") == "scalar"
    if len(values) % count or len(values) == 0 or (scalar and len(values) > 9 * count):
        raise damaged(f"{name!r} has {len(values):,} values for {count:,} {centre}s")
    values = values.reshape(count, -1) if len(values) > count else values
    if centre == "node":
        raw.point_data[name] = values
    else:
        raw.cell_data[name] = np.split(values, np.cumsum(lengths)[:-1])


def _attach_checkpoint(raw: RawMesh, name: str, attribute: Element, arrays: list[Floats]) -> None:
    """DOLFIN lists each cell's degrees of freedom, component by component, and their values."""
    family, degree = attribute.get("ElementFamily", ""), int(attribute.get("ElementDegree", 0))
    ((kind, cells),) = raw.blocks
    shape, lagrange = (
        shape_of(kind),
        family in ("CG", "DG", "Q", "DQ", "P", "DP", "Lagrange", "Discontinuous Lagrange"),
    )
    simplex = shape.corners == shape.dimension + 1
    if not lagrange or degree > (3 if simplex else 0):
        raise InputError(
            f"{name!r} is a checkpoint of {family} {degree} on {shape.nouns}, which is not read;"
            " interpolate it to CG or DG of degree 3 or less on simplices, or use XDMFFile.write"
        )
    dofs, vector = whole(arrays[0], "a degree of freedom"), arrays[1]
    sites = _lagrange_sites(shape.corners, degree) if degree else np.ones((1, 1))
    if len(dofs) % (len(cells) * len(sites)) or not 0 <= dofs.min() <= dofs.max() < len(vector):
        raise damaged(f"the degrees of freedom of {name!r} do not fit its mesh")
    values = vector[dofs].reshape(len(cells), -1, len(sites)).transpose(0, 2, 1)
    if degree == 0:
        raw.cell_data[name] = [values[:, 0]]
    else:
        raw.node_data[name] = [NodeValues(values, sites if degree > 1 else None)]


def _lagrange_sites(corners: int, degree: int) -> Floats:
    """Barycentric, in FEniCS's order: vertices, then edges and faces as they lie opposite those."""
    sites = list(np.eye(corners))
    for size in range(2, corners + 1):
        for entity in reversed(list(combinations(range(corners), size))):
            for shares in product(range(1, degree), repeat=size - 1):
                if sum(shares) < degree:
                    sites.append(
                        np.bincount(entity, [degree - sum(shares), *shares], corners) / degree
                    )
    return np.array(sites)
