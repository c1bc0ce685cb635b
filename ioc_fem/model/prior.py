"""What is assumed of w before any data: where it is held, and that it is smooth."""

import numpy as np

from ioc_fem.core.prior import Prior
from ioc_fem.errors import InputError
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.model.layout import Layout
from ioc_fem.model.statement import Statement


def layout_of(problem: Statement) -> Layout:
    spaces = Spaces(problem.mesh)
    if not len(spaces.interior):
        raise InputError(
            "mesh: there is no interior vertex, so w = 0 is the only choice; use more divisions, "
            "or refine"
        )
    return Layout(spaces)


def prior_of(problem: Statement, layout: Layout) -> Prior:
    beta = np.nan if problem.beta == "auto" else problem.beta  # until it is chosen
    return Prior(beta, layout.spaces.K, sample(problem.zeta, layout.spaces, "upper.zeta").load())
