from dataclasses import replace
from functools import cache

import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem import InputError, operators
from ioc_fem.cli import app


@cache
def partly_observed():
    data = {"alpha": 1e-3, "beta": 1e-3, "u_o": "sin(7*x) + y - 0.5", "weight": "2*(y < 0.75)"}
    return ioc_fem.solve(
        ioc_fem.Problem(ioc_fem.shape("rectangle", 16), operators.Poisson(), **data)
    )


def test_misfit_and_gradient_against_integrals_by_hand():
    solution = partly_observed()
    problem = replace(solution.problem, u_o="x", weight="3*y")
    made = replace(solution, problem=problem, u=0 * solution.u, w=solution.mesh.points @ [3, 4])
    assert (made.misfit, made.norm_grad_w) == pytest.approx((3**-0.5, 5))
    whole = 1.5 * solution.misfit**2 + solution.beta * solution.norm_grad_w**2
    assert whole / 2 == pytest.approx(solution.objective)
    huber = replace(problem, u_o=None, weight=1, objective=ioc_fem.objectives.Huber(1, 1))
    assert replace(solution, problem=huber).misfit is None


def test_w_can_change_where_it_is_unseen_and_nowhere_else():
    solution = partly_observed()
    problem, evidence = solution.problem, solution.evidence
    means, room = solution.w[solution.mesh.cells].mean(axis=1), np.abs(solution.xi) / problem.alpha

    def change_of_u(change):
        return np.abs(ioc_fem.solve_lower(problem, means + change).u - solution.u)

    perturbed = np.random.default_rng(0).uniform(-0.99, 0.99, len(means))
    assert 0.1 < evidence.shares["unseen"] < 0.9
    assert change_of_u(evidence.unseen * room * perturbed).max() < 1e-7
    assert change_of_u(evidence.unseen * room * 1.1).max() > 1e-3
    assert change_of_u(1e-3 * ~evidence.unseen)[~evidence.unseen].max() > 1e-4
    # Through S, the observed cells feel a little of a change where the weight is zero.
    felt = change_of_u(1e-2 * evidence.indirect)
    assert 1e-5 < felt[solution.mesh.centroids[:, 1] < 0.75].max() < felt[evidence.indirect].max()
    unobserved = solution.mesh.centroids[:, 1] > 0.75
    np.testing.assert_array_equal(evidence.indirect, unobserved & ~evidence.unseen)


def test_with_both_bounds_and_only_the_state_observed():
    data = {"u_o": None, "weight": 1, "y_o": "0.02*sin(pi*y)*sin(5*x)", "u_b": 0.3, "beta": 1e-8}
    solution = ioc_fem.solve(problem := replace(partly_observed().problem, **data))
    evidence, means = solution.evidence, solution.w[solution.mesh.cells].mean(axis=1)
    assert evidence.shares["direct"] == 0 and (evidence.unseen & solution.verdict.at_upper).any()
    released = ioc_fem.solve_lower(problem, means + 0.99 * solution.xi / problem.alpha)
    np.testing.assert_allclose(released.u, solution.u, atol=1e-6)
    whole = solution.misfit_y**2 + solution.beta * solution.norm_grad_w**2
    assert solution.misfit is None and whole / 2 == pytest.approx(solution.objective)


@pytest.mark.parametrize("sensors", [None, [0.3, 0.6]])
def test_a_stored_operator_keeps_the_fit_of_the_state(tmp_path, sensors):
    class Mine(operators.Poisson):
        pass

    y_o = [0.1, 0.2] if sensors else "x"
    problem = ioc_fem.Problem(ioc_fem.shape("interval", 8), Mine(sensors=sensors), alpha=1, y_o=y_o)
    (solution := ioc_fem.solve(problem)).save(tmp_path, plots=False)
    stored = ioc_fem.load_solution(tmp_path)
    assert stored.misfit_y == pytest.approx(solution.misfit_y) and solution.misfit_y > 0.1
    assert ioc_fem.solve(stored.problem).misfit_y is None
    with pytest.raises(InputError, match="stored operator"):
        ioc_fem.solve(replace(stored.problem, beta="auto"))


def test_the_map_is_stored_for_paraview(tmp_path):
    partly_observed().save(tmp_path, plots=False)
    stored, evidence = meshio.read(tmp_path / "solution.vtu").cell_data, partly_observed().evidence
    np.testing.assert_array_equal(stored["w_unseen"][0], evidence.unseen)
    np.testing.assert_array_equal(stored["w_indirect"][0], evidence.indirect)
    assert sum(evidence.shares.values()) == pytest.approx(1)


@pytest.mark.parametrize(("name", "corners"), [("paper-2", True), ("paper-1", False)])
def test_corner_cells_are_called_the_meshs_doing(tmp_path, name, corners):
    for command in (["solve", name, "--no-plots", "--out"], ["check", "--no-bound"]):
        text = CliRunner().invoke(app, [*command, str(tmp_path)]).stdout
        assert "fail S" in text and ("2 corner cells" in text) == corners
    assert ("mesh's doing" in str(ioc_fem.study(name, 2))) == corners


def test_fields_at_points():
    solution = partly_observed()
    mesh, linear = solution.mesh, replace(solution, w=solution.mesh.points @ [3, 4])
    np.testing.assert_array_equal(solution.at("u", mesh.centroids), solution.u)
    np.testing.assert_allclose(solution.at("y", mesh.coordinates), solution.y, atol=1e-15)
    assert linear.at("w", (0.123, 0.7)) == pytest.approx(3.169)
    assert solution.at("lambda", np.full((4, 5, 2), 0.3)).shape == (4, 5)
    for arguments, message in [
        (("w", [1.2, 0.5]), "outside its mesh"),
        (("w", [[0.1] * 4]), "2 coordinate"),
        (("w", [np.nan, 0]), "finite"),
        (("v", [0, 0]), "no field 'v'"),
    ]:
        with pytest.raises(InputError, match=message):
            solution.at(*arguments)


@pytest.mark.parametrize("shape", ["interval", "disk"])
def test_a_field_is_data_on_another_mesh(tmp_path, shape):
    def model(divisions, u_o):
        mesh = ioc_fem.shape(shape, divisions)
        return ioc_fem.Problem(mesh, operators.Identity(), alpha=1, beta=1e-6, u_o=u_o)

    w = "4*x*(1 - x)" if shape == "interval" else "1 - x**2 - y**2"
    fine = ioc_fem.solve_lower(model(61, 0), w)
    found = ioc_fem.solve(model(12, fine.field("u")))
    exact = replace(found.problem, u_o=w).u_o.at_vertices(found.mesh)
    np.testing.assert_allclose(found.w, exact, atol=0.03)
    found.save(tmp_path, plots=False)
    assert ioc_fem.load_solution(tmp_path).misfit == pytest.approx(found.misfit)
    wider = replace(found.problem, mesh=ioc_fem.shape("rectangle", 4, [[0, 3], [0, 3]]))
    with pytest.raises(InputError, match=r"upper.u_o: .*outside its mesh"):
        ioc_fem.solve(wider)
