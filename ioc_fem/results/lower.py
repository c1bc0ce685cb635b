"""The lower level alone, for a given w."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.checks import positive
from ioc_fem.errors import InputError
from ioc_fem.fem.evaluation import HasFields
from ioc_fem.fem.fields import CellValues, Field, VertexValues, unmasked
from ioc_fem.fem.quadrature import sample
from ioc_fem.linalg.threads import single_thread
from ioc_fem.model.assembly import beyond_paper, discretise, with_parameters
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import FieldLike
from ioc_fem.solvers.lower import MOST_STEPS, LowerLevel
from ioc_fem.solvers.run import Status

AIM = 1e-2  # we iterate to this share of the tolerance, where rounding allows


@dataclass(frozen=True, eq=False)
class LowerSolution(HasFields):
    """What `solve_lower` returns."""

    u: Floats = field(repr=False)
    xi: Floats = field(repr=False)
    y: Floats = field(repr=False)  # Su + y₀: its numbers, or its value per cell or per vertex
    status: Status
    residual: float  # bounds the L² distance from u to the exact solution, relatively
    iterations: int
    products: int  # with S*S
    functions: Mapping[str, Field | None] = field(repr=False)

    def _fields(self) -> Mapping[str, Field | None]:
        return self.functions


@single_thread()
def solve_lower(problem: Problem, w: FieldLike, *, tolerance: float | None = None) -> LowerSolution:
    """Minimise ½‖Su − y_d‖² + α/2 ‖u − w‖² over u_a ≤ u ≤ u_b, as for a synthetic observation.

    The result has `u`, `xi`, the state `y`, a `residual` that bounds the relative error of u, and a
    `status`, which is `converged` only if the residual meets the tolerance. Its `at` and `field`
    are those of a `Solution`.

    problem: gives the mesh, S, α, y_d, u_a and u_b.
    w: any field.
    tolerance: by default the problem's.

    >>> from ioc_fem import shape
    >>> problem = Problem(shape("interval", 2), "identity", alpha=1, u_o=0)
    >>> solve_lower(problem, "8*x - 4").u.round(6).tolist()
    [0.0, 1.0]
    """
    tolerance = problem.solver.tolerance if tolerance is None else positive(tolerance, "tolerance")
    if problem.cases:
        cause = "each has its own lower level; give one of them, as problem.case(name)"
        raise InputError(cause, key="cases")
    with_parameters(problem, "the lower level needs its value")
    if beyond_paper(problem):  # none of which concerns the lower level
        plain: dict[str, Any] = {"u_o": 0.0, "w_0": 0.0, "w_free": False, "w_a": None, "w_b": None}
        problem = replace(problem, objective=None, measurements=None, w=None, smoothness=1, **plain)
    kktr = (model := discretise(problem)).kktr
    if isinstance(w, np.ndarray) and w.shape == (
        len(problem.control_mesh.points),
    ):  # or as many cells
        w = VertexValues(problem.control_mesh, unmasked(w, "w"))
    lower = LowerLevel(kktr, sample(w, model.layout.spaces, "w").means())
    u, b, residual = lower.solve(kktr.u_box.origin, AIM * tolerance)
    failure = Status.ITERATION_LIMIT if lower.steps == MOST_STEPS else Status.STALLED
    y: Any = model.S._shown(u)
    xi = kktr.alpha * lower.taken_up(u, b)
    on_cells = {
        "u": CellValues(problem.control_mesh, u),
        "xi": CellValues(problem.control_mesh, xi),
    }
    return LowerSolution(
        u=u,
        xi=xi,
        y=getattr(y, "values", y),
        status=Status.CONVERGED if residual <= tolerance else failure,
        residual=residual,
        iterations=lower.steps,
        products=lower.products,
        functions={**on_cells, "y": y if isinstance(y, Field) else None},
    )
