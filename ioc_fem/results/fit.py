"""How well a solution explains its observation, and where that observation says anything of w."""

from contextlib import suppress
from dataclasses import dataclass
from math import sqrt
from weakref import WeakKeyDictionary

import numpy as np

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Tracking, sampled_weight
from ioc_fem.fem.fields import Field, as_field
from ioc_fem.fem.quadrature import Samples, rule
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.problem import Problem
from ioc_fem.verdicts.verdict import Verdict

State = Field | Floats  # a function, or a list of numbers
_sampled: WeakKeyDictionary[Problem, Tracking] = WeakKeyDictionary()


def remember(problem: Problem, kktr: KKTR) -> None:
    """Keep what assembly sampled, so that the fit is that of the very data that was solved for."""
    if problem.u_o is not None and isinstance(kktr.local, Tracking):
        _sampled[problem] = kktr.local


def observed_control(problem: Problem) -> Tracking | None:
    """u_o and its weight on the cells."""
    if problem.u_o is not None and problem not in _sampled:
        _sampled[problem] = Tracking.sampled(problem.u_o, problem.weight, Spaces(problem.mesh))
    return _sampled.get(problem)


def misfit(problem: Problem, u: Floats) -> float | None:
    """√(∫ weight (u − u_o)² / ∫ weight), or None if u was observed nowhere."""
    observed = observed_control(problem)
    if observed is None or not observed.weight.any():
        return None
    return sqrt(2 * observed.value(u) / (observed.m @ observed.weight))


def observed_state(problem: Problem, y_o: State | None) -> Tracking | None:
    """y_o on the cells if it is a function, with the weight under which the operator sees y."""
    if not isinstance(y_o, Field):
        return None
    return Tracking.sampled(y_o, _seen(problem), Spaces(problem.mesh))


def observation_of(problem: Problem, state: State | None) -> State | None:
    """y_o in the form of the state, a field or as many numbers; None if they cannot be compared."""
    if problem.y_o is None or state is None or getattr(problem.operator, "hides_states", False):
        return None
    if isinstance(state, Field):
        return as_field(problem.y_o, problem.mesh, "upper.y_o")
    with suppress(TypeError, ValueError):  # a user's operator may read y_o in its own way
        return np.broadcast_to(np.asarray(problem.y_o, dtype=np.float64), state.shape)
    return None


def state_misfit(problem: Problem, state: State | None, y_o: State | None) -> float | None:
    """The root mean square of y − y_o, over the readings or over what is seen of the domain."""
    if isinstance(state, np.ndarray) and isinstance(y_o, np.ndarray):
        return sqrt(np.mean((state - y_o) ** 2))
    if not (isinstance(state, Field) and isinstance(y_o, Field)):
        return None
    spaces = Spaces(problem.mesh)
    weight, points = sampled_weight(_seen(problem), spaces), rule(problem.mesh.dimension)[0]
    gap = state.in_cells(problem.mesh, points) - y_o.in_cells(problem.mesh, points)
    return sqrt((weight * Samples(spaces, gap**2)).integral() / weight.integral())


def _seen(problem: Problem) -> object:
    observe = getattr(problem.operator, "observe", None)
    return 1.0 if observe is None else observe


def norm_of_gradient(mesh: Mesh, w: Floats) -> float:
    slopes = np.einsum("ic,idc->dc", w[mesh.cells.T], mesh.gradients)
    return sqrt(np.einsum("dc,dc,c->", slopes, slopes, mesh.measures))


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data says about the mean of w on each cell. On all other cells it is seen directly.

    `unseen`: u stays on its bound, and as it is everywhere else, while the means of w change on
    these cells only, and each by less than |ξ|/α. So there w is the regulariser's guess.
    `indirect`: u follows w, but was not observed. The data sees w only through S, if at all.
    """

    unseen: Mask
    indirect: Mask
    measures: Floats

    @classmethod
    def of(cls, problem: Problem, verdict: Verdict) -> "Evidence":
        unseen, mesh = verdict.strongly_active, problem.mesh
        if (observed := observed_control(problem)) is not None:
            unobserved = observed.weight == 0
        elif problem.objective is None:  # only the state was observed
            unobserved = np.ones_like(unseen)
        else:  # an objective that has no weight may depend on every cell
            weight = getattr(problem.objective, "weight", 1.0)
            unobserved = sampled_weight(weight, Spaces(mesh)).means() == 0
        return cls(unseen, unobserved & ~unseen, mesh.measures)

    @property
    def shares(self) -> dict[str, float]:
        """Of the domain's measure."""
        masks = {"direct": ~(self.unseen | self.indirect), "indirect": self.indirect}
        whole = self.measures.sum()
        return {
            name: float(self.measures[cells].sum() / whole)
            for name, cells in (masks | {"unseen": self.unseen}).items()
        }

    def __str__(self) -> str:
        words = {
            "direct": "directly on {}",
            "indirect": "only through S on {}",
            "unseen": "not at all on {}, where u is held at its bound",
        }
        parts = [words[k].format(f"{100 * v:.3g} %") for k, v in self.shares.items() if v]
        return ", ".join(parts).replace("%", "% of the domain", 1)
