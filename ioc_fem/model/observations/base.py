"""What every kind of observation supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

from ioc_fem.arrays import Floats, Mask
from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import KKTR
from ioc_fem.core.objective import Term, Tracking
from ioc_fem.fem.fields import Field
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.statement import Statement
from ioc_fem.operators.base import DiscreteOperator

State = Field | Floats  # a function, or a list of numbers
Operator = Callable[[], DiscreteOperator]  # discretised when it is first asked for


class Solved(Protocol):
    """What a result has to compare with."""

    @property
    def u(self) -> Floats: ...
    @property
    def w(self) -> Floats: ...
    @property
    def state(self) -> Field | None: ...
    @property
    def readings(self) -> Floats | None: ...
    @property
    def y_o(self) -> State | None: ...
    @property
    def fitted(self) -> Mapping[str, Floats]: ...


@dataclass(frozen=True, eq=False)
class Errors:
    """e, which is what errors of ±1 in the measurements add. Products are the term's own."""

    pull: Floats  # ⟨e, the change that δu makes⟩ = pull @ δu
    variance: float  # ‖e‖²
    measure: float  # ‖1‖²
    floor: float  # the part of the squared misfit that `square` leaves out, and no u can lower
    square: Callable[[Floats], float]  # the squared distance of u to the observation
    added: Callable[[float, Floats], Term]  # the term with so many times e; its value is for near u
    count: float = float("inf")  # of the measurements, if they may be few
    deviation: float | None = None  # of one error, if it is known


@dataclass(frozen=True, eq=False)
class Deviation:
    """Model minus data, as a vector r. Near it the term is ½ r·weighted(r), up to a constant."""

    values: Floats
    pull: Callable[[Floats], Floats]  # c′, were that the vector
    moved: Callable[[Floats], Floats]  # what a change of u adds to the vector
    weighted: Callable[[Floats], Floats] = lambda r: r


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """It holds no factorisation, so that a result can take it to another process."""

    problem: Statement
    name: ClassVar[str]
    needs_operator: ClassVar[bool] = False
    pointwise: ClassVar[bool] = False  # it is made of single measurements

    @classmethod
    def of(cls, problem: Statement) -> Iterable[Self]:
        return [] if getattr(problem, cls.name) is None else [cls(problem)]

    def moved_to(self, problem: Statement) -> Self:
        """For a problem with the same data. What was sampled stays: a function may be random."""
        object.__setattr__(twin := copy(self), "problem", problem)
        return twin

    @abstractmethod
    def term(self, spaces: Spaces, box: Box, S: Operator) -> Term:
        """Its part of c."""

    def errors(self, term: Term, kktr: KKTR, S: DiscreteOperator, seed: int) -> Errors | None:
        return None

    @property
    def stated(self) -> str:
        """Its name, if it states its own σ."""
        return ""

    @property
    def noise_unit(self) -> str:
        """What "the deviation of one measurement" refers to, if that needs saying."""
        return ""

    def deviation(self, term: Term, S: DiscreteOperator, u: Floats) -> Deviation | None:
        return None

    def dispersion(self) -> float:
        """The variance of its `Deviation` along a smooth unit vector, for errors of ±1."""
        return 1.0

    def sees(self) -> Mask | bool:
        """The cells in which it tells of u itself."""
        return False

    def idle(self, term: Term) -> list[str]:
        """Warnings of data that has no effect."""
        return []

    def misfit(self, solved: Solved) -> float | None:
        """The root mean square distance."""
        return None

    def lines(self, solved: Solved) -> dict[str, str]:
        """For the summary."""
        return {}

    def doubts(self, solved: Solved) -> list[str]:
        """Warnings that the model does not fit it, each with the key that would help."""
        return []

    def fitted(self, term: Term, u: Floats) -> dict[str, Floats]:
        """The model's values at single measurements, by the name of their set."""
        return {}

    def on_cells(self, solved: Solved) -> Tracking | None:
        """Its values and weights, if it is a field."""
        return None
