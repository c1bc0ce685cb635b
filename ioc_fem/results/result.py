"""A judged solution: all that is plotted and stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any, Self, TypeVar

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.residuals import Residuals, Scales
from ioc_fem.errors import InputError
from ioc_fem.fem.evaluation import HasFields
from ioc_fem.fem.fields import CellValues, Field, VertexValues
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.assembly import Model
from ioc_fem.model.layout import Fields
from ioc_fem.model.observations import observations_of
from ioc_fem.model.observations.base import Observation, State
from ioc_fem.model.observations.set_fit import SetFit
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case
from ioc_fem.notebook import Shown
from ioc_fem.readers.provenance import Provenance
from ioc_fem.results import fit
from ioc_fem.results.beta_choice import BetaChoice
from ioc_fem.results.cases import ON_CELLS, Outcome, verdict_in
from ioc_fem.results.error_bars import ENDS, ErrorBars
from ioc_fem.results.estimates import Estimate, Search
from ioc_fem.results.sources import Units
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
    outcomes: tuple[Outcome, ...] = field(default=(), repr=False)  # for each case
    parameters: Mapping[str, Estimate] = field(default_factory=dict)  # the unknown ones
    parameter_search: Search | None = None
    part: str | None = None  # the name of the case, if this is one of a result's cases
    predicted: bool = False  # w was learnt from other data
    error_bars: ErrorBars | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "observations", _sampled(self.observations, self.problem))
        outcomes = zip(self.outcomes, each_case(self.problem), strict=False)
        fresh = (replace(own, observations=_sampled(own.observations, p)) for own, p in outcomes)
        object.__setattr__(self, "outcomes", tuple(fresh))

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.problem.name}, {len(self.mesh.cells)} cells: "
            f"{self.status}, objective {self.objective:.10g}, {self.verdict.summary()})"
        )

    @property
    def mesh(self) -> Mesh:
        """That of u and w. The state lives on `problem.state_mesh`."""
        return self.problem.control_mesh

    @property
    def cases(self) -> dict[str, Self]:
        """Each `case` by its name; empty for a problem without cases."""
        return {name: self._case(number) for number, name in enumerate(self.problem.cases)}

    def case(self, name: str) -> Self:
        """The fields, the fit and the verdict of one case. Its `objective` is its misfit.

        name: as in the problem's `cases`.
        """
        return self._case(each_case(self.problem).index(self.problem.case(name)))

    def _case(self, number: int) -> Self:
        name = list(self.problem.cases)[number]
        return replace(
            self,
            **{key: getattr(self, key)[number] for key in ON_CELLS},
            **vars(self.outcomes[number]),
            problem=self.problem.case(name),
            verdict=verdict_in(number, self.verdict, self.mesh.measures),
            outcomes=(),
            error_bars=self.error_bars and self.error_bars.mapped(itemgetter(number), ENDS[2:]),
            part=name,
        )

    @property
    def y(self) -> Floats | None:
        """The state's value per cell or per vertex, where it is a function; a row for each case."""
        if not self.outcomes:
            return getattr(self.state, "values", None)
        rows: list[Any] = [getattr(own.state, "values", None) for own in self.outcomes]
        alike = all(row is not None and np.shape(row) == np.shape(rows[0]) for row in rows)
        return np.array(rows) if alike else None

    @property
    def units(self) -> Units:
        """As the headers of the data give them: `units("w")`, or of "u", "y", "length", "time"."""
        return Units.of(self.problem)

    @property
    def beta(self) -> float:
        """The β that was used, also if it was chosen from the data."""
        return float(self.problem.beta)

    @property
    def misfit(self) -> float | None:
        """The root mean square of u − u_o under `weight`, over the cases that have one."""
        return self._misfit("u_o")

    @property
    def misfit_y(self) -> float | None:
        """The root mean square of y − y_o."""
        return self._misfit("y_o")

    @property
    def norm_grad_w(self) -> float:
        """‖∇w‖ in L², which says how rough w is."""
        return fit.norm_of_gradient(self.mesh, self.w)

    @property
    def evidence(self) -> fit.Evidence:
        """Where the data says something about w."""
        if self.outcomes:
            return fit.Evidence.joined([case.evidence for case in self.cases.values()])
        sights = ((own.pointwise, own.sees()) for own in self.observations)
        return fit.Evidence.of(sights, self.verdict, self.mesh)

    @property
    def fits(self) -> dict[str, SetFit]:
        """The sets of measurements, with `fitted`, `residuals`, `chi_square`, `outliers`.

        With cases, their names are "case.set".
        """
        if self.outcomes:
            return {own.label: own for case in self.cases.values() for own in case.fits.values()}
        sets = self.problem.measurements or {}
        return {
            name: SetFit(name, sets[name], y, self.part or "")
            for name, y in self.fitted.items()
            if name in sets
        }

    def table(self, name: str, case: str | None = None) -> dict[str, Any]:
        """One field as a dict of columns, fit for `pandas.DataFrame`.

        It has the coordinates and the values, with a row for each node or each cell's centre.
        Components have a column each, such as "w[0]"; error bars add "w_low" and "w_high".

        name: as for `field`; or "measurements", for the rows of `measurements.csv`.
        case: the name of one. It is needed if there are several, except for w and measurements.
        """
        if case is not None:
            return self.case(case).table(name)
        if name == "measurements" and (fits := self.fits):
            return of_measurements(fits.values(), self.problem)
        found = of_field(name, self.field("y" if name == "state" else name))
        for end in (own for own in ENDS[:4] if self.error_bars and own[0] == name):
            found |= of_field(end, self.field(end))
        return found

    def field(self, name: str) -> Field:
        """One field as a function, which a problem on any mesh of the domain takes as data.

        name: that of the attribute, such as "u", "w" or "y".
        """
        if len(self.outcomes) > 1 and name in (*ON_CELLS, "y", *ENDS[2:]):
            cause = f"each case has its own {name}; choose one of {', '.join(self.problem.cases)}"
            raise InputError(f"{cause}, as by solution.case(name)", key="case")
        units = self.units
        known = {"x": units("length"), "t": units("time"), "value": units(name)}
        known |= {"state": units("y")} if name == "w" else {}  # for a prediction
        known = {key: unit for key, unit in known.items() if unit}
        return super().field(name).traced(Provenance(units=known) if known else None)

    def _misfit(self, name: str) -> float | None:
        if self.outcomes:
            sizes = [own for case in self.cases.values() if (own := case._misfit(name)) is not None]
            return float(np.sqrt(np.mean(np.square(sizes)))) if sizes else None
        return next((own.misfit(self) for own in self.observations if own.name == name), None)

    def _fields(self) -> Mapping[str, Field | None]:
        if self.outcomes:
            return self._case(0)._fields()
        return {
            **{k: CellValues(self.mesh, getattr(self, k)) for k in ON_CELLS},
            **{k: VertexValues(self.mesh, getattr(self, k)) for k in ("w", "lam")},
            "y": self.state,
            **{
                name: kind(self.mesh, getattr(self.error_bars, name))
                for name, kind in zip(ENDS, [VertexValues] * 2 + [CellValues] * 2, strict=False)
                if self.error_bars
            },
            "eta": None if self.eta is None else CellValues(self.mesh, self.eta),
        }


def _sampled(observations: tuple[Observation, ...], problem: Problem) -> tuple[Observation, ...]:
    if observations and observations[0].problem is problem:
        return observations
    return () if problem.cases else observations_of(problem)


R = TypeVar("R", bound=Result)


def each_of(result: R) -> list[R]:
    """Its cases, or else the result itself."""
    return list(result.cases.values()) or [result]


def moved_to(result: Result, model: Model[Problem]) -> Result:
    """With the problem of a model that has the same data."""
    each = zip(result.outcomes, model.parts, strict=True)
    outcomes = tuple(replace(own, observations=case.observations) for own, case in each)
    return replace(
        result, problem=model.problem, observations=model.observations, outcomes=outcomes
    )
