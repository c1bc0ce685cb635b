"""The data of an equation in weak form."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ioc_fem.datum import Kind, datum
from ioc_fem.operators.base import Traits
from ioc_fem.operators.equation import ByEquation


@dataclass(frozen=True, eq=False)
class WeakForm(ByEquation):
    """The fields of `Form`, which documents them."""

    form: Any
    _: KW_ONLY
    dirichlet: bool = True
    traits: Traits = field(default_factory=Traits)
    element: Any = None
    state: int = 0
    names: Sequence[str] | None = None
    coefficients: Mapping[str, Any] | None = None
    order: int | None = None
    control_on: Any = datum("operator", Kind.PARTS, None)
