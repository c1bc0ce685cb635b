"""What a reader is told first, where the data came from, and its units."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import ioc_fem
from ioc_fem.cli import app
from ioc_fem.operators import Elasticity, Poisson
from ioc_fem.plots.result_figures import figure_specs
from ioc_fem.readers.table import read_rows
from ioc_fem.solvers.run import Status

UNIT = "$W_<b>/m²%"  # markup in mathtext, LaTeX and HTML
PROBLEM = """
mesh = { shape = "rectangle", divisions = 6 }
operator = { kind = "poisson", sensors = [[0.5, 0.5], [0.25, 0.5]] }
lower = { alpha = 1, u_a = "none" }
[upper]
beta = 1e-2
w_free = true
y_o = { file = "sensors.csv" }
gamma = 1e-6
measurements.survey = { of = "u", file = "survey.csv", sigma = 0.1, scale = 1e-3 }
"""


def lines_of(text):
    return dict(re.split(r"\s{2,}", line.strip(), maxsplit=1) for line in text.splitlines()[1:])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home, random = tmp_path_factory.mktemp("units"), np.random.default_rng(0)
    x, y = random.random((2, 200))
    rows = [
        f"{1e3 * a},{1e3 * b},{1 + a + random.normal(0, 0.1)}" for a, b in zip(x, y, strict=True)
    ]
    rows[3] = "500,500,"
    (home / "survey.csv").write_text("\n".join([f"x [mm],y [mm],q [{UNIT}]", *rows]), "utf-8")
    (home / "sensors.csv").write_text("x,y,T (K)\n0.25,0.5,0.1\n0.5,0.5,0.1\n")
    (home / "mine.toml").write_text(PROBLEM)
    ioc_fem.solve(ioc_fem.load(home / "mine.toml")).save(home / "out", plots=False)
    return home


def test_the_answers_come_first_and_outlast_the_files(folder):
    lines = lines_of((found := ioc_fem.load_solution(folder / "out")).summary())
    assert list(lines)[:3] == ["w", "fit", "uncertainty"] and lines["status"].startswith("conv")
    assert f"from {found.w.min():.4g} {UNIT} to {found.w.max():.4g} {UNIT}" in lines["w"]
    assert lines["w"].endswith(" m") and "with_error_bars()" in lines["uncertainty"]
    assert lines["data of survey"] == (
        f"survey.csv, column 'q [{UNIT}]': 199 of 200 rows used (lines 2–4, 6–201); "
        "left out: line 5 (no value)"
    )
    assert lines["upper.y_o"] == "sensors.csv, column 'T (K)': all 2 rows used (lines 2–3)"
    units = json.loads((folder / "out/result.json").read_text())["units"]
    assert units == {"length": "m", "u": UNIT, "w": UNIT, "y": "K"}
    report = (folder / "out/report.html").read_text("utf-8")
    assert "measured [$W_&lt;b&gt;/m²%]" in report and "<b>" not in report
    assert report.index("runs from") < report.index("objective") and "survey.csv" in report
    assert found.predict(y_d=1).units("u") == UNIT


@pytest.mark.filterwarnings("ignore:upper.measurements")
@pytest.mark.parametrize(
    ("sigma", "words"),
    [
        (1, "much closer"),
        (0.1, "consistent"),
        (0.06, "somewhat"),
        (0.02, "poor"),
        (None, "the model"),
    ],
)
def test_the_fit_is_judged_by_sigma(folder, sigma, words):
    keys = {"upper.measurements.survey.sigma": sigma, "upper.beta": 0.1 / (sigma or 1) ** 2}
    lines = lines_of(ioc_fem.solve(ioc_fem.load(folder / "mine.toml", keys)).summary())
    assert lines["fit"].startswith(words) and (next(iter(lines)) == "warning") == (words == "poor")


def test_a_run_that_did_not_converge_says_so_before_all_else(folder):
    stalled = replace(ioc_fem.load_solution(folder / "out"), status=Status.STALLED)
    assert "NOT CONVERGED" in stalled.summary().splitlines()[1]
    assert (html := stalled._repr_html_()).index("Not converged") < html.index("runs from")


def test_units_reach_the_figures_of_a_stored_result(folder):
    found, unit = ioc_fem.load_solution(folder / "out"), UNIT.replace("$", r"\$")
    ax = found.plot("w")
    assert (ax.get_xlabel(), ax.child_axes[0].get_ylabel()) == ("$x$ [m]", f"$w$ [{unit}]")
    ax.figure.canvas.draw()
    assert found.plot("measurements").axes[0].get_ylabel() == f"measured $u$ [{unit}]"


def test_units_reach_the_tables_of_a_study(folder):
    ioc_fem.study(folder / "mine.toml", 2, out=folder / "study", plots=False)
    study = ioc_fem.load_study(folder / "study")
    assert "h [m]" in str(study) and "misfit of y {[}K{]}" in study.to_latex()
    assert study.plot().get_xlabel() == "$h$ [m]"


def test_headers_that_disagree_give_no_unit_but_a_warning():
    def probe(unit):
        return {"of": "u", "table": {"x": [0.5], f"q [{unit}]": [1]}}

    sets = {"a": probe("W"), "b": probe("kW")}
    problem = ioc_fem.Problem(ioc_fem.shape("interval"), Poisson(), alpha=1, measurements=sets)
    found = ioc_fem.solve(problem)
    assert "u in W and in kW" in lines_of(found.summary())["warning"] and not found.units("w")


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("x_mm,time_ms,T_K", {"x": "mm", "t": "ms", "value": "K"}),
        ("x/µm,t (s),k (W/(m K))", {"x": "μm", "t": "s", "value": "W/(m K)"}),
        ("x,t,T\nm,min,°C", {"x": "m", "t": "min", "value": "°C"}),
        *((f"x,t,{name}", {}) for name in ("w[0]", "u (measured)", "dT/dx", "T_in", "Re [-]")),
    ],
)
def test_what_a_header_says_of_units(tmp_path, header, units):
    (path := tmp_path / "a.csv").write_text(f"{header}\n1,2,3\n2,3,4\n", "utf-8")
    assert read_rows(path, timed=True).provenance.units == units


def test_the_command_says_how_to_get_error_bars(tmp_path):
    done = CliRunner().invoke(app, ["solve", "paper-2", "--no-plots", "--out", str(tmp_path)])
    assert f"ioc-fem error-bars {tmp_path}" in lines_of(done.stdout)["uncertainty"]


def test_a_solid_is_cut_where_w_peaks():
    peak = "exp(-30*((x - 0.25)**2 + (y - 0.75)**2 + (z - 0.25)**2))"
    problem = ioc_fem.Problem(ioc_fem.shape("box", 4), Poisson(), alpha=1, u_o=peak, beta=1e-4)
    axes = figure_specs(ioc_fem.solve(problem))[0].show().axes
    places = [float(re.search(r"= ([\d.]+)", ax.get_title())[1]) for ax in axes]
    assert places == pytest.approx([0.25, 0.75, 0.25], abs=0.2)


def test_all_panels_of_a_body_have_the_same_cut():
    body = Elasticity(young=1, poisson_ratio=0.3, source=[0, 0, -1])
    found = ioc_fem.solve(ioc_fem.Problem(ioc_fem.shape("box", 2), body, alpha=1, u_o=0))
    titles = [ax.get_title() for ax in found.plot().axes if ax.axison]
    assert len({re.search(r"[xyz] = [\d.]+", title)[0] for title in titles}) == 1
    assert "z = " not in titles[0]
