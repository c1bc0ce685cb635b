"""How well a solution explains one set of measurements."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import log, sqrt

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.model.measurement_set import MeasurementSet
from ioc_fem.model.observations.doubts import crowding, robust_size
from ioc_fem.model.statement import Statement
from ioc_fem.readers.text import plural

TOO_LARGE = 2.0  # times σ, for the typical residual of a large set
OUTLYING = 5.5  # deviations; u is constant on cells, which gives sound rows heavier tails
VISIBLE = 0.1  # of the values' spread: without a σ, smaller residuals raise no doubt


@dataclass(frozen=True, eq=False, repr=False)
class SetFit:
    """One set of measurements beside the model's values, which are `fitted`."""

    name: str
    data: MeasurementSet
    fitted: Floats
    case: str = ""

    @property
    def label(self) -> str:
        return f"{self.case}.{self.name}" if self.case else self.name

    def __repr__(self) -> str:
        return f"SetFit({self.label}: {self.summary()})"

    @cached_property
    def residuals(self) -> Floats:
        """(fitted − value)/σ."""
        return (self.fitted - self.data.sample.values) / self.data.deviations

    @property
    def chi_square(self) -> float:
        """Per measurement."""
        return float(np.mean(self.residuals**2))

    @property
    def error(self) -> float:
        """The root mean square of fitted − value."""
        return sqrt(np.mean((self.fitted - self.data.sample.values) ** 2))

    def worst(self, count: int) -> Ints:
        return np.argsort(-np.abs(self.residuals), kind="stable")[:count]

    @cached_property
    def outliers(self) -> Mask:
        """Beyond what so many normal errors reach, be they as large as σ or as the others are."""
        reach = max(OUTLYING, sqrt(2 * log(len(self.fitted))) + 1.2)
        limit = reach * max(robust_size(self.residuals), self._least)
        return np.asarray(np.abs(self.residuals) > limit)

    @property
    def _least(self) -> float:
        """The size below which residuals are as good as they can be."""
        spread = robust_size(self.data.sample.values - np.median(self.data.sample.values))
        return 1.0 if self.data.knows_sigma else VISIBLE * spread / OUTLYING or 1.0

    def summary(self, moved: Floats | None = None) -> str:
        """`moved` has the distances of the points that lay just outside the mesh."""
        data, r, wild = self.data, self.residuals, self.outliers
        text = f"χ² per measurement {self.chi_square:.3g}"
        if wild.any() and not wild.all():
            text += f", or {np.mean(r[~wild] ** 2):.3g} without {plural(wild.sum(), 'outlier')}"
        text += f"; {plural(len(r), 'value')} of {data.of}"
        text += "" if data.knows_sigma else " with σ = 1 by default"
        text += f", {plural(data.sample.skipped, 'row')} skipped" * bool(data.sample.skipped)
        if moved is not None and len(moved):
            text += f", {len(moved):,} moved onto the mesh by up to {moved.max():.2g}"
        return f"{text}; worst: {self._listed(self.worst(3))}"

    def _listed(self, rows: Ints) -> str:
        return ", ".join(f"{self.data.sample.place(i)} ({self.residuals[i]:+.3g} σ)" for i in rows)

    def doubts(self, problem: Statement, w: Floats) -> Iterator[str]:
        data, r, count = self.data, self.residuals, int(self.outliers.sum())
        crowded = crowding(problem, w, data.sample.points, r, self._least)
        # The median overlooks a poor fit in a part of the domain, and the mean heeds single rows.
        size = max(robust_size(r), float(np.quantile(np.abs(r), 0.8, method="lower")) / 1.28)
        if size > TOO_LARGE + 3 / sqrt(len(r)):
            keys = ["sigma", *(["a smaller upper.beta"] if problem.beta != "auto" else [])]
            keys += ["upper.w_free"] * (problem.w_free is not True)
            keys = keys if problem.w is None else ["sigma", "lower.w"]
            default = "" if data.knows_sigma else ", which is 1 by default"
            yield (
                f"the residuals are far larger than σ{default}: about {size:.3g} times. Check "
                f"{', '.join(keys)}, the bounds and the operator, and that the mesh is fine enough"
            )
        if count and data.loss != "huber":
            worst = self._listed(self.worst(min(count, 5))) + ", …" * (count > 5)
            yield (
                f"the residuals have {plural(count, 'outlier')}: {worst}. Under squares they pull "
                'w far off; correct those rows, or set loss = "huber"'
            )
        if crowded:
            yield crowded
