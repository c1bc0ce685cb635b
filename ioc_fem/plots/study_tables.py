"""Which tables a study has."""

from collections.abc import Sequence

from ioc_fem.convergence.findings import disagreements, findings
from ioc_fem.convergence.rows import BOUNDS, FAMILIES, FIT, RATES, Row
from ioc_fem.convergence.study_data import StudyData
from ioc_fem.csv_text import printable
from ioc_fem.plots.symbols import math_of, symbol_of
from ioc_fem.plots.table import Column, Table
from ioc_fem.results.sources import headed
from ioc_fem.verdicts.verdict import Stationarity

TERMINAL_CHAINS = 6  # with more, the terminal shows only the finest level of each
BETA = {"beta", "upper.beta"}  # as a swept key
HEADS = {
    "level": Column("level", form="d"),
    "start": Column("start", form="d"),
    "cells": Column("cells", form=",d"),
    "h": Column("h", "h", "#.3g"),
    "objective": Column("objective J", "J", "#.10g"),
    "objective_extrapolated": Column("extrapolated", form="#.10g"),
    "estimate": Column("estimate", form=".2e"),
    "error_objective": Column("|δJ|", r"|\delta J|", ".2e"),
    "error_u": Column("‖δu‖ L²", r"\|\delta u\|_{L^2}", ".2e"),
    "error_w": Column("‖δw‖ H¹", r"\|\delta w\|_{H^1}", ".2e"),
    "error_w_l2": Column("‖δw‖ L²", r"\|\delta w\|_{L^2}", ".2e"),
    "error_y": Column("‖δy‖ L²", r"\|\delta y\|_{L^2}", ".2e"),
    "beta": Column("β", r"\beta", ".3g"),
    "misfit": Column("misfit", form="#.4g"),
    "misfit_y": Column("misfit of y", form="#.4g"),
    **{
        name: Column(f"{name[0]} = {name[:3]}", f"{name[0]} = {name[:3]}", ".3g") for name in BOUNDS
    },
    "norm_grad_w": Column("‖∇w‖", r"\|\nabla w\|", "#.4g"),
    "biactive_measure": Column("biactive", form=".3g"),
    "s_fails_measure": Column("S fails", form=".3g"),
    "norm_p": Column("‖p‖", r"\|p\|", ".5g"),
    "norm_mu": Column("‖μ‖", r"\|\mu\|", ".5g"),
    "norm_lambda": Column("‖λ‖", r"\|\lambda\|", ".5g"),
    "difference_p": Column("‖δp‖", r"\|\delta p\|", ".2e"),
    "difference_mu": Column("‖δμ‖", r"\|\delta \mu\|", ".2e"),
    "difference_lambda": Column("‖δλ‖", r"\|\delta \lambda\|", ".2e"),
    "iterations": Column("steps", form="d"),
    "seconds": Column("seconds", form=".2f"),
    "solution": Column("solution", form="d"),
    "excess": Column("above the best", form=".2e"),
}
MEASURES = {"h": "length", "misfit": "u", "misfit_y": "y"}  # what has the unit of these columns
FOUND = "the parameters that were found, with their standard errors"
REACHED = "measures of the sets where each bound is reached"
ONE_LEVEL = "One level shows no convergence; a difference needs two, and its rate three."
ERROR = Column("±", r"\pm", ".2g")
RATE, REASON = Column("rate", form=".2f"), Column("reason", side=r"p{0.5\linewidth}")


def concept(row: Row) -> str:
    """The stationarity that was proved of a run."""
    return Stationarity(**{name: row[name] for name in "WCAMSB"}).concept()


def label(study: StudyData, row: Row) -> str:
    """`StudyData.label`, with symbols for keys."""
    swept = {symbol_of(key) or key: value for key, value in row["swept"].items()}
    return study.label(row | {"swept": swept})


def _fit_columns(rows: Sequence[Row]) -> list[str]:
    return [name for name in FIT[1:] if any(row[name] is not None for row in rows)]


def _estimate_column(rows: Sequence[Row]) -> list[str]:
    return ["estimate"] * any(row["estimate"] is not None for row in rows)


def _table(study: StudyData, caption: str, names: Sequence[str], rows: Sequence[Row]) -> Table:
    def values(row: Row) -> Row:
        """With the verdict in few letters, or else the status."""
        good = row["status"] == "converged"
        brief = concept(row).replace("-stationary", "") if good else row["status"].replace("_", " ")
        return {**dict.fromkeys(names), **row, **row["swept"], "verdict": brief}

    heads = HEADS | dict.fromkeys(RATES.values(), RATE) | {"reason": REASON}
    for kind, _, name in (own.partition(".") for own in names):
        if kind in ("value", "standard_error"):
            heads[f"{kind}.{name}"] = Column(name, form="#.6g") if kind == "value" else ERROR
    for name, unit in ((name, study.units.get(own)) for name, own in MEASURES.items()):
        heads |= (
            {name: Column(headed(HEADS[name].text, unit), form=HEADS[name].form)} if unit else {}
        )
    columns = [heads.get(name, Column(name)) for name in names]
    for key in rows[0]["swept"].keys() & set(names) if rows else ():
        numeric = all(isinstance(row["swept"][key], int | float) for row in rows)
        columns[names.index(key)] = Column(symbol_of(key) or key, math_of(key), ".12g" * numeric)
    return Table(columns, [[row[name] for name in names] for row in map(values, rows)], caption)


def _at_bounds(study: StudyData, caption: str, keys: Sequence[str], rows: Sequence[Row]) -> Table:
    """Only for a problem with an upper bound; else it has no rows."""
    names = [name for name in BOUNDS if name[:3] in study.terms]
    return _table(
        study, caption, [*keys, *names], rows if {"u_b", "w_b"} & set(study.terms) else []
    )


def _parameters(study: StudyData, caption: str, keys: Sequence[str], rows: Sequence[Row]) -> Table:
    found = study.parameter_columns
    return _table(study, caption, [*keys, *found], rows if found else [])


def chain_tables(study: StudyData, rows: Sequence[Row]) -> list[Table]:
    """The tables of one chain's levels. With one level, the overview says all."""
    title = ", ".join(filter(None, (study.name, label(study, rows[0]))))
    meaning = "δ is the difference to the next finer level"
    if exact := [name for name in ("objective", "u", "w", "y") if name in study.exact]:
        otherwise = f"; otherwise {meaning}" if len(set(exact) - {"y"}) < 3 else ""
        meaning = f"δ is the exact error for {', '.join(exact)}{otherwise}"
    errors = [name for own in study.errors for name in (own, RATES[own])]
    changes = [name for own in FAMILIES["differences"] for name in (own, RATES[own])]
    runs = ["cells", *["h"] * (not study.adaptive), "objective", *_estimate_column(rows)]
    runs += [*_fit_columns(rows), "iterations", "seconds"]
    rated = " Rates are against the number of cells." if study.adaptive else ""
    sets = ["verdict", *FAMILIES["measures"], *FAMILIES["norms"]]
    with_errors = [row for row in rows if any(row[name] is not None for name in errors)]
    with_changes = [row for row in rows if any(row[name] is not None for name in changes)]
    beta = next((f", with β = {row['beta']:.6g}" for row in rows if row["beta"] is not None), "")
    multipliers = "the least-norm multipliers in L²"
    tables = [
        _table(study, f"{title}: objective and fit{beta}.", ["level", *runs], rows),
        _parameters(study, f"{title}: {FOUND}.", ["level"], rows),
        _table(study, f"{title}: errors. {meaning}.{rated}", ["level", *errors], with_errors),
        _table(
            study, f"{title}: verdict, measures of sets, and {multipliers}.", ["level", *sets], rows
        ),
        _table(
            study,
            f"{title}: differences δ of {multipliers} to the next finer level.{rated}",
            ["level", *changes],
            with_changes,
        ),
        _at_bounds(study, f"{title}: {REACHED}.", ["level"], rows),
    ]
    return [table for table in tables if table.rows and study.levels > 1]


def overview(study: StudyData) -> list[Table]:
    """The tables that compare chains, and the runs that did not converge."""
    tables, keys = [], study.chain_keys
    if study.starts > 1:
        names = [*study.swept, "solution", "objective", "excess", "verdict", "starts"]
        caption = "The distinct solutions on the finest level, and the starts that reached them."
        tables.append(_table(study, caption, names, study.distinct_solutions()))
    if study.swept or study.levels == 1:
        ends = [rows[-1] for rows in study.distinct_chains().values()]
        objective = ["objective", "objective_extrapolated"] if study.levels > 2 else ["objective"]
        single, where = study.levels == 1, " on the finest level" * (study.levels > 1)
        objective[1:] = _estimate_column(ends) if study.adaptive or single else objective[1:]
        beta = [] if BETA & set(keys) else ["beta"]
        names = [*keys, "cells", *objective, *beta, *_fit_columns(ends)]
        tables.append(_table(study, f"{study.name}: objective and fit{where}.", names, ends))
        if errors := [k for k in study.errors if single and any(r[k] is not None for r in ends)]:
            caption = f"{study.name}: exact errors δ. A rate needs a second level."
            tables.append(_table(study, caption, [*keys, "cells", "h", *errors], ends))
        tables.append(_parameters(study, f"{study.name}: {FOUND}.", [*keys, "cells"], ends))
        names = [*keys, "verdict", *FAMILIES["measures"], "norm_mu"]
        tables.append(_table(study, f"{study.name}: stationarity{where}.", names, ends))
        caption = f"{study.name}: {REACHED}{where}."
        tables.append(_at_bounds(study, caption, keys, ends))
    alike: dict[tuple[object, ...], Row] = {}  # levels that failed alike share a line
    for row in study.rows:
        if row["status"] != "converged":
            key = (row["variant"], row["start"], row["status"], row["reason"])
            alike.setdefault(key, row | {"levels": []})["levels"].append(row["level"])
    names = [*keys, "levels", "status", "reason"]
    tables.append(_table(study, "Runs that did not converge.", names, list(alike.values())))
    return [table for table in tables if table.rows]


def as_text(study: StudyData) -> str:
    chains = [rows for rows in study.distinct_chains().values() if rows[0]["start"] == 0]
    parts: list[str] = []
    if study.levels > 1 and len(chains) <= TERMINAL_CHAINS:
        for rows in chains:
            parts += [*map(Table.as_text, chain_tables(study, rows)), "\n".join(findings(rows))]
    parts += [*map(Table.as_text, overview(study)), *map(printable, disagreements(study))]
    parts += [ONE_LEVEL] * (study.levels == 1)
    return "\n\n".join(filter(None, parts))


def as_latex(study: StudyData) -> str:
    own = [t for rows in study.distinct_chains().values() for t in chain_tables(study, rows)]
    tables = map(Table.as_latex, [*overview(study), *own])
    return "\n".join(["% Needs \\usepackage{booktabs}.\n", *tables])
