"""Fields in files that the real VTK, Gmsh and MEDCoupling wrote; see `written/make.py`."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError, read_field, shape
from ioc_fem.geometry.refinement import refine
from ioc_fem.readers.mesh_file import read_mesh
from ioc_fem.readers.quality import describe
from tests.readers.fields import (
    JUMP,
    LINEAR,
    QUADRATIC,
    SQUARE,
    assert_field,
    assert_survives_damage,
)

WRITTEN = Path(__file__).parent / "written"
CUBE = shape("box", 3)
ONLY = {
    "gauss": "c",
    "profile": "u",
    "slice": "u",
    "strips": "u",
    "cloud": "u",
    "element-nodes": "u",
}


def files(folder):
    paths = sorted((WRITTEN / folder).glob("[!_]*.*"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def domain(path):
    return CUBE if "3d" in path.name else SQUARE


@files("linear")
def test_point_and_cell_data(path):
    for name in ONLY.get(path.stem, "uc"):
        field = read_field(path, domain(path), name)
        assert_field(field, LINEAR, domain(path), 1e-5)  # VTK's centres have six digits
        assert field.notes == ()


@files("linear")
def test_each_is_a_mesh_without_seams(path):
    refusal = {"cloud": "no cells", "two-meshes": "the meshes another, mesh"}.get(path.stem)
    if refusal:
        with pytest.raises(InputError, match=refusal):
            read_mesh(path)
    else:
        mesh = read_mesh(path)
        assert describe(mesh)["measure"] == pytest.approx(4 if path.stem == "profile" else 1)
        assert mesh.warnings == ()


@files("slices")
def test_a_slice_with_degenerate_cells(path):
    assert_field(read_field(path, SQUARE, "u"), LINEAR, error=1e-5)


@files("quadratic")
def test_the_nodes_of_higher_order_cells_count(path):
    assert_field(read_field(path, domain(path), "u"), QUADRATIC, domain(path))


@files("jump")
def test_jumps_stay_jumps(path):
    assert_field(read_field(path, SQUARE, "u"), JUMP)
    assert "u" in describe(read_mesh(path))["point_data"]


@files("series")
def test_a_series_gives_the_chosen_step(path):
    for name in ONLY.get(path.stem, "uc"):
        for keys, step, time in [({}, 2, 2), ({"step": 0}, 0, 0), ({"time": 0.5}, 1, 0.5)]:
            field = read_field(path, SQUARE, name, **keys)
            assert_field(field, f"{time}*({LINEAR})")
            assert field.notes == (f"{path}: step {step} at time {time}, of the 3 steps 0 to 2",)
    with pytest.raises(InputError, match=r"no step at time 1; the nearest times are 0, 0\.5, 2"):
        read_field(path, SQUARE, "u", time=1)


@files("alone")
def test_a_view_without_its_mesh_takes_the_problems(path):
    mesh = refine(ioc_fem.Problem(WRITTEN / "alone/_mesh.msh", "identity", alpha=1, u_o=0).mesh)
    for name in ONLY.get(path.stem, "uc"):
        field = read_field(path, mesh, name, step=1)
        means = assert_field(field, f"({LINEAR})/2", mesh, np.inf if name == "c" else 1e-9)
        assert mesh.measures @ means == pytest.approx(1.75)
    with pytest.raises(InputError, match="saved without its mesh; give that Gmsh file"):
        read_field(path, SQUARE, "u")
    with pytest.raises(InputError, match="belongs to another mesh"):
        read_field(path, WRITTEN / "jump/quads.msh", "c" if path.stem == "views" else "u")


@pytest.mark.parametrize(
    ("name", "arrays"),
    [
        ("linear/ascii.vtu", "'bits', 'c', 'p', 'u'"),
        ("linear/binary-51.vtk", "'bits', 'c', 'p', 'u'"),
        ("linear/two-meshes.med", "'c', 'p', 'u'"),
        ("series/views-4.1-text.msh", "'c', 'u'"),
        ("series/blocks.e", "'a', 'c', 'p_x', 'p_y', 'p_z', 'u', 'z'"),
    ],
)
def test_several_arrays_need_a_name(name, arrays):
    with pytest.raises(InputError, match=f"choose one by `name`: {arrays}$"):
        read_field(WRITTEN / name, SQUARE)


@pytest.mark.parametrize(
    "name", ["ascii.vtu", "raw-zlib-64-big.vtu", "ascii-42.vtk", "binary-51.vtk"]
)
def test_text_bits_and_vectors(name):
    path = WRITTEN / "linear" / name
    assert read_mesh(path).point_data["bits"].tolist() == [0, 1] * 4 + [0]
    assert_field(read_field(path, SQUARE, "p", 2), -7)
    with pytest.raises(InputError, match="'some words' holds text"):
        read_field(path, SQUARE, "some words")


def test_a_variable_of_one_exodus_block_is_a_gap_on_the_other():
    path, left = WRITTEN / "series/blocks.e", shape("rectangle", 3, [[0, 0.5], [0, 1]])
    assert_field(read_field(path, left, "a"), -7, left)
    with pytest.raises(InputError, match=r"'a' has 4 gaps in the domain"):
        read_field(path, SQUARE, "a")


def test_the_names_that_meshio_gave_still_work():
    assert_field(read_field(WRITTEN / "series/blocks.e", SQUARE, "p", component=1), -7)
    assert_field(read_field(WRITTEN / "series/steps.med", SQUARE, "u[1] - 0.5"), f"({LINEAR})/2")


@pytest.mark.parametrize(
    ("name", "formula"), [("jump/quads.msh", JUMP), ("quadratic/cubic.msh", QUADRATIC)]
)
def test_a_field_survives_refinement_other_processes_and_a_result_folder(tmp_path, name, formula):
    field = pickle.loads(pickle.dumps(read_field(WRITTEN / name, SQUARE, "u")))
    solution = ioc_fem.solve(ioc_fem.Problem(SQUARE, "poisson", alpha=0.01, u_o=field))
    solution.save(tmp_path / "out", plots=False)
    for u_o in (field, ioc_fem.load_solution(tmp_path / "out").problem.u_o):
        assert_field(u_o, formula)
        assert_field(u_o, formula, refine(SQUARE))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        "linear/ascii-42.vtk",
        "linear/binary-51.vtk",
        "linear/image.vtk",
        "linear/raw-lz4-32-little.vtu",
        "linear/inline-zlib-64-big.vtu",
        "linear/rectilinear.vtr",
        "linear/strips.vtp",
        "jump/element-nodes-2.2-text.msh",
        "jump/element-nodes-4.1-binary.msh",
    ],
)
def test_damage_gives_a_field_or_an_input_error(tmp_path, name):
    path = tmp_path / Path(name).name
    assert_survives_damage(path, (WRITTEN / name).read_bytes())
