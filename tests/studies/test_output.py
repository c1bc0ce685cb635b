import csv
import io
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError
from ioc_fem.plots.table import Column, Table
from tests.plots.browser import HOSTILE, visit
from tests.plots.conftest import close_figures  # noqa: F401
from tests.studies.comparing import column

LABELS = ["=1+1", "_$\\oops{ 50% & #~^ α", '[a],\x1b"b"\n', HOSTILE]


@cache
def awkward():
    problem = replace(ioc_fem.load("paper-2", {"mesh.divisions": 4}), name=HOSTILE)
    return ioc_fem.study(
        problem, 2, sweep={"zeta": dict(zip(LABELS, [1, 2, "1/", 3], strict=True))}
    )


@cache
def plain():
    return ioc_fem.study("saddle", 4, overrides={"mesh.divisions": 4})


def test_csv_keeps_all_digits_and_no_cell_is_a_formula():
    rows = list(csv.DictReader(io.StringIO(awkward().to_csv())))
    assert [row["zeta"] for row in rows[::2]] == ["'=1+1", LABELS[1], '[a], "b" ', HOSTILE]
    assert float(rows[0]["objective"]) == awkward().table[0]["objective"]
    assert (rows[0]["M"], rows[1]["error_w"], rows[4]["objective"]) == ("true", "", "")
    assert "\x1b" not in str(awkward())


def test_latex_escapes_users_text():
    text = awkward().to_latex()
    assert (
        r"\_\$\textbackslash{}oops\{ 50\% \& \#\textasciitilde{}\textasciicircum{} $\alpha$" in text
    )
    assert text.count(r"\toprule") == text.count(r"\bottomrule") > 3


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_fits_the_page(tmp_path):
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    for study in (awkward(), plain()):
        (tmp_path / "a.tex").write_text(head + study.to_latex() + r"\end{document}", "utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "a.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stdout[-2000:]
    assert b"Overfull" not in done.stdout


def test_the_report_in_a_browser(tmp_path, monkeypatch):
    monkeypatch.setattr("ioc_fem.plots.study_figures.MOST_DRAWN", 1)
    awkward().save(tmp_path / "study")
    seen = visit(tmp_path / "study/report.html", tmp_path)
    assert len(seen["images"]) == len(list(tmp_path.glob("study/*.png"))) == 11
    for words in (f"{HOSTILE}: refinement study", "6 of 8 runs converged", LABELS[1], "not S-stat"):
        assert words in seen["text"]


def test_errors_are_drawn_against_h_with_reference_slopes():
    ax = plain().plot("errors", ax=plt.gca())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    expected = [column(plain(), "h"), column(plain(), "error_u")]
    np.testing.assert_array_equal(ax.lines[1].get_data(), np.array(expected, dtype=float))
    assert len(ax.lines) > 4
    for triangle, text in zip(ax.lines[4:], ax.texts, strict=True):
        (left, bottom), _, (right, top), _ = triangle.get_xydata()
        assert np.log(top / bottom) / np.log(right / left) == pytest.approx(float(text.get_text()))


def test_levels_share_their_scale():
    axes = plain().plot("u").axes
    limits = {(ax.images or ax.collections)[0].get_clim() for ax in axes}
    assert len(axes) == 4
    assert limits == {(0, max(plain().solution(level).u.max() for level in range(4)))}


@pytest.mark.parametrize("name", ["interval", "box"])
def test_fields_across_levels_in_other_dimensions(name):
    problem = ioc_fem.Problem(
        ioc_fem.shape(name, 2), ioc_fem.operators.Identity(), alpha=1, u_o="x"
    )
    figure = ioc_fem.study(problem, 2).plot("w").figure
    drawn = figure.axes[0].lines if name == "interval" else [ax.images[0] for ax in figure.axes]
    assert len(drawn) == 2
    if name == "interval":
        assert figure.axes[0].get_ylim()[1] > max(line.get_ydata().max() for line in drawn)


def test_a_sweep_over_beta_draws_the_l_curve():
    sweep = {"upper.beta": [10, 0.1, 1], "lower.alpha": [0.01, 0.1]}
    study = ioc_fem.study("poisson", 1, sweep=sweep, overrides={"mesh.divisions": 4})
    ax = study.plot("l-curve")
    rows = sorted(study.table[::2], key=lambda row: row["beta"])
    assert ax.lines[0].get_xydata().tolist() == [[r["misfit"], r["norm_grad_w"]] for r in rows]
    assert (np.diff(ax.lines[0].get_xydata(), axis=0) * [1, -1] > 0).all()
    assert ax.get_legend().get_title().get_text() == r"$\alpha$"
    ax = study.plot("sweep").axes[0]
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", r"$\beta$")
    assert r"$\beta$ & $\alpha$" in study.to_latex() and "lower.alpha" not in study.to_latex()


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not installed")
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_decimal_points_align(tmp_path):
    table = Table([Column("a", form=",.7g")], [[1234.5], [-7.25], [0.03125], [88.5]])
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(head + table.as_latex() + r"\end{document}", "utf-8")
    for command in ("pdflatex -interaction=nonstopmode a.tex", "pdftotext -bbox a.pdf"):
        subprocess.run(command.split(), cwd=tmp_path, capture_output=True, check=True)
    words = re.findall(
        r'xMax="([\d.]+)"[^>]*>[^<]*\d\.(\d+)<', (tmp_path / "a.html").read_text("utf-8")
    )
    digit = (float(words[2][0]) - float(words[0][0])) / 4
    points = [float(right) - digit * len(decimals) for right, decimals in words]
    assert len(points) == 4 and digit > 4 and np.ptp(points) < 0.1


def test_a_sweep_over_an_upper_bound_counts_each_set():
    changes = {"upper.w_b": 0.5, "upper.y_o": 0.01, "mesh.divisions": 6}
    sweep = {"lower.u_b": [0.05, 0.4, "none"], "upper.gamma": [1, 10]}
    study = ioc_fem.study("poisson", 1, overrides=changes, sweep=sweep)
    for chain, row in enumerate(study.table):
        solution = study.solution(chain=chain)
        cells, vertices = solution.u == row["lower.u_b"], solution.w == 0.5
        m = solution.mesh.measures
        assert row["u_b_measure"] == pytest.approx(m @ cells)
        assert row["u_a_measure"] == pytest.approx(m @ (solution.u == 0))
        assert row["w_b_measure"] == pytest.approx(m @ vertices[solution.mesh.cells].mean(axis=1))
    assert study.table[0]["u_b_measure"] > study.table[2]["u_b_measure"] > 0
    assert r"$u_b$ & $\gamma$ & $u = u_a$ & $u = u_b$" in study.to_latex()
    assert "$u = u_b$" in [ax.get_title() for ax in study.plot("sweep").axes]


def test_unknown_figures_and_chains_are_refused():
    for arguments, message in [(("nope",), "no figure"), (("sweep",), "nothing to show")]:
        with pytest.raises(InputError, match=message):
            plain().plot(*arguments)
    with pytest.raises(InputError, match="chains 0 to 0"):
        plain().plot("levels", chain=1)
    with pytest.raises(InputError, match="has no result"):
        awkward().plot("levels", chain=2)
