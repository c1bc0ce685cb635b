"""How well the data determines the parameters.

The covariance is H⁻¹ (Σ φₖHₖ) H⁻¹, where H = Σ Hₖ is the Gauss–Newton curvature with w fitted
again, and φₖ is the variance of observation k's errors in the units of its misfit. With σ given,
each φₖ is 1 and this is (JᵀJ)⁻¹. The prior counts as an observation of w.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import inf, nan
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.kktr import KKTR
from ioc_fem.errors import InputError, LinearSolveError
from ioc_fem.inference.auto_beta.criterion import Criterion
from ioc_fem.inference.parameters.linearised import Key, Linearised
from ioc_fem.inference.parameters.space import Space
from ioc_fem.inference.parameters.trials import Trial

SINGULAR = 1e-9  # of the curvature with all else held; differences leave the square of their step
TIED = 0.99  # a correlation from which two parameters are not told apart
BY_PRIOR = 0.5  # the share of the curvature from which the prior decides a parameter
RIVAL = 9.0  # times the rise over one standard error: three of them
NEAR = 0.02  # of the objective: a minimum that is so little higher is a rival in any case


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """In the shares x."""

    covariance: Floats  # NaN if the noise is not known
    inverse: Floats  # H⁻¹, where it is determined
    open: Mask  # some change of this parameter, with others and w, leaves the fit as it is
    idle: Mask  # it has no effect here at all
    by_w: Mask  # w alone makes up for it, but for the prior
    why: str = ""  # there are no standard errors

    @classmethod
    def of(cls, local: Linearised, solve: Callable[[KKTR], Floats]) -> Self:
        """`solve` gives the u of a problem nearby."""
        count = len(local.space)
        try:
            parts = local.curvature()
            held = parts if local.model.layout.known else local.curvature(hold_w=True)
        except LinearSolveError as error:
            none, unknown = np.zeros(count, bool), np.full((count, count), nan)
            return cls(unknown, unknown, none, none, none, f"the data does not fix w ({error})")
        H, own = parts.total, np.diag(held.total)
        idle = own <= 1e-20 * abs(local.model.kktr.c.value(local.model.kktr.u_box.origin))
        scale = np.where(idle, 0, 1 / np.sqrt(np.where(idle, 1, own)))
        values, vectors = np.linalg.eigh(H * np.outer(scale, scale))
        flat = values <= SINGULAR
        kept = vectors[:, ~flat] * scale[:, None]
        inverse = kept / values[~flat] @ kept.T
        is_open = (np.abs(vectors[:, flat]) > 1e-3).any(axis=1)
        from_prior = np.diag(inverse @ parts.prior @ inverse) > BY_PRIOR * np.diag(inverse)
        by_w = ~idle & np.where(is_open, np.diag(H) <= SINGULAR * own, from_prior)

        variances, why = _variances(local, solve)
        spread = sum(variances.get(key, nan) * part for key, part in parts.data.items())
        weights = scale**2  # the prior has the data's typical variance
        typical = weights @ np.diag(spread) / (weights @ np.diag(sum(parts.data.values())) or nan)
        typical = typical if np.isfinite(typical) else np.mean(list(variances.values()) or nan)
        covariance = inverse @ (spread + typical * parts.prior + parts.guesses) @ inverse
        return cls(covariance, inverse, is_open, idle, by_w, why)

    @property
    def errors(self) -> Floats:
        return np.where(self.open, inf, np.sqrt(np.abs(np.diag(self.covariance))))

    @property
    def correlations(self) -> Floats:
        """They need no noise, if there is one observation."""
        matrix = self.covariance if np.diag(self.covariance).min() > 0 else self.inverse
        sizes = np.sqrt(np.where(self.open, nan, np.diag(matrix)))
        return np.asarray(np.clip(matrix / np.outer(sizes, sizes), -1, 1))

    @property
    def rise(self) -> float:
        """Of the objective, over one standard error."""
        ratios = np.diag(self.covariance)[~self.open] / np.diag(self.inverse)[~self.open]
        return float(ratios.mean() / 2) if len(ratios) else nan

    def warnings(self, space: Space, minima: Sequence[Trial]) -> Iterator[str]:
        names, best = list(space.unknowns), minima[0]
        if self.why:
            yield f"parameters: there are no standard errors, since {self.why}"
        for i, (name, own) in enumerate(space.unknowns.items()):
            if best.x[i] in (0, 1) and not self.open[i]:
                side, value = ("upper", own.high) if best.x[i] else ("lower", own.low)
                yield (
                    f"parameters.{name}: sits on its {side} bound, {value:g}, so the data may ask "
                    "for a value beyond it; widen the range, or check the model"
                )
            if self.idle[i]:
                yield f"parameters.{name}: has no effect on the fit near the value found"
            elif self.by_w[i]:
                yield (
                    f"parameters.{name}: the data cannot tell it from w, which makes up for a "
                    "change of it; so the prior decides its value. Add a case that differs, give "
                    "it a guess with a sigma, or give lower.w"
                )
            elif (
                0.5 < self.errors[i] < inf
                and not np.nanmax(np.abs(np.delete(self.correlations[i], i)), initial=0) > TIED
            ):
                yield f"parameters.{name}: the data hardly determines it within its range"
        tied = [
            name
            for name, flag in zip(names, self.open & ~self.idle & ~self.by_w, strict=True)
            if flag
        ]
        groups = {" and ".join(tied): "one makes up for the other"} if tied else {}
        for i, j in combinations(range(len(names)), 2):
            if abs(value := self.correlations[i, j]) > TIED:
                groups[f"{names[i]} and {names[j]}"] = f"their correlation is {value:+.4f}"
        for group, sign in groups.items():
            yield (
                f"parameters: the data cannot tell {group} apart: {sign}. Fix one of them, give it "
                "a guess with a sigma, or add a case"
            )
        for other in self._rivals(minima):
            yield (
                f"parameters: another minimum is nearly as low, with {other.objective:.6g} against "
                f"{best.objective:.6g}, at {space.words(other.x)}; the standard errors are for the "
                "lowest alone. Narrow the range, or add data"
            )

    def _rivals(self, minima: Sequence[Trial]) -> Iterator[Trial]:
        """Those within the errors, or along a flat valley, are no other minima."""
        best, rise = minima[0], float(np.nan_to_num(self.rise))
        steep = float(np.trace(best.curvature))  # on exact data, rounding parts equal minima
        for other in minima[1:]:
            step, excess = other.x - best.x, other.objective - best.objective
            expected = float(step @ best.curvature @ step) / 2
            near = excess <= max(RIVAL * rise, NEAR * best.size, 1e-12 * steep)
            if near and expected > max(4 * rise, 4 * excess, 1e-8 * steep) and not self.open.any():
                yield other


def _variances(local: Linearised, solve: Callable[[KKTR], Floats]) -> tuple[dict[Key, float], str]:
    """φ for each observation. Where no deviation is given, the residuals suggest it."""
    model = local.model
    if any(case.problem.objective is not None for case in model.cases):
        return {}, "an objective of your own says nothing of the noise"
    try:
        criterion = Criterion.of(model)
    except InputError:
        return {}, "nothing is observed"
    deviations, observed = criterion.deviations, criterion.draws[0]
    if np.isnan(deviations).any():
        u = local.point.u
        score = criterion.score(model.kktr, u, solve, criterion.relief(model.kktr, u))
        freedom = float(np.array([own.count for own in observed.values()]) @ score.unspent)
        if freedom < len(local.space) + 1:
            return {}, "too few measurements are left to estimate the noise; give their sigma"
        noises = score.noises / np.sqrt(1 - len(local.space) / freedom)
        deviations = np.where(np.isnan(deviations), noises, deviations)
    unseen = {(i, j): 0.0 for i, case in enumerate(model.cases) for j in range(len(case.terms))}
    return unseen | {
        (i, j): float(size**2 * model.cases[i].observations[j].dispersion())
        for (i, j), size in zip(observed, deviations, strict=True)
    }, ""
