from itertools import combinations

import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError
from ioc_fem.operators import Heat, Identity
from tests.studies.comparing import column, timeless

SMALL = {"mesh.divisions": 4}


def test_every_combination_runs_and_matches_a_plain_solve():
    sweep = {"operator.kind": ["poisson", "identity"], "lower.alpha": np.array([0.1, 0.01])}
    study = ioc_fem.study("poisson", 1, sweep=sweep, overrides=SMALL)
    assert len(study.table) == 4
    for row in study.table:
        alone = ioc_fem.solve(ioc_fem.load("poisson", SMALL | {key: row[key] for key in sweep}))
        assert row["objective"] == pytest.approx(alone.objective, rel=1e-12)


def test_a_python_problem_is_swept_like_its_file():
    sweep = {"operator.diffusion": [1, 2], "upper.beta": [3], "solver.tolerance": [1e-7]}
    from_file = ioc_fem.study("poisson", 2, sweep=sweep, overrides=SMALL)
    problem = ioc_fem.load("poisson", SMALL)
    assert timeless(ioc_fem.study(problem, 2, sweep=sweep)) == timeless(from_file)

    sweep = {
        "operator": {"id": Identity(), "heat": Heat(0.1, 2)},
        "u_o": [lambda x: 1, lambda x: 2],
    }
    study = ioc_fem.study(problem, 1, sweep=sweep)
    assert column(study, "operator") == ["id", "id", "heat", "heat"]
    assert len(set(column(study, "objective"))) == len(set(column(study, "folder"))) == 4


def test_failed_runs_become_rows_and_the_others_go_on():
    faults = [RuntimeError("not on level 1")] * 3  # level 0's estimate tries that mesh twice

    def picky(x):
        if x.shape[1] == 128 and faults:
            raise faults.pop()
        return x[0]

    sweep = {
        "upper.u_o": {"bad": lambda x: 1 // 0, "infinite": "1/(x - x)", "picky": picky, "good": 1}
    }
    study = ioc_fem.study(ioc_fem.load("paper-2", {"mesh.divisions": [4, 4]}), 3, sweep=sweep)
    assert column(study, "status") == [
        *["failed"] * 6,
        *("converged", "failed", "converged"),
        *["converged"] * 3,
    ]
    assert "must be finite" in study.table[3]["reason"]
    assert study.table[7]["reason"].startswith("RuntimeError: not on level 1 (test_sweeps.py, line")
    assert study.table[6]["error_w"] is None and study.table[9]["error_w"] > 0
    assert study.table[6]["estimate"] is None and study.table[9]["estimate"] > 0


def test_runs_that_stop_early_get_no_errors_or_rates():
    study = ioc_fem.study("saddle", 3, overrides={"solver.time_limit": 1e-9})
    assert column(study, "status") == ["time_limit"] * 3
    assert column(study, "error_u") == column(study, "norm_p") == [None] * 3
    assert "nothing is said about the limit" in str(study)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": 0}, "levels: expected a whole number"),
        ({"levels": 40}, "levels: gives .* cells"),
        ({"starts": 1.5}, "starts"),
        ({"seed": 2**40}, "seed"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "exclude each other"),
        ({"sweep": {"lower.alpah": [1, 2]}}, "did you mean 'alpha'"),
        ({"sweep": {"lower.alpha": 1}}, "needs a list"),
        ({"overrides": {"upper.w_a": 1}}, "^paper-2: upper.w_a"),
        ({"exact": {"v": 1}}, "not one of u, w, y, objective"),
        ({"exact": {"w": "log(x - 1)"}}, "exact.w: must be finite"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        ioc_fem.study("paper-2", out=tmp_path / "out", **arguments)
    assert not list(tmp_path.iterdir())


def test_an_operator_of_one_mesh_has_one_level():
    problem = ioc_fem.Problem(ioc_fem.shape("interval", 5), np.ones((1, 5)), alpha=1, u_o=1)
    assert not ioc_fem.study(problem, 1).failures
    with pytest.raises(InputError, match=r"levels: .*one mesh"):
        ioc_fem.study(problem, 2)


def test_seeded_starts_list_the_distinct_local_solutions():
    study = ioc_fem.study("saddle", 2, starts=6)
    found = study.local_solutions
    assert len(found) > 1 and sorted(k for s in found for k in s["starts"]) == list(range(6))
    assert [s["objective"] for s in found] == sorted(s["objective"] for s in found)
    assert found[0]["objective"] == pytest.approx(339.755929271, rel=2e-5)
    ends = [(rows[-1]["solution"], study.solution(-1, k).u) for k, rows in enumerate(study.chains)]
    for (one, u), (other, v) in combinations(ends, 2):
        assert (one == other) == (np.abs(u - v).max() < 1e-6)
    again = ioc_fem.study("saddle", 2, starts=2, seed=2)  # its start 1 has seed 3
    assert again.table[-1]["objective"] == study.chains[3][-1]["objective"]
