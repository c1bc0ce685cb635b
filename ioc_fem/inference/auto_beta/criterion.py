"""How well a solution would predict measurements that it has not seen.

Leaving each measurement out in turn would tell, at the cost of a solve for each. Generalised
cross-validation estimates the outcome from the misfit and from the share of the errors that the
solution follows, and one solve with random errors added to the data measures that share.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, sqrt
from typing import Self

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Sum
from ioc_fem.errors import InputError
from ioc_fem.model.assembly import Model
from ioc_fem.model.observations.base import Errors
from ioc_fem.model.problem import Problem

DISTURBANCE = 0.5  # of the misfit: tiny errors would miss that cells change sides
LEAST_DISTURBANCE = 1e-4  # of the data: the solver's tolerance must not hide the answer
OFFSET, LEAST_RELIEF = 10.0, 1e-6  # a level counts from so many times the variation about it
FAINT = 1e-3
OFF = 1.4  # a σ that is wrong by a smaller factor does little harm
TOO_FEW, SPARE = 12, 2  # readings; and those beyond what the solution follows
FEW_READINGS, DRAWS = 64, 3  # one draw of so few errors says too little


@dataclass(frozen=True)
class Score:
    risk: float  # the squared criterion, less a part that does not depend on β
    criterion: float
    misfit: float
    blind: float  # the risk, were no deviation known
    noises: Floats  # as each observation's misfit suggests them
    unspent: Floats  # the share of each one's errors that the solution does not follow
    sizes: Floats  # of the errors that were added to each
    deviations: Floats  # those that are given, and else the `noises`
    followed: float  # the square of all errors that it follows, which is about the error of its fit


@dataclass(frozen=True, eq=False)
class Criterion:
    draws: list[dict[tuple[int, int], Errors]]  # by case and term; each time with other errors
    deviations: Floats  # of each observation's errors; NaN where unknown
    names: tuple[str, ...]  # of those that state their own σ; else empty
    at_zero: Floats  # each one's squared distance to u = 0
    cases: int

    @classmethod
    def of(cls, model: Model[Problem]) -> Self:
        def draw(seed: int) -> dict[tuple[int, int], Errors]:
            return {
                (i, j): errors
                for i, case in enumerate(model.cases)
                for j, (own, term) in enumerate(case.terms)
                if (errors := own.errors(term, case.kktr, case.S, seed + DRAWS * i))
            }

        if not (first := draw(0)):
            raise InputError('is 0 everywhere, so beta = "auto" has no data', key="upper.weight")
        few = any(errors.count < FEW_READINGS for errors in first.values())
        known, names, labels = [], [], [f" in case {name}" for name in model.problem.cases] or [""]
        for (i, j), errors in first.items():
            leading = (i, j) == min(key for key in first if key[0] == i)
            known.append(errors.deviation or (model.cases[i].problem.noise if leading else None))
            names.append((name := model.cases[i].observations[j].stated) and name + labels[i])
        draws = [first, *map(draw, range(1, DRAWS if few else 1))]
        zero = np.zeros_like(model.cases[0].kktr.m)
        at_zero = np.array([own.square(zero) for own in first.values()])
        return cls(draws, np.array(known, dtype=float), tuple(names), at_zero, len(model.cases))

    @property
    def rule(self) -> str:
        if np.isnan(self.deviations).all():
            return "generalised cross-validation"
        return "unbiased risk estimation" + " with the given σ" * any(self.names)

    def contradictions(self, score: Score) -> list[str]:
        """The sets whose σ is not the noise that this score suggests, beyond chance."""
        found = []
        rows = zip(self.names, self.draws[0].values(), score.noises, score.unspent, strict=True)
        for name, errors, noise, unspent in rows:
            freedom = errors.count * unspent
            if (
                name
                and freedom >= 5
                and not abs(np.log(noise or 1e-300)) < log(OFF) + 2.5 / sqrt(freedom)
            ):
                side = "small" if noise > 1 else "large"
                found.append(
                    f"the residuals contradict the σ of {name}: they suggest {noise:.2g} times as "
                    f"much, so β may be too {side}. Correct sigma, or leave it out"
                    + "; or correct the model, such as upper.w_free or loss"
                    * bool(noise > 1)
                )
        return found

    def relief(self, kktr: KKTR, u: Floats) -> float:
        """Below 1 if the data varies little about a large level, as a pressure in Pa does."""
        level = np.full_like(u, np.average(u, weights=kktr.m))
        whole = self.at_zero.sum()
        ratio = OFFSET * sqrt(self._squares(level).sum() / whole) if whole else 1.0
        return min(max(ratio, LEAST_RELIEF), 1.0)

    def faint(self, score: Score, relief: float) -> bool:
        """Whether the noise that it suggests is next to nothing beside the data."""
        return bool(score.noises**2 @ self._variances <= (FAINT * relief) ** 2 * self.at_zero.sum())

    def share_of_noise(self, score: Score) -> float:
        """The least share of an observation that its noise makes up."""
        return float(np.min(score.noises * np.sqrt(self._variances / (self.at_zero + 1e-300))))

    def untold(self, score: Score) -> int:
        """How many readings there are, if they have no σ and are too few to show their noise."""
        counts = np.array([term.count for term in self.draws[0].values()])
        few = counts.sum() < TOO_FEW and counts @ score.unspent < SPARE
        return int(counts.sum()) if few and np.isnan(self.deviations).any() else 0

    @property
    def _variances(self) -> Floats:
        return np.array([term.variance for term in self.draws[0].values()])

    def _squares(self, u: Floats) -> Floats:
        rows = u.reshape(self.cases, -1)
        return np.array([term.square(rows[i]) for (i, _), term in self.draws[0].items()])

    def score(self, kktr: KKTR, u: Floats, solve: Callable[[KKTR], Floats], relief: float) -> Score:
        """For the solution u of `kktr`. `solve` gives that of a problem nearby."""
        terms = self.draws[0].values()
        squares, variances = self._squares(u), self._variances
        least = (LEAST_DISTURBANCE * relief) ** 2 * self.at_zero
        sizes = DISTURBANCE * np.sqrt(np.maximum(squares, least) / variances)
        sizes[sizes == 0] = 1.0
        followed = np.zeros(len(terms))
        for draw in self.draws:
            c, rows = [list(case.c.terms) for case in kktr.cases], u.reshape(self.cases, -1)
            for ((i, j), errors), size in zip(draw.items(), sizes, strict=True):
                c[i][j] = errors.added(size, rows[i])
            moved = solve(kktr.with_objective(*(Sum(tuple(own)) for own in c))) - u
            rows = moved.reshape(rows.shape)
            followed += [own.pull @ rows[i] / own.variance for (i, _), own in draw.items()] / sizes
        followed = np.clip(followed / len(self.draws), 0, 1 - 1e-6)
        blind = squares / (1 - followed) ** 2
        with np.errstate(over="ignore", invalid="ignore"):
            unbiased = np.minimum(squares + 2 * self.deviations**2 * variances * followed, 1e300)
        risks = np.where(np.isnan(self.deviations), blind, np.nan_to_num(unbiased, nan=1e300))
        floor, measure = sum(term.floor for term in terms), sum(term.measure for term in terms)
        noises = np.sqrt(squares / (1 - followed) / variances)
        deviations = np.where(np.isnan(self.deviations), noises, self.deviations)
        return Score(
            risk=float(risks.sum()),
            criterion=sqrt((risks.sum() + floor) / measure),
            misfit=sqrt((squares.sum() + floor) / measure),
            blind=float(blind.sum()),
            noises=noises,
            unspent=1 - followed,
            sizes=sizes,
            deviations=deviations,
            followed=float(np.minimum(deviations, 1e100) ** 2 @ (variances * followed)),
        )
