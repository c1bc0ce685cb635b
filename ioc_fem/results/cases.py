"""What a result says of each of its cases."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ioc_fem.arrays import Floats
from ioc_fem.fem.fields import Field
from ioc_fem.model.assembly import Model
from ioc_fem.model.observations.base import Observation, State
from ioc_fem.model.observations.state import comparable
from ioc_fem.model.statement import Statement
from ioc_fem.verdicts.verdict import Stationarity, Verdict

ON_CELLS = ("u", "xi", "p", "mu", "nu")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What follows from the u of one case. `Result` describes the fields."""

    objective: float  # the case's misfit
    state: Field | None
    readings: Floats | None = None
    y_o: State | None = None
    fitted: Mapping[str, Floats] = field(default_factory=dict)
    observations: tuple[Observation, ...] = ()

    @classmethod
    def of(cls, case: Model[Any], u: Floats) -> Self:
        y_o = comparable(case.problem, state := case.S.state_of(u))
        shown = case.S._shown(u) if case.S.whole_state else state
        return cls(
            objective=case.kktr.c.value(u),
            state=shown if isinstance(shown, Field) else None,
            readings=None if isinstance(state, Field) or y_o is None else state,
            y_o=y_o,
            fitted={k: v for own, term in case.terms for k, v in own.fitted(term, u).items()},
            observations=case.observations,
        )


def array_names(name: str, problem: Statement) -> list[str]:
    """What `solution.vtu` calls a field, in each case."""
    return [f"{name}@{case}" for case in problem.cases] if len(problem.cases) > 1 else [name]


def verdict_in(number: int, joint: Verdict, measures: Floats) -> Verdict:
    """The sets of one case, and which conditions the joint multipliers meet in its cells.

    A condition that fails for all cases together is blamed on one only if no other could fail it.
    """
    masks: dict[str, Any] = {k: v[number] for k, v in joint.arrays().items() if v.ndim == 2}
    shares = {name: float(measures @ mask) for name, mask in masks.items()}
    own = replace(joint, **masks, measures=shares | {"domain": float(measures.sum())})
    if len(joint.biactive) == 1:
        return own
    known, reasons = vars(joint.stationarity), dict(joint.reasons)
    if known["W"] and not own.s_fails.any():
        signs: dict[str, bool | None] = dict.fromkeys("CAMS", True)
        reasons |= dict.fromkeys(signs, "the multipliers of all cases show it in this one")
    elif known["W"] and joint.biactive.any(axis=1).sum() > 1:
        signs = {name: known[name] or None for name in "CAMS"}
        reasons |= {k: "it fails in this case or in another" for k in signs if known[k] is False}
    else:
        signs = {}
    reasons.pop("lower_bound", None)
    unbounded: dict[str, Any] = dict.fromkeys(("lower_bound", "gap", "relative_gap"))
    return replace(own, stationarity=Stationarity(**known | signs), reasons=reasons, **unbounded)
