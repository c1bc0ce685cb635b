"""Exodus II: element blocks, and nodal and element variables at each time step."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.errors import InputError
from ioc_fem.readers.formats.containers import library_errors, open_netcdf
from ioc_fem.readers.formats.exodus_sets import names_in, read_sets
from ioc_fem.readers.formats.layouts import at_step, filled, runs
from ioc_fem.readers.formats.raw import RawMesh, reading_sets
from ioc_fem.readers.formats.request import Request

SUFFIXES = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
_SHAPES = {  # by the start of the element type
    "TRI": "triangle",
    "QUA|SHE": "quad",
    "TET": "tetra",
    "HEX": "hexahedron",
    "WED|PRI": "wedge",
    "PYR": "pyramid",
    "BAR|BEA|TRU|ROD|EDG|LIN": "line",
    "SPH|CIR": "vertex",
    "NSI": "polygon",
}
_SHELLS = {2: "line", 3: "triangle", 6: "triangle"}  # by their number of nodes


def read(data: bytes, request: Request) -> RawMesh:
    with library_errors("Exodus II"), open_netcdf(data) as file:
        return _read(file.variables, request)


def _read(variables: dict[str, Any], request: Request) -> RawMesh:
    if "coord" in variables:
        points = _floats(variables["coord"][:]).T
    elif axes := [
        _floats(variables[key][:]) for key in ("coordx", "coordy", "coordz") if key in variables
    ]:
        points = np.column_stack(axes)
    else:
        raise InputError("this netCDF file is no Exodus II mesh; export it as .vtu or .csv")
    numbered = [int(key[7:]) for key in variables if re.fullmatch(r"connect\d+", key)]
    blocks = [
        (b, part, shape, cells) for b in numbered for part, shape, cells in _block(variables, b)
    ]
    raw = RawMesh(points, [(shape, cells) for _, _, shape, cells in blocks])
    with reading_sets(raw):
        raw.sets.extend(read_sets(variables, blocks))

    count = max((len(v) for key, v in variables.items() if key.startswith("vals_")), default=0)
    if count == 0:
        return raw
    timed = "time_whole" in variables
    step, note = request.pick(
        _floats(variables["time_whole"][:]).tolist() if timed else [math.nan] * count
    )
    for k, name in enumerate(names_in(variables, "name_nod_var")):
        if f"vals_nod_var{k + 1}" in variables:
            raw.point_data[name] = _floats(variables[f"vals_nod_var{k + 1}"][step])
        elif "vals_nod_var" in variables:  # the older layout, [step, variable, node]
            values = variables["vals_nod_var"]
            raw.point_data[name] = _floats(values[step, k] if values.ndim == 3 else values[step])
    for k, name in enumerate(names_in(variables, "name_elem_var")):
        on_blocks = {b: _element_values(variables, k, b, step) for b in numbered}
        parts = [None if (v := on_blocks[b]) is None else v[part] for b, part, _, _ in blocks]
        raw.cell_data[name] = filled(parts, [len(cells) for _, cells in raw.blocks])
    if request.data:
        _join_components(raw, request.name)
    return at_step(raw, note)


def _block(variables: dict[str, Any], number: int) -> list[tuple[slice, str, Ints]]:
    """The cells of a block, in runs of one size."""
    block = variables[f"connect{number}"]
    spelling, nodes = (
        block.elem_type.strip().upper(),
        np.ma.filled(block[:], 0).astype(np.int64) - 1,
    )
    shape = next((shape for start, shape in _SHAPES.items() if re.match(start, spelling)), None)
    if shape is None:
        raise InputError(
            f"elements of type {spelling} are not read; in ParaView, Tetrahedralize and save a .vtu"
        )
    if shape == "polygon":
        sizes = np.ma.filled(variables[f"ebepecnt{number}"][:], 0)
        return [(part, shape, cells) for part, cells in runs(nodes, np.cumsum(sizes), sizes)]
    if spelling.startswith("SHE"):
        shape = _SHELLS.get(nodes.shape[1], shape)
    return [(slice(None), shape, nodes)]


def _floats(values: Any) -> Floats:
    """NaN where nothing was written."""
    return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))


def _element_values(variables: dict[str, Any], k: int, block: int, step: int) -> Floats | None:
    """Variable k on a block, if the truth table has it there."""
    values = variables.get(f"vals_elem_var{k + 1}eb{block}")
    truth = variables.get("elem_var_tab")
    if values is None or (truth is not None and np.ma.filled(truth[block - 1, k], 1) == 0):
        return None
    return _floats(values[step])


def _join_components(raw: RawMesh, wanted: str | None) -> None:
    """Vectors are stored as `v_x`, `v_y`, or `VX`, `VY`. Join those that are asked for as one."""
    if wanted in raw.names:
        return
    count = len(raw.names)
    for stem, parts in _vectors(raw.point_data, wanted, count).items():
        raw.point_data[stem] = np.column_stack([raw.point_data.pop(part) for part in parts])
    for stem, parts in _vectors(raw.cell_data, wanted, count).items():
        blocks = zip(*(raw.cell_data.pop(part) for part in parts), strict=True)
        raw.cell_data[stem] = [np.column_stack(block) for block in blocks]


def _vectors(names: Iterable[str], wanted: str | None, count: int) -> dict[str, list[str]]:
    """The components of the vector that is named, or that makes all `count` arrays of a file."""
    vectors: dict[str, list[str]] = {}
    for name in sorted(names):
        if found := re.fullmatch(r"(.+?)(_[xyzrXYZR]|[XYZ])", name):
            vectors.setdefault(found[1], []).append(name)
    return {
        wanted or stem: parts
        for stem, parts in vectors.items()
        if len(parts) > 1
        and (wanted in (stem, f"{stem}_") or (wanted is None and len(parts) == count))
    }
