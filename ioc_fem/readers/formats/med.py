"""The MED files of Salome and Code_Aster. Each field names its mesh and has its own steps."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.readers.formats import layouts
from ioc_fem.readers.formats.containers import check_hdf5, library_errors, unpacked_copy
from ioc_fem.readers.formats.raw import NodeValues, RawMesh, reading_sets
from ioc_fem.readers.formats.request import Request
from ioc_fem.readers.groups import Label
from ioc_fem.readers.series import Choice
from ioc_fem.readers.sets import CellSet
from ioc_fem.readers.text import decode

SUFFIXES = (".med", ".rmed", ".mmed")
_SHAPES = {
    "PO1": "vertex",
    "SE[234]": "line",
    "TR[367]": "triangle",
    "QU[489]": "quad",
    "TE4|T10": "tetra",
    "PY5|P13": "pyramid",
    "PE6|P15|P18": "wedge",
    "HE8|H20|H27": "hexahedron",
    "POG": "polygon",
}
_Parts = list[tuple[str, slice]]  # for each block: MED's cell type, and which of its cells


def read(data: bytes, request: Request) -> RawMesh:
    import h5py

    with unpacked_copy(data, ".med") as copy, library_errors("MED"):
        check_hdf5(copy)
        with h5py.File(copy, "r") as file:
            return _read(file, request)


def _read(file: Any, request: Request) -> RawMesh:
    fields, meshes, label = file.get("CHA", {}), file["ENS_MAA"], request.name
    # A step may also be named as meshio names it: "u[2] - 0.5".
    if label and label not in fields and (found := re.fullmatch(r"(.*)\[(\d+)\] - \S+", label)):
        request = replace(request, name=found[1], choice=Choice(step=int(found[2])))
    tags = ("cell_tags", "point_tags")
    names = [name for name in request.wanted([*fields, *tags]) if name not in tags]
    old = [name for name in names if "MAI" not in fields[name].attrs]
    if request.data and old:
        raise InputError("fields of MED 2 are not read; open the file in Salome and save it again")
    if request.data and names:
        mesh = meshes[_text(fields[names[0]].attrs["MAI"])]
    elif len(meshes) == 1:
        (mesh,) = meshes.values()
    else:
        raise InputError(f"holds the meshes {', '.join(meshes)}; save the one you mean alone")

    steps = {name: _step(fields[name], request) for name in names if name not in old}
    state = mesh
    if "NOE" not in mesh:  # a mesh can have steps too, and a field's step says which is its own
        states = {(s.attrs["NDT"], s.attrs["NOR"]): s for s in mesh.values() if "NOE" in s}
        own = [(s.attrs.get("RDT"), s.attrs.get("ROR")) for s, _ in steps.values() if request.data]
        state = states[own[0] if own and own[0] in states else min(states)]
    raw, parts, families = _mesh(mesh, state)
    with reading_sets(raw):
        listed = file.get("FAS", {}).get(mesh.name.rpartition("/")[2]) or mesh.get("FAS", {})
        raw.sets.extend(_groups(listed, families, raw.point_data.get("point_tags")))
    for name, (step, note) in steps.items():
        raw.steps[label or name] = note
        _attach(raw, parts, label or name, step, file, int(fields[name].attrs["NCO"]))
    return raw


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _step(field: Any, request: Request) -> tuple[Any, str]:
    steps = sorted(field.values(), key=lambda step: (step.attrs["NDT"], step.attrs["NOR"]))
    if not steps:
        return {}, ""
    index, note = request.pick([float(step.attrs["PDT"]) for step in steps])
    return steps[index], note


def _mesh(mesh: Any, state: Any) -> tuple[RawMesh, _Parts, list[Any]]:
    """The mesh, where its blocks come from, and the families of their cells."""
    nodes, d = state["NOE"], int(mesh.attrs["ESP"])
    if mesh.attrs.get("REP", 0) != 0 or mesh.attrs.get("GTY", 0) == 1:
        raise InputError("polar coordinates are not read; convert the mesh to Cartesian ones")
    axes = [nodes[key] for key in ("IN1", "IN2", "IN3") if key in nodes]
    if axes:  # a grid, given by its axes or by the number of points along each
        curved = "COO" in nodes
        counts = [int(axis.attrs["NBR"]) for axis in axes]
        points = (
            nodes["COO"][()].reshape(d, -1).T
            if curved
            else layouts.grid_points([a[()] for a in axes])
        )
        kind = ("SE2", "QU4", "HE8")[len(counts) - 1]
        return RawMesh(points, [layouts.grid_cells(counts)]), [(kind, slice(None))], []
    raw, parts = RawMesh(nodes["COO"][()].reshape(d, -1).T, []), []
    families = []
    # A step that only moves the nodes leaves the cells to the first.
    for kind, group in next((s["MAI"] for s in (state, *mesh.values()) if "MAI" in s), {}).items():
        shape = next((shape for start, shape in _SHAPES.items() if re.fullmatch(start, kind)), None)
        if shape is None:
            what = "polyhedra" if kind == "POE" else f"cells of MED's type {kind}"
            raise InputError(f"{what} are not read; split them into simplices in Salome")
        listed = group["NOD"][()].astype(np.int64) - 1
        if shape == "polygon":
            ends = group["INN"][1:] - 1
            blocks = list(layouts.runs(listed, ends, np.zeros_like(ends)))
        else:
            blocks = [(slice(None), listed.reshape(-1, group["NOD"].attrs["NBR"]).T)]
        for part, cells in blocks:
            raw.blocks.append((shape, cells))
            parts.append((kind, part))
            families.append(group["FAM"][()][part] if "FAM" in group else None)
    if families and all(family is not None for family in families):
        raw.cell_data["cell_tags"] = families
    if "FAM" in nodes:
        raw.point_data["point_tags"] = nodes["FAM"][()]
    return raw, parts, families


def _groups(families: Any, of_cells: list[Any], of_nodes: Any) -> Iterator[CellSet]:
    """Each cell and node is in one family, and a family lists the groups that it belongs to."""
    for kind in ("ELEME", "NOEUD"):
        numbers: dict[str, list[int]] = {}
        for family in families.get(kind, {}).values():
            for row in family["GRO"]["NOM"][()] if "GRO" in family else ():
                name = decode(np.asarray(row).tobytes().partition(b"\0")[0]).strip()
                numbers.setdefault(name, []).append(int(family.attrs["NUM"]))
        for name, own in numbers.items():
            if kind == "ELEME":
                tagged = ((i, tags) for i, tags in enumerate(of_cells) if tags is not None)
                yield CellSet(Label(name), {i: np.flatnonzero(np.isin(t, own)) for i, t in tagged})
            elif of_nodes is not None:
                yield CellSet(Label(name), nodes=np.flatnonzero(np.isin(of_nodes, own)))


def _attach(raw: RawMesh, parts: _Parts, name: str, step: Any, file: Any, width: int) -> None:
    """Values at nodes (NOE), on cells (MAI.type), or at each cell's nodes (NOE.type)."""
    lengths = [len(cells) for _, cells in raw.blocks]

    def by_block(prefix: str) -> list[Any]:
        kinds = {kind: f"{prefix}.{kind}" for kind, _ in parts if f"{prefix}.{kind}" in step}
        count = {
            k: sum(n for (j, _), n in zip(parts, lengths, strict=True) if j == k) for k in kinds
        }
        values = {k: _values(step[key], count[k], width, file) for k, key in kinds.items()}
        return [values[kind][part] if kind in values else None for kind, part in parts]

    if "NOE" in step:
        raw.point_data[name] = _values(step["NOE"], len(raw.points), width, file)[:, 0]
        return
    blocks = by_block("NOE" if any(key.startswith("NOE.") for key in step) else "MAI")
    sites = [
        (v.shape[1], cells.shape[1])
        for v, (_, cells) in zip(blocks, raw.blocks, strict=True)
        if v is not None
    ]
    if all(count == 1 for count, _ in sites):
        raw.cell_data[name] = layouts.filled(
            [None if v is None else v[:, 0] for v in blocks], lengths
        )
    elif all(count == nodes for count, nodes in sites):
        raw.node_data[name] = [None if v is None else NodeValues(v) for v in blocks]
    else:
        raw.unread[name] = (
            "is given at sub-points of cells, which are not read; project it to the nodes"
        )


def _values(support: Any, count: int, width: int, file: Any) -> Floats:
    """Indexed [node or cell, site, component], and NaN outside the profiles.

    Values at Gauss points become their mean, as the rule gives it.
    """
    full = None
    for profile, group in support.items():
        values = group["CO"][()].reshape(width, -1, int(group.attrs["NGA"])).transpose(1, 2, 0)
        if (rule := _text(group.attrs.get("GAU", ""))) in file.get("GAUSS", {}) and rule:
            weights = file["GAUSS"][rule]["VAL"][()]
            values = np.einsum("s,csk->ck", weights / weights.sum(), values)[:, None]
        if full is None:
            full = np.full((count, *values.shape[1:]), np.nan)
        everywhere = profile == "MED_NO_PROFILE_INTERNAL"
        full[slice(None) if everywhere else file["PROFILS"][profile]["PFL"][()] - 1] = values
    return np.full((count, 1, width), np.nan) if full is None else full
