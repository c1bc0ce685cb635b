"""Error bars: the hull of two bands, each from draws around a solution.

One has the problem's own prior. But that may shrink w by far more than its draws show, above all
under a stiff S or with a β that is too large. So the other has the prior of the other order, with
the β that the data asks for. That search also gives the size of the noise.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.clock import Deadline, OutOfTime, timed
from ioc_fem.errors import InputError, LinearSolveError
from ioc_fem.executors import Executor
from ioc_fem.inference.auto_beta.balance import BIAS
from ioc_fem.inference.auto_beta.search import Believed, Search
from ioc_fem.inference.error_bars.draws import Draw, Drawing
from ioc_fem.inference.error_bars.ends import Ends, hull
from ioc_fem.model.assembly import Model, assemble
from ioc_fem.model.layout import Fields
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case
from ioc_fem.results.error_bars import ErrorBars, shares_of
from ioc_fem.results.result import Result
from ioc_fem.solvers.run import SEARCH, TRIAL, Progress, Status, Step

DRAWS, LEAST_DRAWS = 16, 8  # for each prior
APART = 0.25  # of w: two priors that differ by more deserve a word
KEY = "error_bars"


def refuse_without_noise(problem: Problem) -> None:
    if any(case.objective is not None for case in each_case(problem)):
        cause = "an objective of your own says nothing of the noise; give u_o, y_o or measurements"
        raise InputError(cause, key=KEY)


def if_possible(
    result: Result, workers: Executor, progress: Progress | None, deadline: Deadline
) -> Result:
    """Nothing that stops them may cost the solution."""
    try:
        return with_error_bars(result, 0, workers, progress, deadline)
    except (InputError, LinearSolveError, OutOfTime, KeyboardInterrupt) as error:
        why = {OutOfTime: "the time limit ended them", KeyboardInterrupt: "they were interrupted"}
        text = f"{KEY}: there are none: {why.get(type(error)) or getattr(error, 'cause', error)}"
        return replace(result, warnings=(*result.warnings, text))


def with_error_bars(
    result: Result, seed: int, workers: Executor, progress: Progress | None, deadline: Deadline
) -> Result:
    refuse_without_noise(problem := result.problem)
    if result.predicted or result.part is not None:
        raise InputError("they belong to a whole solution, which passes them on", key=KEY)
    if result.status != Status.CONVERGED:
        raise InputError(f"they need a solution that has converged, not {result.status}", key=KEY)
    seconds = dict(result.seconds)
    with timed(seconds, KEY), np.errstate(all="ignore"):
        fields = Fields(*(getattr(result, name) for name in Fields.__dataclass_fields__))
        own = Drawing(problem, fields, {}, result.parameters, seed)
        drawings, found = [own], None
        if problem.w is None:
            other, found = _second_opinion(own, progress, deadline)
            drawings = [replace(own, deviations=other.deviations), other]
        draws = _drawn(drawings, workers, progress, deadline)
        bars = _bars(result, drawings, draws, found)
    new = (text for text in bars.warnings if text not in result.warnings)
    return replace(result, error_bars=bars, seconds=seconds, warnings=(*result.warnings, *new))


def _second_opinion(
    own: Drawing, progress: Progress | None, deadline: Deadline
) -> tuple[Drawing, Believed]:
    model = assemble(replace(own.problem, smoothness=3 - own.problem.smoothness))
    search = Search(model, deadline, progress, rough=True)
    search.restart(model.layout.point(own.solution))
    search.run()
    if (found := search.believed()) is None:
        raise InputError("the solver failed at every β with the other prior", key=KEY)
    if found.untold:
        cause = f"w can fit all {found.untold} readings, so they say nothing of their noise"
        raise InputError(f"{cause}; give sigma, or upper.noise", key=KEY)
    model = model.changed(found.beta)
    other = replace(own, problem=model.problem, solution=model.layout.fields(found.point))
    other = replace(other, deviations=found.deviations)
    vars(other)["model"] = model
    return other, found


def _drawn(
    drawings: Sequence[Drawing], workers: Executor, progress: Progress | None, deadline: Deadline
) -> list[list[Draw]]:
    """Each draw follows from the seed and its number, wherever it runs."""
    size = 1 if workers.local else min(DRAWS, ceil(len(drawings) * DRAWS / workers.slots))
    count, cells = len(drawings) * DRAWS, len(drawings[0].problem.control_mesh.measures)
    numbers = (np.arange(k * DRAWS, (k + 1) * DRAWS) for k in range(len(drawings)))
    waiting = deque(
        own.tolist() for all in numbers for own in np.array_split(all, ceil(DRAWS / size))
    )
    found: dict[int, Draw | None] = {}
    for own, future in workers.ended(
        waiting, lambda own: partial(drawings[own[0] // DRAWS].some, own, deadline.left)
    ):
        before = len(found)
        found |= zip(own, future.result(), strict=True)
        if progress:
            kind = TRIAL if 4 * len(found) // count > 4 * before // count else SEARCH
            progress(
                Step(cells, kind, 0.0, np.nan, note=f"error bars: {len(found)} of {count} draws")
            )
    if not deadline.left:
        raise OutOfTime
    each = ([found[n] for n in range(k * DRAWS, (k + 1) * DRAWS)] for k in range(len(drawings)))
    return [[draw for draw in own if draw] for own in each]


def _bars(
    result: Result,
    drawings: Sequence[Drawing],
    draws: Sequence[Sequence[Draw]],
    found: Believed | None,
) -> ErrorBars:
    if (count := min(map(len, draws))) < LEAST_DRAWS:
        raise InputError(f"only {count} of {DRAWS} draws could be solved", key=KEY)
    said = [f"{KEY}: {text}" for text in found.doubts] if found else []
    if failed := len(draws) * DRAWS - sum(map(len, draws)):
        said = [*said, f"{KEY}: {failed} draws could not be solved, so the band may be too narrow"]
    model: Model[Problem] = drawings[-1].model
    ends, layout = Ends(result.mesh, model.kktr.u_box), model.layout
    centres = [own.at(own.model.layout.point(own.solution)) for own in drawings]
    bands = [ends.of(centres[0], draws[0])]
    if found:
        beyond = centres[1].towards(drawings[1].at(found.lower), BIAS**0.5)  # as far as β = 0
        bands.append(ends.of(centres[1], draws[1], beyond, centres[0]))
    (w_low, w_high), (u_low, u_high) = (hull(own) for own in zip(*bands, strict=True))
    blur = ends.unresolved(centres[-1].w) if found and found.exact else 0.0
    limits = [layout.w(own) for own in model.kktr.w_box.limits]
    w_low, w_high = (np.clip(own, *limits) for own in (w_low - blur, w_high + blur))
    if found and drawings[1].problem.smoothness == 2:
        said += _shrunk(result, centres[1].w, np.isfinite(w_high - w_low))
    rows = [[centre, *own[:count]] for centre, own in zip(centres, draws, strict=True)]
    return ErrorBars(
        np.minimum(w_low, result.w),
        np.maximum(w_high, result.w),
        np.minimum(u_low.reshape(result.u.shape), result.u),
        np.maximum(u_high.reshape(result.u.shape), result.u),
        draws=np.array([[own.w - result.w for own in row] for row in rows], np.float32),
        values=np.array([[own.values for own in row] for row in rows]),
        seed=drawings[0].seed,
        warnings=tuple(said),
    )


def _shrunk(result: Result, smoother: Floats, closed: Mask) -> list[str]:
    """Advice, if most of the band's width comes from the choice of the prior."""
    shares = shares_of(result.mesh) * closed
    apart, size = (np.sqrt(shares @ own**2) for own in (smoother - result.w, smoother))
    if not apart > APART * size > 0:
        return []
    return [
        f"{KEY}: a prior of second order finds a w that differs by {100 * apart / size:.0f} %. "
        'If w is smooth, that one is likely the better: set upper.smoothness = 2 and beta = "auto"'
    ]
