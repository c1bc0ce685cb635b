"""A problem, a solution, a verdict, a mesh or a study as the output of a notebook's cell."""

from collections.abc import Iterable
from typing import Any

from ioc_fem.convergence.findings import disagreements, findings
from ioc_fem.convergence.study_data import StudyData
from ioc_fem.geometry.components import Components
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.problem import Problem
from ioc_fem.plots import mathml
from ioc_fem.plots.drawings import draw_all
from ioc_fem.plots.html import Section, fragment
from ioc_fem.plots.result_report import describe, describe_mesh, headline, is_sound
from ioc_fem.plots.study_report import study_headline
from ioc_fem.plots.study_tables import TERMINAL_CHAINS, chain_tables, overview
from ioc_fem.readers.text import plural
from ioc_fem.results.result import Result
from ioc_fem.results.sources import data_lines
from ioc_fem.results.summary import (
    IN_PYTHON,
    describe_control,
    fit_lines,
    lead_lines,
    verdict_lines,
    warnings_of,
)
from ioc_fem.verdicts.verdict import Verdict


def as_html(shown: Problem | Result | Verdict | Mesh | StudyData) -> str:
    match shown:
        case Problem():
            model = mathml.model(mathml.terms_of(shown))
            return fragment(Section(f"Problem {shown.name}", (), describe(shown), formulas=model))
        case Result():
            return _solution(shown)
        case Verdict():
            return fragment(Section(f"Verdict: {shown.summary()}", (), shown.details()))
        case Mesh() if shown.embedded or isinstance(shown, Cylinder | Components):
            return fragment(Section(f"Mesh: {describe_control(shown)}"))
        case Mesh():
            pictures = draw_all(lambda: _mesh_specs(shown), "png").pictures("mesh")
            return fragment(Section(f"Mesh: {describe_mesh(shown)}", pictures=pictures))
    return fragment(_study(shown))


def _solution(result: Result) -> str:
    sound, steps = is_sound(result), plural(result.iterations, "step")
    facts = {
        **lead_lines(result, IN_PYTHON),
        **fit_lines(result),
        **data_lines(result.problem),
        "mesh": describe_mesh(result.problem.mesh),
        "status": headline(result),
        "residual": f"{result.residuals.largest:.1e}, after {steps}",
        **({} if result.predicted else verdict_lines(result.verdict, result.problem)),
    }
    warned = [headline(result)] * (not sound) + warnings_of(result)
    return fragment(Section(f"Solution of {result.problem.name}", (), facts), warned)


def _mesh_specs(mesh: Mesh) -> Iterable[Any]:
    from ioc_fem.plots.mesh_panel import mesh_spec

    return [mesh_spec(mesh)]


def _study(study: StudyData) -> Section:
    chains = [rows for rows in study.distinct_chains().values() if rows[0]["start"] == 0]
    chains = chains if len(chains) <= TERMINAL_CHAINS else []
    tables = [*overview(study), *(own for rows in chains for own in chain_tables(study, rows))]
    said = findings(chains[0]) if len(chains) == 1 else []
    lines = [study_headline(study), *said, *disagreements(study)]
    return Section(f"Study of {study.name}", lines, tables=tables)
