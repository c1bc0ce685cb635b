"""The lengths of a discretisation. They set the residuals' scales and the homotopy's path."""

from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Sizes:
    dimension: int
    volume: float  # of the domain, as K sees it; unlike Σm, components do not multiply it
    vertices: int  # the unknowns of w
    measures: Floats  # of the cells
    widths_squared: Floats  # their h², as K sees it
    centres: Floats  # [cell, axis], for random starts that vary slowly
    extent: Floats  # of the domain, along each axis

    def repeated(self, count: int) -> "Sizes":
        """For so many cases. A share 1/count of K holds each, as on lengths √count times longer."""
        return replace(
            self,
            volume=self.volume * count ** (self.dimension / 2),
            measures=np.tile(self.measures, count),
            widths_squared=np.tile(count * self.widths_squared, count),
            centres=np.tile(self.centres, (count, 1)),
        )

    def stiffness(self, beta: float) -> float:
        """About β/h², for the typical cell by measure."""
        return beta / float(np.average(self.widths_squared, weights=self.measures))

    def decided_stiffness(self, beta: float) -> float:
        """The σ up to which a solution has decided the homotopy.

        On a graded mesh the many small cells count. To begin at the large would undo their work.
        """
        return max(self.stiffness(beta), beta / float(np.median(self.widths_squared)))
