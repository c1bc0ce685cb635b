"""Fields in files laid out as other programs write them, and the rules common to all formats."""

import base64
import csv
import json
import re
import tracemalloc
import warnings
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
import skfem

import ioc_fem
from ioc_fem import InputError, read_field, shape
from ioc_fem.fem.fields import VertexValues
from ioc_fem.readers.matrix_file import read_matrix
from ioc_fem.readers.mesh_file import read_mesh
from ioc_fem.readers.series import Choice
from tests.readers.fields import (
    JUMP,
    LINEAR,
    QUADRATIC,
    SQUARE,
    assert_field,
    assert_survives_damage,
)
from tests.readers.grids import rows

MESH = shape("rectangle", 2)
X, CELLS = MESH.points, MESH.cells
WRITTEN = Path(__file__).parent / "written"


def linear(x):
    return 1 + x @ [2, 3, 4][: x.shape[-1]]


def quadratic(x):
    return linear(x) ** 2 - 9 * x[..., 0] * x[..., 1]


def words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def write(path, text):
    path.write_text(text)
    return path


def write_vtu(path, points, cells, kind="triangle", **arrays):
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    meshio.write_points_cells(path, points, [(kind, cells)], arrays)
    return path


def test_the_shared_data_behaves_as_listed(corpus):
    with (corpus / "data/INDEX.tsv").open(encoding="utf-8") as file:
        listed = list(csv.DictReader(file, delimiter="\t"))
    assert len(listed) >= 26
    failed = {}
    for row in listed:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                problem = ioc_fem.load(corpus / "data" / row["folder"] / "problem.toml")
                outcome = ioc_fem.solve(problem).objective
            except InputError as error:
                outcome = str(error).replace(row["folder"], "")
        if isinstance(outcome, str):
            right = "refuse" in row["expect"] and re.search(row["message_matches"], outcome)
        elif row["expect"] == "warn":
            right = any(re.search(row["message_matches"], str(w.message)) for w in caught)
        else:
            values = [float(value) for value in row["objective"].split("|") if value]
            if outcome < (1 - 1e-7) * min(values, default=0):  # a lower local minimum
                values = [ioc_fem.solve(replace(problem, u_o="1 + 2*x + 3*y")).objective]
            right = not caught and any(outcome == pytest.approx(v, rel=1e-7) for v in values)
        if not right:
            failed[row["folder"]] = outcome
    assert not failed


# Series, scale and gaps


@pytest.mark.parametrize(
    ("keys", "times", "index"),
    [
        ({}, [2, 0, 1], 0),
        ({"step": 0}, [2, 0, 1], 1),
        ({"step": -2}, [np.nan] * 3, 1),
        ({"step": np.int64(-1)}, [0, 1], 1),
        ({"step": 0}, [np.nan], 0),
        ({"time": 0.3}, np.float32([0.1, 0.3, 0.5]), 1),
        ({"time": 0}, [5e-17, 0.1], 0),
        ({"time": 1}, [0, 1, 1, 2], 2),
        ({"time": 1.7e9 + 1}, 1.7e9 + np.arange(3), 1),
    ],
)
def test_the_choice_of_a_step(keys, times, index):
    assert Choice(**keys).pick(times)[0] == index


@pytest.mark.parametrize(
    ("keys", "times", "message"),
    [
        ({"time": 1, "step": 1}, [0, 1], "not both"),
        ({"time": "last"}, [0, 1], "time: expected a number"),
        ({"step": 0.5}, [0, 1], "step: expected a whole number"),
        ({"step": True}, [0, 1], "step: expected a whole number"),
        ({"step": 2}, [0, 1], "no step 2: the data has 2 steps"),
        ({"time": 0}, [np.nan] * 2, "no times; choose by `step`"),
        ({"time": 1e-9}, [0, 1], "no step at time"),
        ({"time": 1.7e9 + 0.5}, 1.7e9 + np.arange(3), "no step at time"),
    ],
)
def test_a_step_that_does_not_exist(keys, times, message):
    with pytest.raises(InputError, match=message):
        Choice(**keys).pick(times)


def test_steps_that_a_file_numbers_keep_their_order_when_time_runs_backwards(tmp_path):
    with exodus(path := tmp_path / "adjoint.e") as file:
        file["time_whole"][:] = [4, 0]
    assert_field(read_field(path, SQUARE, "u"), f"4*({LINEAR})")
    assert_field(read_field(path, SQUARE, "u", time=4), 0)


def test_a_step_of_a_file_that_is_no_series(tmp_path):
    path = write_vtu(tmp_path / "u.vtu", X, CELLS, u=linear(X))
    assert_field(read_field(path, SQUARE, step=0), LINEAR)
    for keys in ({"step": 1}, {"time": 0.5}):
        with pytest.raises(InputError, match=r"u\.vtu: .*has 1 step"):
            read_field(path, SQUARE, **keys)


def test_lists_of_files_by_time_part_and_function(tmp_path):
    (tmp_path / "parts").mkdir()
    entries = []
    for time in (10, 9):
        for part, cells in enumerate(np.split(CELLS, 2)):
            write_vtu(tmp_path / f"parts/u{time}{part}.vtu", X, cells, u=time * linear(X))
            entries.append(f'timestep="{time}" part="{part}" file="parts\\u{time}{part}.vtu"')
        write_vtu(tmp_path / f"p{time}.vtu", X, CELLS, p=-time * linear(X))
        entries.append(f'timestep="{time}" part="0" file="p{time}.vtu"')
    sets = "".join(f"<DataSet {entry}/>" for entry in entries)
    path = write(
        tmp_path / "u.pvd", f'<VTKFile type="Collection"><Collection>{sets}</Collection></VTKFile>'
    )
    assert_field(read_field(path, SQUARE, "u"), f"10*({LINEAR})")
    assert_field(read_field(path, SQUARE, "p", step=0), f"-9*({LINEAR})")
    with pytest.raises(InputError, match="'p', 'u'"):
        read_field(path, SQUARE)
    files = [{"name": f"p{time}.vtu", "time": time} for time in (9, 10)]
    series = write(tmp_path / "p.vtu.series", json.dumps({"files": files}))
    assert_field(read_field(series, SQUARE, time=9), f"-9*({LINEAR})")
    (tmp_path / "p10.vtu").unlink()
    with pytest.raises(InputError, match=r"companion file p10\.vtu is missing"):
        read_field(series, SQUARE)
    with pytest.raises(InputError, match="list each other"):
        read_field(write(series, series.read_text().replace("p10.vtu", series.name)), SQUARE)


@pytest.mark.parametrize("unit", [1000, 0.01])
def test_other_units_get_a_warning_and_scale_converts_them(tmp_path, unit):
    path = write_vtu(tmp_path / "u.vtu", unit * X, CELLS, u=linear(X))
    with warnings.catch_warnings(action="error"):
        assert_field(read_field(path, SQUARE, scale=1 / unit), LINEAR)
        with pytest.raises(UserWarning, match=f"{unit} times as wide .* scale = {1 / unit:g}$"):
            read_field(path, SQUARE)
    with pytest.raises(InputError, match="scale: must be positive"):
        read_field(path, SQUARE, scale=0)


def test_fillers_under_vtks_mask_are_gaps(tmp_path):
    image, disk = shape("rectangle", 20, [[-1.1, 1.1]] * 2), shape("disk", 8)
    valid = np.linalg.norm(image.points, axis=1) < 1.01
    arrays = {"u": valid * linear(image.points), "vtkValidPointMask": valid.astype(np.int8)}
    path = write_vtu(tmp_path / "u.vtu", image.points, image.cells, **arrays)
    assert_field(read_field(path, disk), LINEAR, disk)
    with pytest.raises(InputError, match=r"masked by vtkValidPointMask, has \d+ gaps"):
        read_field(path, SQUARE)


def test_a_gap_elsewhere_does_not_excuse_data_that_stops_short(tmp_path):
    short = shape("rectangle", 8, [[-1, 0.9], [0, 1]])
    u = np.where(short.points[:, 0] < -0.9, np.nan, linear(short.points))
    with pytest.raises(InputError, match=r"does not cover the domain.* \(1, "):
        read_field(write_vtu(tmp_path / "u.vtu", short.points, short.cells, u=u), SQUARE)


# Values inside cells


def test_cells_with_nodes_of_their_own(tmp_path):
    points, cells = X[CELLS].reshape(-1, 2), np.arange(CELLS.size).reshape(-1, 3)
    right = np.repeat(MESH.centroids[:, 0] > 0.5, 3)
    path = write_vtu(
        tmp_path / "u.vtu", points, cells, u=linear(points) + 10 * right, v=linear(points)
    )
    assert_field(read_field(path, MESH, "u"), JUMP, MESH)
    assert_field(read_field(path, SQUARE, "u"), JUMP)
    assert isinstance(read_field(path, MESH, "v"), VertexValues)


@pytest.mark.parametrize(
    ("grid", "element", "kind"),
    [
        (skfem.MeshTri, skfem.ElementTriP2, "triangle6"),
        (skfem.MeshQuad, skfem.ElementQuadS2, "quad8"),
        (skfem.MeshQuad, skfem.ElementQuad2, "quad9"),
    ],
)
def test_any_function_of_the_element_is_scikit_fems(tmp_path, grid, element, kind):
    basis = skfem.Basis(grid.init_tensor(np.array([0, 0.3, 1]), np.array([0, 0.6, 1])), element())
    u = np.random.default_rng(0).standard_normal(basis.N)
    path = write_vtu(tmp_path / "u.vtu", basis.doflocs.T, basis.element_dofs.T, kind, u=u)
    points = np.random.default_rng(1).random((50, 3)) * [1, 1, 0]
    assert read_field(path, SQUARE).at(points) == pytest.approx(basis.probes(points.T[:2]) @ u)


def test_curved_cells_reach_a_curved_boundary(tmp_path):
    curved, disk = skfem.MeshTri2.init_circle(2), shape("disk", 24)
    x = curved.doflocs.T
    path = write_vtu(tmp_path / "u.vtu", x, curved.dofs.element_dofs.T, "triangle6", u=quadratic(x))
    assert_field(read_field(path, disk), QUADRATIC, disk)


def test_a_first_order_field_on_second_order_cells(tmp_path):
    basis = skfem.Basis(MESH.to_skfem(), skfem.ElementTriP2())
    u = np.where(np.arange(basis.N) < len(X), linear(basis.doflocs.T), np.nan)
    path = write_vtu(tmp_path / "u.vtu", basis.doflocs.T, basis.element_dofs.T, "triangle6", u=u)
    assert_field(read_field(path, SQUARE), LINEAR)


# XDMF


class Xdmf:
    def __init__(self, folder, form="HDF", order="<"):
        self.folder, self.form, self.order, self.count = folder, form, order, 0

    def item(self, values):
        values, self.count = np.asarray(values), self.count + 1
        stored, extra = values.astype(values.dtype.newbyteorder(self.order)), ""
        if self.form == "HDF":
            with h5py.File(self.folder / "u.h5", "a") as file:
                file[f"a/{self.count}"] = stored
            text = f"u.h5:/a/{self.count}"
        elif self.form == "Binary":
            (self.folder / (text := f"{self.count}.bin")).write_bytes(b"head" + stored.tobytes())
            extra = f' Seek="4" Endian="{"Big" if self.order == ">" else "Little"}"'
        else:
            text = words(values)
        kind = "Float" if values.dtype.kind == "f" else "Int"
        head = f'Dimensions="{words(values.shape)}" NumberType="{kind}" Precision="8"'
        return f'<DataItem {head} Format="{self.form}"{extra}>{text}</DataItem>'

    def mesh(self, points=X, cells=CELLS, kind="Triangle"):
        return (
            f'<Topology TopologyType="{kind}">{self.item(cells)}</Topology>'
            f'<Geometry GeometryType="{"XYZ"[: points.shape[1]]}">{self.item(points)}</Geometry>'
        )

    def attribute(self, name, values, centre="Node"):
        return f'<Attribute Name="{name}" Center="{centre}">{self.item(values)}</Attribute>'

    def checkpoint(self, family, degree, values):
        """From values [cell, degree of freedom], which are stored in a shuffled vector."""
        dofs = np.random.default_rng(0).permutation(values.size)
        vector = values.ravel()[np.argsort(dofs)]
        starts, cells = np.arange(0, values.size + 1, values.shape[1]), np.arange(len(values))
        items = "".join(self.item(a[:, None]) for a in (dofs, vector, starts, cells))
        element = f'ElementFamily="{family}" ElementDegree="{degree}" ElementCell="triangle"'
        head = 'ItemType="FiniteElementFunction" Name="u" Center="Other" AttributeType="Scalar"'
        return f"<Attribute {head} {element}>{items}</Attribute>"

    def save(self, *grids):
        head = '<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude">'
        return write(self.folder / "u.xdmf", f"{head}<Domain>{''.join(grids)}</Domain></Xdmf>")


def grid(*parts, time=None):
    clock = "" if time is None else f'<Time Value="{time}"/>'
    return f'<Grid Name="mesh" GridType="Uniform">{clock}{"".join(parts)}</Grid>'


def collection(kind, name, *grids):
    return (
        f'<Grid Name="{name}" GridType="Collection" CollectionType="{kind}">{"".join(grids)}</Grid>'
    )


def include(path):
    return f'<xi:include xpointer="xpointer({path}/*[self::Topology or self::Geometry])"/>'


@pytest.mark.parametrize(
    ("form", "order"), [("HDF", "<"), ("HDF", ">"), ("Binary", "<"), ("Binary", ">"), ("XML", "<")]
)
def test_dolfin_functions_on_their_own_meshes(tmp_path, form, order):
    (folder := tmp_path / "run 12:30").mkdir()
    x, series = Xdmf(folder, form, order), []
    for name, mesh, factor in (("u", MESH, 1), ("p", shape("rectangle", 3), -1)):
        values = factor * linear(mesh.points)[:, None]
        first = grid(x.mesh(mesh.points, mesh.cells), x.attribute(name, 0 * values), time=0)
        shared = include(f"//Grid[@Name=&quot;TimeSeries_{name}&quot;]/Grid[1]")
        later = [grid(shared, x.attribute(name, time * values), time=time) for time in (1, 2)]
        series.append(collection("Temporal", f"TimeSeries_{name}", first, *later))
    path = x.save(*series)
    assert_field(read_field(path, SQUARE, "u"), f"2*({LINEAR})")
    assert_field(read_field(path, SQUARE, "p", time=1), f"-({LINEAR})")
    with pytest.raises(InputError, match="'p', 'u'"):
        read_field(path, SQUARE)


def test_an_hdf5_file_that_the_user_has_open(tmp_path):
    x = Xdmf(tmp_path)
    path = x.save(grid(x.mesh(), x.attribute("u", linear(X))))
    with h5py.File(tmp_path / "u.h5"):
        assert_field(read_field(path, SQUARE), LINEAR)


def test_dolfinx_functions_beside_tags_of_facets(tmp_path):
    x, mesh = Xdmf(tmp_path), include("/Xdmf/Domain/Grid[@GridType='Uniform'][1]")
    facets = grid(
        '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>',
        f'<Topology TopologyType="PolyLine" NodesPerElement="2">{x.item(MESH.edges)}</Topology>',
        x.attribute("tags", np.arange(len(MESH.edges)), "Cell"),
    )
    steps = [
        grid(mesh, x.attribute("c", t * linear(MESH.centroids), "Cell"), time=t) for t in (1, 3)
    ]
    path = x.save(grid(x.mesh()), facets, collection("Temporal", "c", *steps))
    assert_field(read_field(path, SQUARE, "c"), f"3*({LINEAR})")
    assert list(read_mesh(path).cell_data) == ["c"]


def test_a_dolfin_mesh_function_refers_to_the_geometry_of_its_mesh(tmp_path):
    x = Xdmf(tmp_path)
    facets = grid(
        f'<Topology TopologyType="PolyLine" NodesPerElement="2">{x.item(MESH.edges)}</Topology>',
        '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>',
        x.attribute("tags", np.arange(len(MESH.edges)), "Cell"),
    )
    assert np.array_equal(read_mesh(x.save(grid(x.mesh()), facets)).cells, CELLS)


def test_xdmf_in_parts_with_mixed_cells_references_and_slabs(tmp_path):
    x = Xdmf(tmp_path)
    history = x.item(np.outer([0, 1, 5], linear(X))).replace("<DataItem", '<DataItem Name="all"')
    slab = (
        '<Attribute Name="u"><DataItem ItemType="HyperSlab" Dimensions="9">'
        '<DataItem Dimensions="3 2">1 0 1 1 1 9</DataItem>'
        '<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="all"]</DataItem>'
        "</DataItem></Attribute>"
    )
    left = grid(x.mesh(X, np.array([5, 0, 3, 4, 1, 4, 1, 4, 5, 3, 3, 1, 5, 2]), "Mixed"), slab)
    right = grid(x.mesh(X, np.array([[3, 6, 7, 4], [4, 7, 8, 5]]), "Quadrilateral"), slab)
    path = x.save(history, collection("Spatial", "parts", left, right))
    assert_field(read_field(path, SQUARE), LINEAR)
    assert len(read_mesh(path).points) == 9


def test_a_structured_xdmf_grid_lists_its_last_axis_first(tmp_path):
    x, box = Xdmf(tmp_path), shape("box", 2, [[1, 3], [0, 1], [0, 0.5]])
    z, y, along = np.meshgrid([0, 0.5], [0, 0.5, 1], [1, 5 / 3, 7 / 3, 3], indexing="ij")
    geometry = x.item([0.0, 0, 1]) + x.item([0.5, 0.5, 2 / 3])
    path = x.save(
        grid(
            '<Topology TopologyType="3DCoRectMesh" Dimensions="2 3 4"/>',
            f'<Geometry GeometryType="ORIGIN_DXDYDZ">{geometry}</Geometry>',
            x.attribute("u", linear(np.stack([along, y, z], axis=-1))),
        )
    )
    assert_field(read_field(path, box), LINEAR, box)


@pytest.mark.parametrize(
    "pointer", ['xpointer="xpointer(//Xdmf/Domain/Grid)"', 'xpointer="element(/1/1/1)"', ""]
)
@pytest.mark.parametrize("kind", ["Spatial", "Temporal"])
def test_grids_that_are_included_from_other_files(tmp_path, kind, pointer):
    members = []
    for k, cells in enumerate(np.split(CELLS, 2) if kind == "Spatial" else [CELLS, CELLS]):
        (folder := tmp_path / f"part {k}").mkdir()  # each has an HDF5 file of the same name
        x, time = Xdmf(folder), k if kind == "Temporal" else 1
        x.save(grid(x.mesh(X, cells), x.attribute("u", time * linear(X)), time=time))
        members.append(f'<xi:include href="part%20{k}/u.xdmf" {pointer}/>')
    path = Xdmf(tmp_path).save(collection(kind, "all", *members))
    assert_field(read_field(path, SQUARE), LINEAR)
    assert len(read_mesh(path).cells) == 8
    write(folder / "u.xdmf", path.read_text().replace("part%200/", "../"))
    with pytest.raises(InputError, match="include each other"):
        read_mesh(path)
    (folder / "u.xdmf").unlink()
    with pytest.raises(InputError, match=r"part 1/u\.xdmf is missing"):
        read_mesh(path)


def test_a_collection_of_grids_that_stand_elsewhere_in_the_file(tmp_path):
    x = Xdmf(tmp_path)
    parts = [grid(x.mesh(X, cells), x.attribute("u", linear(X))) for cells in np.split(CELLS, 2)]
    first = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid[1])"/>'
    second = '<Grid Reference="/Xdmf/Domain/Grid[2]"/>'
    assert len(read_mesh(x.save(*parts, collection("Spatial", "all", first, second))).cells) == 8
    with pytest.raises(InputError):  # a collection that holds itself
        read_mesh(x.save(collection("Spatial", "all", first)))


@pytest.mark.parametrize(("kind", "count"), [("Polyvertex", 9), ("Triangle", 8)])
def test_a_topology_without_a_list_takes_the_points_in_order(tmp_path, kind, count):
    x, points = Xdmf(tmp_path), X if kind == "Polyvertex" else X[CELLS].reshape(-1, 2)
    topology = f'<Topology TopologyType="{kind}" NumberOfElements="{count}"/>'
    geometry = f'<Geometry GeometryType="XY">{x.item(points)}</Geometry>'
    path = x.save(grid(topology, geometry, x.attribute("u", linear(points))))
    assert_field(read_field(path, SQUARE), LINEAR)


# The places of FEniCS's degrees of freedom on a cell, in multiples of 1/degree.
DOFS = {
    (2, 1): "100 010 001",
    (2, 2): "200 020 002 011 101 110",
    (2, 3): "300 030 003 021 012 201 102 210 120 111",
    (3, 2): "2000 0200 0020 0002 0011 0101 0110 1001 1010 1100",
}


@pytest.mark.parametrize(("d", "degree"), DOFS)
def test_dolfin_checkpoints(tmp_path, d, degree):
    x, mesh = Xdmf(tmp_path), MESH if d == 2 else shape("box", 2)
    weights = np.array([list(site) for site in DOFS[d, degree].split()], float) / degree
    sites, right = weights @ mesh.points[mesh.cells], mesh.centroids[:, :1] > 0.5
    values = linear(sites) + 10 * right if degree == 1 else quadratic(sites)
    own = x.mesh(mesh.points, mesh.cells, "Triangle" if d == 2 else "Tetrahedron")
    vector = np.hstack([0 * values, values])
    steps = [grid(own, x.checkpoint("DG", degree, k * vector), time=0) for k in (0, 1)]
    field = read_field(x.save(collection("Temporal", "u", *steps)), mesh, component=1)
    assert_field(field, JUMP if degree == 1 else QUADRATIC, mesh)


def test_a_checkpoint_of_cell_values_and_one_of_fluxes(tmp_path):
    x = Xdmf(tmp_path)
    path = x.save(grid(x.mesh(), x.checkpoint("DG", 0, linear(MESH.centroids)[:, None])))
    assert_field(read_field(path, SQUARE), LINEAR)
    path = x.save(grid(x.mesh(), x.checkpoint("RT", 1, np.ones((8, 3)))))
    with pytest.raises(InputError, match="RT 1 on triangles, which is not read; interpolate"):
        read_field(path, SQUARE)
    assert len(read_mesh(path).cells) == 8


# Exodus


def exodus(path, form="NETCDF3_64BIT_OFFSET"):
    """The older layout, with all nodal variables in one array. `c` is not valid on block 2."""
    file = netCDF4.Dataset(path, "w", format=form)
    file.createDimension("time_step", None)

    def variable(name, values, timed=False):
        values = np.asarray(values)
        axes = [file.createDimension(f"{name}{k}", n).name for k, n in enumerate(values.shape)]
        made = file.createVariable(name, values.dtype, ["time_step", *axes[1:]] if timed else axes)
        made[:] = values
        return made

    def names(*texts):
        return np.array([list(text.ljust(8, "\0")) for text in texts], "S1")

    variable("time_whole", [0.0, 4.0], timed=True)
    variable("coord", X.T)
    variable("name_nod_var", names("p", "u\0junk"))
    variable("vals_nod_var", np.array([[-7 + 0 * X[:, 0], t * linear(X)] for t in (0, 4)]), True)
    variable("name_elem_var", names("c"))
    variable("elem_var_tab", np.int32([[1], [0]]))
    for block, cells in enumerate(np.split(CELLS, 2), 1):
        variable(f"connect{block}", np.int32(cells + 1)).elem_type = "TRI3"
        variable(f"vals_elem_var1eb{block}", np.zeros((2, 4)), timed=True)
    return file


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_the_older_exodus_layout_and_the_truth_table(tmp_path, form):
    exodus(path := tmp_path / "out.e", form).close()
    assert_field(read_field(path, SQUARE, "u"), f"4*({LINEAR})")
    assert_field(read_field(path, SQUARE, "u", step=0), 0)
    with pytest.raises(InputError, match="'c' has 4 gaps"):
        read_field(path, SQUARE, "c")


def test_an_exodus_step_that_was_begun_but_not_written(tmp_path):
    with exodus(path := tmp_path / "out.e") as file:
        file["time_whole"][2] = 5
    with pytest.raises(InputError, match="'u' has 9 gaps"):
        read_field(path, SQUARE, "u")


def test_the_components_of_an_exodus_element_variable_are_joined(tmp_path):
    with exodus(path := tmp_path / "out.e") as file:
        file.renameVariable("name_elem_var", "unused")
        file.renameVariable("elem_var_tab", "untrue")
        names = file.createVariable("name_elem_var", "S1", file["name_nod_var"].dimensions)
        names[:] = np.array(["v_x", "v_y"], "S8").view("S1").reshape(2, 8)
        for block, values in enumerate(np.split(linear(MESH.centroids), 2), 1):
            axes = file[f"vals_elem_var1eb{block}"].dimensions
            file.createVariable(f"vals_elem_var2eb{block}", "f8", axes)[1] = values
    assert_field(read_field(path, SQUARE, "v", component=1), LINEAR)
    assert_field(read_field(path, SQUARE, "v", component=0), 0)


# Gmsh and legacy VTK


@pytest.mark.parametrize("kind", ["ElementData", "ElementNodeData"])
@pytest.mark.parametrize("copy", [0, 1, 2])
def test_gmsh_values_on_one_copy_of_a_cell_in_several_groups(tmp_path, kind, copy):
    nodes = "".join(f"{k + 1} {words(x)} 0\n" for k, x in enumerate(X))
    cells = [f"{k + 1} 2 2 {k % 3 + 1} 1 {words(CELLS[k // 3] + 1)}\n" for k in range(24)]
    own = [f"3 {words(v)}" for v in linear(X[CELLS])] if "Node" in kind else linear(MESH.centroids)
    values = "".join(f"{3 * k + copy + 1} {value}\n" for k, value in enumerate(own))
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n9\n{nodes}$EndNodes\n"
    text += f"$Elements\n24\n{''.join(cells)}$EndElements\n"
    text += f'${kind}\n1\n"u"\n1\n0\n3\n0\n1\n8\n{values}$End{kind}\n'
    assert_field(read_field(write(tmp_path / "u.msh", text), SQUARE), LINEAR)


@pytest.mark.parametrize(
    ("form", "values"), [("ASCII", b"0 0.784314 0 0.784314"), ("BINARY", bytes([0, 200, 0, 200]))]
)
def test_bytes_that_vtk_saves_as_colours(tmp_path, form, values):
    head = f"# vtk DataFile Version 3.0\n\n{form}\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2 2 1\n"
    head += "POINT_DATA 4\nCOLOR_SCALARS grey 1\n"
    (path := tmp_path / "u.vtk").write_bytes(head.encode() + values + b"\n")
    assert_field(read_field(path, SQUARE), "200*x")


# Tecplot

HEAD = 'TITLE = "ZONE 1, VARIABLES = none"\nVARIABLES = "X [m]"\n"Y [m]", "u"\n'
POINT, BLOCK = rows(np.c_[X, linear(X)]), rows(np.c_[X, linear(X)].T)
COORDINATES, TRIANGLES = rows(X.T), rows(CELLS + 1)
FE = "N=9, E=8, ZONETYPE=FETRIANGLE, DATAPACKING=BLOCK"
TECPLOT = {
    "ordered": f"{HEAD}ZONE I=3, J=3, F=POINT\n{POINT}",
    "no packing": f"variables = x y u\nzone i=3 j=3\n# a remark\n{POINT.replace(' ', ', ')}",
    "block": f'{HEAD}DATASETAUXDATA a="1"\nZONE T="I=5"\n I=3, J=3, K=1, ZONETYPE=Ordered\n'
    f' DATAPACKING=BLOCK\n AUXDATA Common.Time="3"\n DT=(SINGLE SINGLE DOUBLE)\n{BLOCK}'
    'TEXT X=1, Y=2, T="a"\n',
    "repeats": f"{HEAD}ZONE I=3 J=3 F=BLOCK\n3*0 3*5.0D-1 3*1\n{rows(np.c_[X[:, 1], linear(X)].T)}",
    "list of points": f"{HEAD}ZONE I=9\n{POINT}",
    "no zone": HEAD + POINT,
    "fepoint": f"{HEAD}ZONE N=9, E=8, F=FEPOINT, ET=TRIANGLE\n{POINT}{TRIANGLES}",
    "triangles as quads": f"{HEAD}ZONE N=9 E=8 F=FEPOINT ET=QUADRILATERAL\n{POINT}"
    + rows(CELLS[:, [0, 1, 2, 2]] + 1),
    "cells": f"{HEAD}ZONE {FE}, VARLOCATION=([1-2]=NODAL, [3]=CELLCENTERED)\n{COORDINATES}"
    f"{words(linear(MESH.centroids))}\n{TRIANGLES}",
    "ordered cells": f"{HEAD}ZONE I=3, J=3, DATAPACKING=BLOCK, VARLOCATION=([3]=CELLCENTERED)\n"
    f"{COORDINATES}2.25 3.75 3.25 4.75\n",
    "parts": HEAD + "".join(f"ZONE I=3, J=2\n{rows(np.c_[x, linear(x)])}" for x in (X[:6], X[3:])),
    "times": f"{HEAD}ZONE {FE}, SOLUTIONTIME=0, PASSIVEVARLIST=[3]\n{COORDINATES}{TRIANGLES}"
    f"ZONE {FE}, SOLUTIONTIME=1, VARSHARELIST=([1,2]=1), CONNECTIVITYSHAREZONE=1\n"
    f"{words(linear(X))}\nZONE {FE}, SOLUTIONTIME=0.5, VARSHARELIST=([1-2]),"
    " CONNECTIVITYSHAREZONE=1\n9*-7\n",
    "node numbers": f"VARIABLES = n a b u\nZONE N=9 E=8 F=FEPOINT ET=TRIANGLE NV=1\n"
    f"{rows(np.c_[10 * np.arange(9) + 5, X, linear(X)][::-1])}{rows(10 * CELLS + 5)}",
    "node numbers in blocks": f"VARIABLES = x y n u\nZONE {FE}, NV=3\n"
    f"{rows(np.c_[X, np.arange(1, 10), linear(X)][[4, 0, 1, 2, 3, 8, 7, 6, 5]].T)}{TRIANGLES}",
    "NV as meshio reads it": f"{HEAD}ZONE {FE}, NV=2\n{COORDINATES}"
    f"{words(linear(MESH.centroids))}\n{TRIANGLES}",
    "NV as a count": f"{HEAD}ZONE {FE}, NV=3\n{BLOCK}{TRIANGLES}",
    "a static part": HEAD
    + "".join(
        f"ZONE I=3, J=2, STRANDID={strand}, SOLUTIONTIME={time}\n{rows(np.c_[x, k * linear(x)])}"
        for strand, time, x, k in [(0, 7, X[:6], 1), (1, 0, X[3:], 0), (1, 1, X[3:], 1)]
    ),
    "static parts": HEAD
    + "".join(
        f"ZONE I=3, J=2, STRANDID=0, SOLUTIONTIME={time}\n{rows(np.c_[x, linear(x)])}"
        for time, x in enumerate((X[:6], X[3:]))
    ),
    "steps that are called static": HEAD
    + "".join(
        f"ZONE I=3, J=3, STRANDID=0, SOLUTIONTIME={time}\n{rows(np.c_[X, time * linear(X)])}"
        for time in (0, 1)
    ),
}


@pytest.mark.parametrize("layout", TECPLOT)
def test_tecplot(tmp_path, layout):
    assert_field(read_field(write(tmp_path / "u.dat", TECPLOT[layout]), SQUARE), LINEAR)


@pytest.mark.parametrize(
    "second",
    [
        "ZONE N=9 E=8 F=FEPOINT ET=TRIANGLE D=(1,2,FECONNECT)\n9*-7\n",
        f"ZONE I=2 J=2\n{rows(np.c_[X[[0, 2, 6, 8]], [-7] * 4])}",
    ],
    ids=["the same cells", "other cells"],
)
def test_tecplot_zones_in_one_place_need_a_choice(tmp_path, second):
    path = write(tmp_path / "u.tec", TECPLOT["fepoint"] + second)
    with pytest.raises(InputError, match=r"zones \(`step` takes one alone"):
        read_field(path, SQUARE)
    assert_field(read_field(path, SQUARE, step=0), LINEAR)
    assert_field(read_field(path, SQUARE, step=-1), -7)


@pytest.mark.parametrize(
    ("names", "x", "y"),
    [
        (["x", "r", "Y(O2)", "T"], 0, 1),
        (["r [m]", "z [m]", "X[CH4]", "Y[CH4]"], 0, 1),
        (["x", "r", "Y", "T"], 0, 1),
        (["x", "y", "Z(mixture)", "T"], 0, 1),
        (["x", "y", "T", "Z"], 0, 1),
        (["Y(O2)", "T", "y (mm)", "x (mm)"], 3, 2),
        (["y [furlong]", "x [furlong]", "T", "Z(H2)"], 1, 0),
        (["T", "Y/D", "X/D", "p"], 2, 1),
    ],
)
def test_tecplot_tells_coordinates_from_fractions_of_species(tmp_path, names, x, y):
    table = np.tile(quadratic(X)[:, None], 4)
    table[:, [x, y]] = X
    text = f"VARIABLES = {json.dumps(names)[1:-1]}\nZONE I=3, J=3, F=POINT\n{rows(table)}"
    read = read_mesh(write(tmp_path / "u.dat", text))
    assert np.array_equal(read.points, X)
    assert set(read.point_data) == set(names) - {names[x], names[y]}


def test_tecplot_cells_with_node_numbers_that_do_not_exist(tmp_path):
    text = TECPLOT["node numbers"].replace("85.0", "86.0")
    with pytest.raises(InputError, match="NV=1"):
        read_mesh(write(tmp_path / "u.dat", text))


def test_tecplot_lists_of_the_same_points_are_not_averaged(tmp_path):
    text = TECPLOT["list of points"] + f"ZONE I=9\n{rows(np.c_[X, [-7] * 9])}"
    with pytest.raises(InputError, match=r"zones .* with different values"):
        read_field(write(tmp_path / "u.dat", text), SQUARE)


def test_a_polar_tecplot_zone_closes_on_itself(tmp_path):
    r, angle = np.meshgrid(np.linspace(0, 1, 4), np.linspace(0, 2 * np.pi, 17))
    x = np.c_[(r * np.cos(angle)).ravel(), (r * np.sin(angle)).ravel()]
    path = write(tmp_path / "u.dat", f"{HEAD}ZONE I=4, J=17\n{rows(np.c_[x, linear(x)])}")
    assert read_mesh(path).warnings == ()
    assert_field(read_field(path, disk := shape("disk", 6)), LINEAR, disk)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", ["block", "times", "parts", "xdmf"])
def test_damage_gives_a_field_or_an_input_error(tmp_path, layout):
    x = Xdmf(tmp_path, "XML")
    if layout == "xdmf":
        path = x.save(grid(x.mesh(), x.checkpoint("CG", 1, linear(X[CELLS])), time=1))
    else:
        path = write(tmp_path / "u.tec", TECPLOT[layout])
    assert_survives_damage(path, path.read_bytes())


# Kinds that are not read, and limits

ASCII_VTU = (WRITTEN / "linear/ascii.vtu").read_text()
NOT_READ = {
    "u.vtu": (re.sub(r'(Name="types".*\s*)5', r"\g<1>42", ASCII_VTU), "polyhedra"),
    "zstd.vtu": ((WRITTEN / "linear/pixels.vtu").read_text().replace("ZLib", "Zstd"), "Zstd"),
    "table.vtt": ('<VTKFile type="Table"><Table/></VTKFile>', "'Table'"),
    "u.vtk": ("# vtk DataFile Version 5.1\n\nASCII\nDATASET TABLE\n", "'TABLE'"),
    "u.vtkhdf": ("\x89HDF", "this format"),
    "u.plt": ("#!TDV112\1\0\0\0", "binary Tecplot"),
    "u.dat": (f"{HEAD}ZONE NODES=4 FACES=4 ELEMENTS=1 ZONETYPE=FEPOLYGON\n", "FEPOLYGON"),
    "u.pos": ('View "u" {ST(0,0,0,1,0,0,0,1,0){1,2,3};};', "list-based"),
    "modal.msh": (
        (WRITTEN / "jump/element-nodes-2.2-text.msh").read_text().replace("1 -1 -1", "1 0 0"),
        "interpolation scheme",
    ),
}


@pytest.mark.parametrize("name", NOT_READ)
def test_a_valid_file_of_another_kind_is_not_called_damaged(tmp_path, name):
    text, kind = NOT_READ[name]
    with pytest.raises(InputError, match=f"{kind}.* not read; ") as error:
        read_field(write(tmp_path / name, text), SQUARE, "u")
    assert "damaged" not in str(error.value).removeprefix(str(tmp_path))


def inflating_vtu(path, blocks, block, claimed):
    packed = zlib.compress(bytes(block))
    header = np.array([blocks, claimed, 0, *[len(packed)] * blocks], "<u4").tobytes()
    text = (base64.b64encode(header) + base64.b64encode(packed * blocks)).decode()
    array = f'<DataArray type="Float64" Name="u" format="binary">{text}</DataArray>'
    write(path, re.sub(r'(?s)<DataArray type="Float64" Name="u".*?</DataArray>', array, ASCII_VTU))
    read_field(path, SQUARE, "u")


def inflating_xdmf(path):
    x = Xdmf(path.parent)
    x.save(grid(x.mesh(), x.attribute("u", linear(X))))
    with h5py.File(path.with_suffix(".h5"), "a") as file:
        del file["a/3"]
        file.create_dataset("a/3", (2**28,), float, compression="gzip")
    read_field(path, SQUARE)


def inflating_exodus(path):
    with exodus(path, "NETCDF4") as file:
        file.createVariable("coordz", "f8", file.createDimension("many", 2**28).name, zlib=True)
    read_field(path, SQUARE, "u")


def inflating_med(path):
    path.write_bytes((WRITTEN / "linear/grid.med").read_bytes())
    with h5py.File(path, "a") as file:
        (nodes,) = (state["NOE"] for state in file["ENS_MAA/mesh"].values())
        nodes.create_dataset("COO", (2**28,), float, compression="gzip")
    read_field(path, SQUARE, "u")


def inflating_npz(path, claimed):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open("a.npy", "w") as member:
            for _ in range(64):
                member.write(bytes(2**20))
        archive.filelist[0].file_size = claimed
    read_matrix(path)


INFLATING = {
    "honest.vtu": (lambda path: inflating_vtu(path, 1024, 2**20, 2**20), "limit"),
    "more than the points.vtu": (lambda path: inflating_vtu(path, 64, 2**20, 2**20), "in place of"),
    "false size.vtu": (lambda path: inflating_vtu(path, 1, 2**26, 72), "size that it announces"),
    "u.xdmf": (inflating_xdmf, "limit"),
    "u.e": (inflating_exodus, "limit"),
    "u.med": (inflating_med, "limit"),
    "honest.npz": (lambda path: inflating_npz(path, 2**31), "limit"),
    "false size.npz": (lambda path: inflating_npz(path, 200), "CRC"),
}


@pytest.mark.parametrize("name", INFLATING)
def test_arrays_that_inflate_are_refused_before_the_memory_is_taken(tmp_path, name):
    read, message = INFLATING[name]
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)
    again = read_matrix if name.endswith("npz") else lambda path: read_field(path, SQUARE, "u")
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            again(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
