"""A judged solution: all that is plotted and stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ioc_fem.arrays import Floats
from ioc_fem.core.residuals import Residuals, Scales
from ioc_fem.errors import InputError
from ioc_fem.fem.evaluation import HasFields
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.layout import Fields
from ioc_fem.model.observations import observations_of
from ioc_fem.model.observations.base import Observation, State
from ioc_fem.model.observations.set_fit import SetFit
from ioc_fem.model.problem import Problem
from ioc_fem.notebook import Shown
from ioc_fem.results import fit
from ioc_fem.results.beta_choice import BetaChoice
from ioc_fem.results.tables import of_field, of_measurements
from ioc_fem.solvers.run import Status, Step
from ioc_fem.verdicts.verdict import HasVerdict, Verdict


@dataclass(frozen=True, eq=False)
class Result(Fields, HasVerdict, HasFields, Shown):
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
    beta_choice: BetaChoice | None = None  # if β was "auto"; `problem` has the chosen number
    warnings: tuple[str, ...] = ()  # of the operator, and that the model does not fit
    readings: Floats | None = None  # the state, if it is a list of numbers and was observed
    y_o: State | None = None  # that observation, in the form of `state` or of `readings`
    eta: Floats | None = None  # in a study, each cell's share of the estimated error
    fitted: Mapping[str, Floats] = field(default_factory=dict, repr=False)  # by set of measurements
    observations: tuple[Observation, ...] = field(default=(), repr=False)  # as they were sampled

    def __post_init__(self) -> None:
        if not (self.observations and self.observations[0].problem is self.problem):
            object.__setattr__(self, "observations", observations_of(self.problem))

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

    @property
    def beta(self) -> float:
        return float(self.problem.beta)

    @property
    def misfit(self) -> float | None:
        """The root mean square of u − u_o under `weight`."""
        return self._misfit("u_o")

    @property
    def misfit_y(self) -> float | None:
        """The root mean square of y − y_o."""
        return self._misfit("y_o")

    @property
    def norm_grad_w(self) -> float:
        return fit.norm_of_gradient(self.mesh, self.w)

    @property
    def evidence(self) -> fit.Evidence:
        """Where the data says something about w."""
        return fit.Evidence.of(self.observations, self.verdict, self.mesh)

    @property
    def fits(self) -> dict[str, SetFit]:
        """The sets of measurements, with `fitted`, `residuals`, `chi_square`, `outliers`."""
        sets = self.problem.measurements or {}
        return {
            name: SetFit(name, sets[name], y) for name, y in self.fitted.items() if name in sets
        }

    def table(self, name: str, case: str | None = None) -> dict[str, Any]:
        """One field as a dict of columns, fit for `pandas.DataFrame`.

        It has the coordinates and the values, with a row for each vertex or each cell's centre.

        name: as for `field`; or "measurements", for the rows of `measurements.csv`.
        case: None, since a problem has no named cases.
        """
        if case is not None:
            raise InputError(f"there is no case {case!r}; this problem has none", key="case")
        if name == "measurements" and self.fits:
            return of_measurements(self.fits.values(), self.mesh)
        return of_field(name, self.field("y" if name == "state" else name))

    def _misfit(self, name: str) -> float | None:
        return next((own.misfit(self) for own in self.observations if own.name == name), None)

    def _fields(self) -> Mapping[str, Field | None]:
        return {
            **{k: CellValues(self.mesh, getattr(self, k)) for k in ("u", "xi", "p", "mu", "nu")},
            **{k: VertexValues(self.mesh, getattr(self, k)) for k in ("w", "lam")},
            "y": self.state,
            "eta": None if self.eta is None else CellValues(self.mesh, self.eta),
        }
