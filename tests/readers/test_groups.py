"""Regions and boundary parts, as each format's own program saves them."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import skfem

import ioc_fem
from ioc_fem.geometry.mesh import as_mesh
from ioc_fem.operators import Poisson
from ioc_fem.readers.mesh_file import read_mesh
from ioc_fem.readers.simplices import facet_measures

WRITTEN = Path(__file__).with_name("written") / "groups"  # by Gmsh, from meshes/two-cubes.geo


def region(mesh, name):
    """Its measure and its centre of mass."""
    m = mesh.measures * mesh.regions[name]
    return pytest.approx([m.sum(), *(m @ mesh.centroids / m.sum())])


def part(mesh, name):
    facets = mesh.boundary_facets[mesh.boundaries[name]]
    m = facet_measures(mesh.points, facets)
    return pytest.approx([m.sum(), *(m @ mesh.points[facets].mean(axis=1) / m.sum())])


@pytest.mark.parametrize("path", sorted(WRITTEN.iterdir()), ids=lambda path: path.name)
def test_groups_that_overlap_on_split_hexahedra(path):
    mesh = as_mesh(path)
    assert region(mesh, "steel") == [1, 0.5, 0.5, 0.5]
    assert region(mesh, "soft_foam") == [1, 1.5, 0.5, 0.5]
    assert region(mesh, "all") == [2, 1, 0.5, 0.5]
    assert part(mesh, "inlet") == [1, 0, 0.5, 0.5]
    assert part(mesh, "ends") == [2, 1, 0.5, 0.5]
    assert not mesh.boundaries["interface"].any() and "edge" not in mesh.boundaries
    if path.suffix == ".msh":  # each dimension has numbers of its own
        assert region(mesh, 2) == [1, 1.5, 0.5, 0.5] and part(mesh, "1") == [1, 0, 0.5, 0.5]


def test_a_condition_inside_the_domain_is_never_dropped_silently(tmp_path):
    def solve(path, name):
        operator = Poisson(boundary={name: {"dirichlet": 1}})
        return ioc_fem.solve(ioc_fem.Problem(path, operator, alpha=1, u_o=0).refined())

    with pytest.raises(ioc_fem.InputError, match="interface: has no facet on the boundary"):
        solve(WRITTEN / "4.1.msh", "interface")
    text = (WRITTEN / "4.1.msh").read_text().replace('"interface"', '"inlet"')
    (tmp_path / "a.msh").write_text(text)
    with pytest.warns(UserWarning, match="inlet: .* also reaches inside"):
        solve(tmp_path / "a.msh", "inlet")


ABAQUS = """\
*Part, name=Plate
*Node
1, 0, 0
2, 1, 0
3, 2, 0
4, 0, 1
5, 1, 1
6, 2, 1
*Element, type=CPS4, elset=Steel
10, 1, 2, 5, 4
*Element, type=CPS3
20, 2, 3, 6
30, 2, 6, 5
*Elset, elset="Soft foam", generate
20, 30, 10
*Nset, nset="Soft foam"
2, 3, 5, 6
*Elset, elset=both
steel, "Soft foam"
*Nset, nset=base, generate
1, 3
*End Part
*Assembly, name=A
*Instance, name=P-1, part=Plate
*End Instance
*Instance, name=P-2, part=Plate
0, 5, 0
*End Instance
*Elset, elset=_Lid_S3, internal, instance=P-2
10,
*Surface, type=ELEMENT, name=Lid
_Lid_S3, S3
P-2.30, S2
*Surface, name=skin
P-1.both,
*Nset, nset=left, instance=P-1
1, 4
*End Assembly
"""


def test_abaqus_sets_and_surfaces(tmp_path):
    (tmp_path / "a.inp").write_text(ABAQUS)
    mesh = as_mesh(tmp_path / "a.inp")
    assert region(mesh, "Steel") == [2, 0.5, 3] and region(mesh, "P-2.Soft foam") == [1, 1.5, 5.5]
    assert region(mesh, "P-1.both") == [2, 1, 0.5]
    assert part(mesh, "Lid") == [2, 1, 6] and part(mesh, "skin") == [6, 1, 0.5]
    assert part(mesh, "base") == [4, 1, 2.5] and part(mesh, "left") == [1, 0, 0.5]
    assert "_Lid_S3" not in mesh.regions and "Soft foam" not in mesh.boundaries


def test_faulty_sets_cost_only_the_names(tmp_path):
    (tmp_path / "a.inp").write_text(ABAQUS.replace("P-1.both", "P-1.lost"))
    read = read_mesh(tmp_path / "a.inp")
    assert len(read.cells) == 8 and not read.sets and "'lost'" in read.warnings[0]


@pytest.mark.parametrize(("d", "sides"), [(2, [3, 2]), (3, [3, 2]), (3, [3, 4])])
def test_exodus_blocks_side_sets_and_node_sets(tmp_path, d, sides):
    """In space, some programs count a triangle's edges from 3."""
    points = np.array([[0, 1, 2, 0, 1, 2], [0, 0, 0, 1, 1, 1], [0] * 6], float)
    arrays = {
        "coord": points[:d],
        "connect1": [[1, 2, 5, 4]],
        "connect2": [[2, 3, 6], [2, 6, 5]],
        "eb_prop1": [10, 20],
        "ss_prop1": [1],
        "elem_ss1": [1, 3],
        "side_ss1": sides,
        "ns_prop1": [1, 2],
        "node_ns1": [1, 4],
        "node_ns2": [1, 2, 3],
    }
    for key, names in {"eb": ["steel", ""], "ss": ["lid"], "ns": ["left", ""]}.items():
        arrays[f"{key}_names"] = np.array(names, "S8").view("S1").reshape(-1, 8)
    with netCDF4.Dataset(tmp_path / "a.exo", "w") as file:
        for key, values in ((key, np.asarray(values)) for key, values in arrays.items()):
            axes = [file.createDimension(f"{key}{i}", n) for i, n in enumerate(values.shape)]
            file.createVariable(key, values.dtype, axes)[:] = values
        file["connect1"].elem_type, file["connect2"].elem_type = "QUAD4", "TRI3"
    mesh = as_mesh(tmp_path / "a.exo")
    assert region(mesh, "steel") == [1, 0.5, 0.5] and region(mesh, 20) == [1, 1.5, 0.5]
    assert part(mesh, "lid") == [2, 1, 1] and part(mesh, 1) == [2, 1, 1]
    assert part(mesh, "left") == [1, 0, 0.5] and part(mesh, 2) == [2, 1, 0]


def test_freefem_labels(tmp_path):
    text = "4 2 2\n0 0 1\n1 0 1\n1 1 1\n0 1 1\n1 2 3 5\n1 3 4 6\n1 2 7\n3 4 8\n"
    (tmp_path / "a.msh").write_text(text)
    mesh = as_mesh(tmp_path / "a.msh")
    assert region(mesh, 6) == [0.5, 1 / 3, 2 / 3] and part(mesh, 8) == [1, 0.5, 1]


def test_a_scikit_fem_mesh_keeps_its_names():
    grid = skfem.MeshQuad().refined(2).with_boundaries({"lid": lambda x: x[1] == 1})
    mesh = as_mesh(grid.with_subdomains({"low": lambda x: x[1] < 0.5}))
    assert region(mesh, "low") == [0.5, 0.5, 0.25] and part(mesh, "lid") == [1, 0.5, 1]


SQUARE = "*Node\n" + "".join(f"{k + 1}, {k % 3}, {k // 3}\n" for k in range(9))
SQUARE += "*Element, type=CPS4, elset=all\n1,1,2,5,4\n2,2,3,6,5\n3,4,5,8,7\n4,5,6,9,8\n"
SIDES = "*Surface, name=bottom\n1, S1\n2, S1\n*Surface, name=corner\n2, S1\n2, S2\n"
SIDES += "*Surface, name=low, type=node\n1\n2\n3\n*Surface, name=end, type=node\n3\n"


def abaqus(tmp_path, text):
    (tmp_path / "a.inp").write_text(text)
    return as_mesh(tmp_path / "a.inp")


@pytest.mark.parametrize(
    "right", ["*Surface, name=S\nP-1.2, S2\nP-1.4, S2", "*Nset, nset=s, instance=P-1\n3, 6, 9"]
)
def test_a_name_of_the_assembly_is_not_merged_with_that_of_a_part(tmp_path, right):
    mesh = abaqus(
        tmp_path,
        f"*Part, name=P\n{SQUARE}*Surface, name=S\n1, S4\n3, S4\n*End Part\n*Assembly\n"
        f"*Instance, name=P-1, part=P\n*End Instance\n{right}\n"
        "*Elset, elset=all, instance=P-1\n1, 2\n*End Assembly\n",
    )
    assert part(mesh, "S") == [2, 2, 1] and part(mesh, "P-1.S") == [2, 0, 1]
    assert region(mesh, "all") == [2, 1, 0.5] and region(mesh, "P-1.all") == [4, 1, 1]


def test_a_surface_name_that_two_parts_use_gets_a_warning(tmp_path):
    parts = [f"*Part, name={name}\n{SQUARE}*Surface, name=S\n1, S1\n*End Part\n" for name in "AB"]
    placed = "*Instance, name=A-1, part=A\n*End Instance\n"
    placed += "*Instance, name=B-1, part=B\n5, 0, 0\n*End Instance\n"
    (tmp_path / "a.inp").write_text(f"{''.join(parts)}*Assembly\n{placed}*End Assembly\n")
    assert "2 parts have a surface 'S'" in read_mesh(tmp_path / "a.inp").warnings[0]


@pytest.mark.parametrize(
    ("how", "names", "expected"),
    [
        ("UNION", "bottom,\ncorner", [3, 4 / 3, 1 / 6]),
        ("Intersection", "bottom, corner", [1, 1.5, 0]),
        ("DIFFERENCE", "corner, bottom", [1, 2, 0.5]),
        ("DIFFERENCE", "low, end", [1, 0.5, 0]),
    ],
)
def test_combined_surfaces(tmp_path, how, names, expected):
    mesh = abaqus(tmp_path, f"{SQUARE}*Surface, name=it, combine={how}\n{names}\n{SIDES}")
    assert part(mesh, "it") == expected and part(mesh, "bottom") == [2, 1, 0]


def test_a_cropped_surface_costs_no_other_name(tmp_path):
    (tmp_path / "a.inp").write_text(
        f"{SQUARE}{SIDES}*Surface, name=it, crop\nbottom\n0,0,0,1,1,1\n"
    )
    read = read_mesh(tmp_path / "a.inp")
    assert "'it'" in read.warnings[0] and "bottom" in [own.label.name for own in read.sets]


@pytest.mark.parametrize(
    ("kind", "side", "expected"),
    [
        ("S4R", "S3", [2, 1, 0]),
        ("S4", "s6", [2, 0, 1]),
        ("M3D4", "S5", [2, 1, 2]),
        ("S4R", "E3", [2, 1, 2]),
        ("CPS4", "S3", [2, 1, 2]),
    ],
)
def test_calculix_counts_the_edges_of_shells_from_three(tmp_path, kind, side, expected):
    mesh = abaqus(tmp_path, f"{SQUARE.replace('CPS4', kind)}*Surface, name=it\nall, {side}\n")
    assert part(mesh, "it") == expected
