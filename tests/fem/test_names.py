"""Names from shapes and conditions, in formulas, and on finer and coarser meshes."""

import cProfile
import pickle
from dataclasses import replace

import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError, shape
from ioc_fem.clock import Deadline
from ioc_fem.fem.naming import facet_centres, inherited, named
from ioc_fem.fem.quadrature import sample, vertex_values
from ioc_fem.fem.spaces import Spaces
from ioc_fem.files.examples import FOLDER
from ioc_fem.geometry import refinement
from ioc_fem.geometry.coarsening import coarsen
from ioc_fem.geometry.mesh import Mesh, as_mesh
from ioc_fem.model.assembly import assemble
from ioc_fem.operators import Poisson
from ioc_fem.solvers.structured.hierarchy import hierarchy

SQUARE = shape("rectangle", 4)
BLOCK = as_mesh(FOLDER / "block.msh")


def refine(mesh, times=1):
    return inherited(refinement.refine(mesh, times), mesh)


def integral(value, mesh):
    return sample(value, Spaces(mesh), "f").integral()


@pytest.mark.parametrize("name", ["interval", "rectangle", "l-shape", "box"])
@pytest.mark.parametrize("times", [0, 2])
def test_the_sides_of_shapes_survive_refinement(name, times):
    mesh = refine(shape(name, 2), times)
    sides = ["left", "right", "bottom", "top", "front", "back"][: 2 * mesh.dimension]
    assert list(mesh.boundaries) == sides
    for k, side in enumerate(sides):
        end = (np.min, np.max)[k % 2](mesh.points[:, k // 2])
        assert (mesh.boundaries[side] == (facet_centres(mesh)[:, k // 2] == end)).all()


def test_a_files_groups_pass_to_the_pieces():
    mesh = refine(BLOCK, 2)
    assert (mesh.regions["foam"] == (mesh.centroids[:, 1] > 0.7)).all()
    near = np.linalg.norm(facet_centres(mesh) - [1.5, 0.35, 0], axis=1) < 0.16
    assert (mesh.boundaries["channel"] == near).all() and near.sum() == 4 * 28


def test_a_condition_is_tested_again_on_a_finer_mesh():
    mesh = named(SQUARE, {"r": 0.4}, regions={"disk": "hypot(x - 0.5, y - 0.5) < r"})
    assert integral("disk", refine(mesh, 5)) == pytest.approx(0.16 * np.pi, rel=2e-3)


def test_conditions_may_use_other_names():
    regions = {"hot": "steel and x < 1", "cold": "not hot"}
    mesh = named(BLOCK, None, {"ends": "lid or base", "wall": "sides and foam"}, regions)
    assert (mesh.regions["cold"] != mesh.regions["hot"]).all()
    assert mesh.boundaries["ends"].sum() == 68
    x, y, _ = facet_centres(mesh).T
    assert (mesh.boundaries["wall"] == ((abs(x - 1) > 0.999) & (y > 0.7))).all()


def test_regions_in_formulas():
    regions = {"My Name": "x < 0.25", "e": "x < 0.5", "k": SQUARE.centroids[:, 0] < 0.75}
    mesh = named(SQUARE, {"k": 7}, regions=regions)
    for text, value in {
        "my_name + region('My Name') + REGION(“my name”)": 0.75,
        "e + k": np.e + 7,
        "region('e') + region(k)": 1.25,
    }.items():
        assert integral(text, mesh) == pytest.approx(value)
        assert integral(text, pickle.loads(pickle.dumps(refine(named(mesh))))) == pytest.approx(
            value
        )
    assert integral("region(2)", BLOCK) == pytest.approx(0.6)


def test_between_regions_a_vertex_has_the_value_nearest_to_zero():
    mesh = named(SQUARE, regions={"a": "x < 0.5"})
    values = vertex_values("where(a, 2, inf)", mesh, "w_b", bound=True)
    assert ((values == 2) == (mesh.points[:, 0] <= 0.5)).all()


@pytest.mark.parametrize("source", ["shape", "refined", "file"])
def test_the_hierarchy_keeps_parts_that_coarse_conditions_would_miss(source):
    mesh = refine(shape("rectangle", 8), 3) if source == "refined" else shape("rectangle", 64)
    mesh = Mesh(mesh.points, mesh.cells, mesh.frame) if source == "file" else mesh
    spot = "y < 1e-9 and abs(x - 0.508) < 0.005"  # one facet, which alone holds y
    problem = ioc_fem.Problem(
        mesh,
        Poisson(control="dot", boundary={"spot": {"dirichlet": 1}, "rest": {"neumann": 0}}),
        boundaries={"spot": spot, "rest": "not spot"},
        regions={"dot": "hypot(x - 0.3, y - 0.3) < 0.008"},
        alpha=1,
        u_o=1,
    )
    levels = hierarchy(assemble(problem).kktr, Deadline())[0]
    assert len(levels) >= 3
    for level in levels:
        assert level.T.state_of(0 * level.t).values == pytest.approx(1)


def test_a_thinned_mesh_has_the_files_groups():
    mesh = coarsen(BLOCK)
    assert len(mesh.cells) < len(BLOCK.cells) / 2
    assert integral("foam", mesh) == pytest.approx(0.6, rel=0.1)
    assert (facet_centres(mesh)[mesh.boundaries["lid"], 1] > 0.9).all()


def test_a_problem_follows_its_parameters():
    problem = ioc_fem.Problem(
        SQUARE,
        ioc_fem.operators.Heat("k/10", "2*k", "half", sensors=[["half", 0.5]]),
        parameters={"half": "k/2", "k": 1},
        regions={"a": "x < half"},
        alpha="k/100",
        beta="k",
        y_d=["3*k"],
        u_o="k*a",
    )
    changed = pickle.loads(pickle.dumps(replace(problem, parameters={"K": 1.5})))
    heat = changed.operator
    assert changed.parameters == {"half": 0.75, "k": 1.5}
    assert (changed.alpha, changed.beta, changed.y_d) == (0.015, 1.5, [4.5])
    assert (heat.final_time, heat.steps, heat.sensors) == (0.15, 3, [[0.75, 0.5]])
    assert integral(changed.u_o, changed.mesh) == pytest.approx(1.5 * 0.75)
    assert integral(heat.diffusion, changed.mesh) == 0.75
    assert problem.alpha == 0.01 and not SQUARE.regions


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"parameters": {"X": 1}}, "parameters.X: hides the coordinate x"),
        ({"parameters": {"sin": 1}}, "hides the function sin"),
        ({"parameters": {"pi": 3}}, "hides the constant pi"),
        ({"parameters": {"2k": 1}}, "starts with a letter"),
        ({"parameters": {"T": 1, "t": 2}}, "parameters.t: is given twice"),
        ({"parameters": {"a": "b", "b": "a"}}, "defined by itself"),
        ({"parameters": {"a": "2*x"}}, "parameters.a: expected a number"),
        ({"parameters": {"a": np.nan}}, "parameters.a: must be finite"),
        ({"parameters": {"a": 0}, "beta": "a"}, "upper.beta: must be positive"),
        ({"parameters": [1]}, "parameters: expected names"),
        ({"regions": {"a": "x > 2"}}, r"mesh.regions.a: selects nothing.* x in \[0, 1\]"),
        ({"boundaries": {"a": "x < 0"}}, "mesh.boundaries.a: selects nothing"),
        ({"regions": {"a": "x - 0.5"}}, "mesh.regions.a: expected a condition"),
        ({"regions": {"a": "x < 1"}, "zeta": "b"}, "upper.zeta: .* groups are 'a'"),
        ({"zeta": "region(3)"}, "upper.zeta: the mesh has no region 3; it has none"),
    ],
)
def test_bad_names(names, message):
    with pytest.raises(InputError, match=message):
        ioc_fem.Problem(SQUARE, "poisson", alpha=1, u_o=0, **names)


def wedge(digits):
    """A square whose right side is slanted, along x + y = 0.3, with coordinates as saved."""
    s, t = shape("rectangle", 13).points.T
    points = np.c_[s * (0.3 - 0.2 * t), 0.2 * t].round(digits)
    return Mesh(points, shape("rectangle", 13).cells, SQUARE.frame)


@pytest.mark.parametrize("digits", [17, 6])
@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("x + y == 0.3", 13),
        ("1e6*(x + y - 0.3) == 0", 13),
        ("x + y >= 0.3", 13),
        ("0.3 <= x + y <= 1", 13),
        ("x + y != 0.3", 39),
        ("x + y < 0.3", 39),
        ("x < 1e-14", 13),
        ("x >= 1e-12", 39),
        ("sign(y) == 1", 39),
    ],
)
def test_a_boundary_condition_allows_for_rounding(digits, condition, count):
    mesh = named(wedge(digits), boundaries={"it": condition})
    assert mesh.boundaries["it"].sum() == count
    assert refine(mesh).boundaries["it"].sum() == 2 * count


@pytest.mark.parametrize("table", ["parameters", "regions", "boundaries"])
def test_the_work_is_linear_in_the_number_of_names(table):
    def calls(count):
        chain = {f"N{k}": f"N{k - 1}" if k else "1" for k in range(count)}
        with cProfile.Profile() as profile:
            problem = ioc_fem.Problem(SQUARE, "poisson", alpha=1, u_o=0, **{table: chain})
            ioc_fem.solve_lower(problem.refined(), 0)
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(400) < 4 * calls(100)
