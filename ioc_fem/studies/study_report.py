"""The figures and `report.html` of a study."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ioc_fem.plots.html import REPORT, Picture, Section, page, render
from ioc_fem.plots.result_report import MODEL
from ioc_fem.studies.findings import findings
from ioc_fem.studies.tables import FAMILIES, chain_listings, detailed, overview

if TYPE_CHECKING:
    from ioc_fem.studies.result import Study

MOST_SECTIONS = 24  # the table in study.csv has all chains
READING = (
    "Each level halves the edges of the one before, and starts from its solution. A rate is log₂ "
    "of the ratio of two successive differences; a difference below the solver's tolerance has "
    "none. Verdicts are about the discrete problem on each mesh.",
    "The multipliers are those of least L² norm. If they converge in L², that supports "
    "M-stationarity in the limit. If they only stay bounded, that supports W-stationarity and no "
    "more, because the set of M-multipliers is not convex. Either is evidence, not proof.",
)


def documents(study: Study, *, figures: bool = True, suffix: str = "png") -> dict[str, bytes]:
    """The figures and the report, by file name."""
    files: dict[str, bytes] = {}
    pictures: dict[str, Picture] = {}
    if figures:
        from ioc_fem.studies.study_figures import figure_specs

        files, pictures = render(figure_specs(study), suffix)

    def shown(*names: str) -> list[Picture]:
        return [pictures[name] for name in names if name in pictures]

    chains, single = study.distinct_chains(), len(study.chains) == 1
    facts = dict(study.problem)
    for key in study.swept:
        values = dict.fromkeys(str(row["swept"][key]) for row in study.rows)
        facts[f"swept: {key}"] = "; ".join(values)
    facts |= {f"exact {name}": str(value) for name, value in study.exact.items()}
    which = "The data below are those of level 0" + " of the first problem of the sweep" * bool(
        study.swept
    )
    sections = [
        Section("Findings", findings(study.rows) if single else ()),
        Section("Problem", [*MODEL, f"{which}."], facts),
        Section(
            "Overview",
            tables=[t.table() for t in overview(study)],
            pictures=shown("sweep", "starts"),
        ),
    ]
    own = []
    for number, rows in list(chains.items())[:MOST_SECTIONS]:
        tag = "" if single else f"-{number}"
        listings = chain_listings(study, rows) if number in detailed(study) else []
        drawn = shown(*(name + tag for name in ("levels", "multipliers", "surface", "history")))
        if single:
            sections.append(Section("Tables", tables=[listing.table() for listing in listings]))
            own.append(Section("Fields", pictures=drawn))
        elif listings or drawn:
            tables = [listing.table() for listing in listings]
            own.append(Section(study.label(rows[0]), findings(rows), {}, tables, drawn))
    sections += [
        Section("Convergence", pictures=shown(*FAMILIES)),
        *own,
        Section("Method", READING),
    ]
    good = study.complete and not study.failures
    return files | {
        REPORT: page(f"{study.name}: refinement study", _headline(study), good, sections)
    }


def _headline(study: Study) -> str:
    count, bad = len(study.rows), len(study.failures)
    text = f"{count - bad} of {count} runs converged."
    if not study.complete:
        return f"This study is unfinished; running it again resumes it. So far, {text}"
    ends = dict.fromkeys(s["verdict"].split(";")[0] for s in study.local_solutions)
    return text + (f" On the finest level: {'; or '.join(ends)}." if ends else "")
