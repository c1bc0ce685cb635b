"""What the levels of one chain suggest about the limit h → 0, in plain words."""

from collections.abc import Sequence
from math import log2

from ioc_fem.convergence.rows import RATES, Row, significant

MULTIPLIERS = {"p": "p", "mu": "μ", "lambda": "λ"}
# A jump across a curve gives rate 1/2, and a measure on a curve gives norms that grow at that rate.
SHRINKS = 0.25
GROWS = 0.2
TRENDS = {
    "settles": "{} does not change",
    "converges": "{} converges at rate {:.2f}",
    "grows": "{} grows at rate {:.2f}",
    "bounded": "{} shows neither growth nor convergence",
}


def mean_rate(values: Sequence[float], count: int = 3) -> float:
    """The order in h over the last `count` values, which evens out the jumps of active sets."""
    last = values[-count:]
    return log2(last[0] / last[-1]) / (len(last) - 1)


def trend(rows: Sequence[Row], name: str) -> tuple[str, float | None]:
    """Whether a multiplier "settles", "converges", "grows" or is "bounded", and at which rate."""
    key = f"difference_{name}"
    if len(rows) < 2 or rows[-2][key] is None:
        return "unknown", None
    if not significant(rows[-2], key):
        return "settles", None
    known = [row for row in rows[-5:-1] if significant(row, key)]
    if len(known) < 3 or known != list(rows[-1 - len(known) : -1]):
        return "unknown", None
    norms = [max(row[f"norm_{name}"], row["noise"][key]) for row in rows[-3:]]
    if all(mean_rate(norms[i : i + 2]) < -GROWS for i in (0, 1)):
        return "grows", mean_rate(norms)
    differences = [row[key] for row in known]
    # Over the last four differences, unless they have stopped falling.
    rate = mean_rate(differences, 4)
    falling = max(mean_rate(differences, 2), mean_rate(differences, 3)) >= SHRINKS
    return ("converges", rate) if falling and rate >= SHRINKS else ("bounded", None)


def findings(rows: Sequence[Row]) -> list[str]:
    """Sentences on the objective, on M against S, and on the multipliers."""
    if rows[-1]["status"] != "converged":
        return ["The finest level did not converge, so nothing is said about the limit."]
    return [line for line in (_rates(rows), _stationarity(rows), _multipliers(rows)) if line]


def _rates(rows: Sequence[Row]) -> str:
    names = {"objective": "objective", "u": "u in L²", "w": "w in H¹", "w_l2": "w in L²"}
    rates = []
    for name, words in names.items():
        known = [row for row in rows if row[f"error_{name}"] is not None]
        if known and (rate := known[-1][RATES[f"error_{name}"]]) is not None:
            rates.append(f"{words} {rate:.2f}")
    sentences = [f"Last observed rates: {', '.join(rates)}."] if rates else []
    if (limit := rows[-1]["objective_extrapolated"]) is not None:
        sentences.append(f"Extrapolated objective: {limit:.9g}.")
    return " ".join(sentences)


def _stationarity(rows: Sequence[Row]) -> str:
    last = rows[-1]
    same = len(rows) > 1 and all(row["verdict"] == last["verdict"] for row in rows)
    text = f"{'Every' if same else 'The finest'} level: {last['verdict']}."
    if not last["s_fails_measure"]:
        return text
    share = last["s_fails_measure"] / last["domain_measure"]
    text += f" The multipliers fail S on {100 * share:.3g} % of the domain"
    measures = [row["s_fails_measure"] for row in rows[-3:]]
    if len(measures) < 2 or not all(measures):
        return f"{text}."
    rate = mean_rate(measures)
    fate = f"shrinks at rate {rate:.2f}" if rate >= SHRINKS else "persists"
    return f"{text}, a set that {fate}."


def _multipliers(rows: Sequence[Row]) -> str:
    trends = {symbol: trend(rows, name) for name, symbol in MULTIPLIERS.items()}
    kinds = {kind for kind, _ in trends.values()}
    if "unknown" in kinds:
        return "A trend of the multipliers needs four levels that have them." if rows[1:] else ""
    said = (TRENDS[kind].format(name, abs(rate or 0)) for name, (kind, rate) in trends.items())
    if "grows" in kinds:
        meaning = "That supports no pointwise stationarity with L² multipliers in the limit."
    elif "bounded" in kinds or not all(row["M"] for row in rows[-3:]):
        meaning = "That supports no more than W-stationarity in the limit."
    else:
        meaning = "That is evidence, not proof, of M-stationarity in the limit."
    return f"Least-norm multipliers in L²: {', '.join(said)}. {meaning}"
