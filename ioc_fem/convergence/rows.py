"""From what each run measured to the rows of the table: errors, rates and distinct solutions."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from math import dist, inf, log2
from typing import Any

from ioc_fem.convergence.trends import limit

Row = dict[str, Any]

FAMILIES = {
    "errors": ("error_objective", "error_u", "error_w", "error_w_l2"),
    "norms": ("norm_p", "norm_mu", "norm_lambda"),
    "differences": ("difference_p", "difference_mu", "difference_lambda"),
    "measures": ("biactive_measure", "s_fails_measure"),
}
# Each difference, and the column of its rate.
RATES = {
    name: "rate_" + name.partition("_")[2]
    for name in (*FAMILIES["errors"], "error_y", *FAMILIES["differences"])
}
FIT = ("beta", "misfit", "misfit_y", "norm_grad_w")
BOUNDS = ("u_a_measure", "u_b_measure", "w_a_measure", "w_b_measure")
COLUMNS = (
    *("start", "level", "cells", "vertices", "h", "status", "objective", "objective_extrapolated"),
    *(name for own in FAMILIES["errors"] for name in (own, RATES[own])),
    *("verdict", "W", "C", "A", "M", "S", "B", "theorem", "lower_bound"),
    *("domain_measure", *FAMILIES["measures"], *FAMILIES["norms"]),
    *(name for own in FAMILIES["differences"] for name in (own, RATES[own])),
    *("solution", "seed", "residual", "iterations", "seconds", "reason", "folder"),
    *FIT,
    *BOUNDS,
    "estimate",
)
OF_Y = ("error_y", "rate_y")  # columns of a study that knows the exact y
SAME_SOLUTION = 1000  # solutions are the same if they differ by less than this many tolerances


def chain_rows(runs: Sequence[Row], exact: Collection[str]) -> list[Row]:
    """The rows of one chain, from its levels in order. `exact` names what is known exactly."""
    rows: list[Row] = [dict.fromkeys((*COLUMNS, *OF_Y)) | run for run in runs]
    for row, finer in zip(rows, [*runs[1:], {}], strict=False):
        to_finer = finer.get("change", {})
        for name in RATES:
            against_exact = name.startswith("error_") and name.split("_")[1] in exact
            row[name] = (row.get("exact", {}) if against_exact else to_finer).get(name)
    for coarser, row in pairwise(rows):
        for name, rate in RATES.items():
            if significant(coarser, name) and significant(row, name):
                row[rate] = log2(coarser[name] / row[name]) / _doublings(coarser, row)
    objectives: list[float] = []  # since the last level that did not converge
    for row in rows:
        objectives = [*objectives, row["objective"]] if row["status"] == "converged" else []
        if len(objectives) > 2 * stride(rows):
            noise = row["noise"]["error_objective"]
            # Local refinement gains faster than h² at first, which does not last.
            fastest = 4 if is_adaptive(row) else inf
            row["objective_extrapolated"] = limit(objectives, noise, stride(rows), fastest)
    return rows


def _doublings(coarser: Row, row: Row) -> float:
    """Of 1/h from one level to the next, or of the cells in an adaptive study."""
    return log2(row["cells"] / coarser["cells"]) if is_adaptive(row) else 1.0


def is_adaptive(row: Row) -> bool:
    """Only the rows of an adaptive study hold their `stride`."""
    return "stride" in row


def stride(rows: Sequence[Row]) -> int:
    """How many levels of this chain multiply the cells as much as one uniform level does.

    Bisection takes that many to shorten all edges, so trends are read over such steps.
    """
    return int(rows[0].get("stride", 1))


def significant(row: Row, name: str) -> bool:
    """Whether the value exists, and is more than the solver's tolerance can account for."""
    return row[name] is not None and row[name] > row.get("noise", {}).get(name, 0.0)


def number_solutions(rows: Sequence[Row]) -> None:
    """Number the distinct solutions of each problem and level, from the lowest objective."""
    found: dict[tuple[int, int], list[Row]] = {}
    converged = [row for row in rows if row["status"] == "converged"]
    for row in sorted(converged, key=lambda row: row["objective"]):
        known = found.setdefault((row["variant"], row["level"]), [])
        if twin := next((other for other in known if _same(row, other)), None):
            row["solution"] = twin["solution"]
        else:
            known.append(row)
            row["solution"] = len(known)


def _same(one: Row, other: Row) -> bool:
    def noise(name: str) -> float:
        return float(max(one["noise"][name], other["noise"][name]))

    near = dist(one["sketch"], other["sketch"]) <= SAME_SOLUTION * noise("error_u")
    return near and abs(one["objective"] - other["objective"]) <= 10 * noise("error_objective")
