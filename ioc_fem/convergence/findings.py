"""What the levels of one chain suggest about the limit h → 0, in plain words."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby, takewhile

from ioc_fem.convergence.rows import Row, is_adaptive, significant, stride
from ioc_fem.convergence.study_data import StudyData
from ioc_fem.convergence.trends import Decline, decline, steady_rate, step_rates
from ioc_fem.results.summary import corner_remark
from ioc_fem.solvers.run import DISTINCT

MULTIPLIERS = {"p": "p", "mu": "μ", "lambda": "λ"}
ERRORS = {
    "error_objective": "objective",
    "error_u": "u in L²",
    "error_w": "w in H¹",
    "error_w_l2": "w in L²",
    "error_y": "y in L²",
}
TRENDS = {
    "settles": "{} does not change",
    "converges": "{} converges {}",
    "grows": "{} grows {}",
    "unclear": "{} shows no clear trend",
}
PERSISTS = 0.85  # a set that keeps this share of its measure over two refinements


def findings(rows: Sequence[Row]) -> list[str]:
    """Sentences on the objective, on M against S, and on the multipliers."""
    if rows[-1]["status"] != "converged":
        return ["The finest level did not converge, so nothing is said about the limit."]
    parts = _rates, _limit, _estimate, _own_starts, _stationarity, _multipliers
    return [line for part in parts if (line := part(rows))]


def disagreements(study: StudyData) -> list[str]:
    """A sentence for each problem whose starts ended far apart, and what to do then."""
    lines = []
    for _, group in groupby(study.distinct_solutions(), lambda row: row["variant"]):
        best, worst = (found := list(group))[0], found[-1]
        noise = 10 * max(row["noise"]["error_objective"] for row in (best, worst))
        if worst["excess"] > max(DISTINCT * abs(best["objective"]), noise):
            lines.append(
                f"The starts ended at clearly different objectives, from {best['objective']:.6g} "
                f"to {worst['objective']:.6g}. The lowest is that of {study.label(best)}."
            )
    advice = (
        "So there are several local minima, and a lower one may exist. Use the lowest, try more "
        "--starts, and bound the global minimum with --certify."
    )
    return [*lines, advice] if lines else []


def trend(rows: Sequence[Row], name: str) -> tuple[str, Decline | None]:
    """What a multiplier does, as a key of `TRENDS` or "unknown", and at which rates."""
    key, step = f"difference_{name}", stride(rows)
    known = _last(rows[:-1], lambda row: row[key] is not None)[-3 * step - 1 :]
    if len(known) > step and not any(significant(row, key) for row in known[-step - 1 :]):
        return "settles", None
    if len(known) <= 2 * step:
        return "unknown", None
    clear = _last(known, lambda row: significant(row, key))
    if falling := decline([row[key] for row in clear], step):
        return "converges", falling
    # The norm of a multiplier that converges may rise too, but then its differences fall.
    norms = [max(row[f"norm_{name}"], row["noise"][key]) for row in rows[-2 * step - 1 :]]
    rising = decline([1 / norm for norm in norms], step)
    undamped = known[-1][key] >= known[-1 - step][key]
    return ("grows", rising) if rising and undamped else ("unclear", None)


def set_trend(rows: Sequence[Row], name: str) -> tuple[str, Decline | None]:
    """Whether the set of that column "shrinks", "persists", or is "unclear" or "unknown"."""
    good, count = _last(rows, lambda row: row["status"] == "converged"), 2 * stride(rows) + 1
    measures = [row[name] for row in good[-count:]]
    if len(measures) < count:
        return "unknown", None
    if falling := decline(measures, stride(rows)):
        return "shrinks", falling
    stays = min(measures) > 0 and measures[-1] >= PERSISTS * max(measures)
    return "persists" if stays else "unclear", None


def _last(rows: Sequence[Row], holds: Callable[[Row], bool]) -> list[Row]:
    """The levels at the end for which something holds without a break."""
    return list(takewhile(holds, reversed(rows)))[::-1]


def _rates(rows: Sequence[Row]) -> str:
    groups: dict[str, list[str]] = {}
    step, unit = stride(rows), _unit(rows)
    for name, words in ERRORS.items():
        # Against the next level, the finest has no error.
        known = rows if rows[-1][name] is not None else rows[:-1]
        values = [row[name] for row in _last(known, partial(significant, name=name))]
        if not (rated := step_rates(values, step)[-2:]):
            continue
        rates = ", then ".join(f"{rate:.2f}" for rate in rated)
        if len(rated) == 1:
            groups.setdefault("One rate only, and so no trend yet", []).append(f"{words} {rates}")
        elif rate := steady_rate(values, step):
            groups.setdefault(f"Last observed rates{unit}", []).append(f"{words} {rate:.2f}")
        else:
            groups.setdefault("No steady convergence", []).append(f"{words} (rate {rates})")
    return " ".join(f"{title}: {', '.join(own)}." for title, own in sorted(groups.items()))


def _unit(rows: Sequence[Row]) -> str:
    return ", against cells" if is_adaptive(rows[0]) else ""


def _estimate(rows: Sequence[Row]) -> str:
    estimate, target = rows[-1]["estimate"], rows[-1].get("target")
    if estimate is None:
        cause = rows[-1].get("no_estimate", "it was saved without one")
        return f"The finest level has no error estimate: {cause}."
    text = f"Estimated discretisation error of the objective: {estimate:.1e}; that is no bound."
    if rows[-1].get("without_operator"):
        text += " It leaves out the operator's own error, which is too costly to estimate."
    if target and estimate > target:
        return f"{text} The target of {target:g} was not reached; allow more cells or levels."
    return text


def _limit(rows: Sequence[Row]) -> str:
    if (limit := rows[-1]["objective_extrapolated"]) is None:
        return ""
    text = f"Extrapolated objective: {limit:.9g}"
    if (before := rows[-2]["objective_extrapolated"]) is None:
        return f"{text}; the level before has no such value to compare with."
    return f"{text}; the last level moved it by {abs(limit - before):.1e}."


def _own_starts(rows: Sequence[Row]) -> str:
    """What the solver said of its own starts, on the finest level where they disagreed."""
    row = next((row for row in reversed(rows) if row.get("own_starts")), None)
    return f"The solver's starts on level {row['level']}: {row['own_starts']}." if row else ""


def _stationarity(rows: Sequence[Row]) -> str:
    last = rows[-1]
    same = len(rows) > 1 and all(row["verdict"] == last["verdict"] for row in rows)
    text = f"{'Every' if same else 'The finest'} level: {last['verdict']}."
    if not last["s_fails_measure"]:
        return text
    share = last["s_fails_measure"] / last["domain_measure"]
    kind, rates = set_trend(rows, "s_fails_measure")
    fate = {
        "shrinks": f", a set that shrinks {rates}",
        "persists": ", a set that persists",
        "unclear": ", a set with no clear trend",
    }
    text += f" The multipliers fail S on {100 * share:.3g} % of the domain{fate.get(kind, '')}."
    return f"{text} {corner_remark(last['corner_cells'])}." if last.get("corner_cells") else text


def _multipliers(rows: Sequence[Row]) -> str:
    trends = {symbol: trend(rows, name) for name, symbol in MULTIPLIERS.items()}
    kinds = {kind for kind, _ in trends.values()}
    if "unknown" in kinds:
        needed = ("four", "six", "eight")[stride(rows) - 1]
        return f"A trend of the multipliers needs {needed} levels that have them." * bool(rows[1:])
    said = (TRENDS[kind].format(name, rates) for name, (kind, rates) in trends.items())
    if "grows" in kinds:
        meaning = "That supports no pointwise stationarity with L² multipliers in the limit."
    elif "unclear" in kinds or not all(row["M"] for row in rows[-3:]):
        meaning = "That supports no more than W-stationarity in the limit."
    else:
        meaning = "That is evidence, not proof, of M-stationarity in the limit."
    return f"Least-norm multipliers in L²{_unit(rows)}: {', '.join(said)}. {meaning}"
