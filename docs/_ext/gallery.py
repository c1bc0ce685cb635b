"""Solve and draw each shipped example, and put them all in place of `<!-- gallery -->`."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

import ioc_fem
from ioc_fem.files import examples


def _figure(solution):
    problem = solution.problem
    if isinstance(problem.operator, ioc_fem.operators.ODE):
        return solution.plot("trajectories", case=next(iter(solution.cases), None))
    if getattr(problem.operator, "actuators", None):
        return solution.plot("signals")
    panels = ["w", "u", "y" if solution.y is not None else "sets"]
    figure = Figure(figsize=(10.5, 3.1), layout="constrained")
    shown = solution.case(next(iter(solution.cases))) if solution.cases else solution
    for name, ax in zip(panels, figure.subplots(1, 3), strict=True):
        (solution if name == "w" else shown).plot(name, ax)
    return figure


def _draw(folder, name):
    problem = ioc_fem.load(name)
    if (file := folder / f"{name}.png").exists():  # `make docs` starts from an empty folder
        return
    solution = ioc_fem.solve(problem)
    if solution.status != "converged":
        raise RuntimeError(f"the example {name} ended as {solution.status}")
    _figure(solution).figure.savefig(file, dpi=110, bbox_inches="tight")


def _section(name, link, folder):
    text = examples.find(name).read_text("utf-8")
    data = [file for file in sorted(examples.FOLDER.iterdir()) if f'"{file.name}"' in text]
    files = ", ".join(f"[{file.name}]({link(file)})" for file in (examples.find(name), *data))
    return "\n\n".join(
        [
            f"## {name}",
            examples.summaries()[name],
            f"![The solution of {name}]({link(folder / f'{name}.png')})",
            "```toml\n" + text.partition("\n")[2].strip() + "\n```",
            f"Download {files}.",
        ]
    )


def _fill(app, docname, source):
    if "<!-- gallery -->" not in source[0]:
        return
    folder = Path(app.doctreedir).parent / "gallery"
    folder.mkdir(parents=True, exist_ok=True)
    # Those with measurements come first.
    names = sorted(examples.summaries(), key=lambda name: ".csv" not in examples.standalone(name))
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        list(pool.map(partial(_draw, folder), names))
    link = partial(os.path.relpath, start=app.env.doc2path(docname).parent)
    sections = (_section(name, link, folder) for name in names)
    source[0] = source[0].replace("<!-- gallery -->", "\n\n".join(sections))


def setup(app):
    app.connect("source-read", _fill)
