"""In a real kernel, as Jupyter talks to it."""

import os
import sys

import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager

from tests.plots.browser import HOSTILE


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs a cell, and gives what it shows: the kind of each message, and its formats."""
    home = tmp_path_factory.mktemp("kernel")
    manager = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    manager.connection_file = str(home / "kernel.json")
    manager.kernel_spec.argv[0] = sys.executable
    environment = os.environ | {"IPYTHONDIR": str(home), "PYTHONPATH": os.pathsep.join(sys.path)}
    del environment["MPLBACKEND"]
    manager.start_kernel(env=environment)
    client = manager.blocking_client()

    def run(code):
        messages = []
        client.execute_interactive(code, output_hook=messages.append, timeout=120)
        assert not [m["content"] for m in messages if m["msg_type"] in ("error", "stream")]
        return [(m["msg_type"], m["content"]["data"]) for m in messages if "data" in m["content"]]

    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        run(
            "import dataclasses, time, ioc_fem, ioc_fem.notebook\n"
            "ioc_fem.notebook.QUIET = float('inf')\n"
            f"problem = dataclasses.replace(ioc_fem.load('paper-2'), name={HOSTILE!r})\n"
            "solution = ioc_fem.solve(problem)"
        )
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.parametrize(
    ("code", "parts"),
    [
        ("problem", ["<math", "<table", "w_a = -0.05", "&lt;script&gt;"]),
        ("solution", ["<table", "Converged, with objective 1.881171875", "misfit"]),
        ("solution.verdict", ["<table", "M-stationary", "strongly active"]),
        ("problem.mesh", ["128 triangles", "<img"]),
        ("ioc_fem.shape('interval', 3)", ["3 intervals", "<img"]),
        ("ioc_fem.shape('box', 2)", ["48 tetrahedra", "<img"]),
        ("ioc_fem.study(problem, 2)", ["<table", "2 of 2 runs converged", "1.881171875"]),
    ],
)
def test_an_object_shows_as_a_table_or_a_picture(run, code, parts):
    ((kind, formats),) = run(code)
    assert kind == "execute_result" and "<script" not in formats["text/html"]
    assert not [part for part in parts if part not in formats["text/html"]]


@pytest.mark.parametrize(
    "code",
    [
        "solution.plot('fit')",
        "solution.plot('fit');",
        "solution.plot('w')",
        "display(solution.plot('fit'))",
        "import matplotlib.pyplot as plt; solution.plot('fit', plt.subplots(1, 3)[1])",
        "ioc_fem.study(problem, 1).plot()",
    ],
)
def test_a_figure_shows_once(run, code):
    assert sum("image/png" in formats for _, formats in run(code)) == 1


@pytest.mark.parametrize(
    ("code", "word"), [("solve(problem)", "residual"), ("study(problem, 2)", "level")]
)
def test_slow_work_keeps_one_line_up_to_date_and_clears_it(run, code, word):
    shown = run(f"ioc_fem.notebook.QUIET = ioc_fem.notebook.REFRESH = 0\nioc_fem.{code};")
    run("ioc_fem.notebook.QUIET = float('inf')")
    kinds, lines = zip(*((kind, formats["text/plain"]) for kind, formats in shown), strict=True)
    assert kinds[0] == "display_data" and set(kinds[1:]) == {"update_display_data"}
    assert all(word in line for line in lines[:-1]) and len(set(lines)) > 2 and not lines[-1]
