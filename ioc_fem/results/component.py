"""One component of a result, in the form of a scalar result. Figures draw it as any other."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ioc_fem.checks import whole
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Field
from ioc_fem.geometry.components import Components, base_of, count_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.layout import Fields
from ioc_fem.results.fit import Evidence
from ioc_fem.results.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Component(Result):
    number: int = 0

    @property
    def mesh(self) -> Mesh:
        return base_of(self.problem.control_mesh)

    @property
    def evidence(self) -> Evidence:
        if self.outcomes:
            return super().evidence
        seen = [(own.pointwise, self.own(own.sees())) for own in self.observations]
        return Evidence.of(seen, self.verdict, self.mesh)

    def own(self, values: Any) -> Any:
        """Its part of a field or an array of the whole problem."""
        if isinstance(values, Field):
            return values.component(self.number)
        count = count_of(self.problem.control_mesh)
        return values[..., self.number :: count] if np.ndim(values) else values


def component_of(result: Result, number: Any) -> Component:
    if not isinstance(mesh := result.mesh, Components):
        raise InputError("is for a control with components in space", key="component")
    if whole(number, "component", least=0) >= mesh.count:
        raise InputError(f"u has the components 0 to {mesh.count - 1}", key="component")
    own = (view := Component(**vars(result), number=int(number))).own

    def states(held: Any) -> dict[str, Any]:
        return {name: own(getattr(held, name)) for name in ("state", "readings", "y_o")}

    return replace(
        view,
        **{name.name: own(getattr(result, name.name)) for name in fields(Fields)},
        **states(result),
        verdict=replace(result.verdict, **{k: own(v) for k, v in result.verdict.arrays().items()}),
        error_bars=result.error_bars and result.error_bars.mapped(own),
        outcomes=tuple(replace(case, **states(case)) for case in result.outcomes),
    )


def part_of(result: Result, values: Any) -> Any:
    return result.own(values) if isinstance(result, Component) else values
