"""What a study's runs warn of reaches the user, and only once."""

import warnings

import pytest

import ioc_fem
from ioc_fem.operators import Identity


def warned_of(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        study = ioc_fem.study(*arguments, plots=False, **options)
    assert not study.failures
    return [str(warning.message) for warning in caught if warning.category is UserWarning]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_warning_on_finer_levels_is_shown_once_and_reported_for_each_run(tmp_path, jobs):
    def u_o(x):
        if x.shape[1] >= 8:
            warnings.warn(f"extrapolating to {x.shape[1]} cells", stacklevel=1)
        return x[0]

    problem = ioc_fem.Problem(ioc_fem.shape("interval", 4), Identity(), alpha=1, u_o=u_o)
    (text,) = warned_of(problem, 3, sweep={"beta": [1, 2]}, jobs=jobs, out=tmp_path)
    assert text.endswith(", level 1: extrapolating to 8 cells")
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "beta = 2, level 2: extrapolating to 16 cells" in report


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_peclet_number_is_named_once_also_for_reused_runs(tmp_path, jobs):
    changes = {"mesh": {"shape": "interval", "divisions": 4}, "operator.advection": [1]}
    options = {"overrides": changes, "sweep": {"operator.diffusion": [1, 0.04]}, "out": tmp_path}
    for processes in (jobs, 1):
        (text,) = warned_of("poisson", 3, jobs=processes, **options)
        assert text.startswith("operator.diffusion = 0.04, level 0: ") and "Péclet" in text
    # h/(2κ) is 3.1, 1.6 and 0.8 on the three levels.
    assert (tmp_path / "report.html").read_text("utf-8").count("Péclet") == 2


def test_data_in_other_units_is_named_once_in_a_sweep(tmp_path):
    (tmp_path / "u.csv").write_text("x,y,u\n0,0,1\n2000,0,1\n0,2000,1\n2000,2000,2\n")
    changes = {"upper.u_o": {"file": str(tmp_path / "u.csv")}, "mesh.divisions": 2}
    (text,) = warned_of("paper-2", 2, overrides=changes, sweep={"upper.beta": [1, 2]})
    assert "scale" in text
