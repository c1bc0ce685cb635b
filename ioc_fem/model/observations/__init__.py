"""What was observed. Each kind is a subclass of `Observation`, and is named here."""

from ioc_fem.model.observations.base import Observation
from ioc_fem.model.observations.control import ObservedControl
from ioc_fem.model.observations.history import ObservedHistory
from ioc_fem.model.observations.own import OwnObjective
from ioc_fem.model.observations.points import ObservedPoints
from ioc_fem.model.observations.state import ObservedState
from ioc_fem.model.statement import Statement

KINDS = (ObservedControl, OwnObjective, ObservedState, ObservedHistory, ObservedPoints)


def observations_of(problem: Statement) -> tuple[Observation, ...]:
    return tuple(own for kind in KINDS for own in kind.of(problem))
