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
