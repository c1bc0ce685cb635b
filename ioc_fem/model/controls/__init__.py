"""Where the control lives. Each kind is a function that gives a `ControlSpace`."""

from dataclasses import dataclass

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.core.constraints import Bounds
from ioc_fem.core.kktr import Pattern
from ioc_fem.core.prior import Prior
from ioc_fem.core.sizes import Sizes
from ioc_fem.model.layout import Layout


@dataclass(frozen=True, eq=False)
class ControlSpace:
    """The parts of `KKTR` that need no operator."""

    m: Floats
    ell: Floats
    P: Sparse
    prior: Prior
    bounds: Bounds
    sizes: Sizes
    pattern: Pattern | None
    layout: Layout
