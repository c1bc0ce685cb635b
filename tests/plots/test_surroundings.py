"""Figures come out whatever the user's Matplotlib settings are."""

import os
import subprocess
import sys
from io import BytesIO

import matplotlib as mpl
import pytest

import ioc_fem
from ioc_fem.plots import result_figures
from ioc_fem.plots.drawings import draw_all


@pytest.fixture(scope="module")
def solution():
    return ioc_fem.solve(ioc_fem.load("paper-2", {"mesh.divisions": 2}))


def one(solution, name="u"):
    return lambda: [result_figures.spec(solution, name)]


@pytest.mark.parametrize(
    ("command", "settings", "warning"),
    [
        ("solve", b"text.usetex: True\nfont.family: No Such Font\n", "without text.usetex"),
        ("study --levels 1", "font.size: 9\n".encode("utf-16"), "not in UTF-8"),
    ],
)
def test_a_command_from_a_notebook_with_settings_that_fail(tmp_path, command, settings, warning):
    (tmp_path / "matplotlibrc").write_bytes(settings)
    nowhere = {"MPLBACKEND": "module://matplotlib_inline.no_such_backend", "PATH": str(tmp_path)}
    arguments = [*command.split(), "poisson", "--set", "mesh={shape='interval'}", "--out", "out"]
    done = subprocess.run(
        [sys.executable, "-m", "ioc_fem", *arguments],
        cwd=tmp_path,
        env=os.environ | nowhere,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(warning) == 1 and done.stderr.count("findfont") <= 2
    assert (tmp_path / "out/history.png").exists()


def test_a_style_that_fails_gives_way_to_the_default(solution):
    with mpl.rc_context({"image.cmap": "no such map"}):
        with pytest.warns(UserWarning, match="drawn in Matplotlib's default style"):
            drawn = draw_all(one(solution, "xi"), "png")
        assert mpl.rcParams["image.cmap"] == "no such map"
    assert drawn.files == draw_all(one(solution, "xi"), "png").files


def test_a_figure_that_cannot_be_drawn_costs_no_result(solution, tmp_path, monkeypatch):
    monkeypatch.setattr(result_figures, "figure_specs", lambda *_: one(solution, "history")())
    monkeypatch.setattr(result_figures, "draw_history", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="history could not be drawn .ZeroDivisionError"):
        solution.save(tmp_path)
    assert ioc_fem.load_solution(tmp_path).objective == solution.objective


def test_pdfs_embed_truetype_fonts(solution):
    pdf = draw_all(one(solution, "xi"), "pdf").files["xi.pdf"]
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    solution.plot("xi").figure.savefig(own := BytesIO(), format="pdf")
    assert b"/Type3" not in own.getvalue()
    assert mpl.rcParams["pdf.fonttype"] == 3


def test_numbers_on_axes_do_not_go_through_mathtext(solution):
    """Parsing each would be a large share of the time that a figure takes."""
    (bar,) = solution.plot("xi").child_axes
    bar.figure.canvas.draw()
    assert all("$" not in label.get_text() for label in bar.get_yticklabels())
    assert "10^{" in bar.yaxis.get_offset_text().get_text()
