"""Choose one step of a series. The rule is the same for every format, tables included."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.checks import number, whole
from ioc_fem.errors import InputError
from ioc_fem.readers.text import plural

# Files keep times in single precision, or to six digits.
SAME_TIME = 1e-5


@dataclass(frozen=True)
class Choice:
    """The step at `time`, or the one numbered `step` from 0, or from −1 for the last."""

    time: float | None = None
    step: int | None = None

    def __post_init__(self) -> None:
        if self.time is not None and self.step is not None:
            raise InputError("give `time` or `step`, not both")
        if self.time is not None:
            number(self.time, "time")
        if self.step is not None:
            from_end = isinstance(self.step, Real) and float(self.step) < 0
            whole(-self.step if from_end else self.step, "step", least=0)

    def pick(self, times: Sequence[float] | Floats, *, numbered: bool = False) -> tuple[int, str]:
        """The place of the chosen step among `times`, and a note on it if there were several.

        Steps count in the order of their times, unless the file has `numbered` them or a time is
        unknown, which is NaN. The default is the last. Data that is no series is `[nan]`.

        >>> Choice(time=0.5).pick([0, 0.5, 1])
        (1, 'step 1 at time 0.5, of the 3 steps 0 to 2')
        """
        values, count = np.asarray(times, dtype=float), len(times)
        timed = bool(np.isfinite(values).all())
        order = np.argsort(values, kind="stable") if timed and not numbered else np.arange(count)
        step = -1 if self.step is None else int(self.step)
        if self.time is not None:
            if not timed:
                remedy = "choose by `step`" if count > 1 else "leave out `time`"
                raise InputError(f"the data has {plural(count, 'step')} and no times; {remedy}")
            step = _step_at(self.time, values[order])
        if not -count <= step < count:
            raise InputError(
                f"there is no step {step}: the data has {plural(count, 'step')}, from 0"
            )
        index = int(order[step])
        when = f" at time {values[index]:.10g}" if timed else ""
        note = f"step {step % count}{when}, of the {count} steps 0 to {count - 1}"
        return index, note if count > 1 else ""


LAST = Choice()


def _step_at(time: float, times: Floats) -> int:
    """Of equal times the last counts, as after a restart."""
    distance = np.abs(times - time)
    step = len(times) - 1 - int(np.argmin(distance[::-1]))
    # Times such as 1.7e9 + k seconds agree in many digits, so their spacing limits the error too.
    spacing = np.abs(times - times[step])[times != times[step]].min(initial=np.inf)
    allowed = min(SAME_TIME * abs(time) + 1e-12 * np.abs(times).max(), 0.1 * spacing)
    if distance[step] > allowed:
        near = ", ".join(f"{t:.10g}" for t in times[max(step - 2, 0) : step + 3])
        raise InputError(f"there is no step at time {time:.10g}; the nearest times are {near}")
    return step
