"""A problem as a general MPCC."""

from collections.abc import Callable
from dataclasses import dataclass

from ioc_fem.arrays import Floats
from ioc_fem.core.as_mpcc import AsMPCC
from ioc_fem.core.kktr import Point
from ioc_fem.model.assembly import discretise, with_numbers
from ioc_fem.model.statement import Statement
from ioc_fem.mpcc.problem import MPCC


@dataclass(frozen=True, eq=False, kw_only=True)
class ProblemMPCC(MPCC):
    fields: Callable[[Floats], dict[str, Floats]]


def as_mpcc(problem: Statement) -> ProblemMPCC:
    model = discretise(with_numbers(problem, "an MPCC needs a number"))
    view = AsMPCC(model.kktr)

    def fields(x: Floats) -> dict[str, Floats]:
        u, xi, w = view.fields(view.problem.point(x))
        found = model.layout.fields(Point(u, w, xi, u, u, u, w))
        return {"u": found.u, "w": found.w, "xi": found.xi}

    return ProblemMPCC(**vars(view.problem), fields=fields)
