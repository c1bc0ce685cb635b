"""The figures and `report.html` of a study."""

from typing import Any

from ioc_fem.convergence.findings import disagreements, findings
from ioc_fem.convergence.rows import FAMILIES
from ioc_fem.convergence.study_data import StudyData
from ioc_fem.plots.drawings import Drawings, draw_all
from ioc_fem.plots.html import REPORT, Section, page
from ioc_fem.plots.mathml import ONE_SIDED, model
from ioc_fem.plots.study_tables import ONE_LEVEL, chain_tables, concept, label, overview

MOST_SECTIONS = 24  # the table in study.csv has all chains
OF_A_CHAIN = "meshes", "fit", "beta", "profiles", "levels", "multipliers", "surface", "history"
UNIFORM = (
    "Each level halves the edges of the one before, and starts from its solution. A rate is log₂ "
    "of the ratio of two successive differences."
)
ADAPTIVE = (
    "Each level has about twice the cells of the one before, placed by the indicator η, and starts "
    "from its solution. Rate r means that a difference falls like the number of cells to the power "
    "−r."
)
READING = (
    "A difference below the solver's tolerance has no rate. The estimate comes from a few local "
    "steps on the uniformly refined mesh, and proves nothing. Verdicts are about the discrete "
    "problem on each mesh.",
    "The multipliers are those of least L² norm. If they converge in L², that supports "
    "M-stationarity in the limit. If they only stay bounded, that supports W-stationarity and no "
    "more, because the set of M-multipliers is not convex. Either is evidence, not proof.",
)


def documents(
    study: StudyData, *, figures: bool = True, suffix: str = "png", width: float | None = None
) -> dict[str, bytes]:
    """The figures and the report, by file name."""

    def specs() -> Any:
        from ioc_fem.plots.study_figures import figure_specs

        return figure_specs(study)

    drawn = draw_all(specs, suffix, width) if figures else Drawings()
    single = len(study.chains) == 1
    facts = dict(study.problem)
    for key in study.swept:
        values = dict.fromkeys(str(row["swept"][key]) for row in study.rows)
        facts[f"swept: {key}"] = "; ".join(values)
    facts |= {f"exact {name}": str(value) for name, value in study.exact.items()}
    which = "level 0 of the first problem of the sweep" if study.swept else "level 0"
    warned = [
        f"{study.place(row)}: {text}" for row in study.rows for text in row.get("warnings", ())
    ]
    said = findings(study.rows) if single else disagreements(study)
    formulas = model(study.terms or ONE_SIDED)
    sections = [
        Section("Findings", [*said, *[ONE_LEVEL] * (study.levels == 1)]),
        Section("Problem", [f"The data below are those of {which}."], facts, formulas=formulas),
        Section(
            "Overview",
            tables=overview(study),
            pictures=drawn.pictures("sweep", "l-curve", "starts"),
        ),
    ]
    chains = [Section("Convergence", pictures=drawn.pictures("estimate", *FAMILIES))]
    for number, rows in list(study.distinct_chains().items())[:MOST_SECTIONS]:
        tag, tables = "" if single else f"-{number}", chain_tables(study, rows)
        pictures = drawn.pictures(*(name + tag for name in OF_A_CHAIN))
        if single:
            sections.append(Section("Tables", tables=tables))
            chains.append(Section("Fields", pictures=pictures))
        elif tables or pictures:
            chains.append(Section(label(study, rows[0]), findings(rows), {}, tables, pictures))
    sections += [*chains, Section("Method", [ADAPTIVE if study.adaptive else UNIFORM, *READING])]
    title, good = f"{study.name}: refinement study", study.complete and not study.failures
    report = page(title, study_headline(study), good, sections, warned[:MOST_SECTIONS])
    return drawn.files | {REPORT: report}


def study_headline(study: StudyData) -> str:
    count, bad = len(study.rows), len(study.failures)
    text = f"{count - bad} of {count} runs converged."
    if not study.complete:
        return f"This study is unfinished; running it again resumes it. So far, {text}"
    ends = dict.fromkeys(map(concept, study.distinct_solutions()))
    return text + (f" On the finest level: {'; or '.join(ends)}." if ends else "")
