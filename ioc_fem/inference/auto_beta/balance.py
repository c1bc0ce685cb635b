"""Of the β that predict the data about equally well, the one that serves w.

The error of u hardly changes with β, while a stiff S makes that of w change a lot. So the error of
w is estimated too, from the best trial and its two neighbours: its noise from the solves with
added errors, and its bias from the way to the trial with the smallest β.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.inference.auto_beta.criterion import Score

RATIO = 10**0.5  # between neighbouring trials
ALLOWED = 0.2  # of the noise that u follows; so its squared error may grow by about this share
BIAS = (1 - 1 / RATIO) ** -2  # a bias is proportional to β, so the way down shows only a part
ALIKE = 0.3  # estimates of the squared error that differ by less are as good as each other
PLACES = np.linspace(-1, 1, 33)  # in half decades from the best trial


@dataclass(frozen=True, eq=False)
class Tried:
    point: Point
    score: Score
    moved: Floats  # [draw, vertex]: what the added errors did to w


def least_risk(risks: Sequence[float]) -> Floats:
    """a − b log β + cβ through three trials, at `PLACES` and less its minimum.

    Noise enters slowly as β falls, and bias fast as it rises; a parabola would end too low.
    """

    def terms(places: Floats) -> Floats:
        return np.column_stack([np.ones_like(places), places, RATIO**places])

    curve = terms(PLACES) @ np.linalg.solve(terms(np.array([-1.0, 0, 1])), risks)
    return np.asarray(curve - curve.min())


def balanced(kktr: KKTR, trials: Sequence[Tried]) -> float:
    """The factor on the middle trial's β."""
    best, excess = trials[1], least_risk([own.score.risk for own in trials])
    pressed = best.point.xi.reshape(len(kktr.cases), -1) != 0
    held = np.all(abs(kktr.cases[0].loads) @ pressed.T > 0, axis=1)  # a single case may tell of w
    weights = kktr.ell * (~held | held.all())
    shares = np.array([np.interp(PLACES, [-1, 0, 1], own) for own in np.eye(3)]).T

    def squares(rows: Floats, shares: Floats) -> Floats:
        """Of their combinations, in the mean over the draws."""
        gram = np.einsum("adv,bdv,v->ab", rows, rows, weights) / rows.shape[1]
        return np.asarray(np.einsum("pa,ab,pb->p", shares, gram, shares))

    w = np.array([[own.point.w - best.point.w] for own in trials])
    noise = np.array(
        [own.moved * np.mean(best.score.deviations / own.score.sizes) for own in trials]
    )
    bias = squares(w, down := shares - shares[0]) - squares(noise, down)
    error = BIAS * np.maximum(bias, 0) + squares(noise, shares)
    error = np.where(excess <= ALLOWED * best.score.followed, error, np.inf)
    # The least point of so flat an estimate would jump with the slightest change of the data.
    near = np.maximum((1 + ALIKE) * error.min() - error, 0) + 1e-300 * (excess == 0)
    return float(RATIO ** np.average(PLACES, weights=near))
