"""What readers ask first, in plain words: what is w, does it fit the data, and how sure is it?"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from ioc_fem.arrays import Floats, Ints
from ioc_fem.geometry.components import count_of
from ioc_fem.model.observations.base import Observation
from ioc_fem.model.observations.set_fit import TOO_LARGE, SetFit
from ioc_fem.model.statement import each_case
from ioc_fem.readers.text import digits, plural
from ioc_fem.results.error_bars import place_of, shares_of
from ioc_fem.results.result import Result, each_of
from ioc_fem.solvers.run import Status

MOST_COMPONENTS = 4
FEW_OUTLIERS = 0.1  # of a set; more are a poor fit, and no blunders
TOO_CLOSE = 1 / 3  # times σ
GRADES = (  # the worst first
    POOR := "poor, far beyond the stated errors",
    LOOSE := "somewhat beyond the stated errors",
    CLOSE := "much closer than the stated errors, so σ is too large or w follows the noise",
    WITHIN := "consistent with the stated errors",
    UNJUDGED := "",
)


def about_w(result: Result) -> str:
    """The range and the mean of each component, and where it peaks."""
    mesh, count, units, parts = result.mesh, count_of(result.mesh), result.units, []
    weights = shares_of(mesh).reshape(-1, count).T
    for k, w in enumerate(result.w.reshape(-1, count).T[:MOST_COMPONENTS]):
        size, unit, name = np.abs(w).max(), units.after("w", k), f"w[{k}] " * (count > 1)
        noise = 1e-9 * max(size, result.scales.unit("w", each_case(result.problem)[0].alpha))
        numbers = w.min(), w.max(), np.average(w, weights=weights[k])
        low, high, mean = (f"{digits(0 if abs(own) < noise else own, 4)}{unit}" for own in numbers)
        if low == high:
            parts.append(f"{name}is {low} everywhere")
            continue
        peak, word = (w.argmax(), "highest") if w.max() >= size else (w.argmin(), "lowest")
        where = f", and is {word} at {place_of(peak * count + k, mesh, units)}" * (count == 1)
        parts.append(f"{name}runs from {low} to {high}, with mean {mean}{where}")
    parts += [f"and {count - MOST_COMPONENTS} more"] * (count > MOST_COMPONENTS)
    what = "the reference control" + " was given, and" * (result.problem.w is not None)
    what = "the learnt reference control" if result.predicted else what
    what = what if result.status == Status.CONVERGED or result.predicted else "this unfinished w"
    return (
        f"{what.removesuffix(', and')}: {'; '.join(parts)}" if count > 1 else f"{what} {parts[0]}"
    )


@dataclass(frozen=True)
class _Miss:
    grade: str
    size: float  # in units of σ, or else of the data's own variation
    text: str


def about_fit(result: Result) -> str:
    """For each grade that some data earns, the datum that is missed most."""
    misses = [own for case in each_of(result) for own in _misses(case)]
    parts = []
    for grade in GRADES:
        if alike := [own for own in misses if own.grade == grade]:
            worst = max(alike, key=lambda own: own.size)
            among = f" (the worst of {len(alike)})" * (len(alike) > 1)
            unjudged = "; the data states no σ to judge that by" * (not grade)
            parts.append(f"{grade}: " * bool(grade) + worst.text + among + unjudged)
    doubted = any("upper." in text.partition(": ")[0] for text in result.warnings)
    return "; ".join(parts) + "; but see the warnings" * (doubted and bool(parts))


def _misses(case: Result) -> Iterator[_Miss]:
    for fit in case.fits.values():
        yield _of_set(fit)
    for own in case.observations:
        if (error := own.misfit(case)) is not None:
            noise = case.problem.noise if own is case.observations[0] else None
            name, unit = own.name + f" of {case.part}" * bool(case.part), case.units.after(own.name)
            # Interpolation averages the errors, so a field may well be met more closely.
            ratio = noise and error / noise
            grade = UNJUDGED if ratio is None else _grade(ratio, inf).replace(CLOSE, WITHIN)
            yield _miss(grade, name, error, unit, ratio, _variation(own, case))


def _of_set(fit: SetFit) -> _Miss:
    data, wild = fit.data, fit.outliers
    rows = ~wild if wild.mean() <= FEW_OUTLIERS else np.ones_like(wild)
    values, ratio = data.sample.values[rows], sqrt(np.mean(fit.residuals[rows] ** 2))
    error = sqrt(np.mean((fit.fitted[rows] - values) ** 2))
    unit = data.unit and f" {data.unit}"
    name = fit.label + f", apart from {plural(int(wild.sum()), 'outlier')}," * (not rows.all())
    if not data.knows_sigma:
        return _miss(UNJUDGED, name, error, unit, None, _spread(values, data.sample.numbers[rows]))
    return _miss(_grade(ratio, len(values)), name, error, unit, ratio, 0.0)


def _grade(ratio: float, count: float) -> str:
    """`ratio` is the root mean square of so many residuals over σ. Chance moves it by `slack`."""
    slack = max(2 / sqrt(count), 0.1)
    if not ratio <= 1 + slack:
        return LOOSE if ratio <= TOO_LARGE + slack else POOR
    return CLOSE if ratio < TOO_CLOSE - slack / 3 else WITHIN


def _miss(
    grade: str, name: str, error: float, unit: str, ratio: float | None, spread: float
) -> _Miss:
    text = f"the model differs from {name} by {digits(error, 3)}{unit} in the root mean square"
    if ratio is not None:
        return _Miss(grade, ratio, f"{text}, which is {digits(ratio, 2)} σ")
    varies = f", where the data varies by {digits(spread, 3)}{unit}" * (spread > 1e-9 * error)
    return _Miss(grade, error / (spread or 1.0), text + varies)


def _variation(observation: Observation, case: Result) -> float:
    """The standard deviation of what was observed."""
    if (seen := observation.on_cells(case)) is None:
        return float(np.nanstd(case.y_o)) if isinstance(case.y_o, np.ndarray) else 0.0
    count = count_of(case.mesh if observation.name == "u_o" else case.problem.state_mesh)
    return _spread(seen.u_o, np.arange(len(seen.m)) % count, seen.m * seen.weight)


def _spread(values: Floats, components: Ints, weights: Floats | None = None) -> float:
    """Around the mean of each component."""
    weights = np.ones(len(values)) if weights is None else weights
    totals = np.bincount(components, weights)
    means = np.bincount(components, weights * values) / np.where(totals, totals, 1)
    return sqrt(np.average((values - means[components]) ** 2, weights=weights))


def about_uncertainty(result: Result, remedy: str) -> str:
    """`remedy` says how to get error bars."""
    taken = "take the model to be right and the errors of the data to be independent"
    if result.error_bars:
        return f"the error bars are pointwise 95 % intervals; they {taken}"
    if any(text.startswith("error_bars: there are none") for text in result.warnings):
        return "not known, since no error bars could be computed; see the warnings"
    if result.predicted:
        return "not known; add error bars to the result that w was learnt in, and predict again"
    if result.status != Status.CONVERGED:
        return "not known; error bars need a run that has converged"
    if any(case.objective is not None for case in each_case(result.problem)):
        return "not known; an objective of your own says nothing of the noise"
    if result.problem.w is not None:
        errors = f"; the parameters' ± are standard errors, which {taken}"
        return "w was given, and is taken as exact" + errors * bool(result.parameters)
    errors = "; the parameters' ± are standard errors" * bool(result.parameters)
    return f"that of w has not been computed; for 95 % error bars, {remedy}{errors}"
