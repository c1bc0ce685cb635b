import re
import subprocess
import sys
from dataclasses import replace

import pytest

import ioc_fem
from ioc_fem.plots.mathml import model, terms_of
from ioc_fem.plots.result_report import describe, write_report
from ioc_fem.solvers import structured
from ioc_fem.solvers.run import Status
from tests.plots.browser import HOSTILE, visit


def test_the_report_in_a_browser(tmp_path):
    solution = ioc_fem.solve(replace(ioc_fem.load("paper-2"), name=HOSTILE), certify=True)
    write_report(solution, tmp_path)
    seen = visit(tmp_path / "report.html", tmp_path)
    assert len(seen["images"]) == len(list(tmp_path.glob("*.png"))) == 6
    assert {"math", "mfrac", "msub"} <= set(seen["tags"])
    assert seen["fractions"] and all(above <= below for above, below in seen["fractions"])
    for words in (HOSTILE, "1.881171875", "M-stationary, not S-stationary", "w_a = -0.05"):
        assert words in seen["text"]


def test_a_report_without_figures_needs_no_matplotlib(tmp_path):
    script = (
        "import sys, ioc_fem\n"
        "ioc_fem.solve(ioc_fem.load('paper-2')).save(sys.argv[1], plots=False)\n"
        "ioc_fem.study('paper-2', 2, out=sys.argv[2], plots=False)\n"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a", tmp_path / "b"], check=True)
    for folder in "ab":
        assert "1.881171875" in (tmp_path / folder / "report.html").read_text("utf-8")
    assert not list(tmp_path.rglob("*.png"))


def test_a_run_that_did_not_converge_says_so_first(tmp_path):
    solution = replace(ioc_fem.solve(ioc_fem.load("paper-1")), status=Status.TIME_LIMIT)
    write_report(solution, tmp_path, figures=False)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert 'class="warning">Not converged (time limit)' in text


def test_the_report_repeats_the_operators_warnings(tmp_path):
    with pytest.warns(UserWarning, match="Péclet"):
        solution = ioc_fem.solve(ioc_fem.load("poisson", {"operator.advection": [400, 0]}))
    solution.save(tmp_path, plots=False)
    write_report(ioc_fem.load_solution(tmp_path), tmp_path, figures=False)
    assert "Péclet" in (tmp_path / "report.html").read_text("utf-8")


def test_the_problem_is_set_with_the_terms_that_it_has():
    def text(**changes):
        lines = model(terms_of(replace(ioc_fem.load("paper-2"), **changes)))
        return re.sub(r"<.*?>|&\w+;|\s", "", "".join(lines))

    assert text() == (
        "minimise12‖u−uo‖2+β2‖∇w‖2+⟨ζ,w⟩overw∈H01(Ω),w≥wa"
        "whereuminimises12‖y‖Y2+α2‖u−w‖2overu∈L2(Ω),u≥ua,y=Su"
    )
    heated = ioc_fem.operators.Poisson(source=1)
    assert text(operator=heated, u_o=None, y_o=1, y_d=1, zeta=0, u_a=None, u_b=1, w_b=1) == (
        "minimiseγ2‖y−yo‖Y2+β2‖∇w‖2overw∈H01(Ω),wa≤w≤wb"
        "whereuminimises12‖y−yd‖Y2+α2‖u−w‖2overu∈L2(Ω),u≤ub,y=Su+y0"
    )


def test_python_data_is_described_in_few_words():
    mesh = ioc_fem.shape("interval", 40)
    operator = ioc_fem.operators.Integral([1, "x"])
    problem = ioc_fem.Problem(
        mesh, operator, alpha=1, y_d=[1, 2], u_o=lambda x: x[0], zeta=[0] * 40
    )
    lines = describe(problem)
    assert lines["operator S"] == "Integral(weight = [1, x])"
    assert lines["upper level"] == "u_o = a Python function, ζ = data on 40 cells, β = 1"


def test_the_report_says_which_step_of_a_series_was_taken():
    problem = ioc_fem.load("paper-2")
    noted = replace(problem, u_o=problem.u_o.noted("u.pvd: step 1"))
    assert "u_o = 1 (u.pvd: step 1)," in describe(noted)["upper level"]


def test_reports_say_when_the_solvers_starts_disagree(tmp_path, monkeypatch):
    solve = structured.solve
    monkeypatch.setattr(structured, "solve", lambda *a: replace(solve(*a), minima=(1.5, 2.5)))
    ioc_fem.solve(ioc_fem.load("paper-2")).save(tmp_path / "a", plots=False)
    study = ioc_fem.study("paper-2", 2, out=tmp_path / "b", plots=False)
    for text in (str(study), *(path.read_text("utf-8") for path in tmp_path.glob("?/*.html"))):
        assert "between 1.5 and 2.5" in text and "--certify" in text
