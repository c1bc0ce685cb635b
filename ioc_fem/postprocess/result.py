"""A judged solution: all that is plotted and stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ioc_fem.arrays import Floats
from ioc_fem.fem.fields import Field
from ioc_fem.fem.mesh import Mesh
from ioc_fem.postprocess.verdict import HasVerdict, Verdict
from ioc_fem.problem.kktr import Point
from ioc_fem.problem.problem import Problem
from ioc_fem.problem.residuals import Residuals, Scales
from ioc_fem.solvers.run import Status, Step


@dataclass(frozen=True, eq=False)
class Result(Point, HasVerdict):
    problem: Problem = field(repr=False)
    status: Status
    objective: float
    residuals: Residuals
    scales: Scales  # what the residuals are relative to
    verdict: Verdict
    iterations: int  # on the problem's own mesh
    seconds: Mapping[str, float]
    history: tuple[Step, ...]
    state: Field | None  # y = Su as CellValues or VertexValues, where it is a function

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.problem.name}, {len(self.u)} cells: {self.status}, "
            f"objective {self.objective:.10g}, {self.verdict.summary()})"
        )

    @property
    def mesh(self) -> Mesh:
        return self.problem.mesh

    @property
    def y(self) -> Floats | None:
        """The state's value per cell or per vertex, where it is a function."""
        return getattr(self.state, "values", None)
