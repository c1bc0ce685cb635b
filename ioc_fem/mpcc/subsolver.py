"""The nonmonotone spectral projected gradient method that solves ALM's subproblems.

It follows Jia, Kanzow, Mehlitz and Wachsmuth, "An augmented Lagrangian method for optimization
problems with structured geometric constraints" (2023).
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ioc_fem.arrays import Floats
from ioc_fem.clock import Deadline
from ioc_fem.mpcc.options import SubsolverOptions
from ioc_fem.mpcc.result import Status

_UNBOUNDED_FALL = 1e12  # a fall by this factor of the first value counts as a fall to −∞


class Minimum(NamedTuple):
    z: Floats
    value: float
    evaluations: int
    status: Status


def projected_gradient(
    evaluate: Callable[[Floats], tuple[float, Floats]],
    project: Callable[[Floats], Floats],
    z: Floats,
    epsilon: float,
    max_evaluations: int,
    options: SubsolverOptions,
    deadline: Deadline,
) -> Minimum:
    """Find an ε-stationary point of φ on a closed set, from a point z of that set.

    `evaluate` gives φ and ∇φ. The loop runs millions of times on short vectors, where the cost
    is the number of NumPy calls; hence `dot`, the updates in place and the local names.
    """
    value, gradient = evaluate(z)
    if not math.isfinite(value + gradient.sum()):
        return Minimum(z, value, 1, Status.NAN)
    sigma, beta, low, high = options.sigma, options.beta, options.gamma_min, options.gamma_max
    recent = deque([value], maxlen=options.memory)
    reference, bottom = value, -_UNBOUNDED_FALL * max(1.0, abs(value))
    euclidean_bound = z.size * epsilon**2  # ‖v‖∞ ≤ ε needs ‖v‖₂² ≤ nε², which is cheaper to test
    gamma, count, failure = 1.0, 1, None
    try:
        for count in range(2, max_evaluations + 1):
            trial = project(z - gradient / gamma)
            trial_value, trial_gradient = evaluate(trial)
            step, change = trial - z, trial_gradient - gradient
            length, curvature = step.dot(step), step.dot(change)
            if length == 0 and failure is not None:  # the line search has shrunk to nothing
                return Minimum(z, value, count, failure)

            change -= gamma * step  # γ(z − z⁺) + ∇φ(z⁺) − ∇φ(z) lies in ∇φ(z⁺) + N(z⁺)
            finite = math.isfinite(trial_value + curvature)
            if finite and change.dot(change) <= euclidean_bound and abs(change).max() <= epsilon:
                return Minimum(trial, trial_value, count, Status.CONVERGED)

            if finite and trial_value <= reference + sigma * gradient.dot(step):
                z, value, gradient, failure = trial, trial_value, trial_gradient, None
                if value < bottom:
                    return Minimum(z, value, count, Status.UNBOUNDED)
                recent.append(value)
                reference = max(recent)
                gamma = min(max(curvature / length, low), high)  # Barzilai–Borwein
            else:
                gamma /= beta
                failure = Status.STALLED if finite else Status.NAN
            if count % 16 == 0 and not deadline.left:
                return Minimum(z, value, count, Status.TIME_LIMIT)
    except KeyboardInterrupt:
        return Minimum(z, value, count, Status.INTERRUPTED)
    return Minimum(z, value, count, Status.EVALUATION_LIMIT)
