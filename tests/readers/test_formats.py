import bz2
import gzip
import lzma

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ioc_fem.errors import InputError
from ioc_fem.readers import text
from ioc_fem.readers.mesh_file import read_mesh
from tests.readers import samples
from tests.readers.damage import damaged
from tests.readers.grids import measures, rows, tetrahedra
from tests.readers.samples import CELLS, FILES, LABELS, POINTS, XYZ, M, N, write

TEXT_FILES = [name for name in FILES if "binary" not in name and "endian" not in name]
BY_MESHIO = {
    "a.vtu": {},
    "text.vtu": {"binary": False},
    "a.vtk": {},
    "text.vtk": {"binary": False},
    "old.vtk": {"file_format": "vtk42", "binary": False},
    "a.xdmf": {},
    "a.exo": {},
    "a.med": {},
    "a.meshb": {},
    "a.ply": {},
    "text.ply": {"binary": False},
    "a.stl": {"binary": True},
    "text.stl": {"binary": False},
    "a.h5m": {},
    "a.dat": {},
    "a.mdpa": {},
    "a.su2": {},
    "ucd.inp": {"file_format": "avsucd"},
    "ansys.msh": {"file_format": "ansys", "binary": False},
}


def by_meshio(folder, name):
    points = POINTS if name == "a.su2" else XYZ
    cells = [("triangle", CELLS.astype(np.int32))]
    if name == "a.su2":  # meshio cannot write it
        body = rows(np.c_[[5] * M, CELLS])
        return write(
            folder, name, f"NDIME= 2\nNELEM= {M}\n{body}NPOIN= {N}\n{rows(points)}NMARK= 0\n"
        )
    meshio.write(folder / name, meshio.Mesh(points, cells), **BY_MESHIO[name])
    return folder / name


def assert_is_the_rectangle(mesh):
    np.testing.assert_array_equal(mesh.points[mesh.cells], POINTS[CELLS])
    assert len(mesh.points) == N


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_cells_in_the_order_of_the_file(tmp_path, name):
    assert_is_the_rectangle(read_mesh(write(tmp_path, name)))


@pytest.mark.parametrize("name", BY_MESHIO)
def test_meshio_formats_are_read_in_silence(tmp_path, capsys, name):
    path = by_meshio(tmp_path, name)
    capsys.readouterr()
    assert_is_the_rectangle(read_mesh(path))
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TEXT_FILES)
def test_text_saved_on_windows(tmp_path, name, encoding):
    content = FILES[name].decode().replace("\n", "\r\n").encode(encoding)
    assert_is_the_rectangle(read_mesh(write(tmp_path, name, content)))


@pytest.mark.parametrize(("suffix", "module"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
@pytest.mark.parametrize("name", ["v41-binary.msh", "triangle.ele", "netgen.vol", "dolfin.xml"])
def test_compressed_files(tmp_path, name, suffix, module):
    packed = module.compress(FILES[name])
    assert_is_the_rectangle(read_mesh(write(tmp_path, name + suffix, packed)))
    with pytest.raises(InputError, match="truncated"):
        read_mesh(write(tmp_path, name + suffix, packed[:-20]))


def test_the_limit_applies_to_the_unpacked_size(tmp_path):
    path = write(tmp_path, "large.msh.gz", gzip.compress(bytes(2**23)) * 30)
    with pytest.raises(InputError, match="unpacked file is larger than the limit"):
        read_mesh(path)
    with pytest.raises(InputError, match="unpacked file is larger than the limit of 1 MiB"):
        text.read_bytes(path, 2**20)


@pytest.mark.parametrize("name", [*FILES, *BY_MESHIO])
def test_a_truncated_file_is_refused_or_still_whole(tmp_path, name):
    path = write(tmp_path, name) if name in FILES else by_meshio(tmp_path, name)
    content, refused = path.read_bytes(), 0
    for size in range(0, len(content), len(content) // 37):
        path.write_bytes(content[:size])
        try:
            mesh = read_mesh(path)
        except InputError as error:
            refused += name in str(error)
        else:  # OBJ has neither counts nor an end mark
            assert len(mesh.cells) == M or "truncated" in mesh.warnings[0]
            assert name.endswith(".obj") or measures(mesh).sum() == pytest.approx(2)
    assert refused > 20


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
@settings(max_examples=30)
@given(data=st.data())
def test_a_damaged_file_gives_a_valid_mesh_or_an_input_error(tmp_path_factory, name, data):
    path = write(tmp_path_factory.getbasetemp(), name, data.draw(damaged(FILES[name])))
    try:
        mesh = read_mesh(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.isfinite(mesh.points).all()
        assert measures(mesh).min() > 0
        np.testing.assert_array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))


def test_tetrahedra_of_freefem_and_tetgen(tmp_path):
    points, cells = tetrahedra()
    freefem = f"{len(points)} {len(cells)} 0\n{rows(points, end=' 0')}{rows(cells + 1, end=' 1')}"
    write(tmp_path, "b.node", f"{len(points)} 3 0 0\n{rows(points, start=1)}")
    (tmp_path / "b.ele").write_text(f"{len(cells)} 4 1\n{rows(cells + 1, start=1, end=' 7')}")
    for path in (write(tmp_path, "a.msh", freefem), tmp_path / "b.node"):
        mesh = read_mesh(path)
        np.testing.assert_array_equal(mesh.points[mesh.cells], points[cells])


def test_gmsh_data_follows_labels_and_marks_gaps(tmp_path):
    order = np.random.default_rng(0).permutation(N)
    content = (
        samples.gmsh_41()
        + samples.gmsh_view("NodeData", "w", LABELS, np.zeros(N))
        + samples.gmsh_view("NodeData", "w", LABELS[order], POINTS[order, 0], step=1)
        + samples.gmsh_view("ElementData", "u", np.array([7, 2]), np.array([70.0, 20.0]))
    )
    mesh = read_mesh(write(tmp_path, "data.msh", content))
    np.testing.assert_array_equal(mesh.point_data["w"], mesh.points[:, 0])
    assert mesh.cell_data["u"][[1, 6]].tolist() == [20, 70]
    assert np.isnan(mesh.cell_data["u"]).sum() == M - 2


def test_one_face_of_a_solid_gets_a_warning(tmp_path):
    mesh = read_mesh(write(tmp_path, "face.msh", samples.gmsh_41(volumes=1)))
    assert "geometry has 3 dimensions" in mesh.warnings[0]


@pytest.mark.parametrize(
    "element", ["CPE3", "cps3", "CPE3H", "DC2D3", "S3R", "CAX3", "STRI3", "M3D3"]
)
def test_abaqus_element_names(tmp_path, element):
    assert_is_the_rectangle(read_mesh(write(tmp_path, "a.inp", samples.abaqus(element))))


def test_abaqus_instances_are_moved_and_then_turned(tmp_path):
    turned = "5., 0., 0.\n4., 0., 0., 4., 0., 1., 90.\n"
    mesh = read_mesh(write(tmp_path, "a.inp", samples.assembly("", turned)))
    np.testing.assert_array_equal(mesh.points[:N], POINTS)
    np.testing.assert_array_equal(mesh.points[N:], np.c_[4 - POINTS[:, 1], 1 + POINTS[:, 0]])
    assert len(mesh.cells) == 2 * M


@pytest.mark.parametrize(
    ("system", "axes"),
    [
        ("1, 2, 3", [[1, 0, 0], [0, 1, 0]]),
        ("1, 2, 3, 1, 7, 3", [[0, 1, 0], [-1, 0, 0]]),
        ("1, 2, 3, 1, 2, 5\n4, 2, 9", [[0, 0, 1], [1, 0, 0]]),
    ],
)
def test_abaqus_nodes_in_a_local_system(tmp_path, system, axes):
    mesh = read_mesh(write(tmp_path, "a.inp", f"*System\n{system}\n{samples.abaqus()}"))
    np.testing.assert_array_equal(mesh.frame.to_file(mesh.points), POINTS @ axes + [1, 2, 3])


def test_abaqus_includes_and_continuation_lines(tmp_path):
    points, cells = tetrahedra()
    (tmp_path / "in").mkdir()
    (tmp_path / "in/nodes.inp").write_text(rows(points, ", ", 1))
    lines = "".join(f"{k + 1}, {a}, {b},\n {c}, {d}\n" for k, (a, b, c, d) in enumerate(cells + 1))
    (tmp_path / "cells.inp").write_text(f"*Element,\n type=C3D4\n{lines}")
    content = "*Node, input=in\\nodes.inp\n*Include, input=cells.inp\n*Node Output\nU\n"
    assert measures(read_mesh(write(tmp_path, "a.inp", content))).sum() == pytest.approx(2)


def test_abaqus_lists_the_middle_of_a_line_second(tmp_path):
    content = "*Node\n1, 0\n2, 1\n3, 3\n*Element, type=T2D3\n1, 1, 2, 3\n"
    assert measures(read_mesh(write(tmp_path, "a.inp", content))) == pytest.approx([3])


def test_abaqus_cells_that_stop_early(tmp_path):
    cut = "".join(samples.abaqus().splitlines(keepends=True)[:-6])
    assert "truncated" in read_mesh(write(tmp_path, "a.inp", cut)).warnings[0]
    with pytest.raises(InputError, match="truncated"):
        read_mesh(write(tmp_path, "a.inp", cut.rstrip()))


@pytest.mark.parametrize("spelling", ["tri", "Triangle", "TRISHELL3", "tri3 ", "SHELL3"])
def test_exodus_type_spellings(tmp_path, spelling):
    path = by_meshio(tmp_path, "a.exo")
    with netCDF4.Dataset(path, "r+") as file:
        file["connect1"].elem_type = spelling
    before = path.read_bytes()
    assert_is_the_rectangle(read_mesh(path))
    assert path.read_bytes() == before


def test_xdmf_as_fenics_writes_it(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"x": POINTS, "t": CELLS, "u0": np.zeros((N, 1)), "u1": POINTS[:, :1]})

    def item(name, shape):
        return f'<DataItem Dimensions="{shape}" Format="HDF">a.h5:/{name}</DataItem>'

    steps = "".join(
        f'<Grid><Time Value="{k}"/><Attribute Name="u" Center="Node">{item(f"u{k}", f"{N} 1")}'
        "</Attribute></Grid>"
        for k in range(2)
    )
    content = (
        f'<Xdmf Version="3.0"><Domain><Grid><Topology TopologyType="triangle">{item("t", f"{M} 3")}'
        f'</Topology><Geometry GeometryType="XY">{item("x", f"{N} 2")}</Geometry></Grid>'
        f'<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid></Domain></Xdmf>'
    )
    mesh = read_mesh(write(tmp_path, "a.xdmf", content))
    assert_is_the_rectangle(mesh)
    np.testing.assert_array_equal(mesh.point_data["u"].ravel(), POINTS[:, 0])
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"companion file a\.h5 is missing"):
        read_mesh(tmp_path / "a.xdmf")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msh", "", "empty"),
        ("a.msh", "version https://git-lfs.github.com/spec/v1", "Git LFS"),
        ("a.msh", FILES["v2.msh"].replace(b"2.2 0 8", b"3 0 8"), "version 3"),
        ("a.msh", FILES["v2.msh"].replace(b"\n3 2.0", b"\n4 2.0"), "node that does not exist"),
        ("a.msh", FILES["v2.msh"].replace(b"\n3 2.0", b"\n10 2.0"), "node 10 is defined twice"),
        ("a.msh", FILES["v2.msh"].replace(b"\n3 2.0", b"\n3 nan"), "not finite"),
        ("a.msh", FILES["v2.msh"].replace(b"\n15\n", b"\n99999999999999\n"), "announces"),
        ("a.geo", "Point(1) = {0, 0, 0};", "geometry, not a mesh"),
        ("a.unv", "    -1", r"'\.unv' is no mesh format"),
        ("a.node", samples.TRIANGLE_NODES, r"companion file a\.ele is missing"),
        ("a.mesh", "MFEM mesh v1.0", "MFEM"),
        ("a.inp", samples.abaqus("U12"), "'U12' are unknown"),
        ("a.inp", samples.abaqus() + "*Elgen\n1, 4\n", "Elgen"),
        ("a.inp", "*Include, input=gone.inp\n", "companion file gone.inp: no such file"),
        ("a.inp", "*Include, input=a.inp\n", "include each other"),
        ("a.inp", samples.assembly("", "0.7, 0.2\n"), "overlap"),
        ("a.bdf", samples.nastran(0).replace("GRID,1,,", "GRID,1,5,"), "local coordinate"),
        (
            "a.vtk",
            "DATASET STRUCTURED_POINTS\nDIMENSIONS 9999 9999 9999\n",
            "limit",
        ),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_mesh(write(tmp_path, name, content))


def test_paths_that_are_no_files(tmp_path):
    for path in (tmp_path, tmp_path / "gone.msh", tmp_path / ("x" * 300)):
        with pytest.raises(InputError, match=r"is not a file|no such file"):
            read_mesh(path)
