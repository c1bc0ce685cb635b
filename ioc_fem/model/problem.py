"""The inverse optimal control problem (IOC) of the paper's section 3."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

from numpy.typing import ArrayLike

from ioc_fem.checks import between, one_of, positive, positive_or_auto
from ioc_fem.core.objective import Objective
from ioc_fem.datum import Datum, Kind, data_of, datum
from ioc_fem.errors import InputError, about
from ioc_fem.fem.fields import Constant, Field, as_field
from ioc_fem.fem.naming import inherited, named
from ioc_fem.geometry.mesh import Mesh, as_mesh
from ioc_fem.geometry.refinement import refine
from ioc_fem.notebook import Shown
from ioc_fem.operators.base import Operator
from ioc_fem.operators.registry import as_operator
from ioc_fem.readers.parameters import following, kept

if TYPE_CHECKING:
    import skfem
    from scipy.sparse import sparray, spmatrix
    from scipy.sparse.linalg import LinearOperator

METHODS = ("auto", "alm", "newton", "alm-newton")
FieldLike: TypeAlias = Field | str | Callable[..., Any] | ArrayLike
MeshLike: TypeAlias = "Mesh | skfem.Mesh | str | os.PathLike[str]"
OperatorLike: TypeAlias = (
    "Operator | ArrayLike | sparray | spmatrix | LinearOperator | skfem.BilinearForm"
)


@dataclass(frozen=True)
class Settings:
    """The `[solver]` table of a problem.

    method: "auto", or the paper's "alm", "newton" or "alm-newton".
    tolerance: on the relative residuals.
    time_limit: in seconds, or None.
    options: parameters of the paper's methods, such as "alm_tau".

    >>> Settings(tolerance=1e-6).method
    'auto'
    """

    method: str = "auto"
    tolerance: float = 1e-8
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        one_of(self.method, "solver.method", METHODS)
        between(self.tolerance, "solver.tolerance", 0, 1)
        if self.time_limit is not None:
            positive(self.time_limit, "solver.time_limit")


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a loaded problem came from."""

    path: str  # as the user gave it: a file, or the name of an example
    mesh: Mesh = field(repr=False)  # before refinement
    shape: Mapping[str, Any] | None  # the keys that make that mesh, if it is a built-in shape


@dataclass(frozen=True, eq=False)
class Problem(Shown):
    """Find the reference control w that explains the observed control u_o or state y_o:

        min  ½ ∫ weight (u − u_o)² + γ/2 ‖y − y_o‖² + β/2 ‖∇w‖² + ⟨ζ, w⟩
        over w_a ≤ w ≤ w_b in H¹₀, where y = Su + y₀,
        and u minimises ½‖y − y_d‖² + α/2 ‖u − w‖² over u_a ≤ u ≤ u_b.

    A field is a number, a formula in x, y and z, a function of them, an array with a value per
    cell or per vertex, or data from `read_field`. `dataclasses.replace` makes a changed copy.
    A bound is a field, which may be infinite in part, or None or "none" for no bound.

    mesh: from `shape`, a scikit-fem mesh, or the path of a mesh file.
    operator: S; one of `ioc_fem.operators`, a matrix, or a SciPy `LinearOperator`.
    alpha: α > 0, the cost of the control.
    y_d: the desired state; a field, or numbers if S gives numbers.
    u_a: bounds u from below.
    u_b: bounds u from above. Where u_a = u_b, the control is fixed.
    u_o: the observed control, a field. It may be left out if `y_o` is given.
    y_o: the observed state, in the form of `y_d`.
    gamma: γ > 0, the weight of `y_o`.
    zeta: the field ζ, a price of w.
    w_a: bounds w from below.
    w_b: bounds w from above.
    beta: β > 0; a larger one gives a smoother w. With "auto", `solve` chooses it from the data.
    noise: the standard deviation of the error in one measurement, if known; "auto" uses it.
    weight: a field that is 0 or more, and 0 where u was not observed.
    objective: any smooth c(u) from `ioc_fem.objectives`, in place of `u_o` and `weight`.
    parameters: names with numbers, for all formulas, such as alpha="k/100".
    boundaries: more names for parts of the boundary, each with a field that is true at its facets'
        centres, such as {"outlet": "x > 2 - 1e-9"}.
    regions: likewise for sets of cells. In a formula, a region is 1 inside and 0 outside.
    solver: the `Settings`.
    name: the title of reports.
    origin: set by `load`, for messages and for writing the problem back.

    >>> from ioc_fem import operators, shape
    >>> problem = Problem(shape("rectangle", 8), operators.Poisson(), alpha=1e-2, u_o="x*y")
    >>> len(problem.refined().mesh.cells)
    512
    """

    mesh: Mesh
    operator: Operator
    _: KW_ONLY
    alpha: float = datum("lower", Kind.POSITIVE, symbol="α")
    y_d: FieldLike = datum("lower", Kind.STATE, 0.0)
    u_a: Field | None = datum("lower", Kind.LOWER_BOUND, 0.0)
    u_b: Field | None = datum("lower", Kind.UPPER_BOUND, None)
    u_o: Field | None = datum("upper", Kind.FIELD, None)
    y_o: FieldLike | None = datum("upper", Kind.STATE, None)
    gamma: float = datum("upper", Kind.POSITIVE, 1.0, symbol="γ")
    zeta: Field = datum("upper", Kind.FIELD, 0.0, symbol="ζ")
    w_a: Field | None = datum("upper", Kind.LOWER_BOUND, None)
    w_b: Field | None = datum("upper", Kind.UPPER_BOUND, None)
    beta: float | Literal["auto"] = datum("upper", Kind.POSITIVE_OR_AUTO, 1.0, symbol="β")
    noise: float | None = datum("upper", Kind.POSITIVE, None)
    weight: Field = datum("upper", Kind.FIELD, 1.0)
    objective: Objective | None = datum("upper", Kind.OBJECTIVE, None, symbol="c(u)")
    parameters: Mapping[str, float] = field(default_factory=dict)
    boundaries: Mapping[str, FieldLike] = field(default_factory=dict)
    regions: Mapping[str, FieldLike] = field(default_factory=dict)
    solver: Settings = field(default_factory=Settings)
    name: str = "problem"
    origin: Origin | None = field(default=None, repr=False)

    if TYPE_CHECKING:  # arguments are converted to the types above

        def __init__(
            self, mesh: MeshLike, operator: OperatorLike, *, alpha: float, **more: Any
        ): ...

    def __post_init__(self) -> None:
        if (self.u_o is None) == (self.objective is None) and not (
            self.u_o is None and self.y_o is not None
        ):
            cause = "give either the observation u_o or an objective, or the observed state y_o"
            raise InputError(cause, key="upper.u_o")
        if not isinstance(self.objective, Objective | None):
            raise InputError("objective: expected an instance of a subclass of ioc_fem.Objective")
        mesh = named(as_mesh(self.mesh), self.parameters, self.boundaries, self.regions)
        object.__setattr__(self, "mesh", mesh)
        for names in ("parameters", "boundaries", "regions"):
            object.__setattr__(self, names, dict(getattr(mesh.scope, names)))
        object.__setattr__(self, "operator", as_operator(self.operator).bind(self.mesh))
        for entry in data_of(self):
            object.__setattr__(self, entry.name, self._converted(entry))
        if self.u_o is None and self.weight != Constant(1.0):
            remedy = "give it to the objective" if self.objective else "weigh y_o by gamma"
            raise InputError(f"belongs to u_o; {remedy} instead", key="upper.weight")
        if self.objective is not None and self.beta == "auto":
            raise InputError('"auto" needs an observation, not an objective', key="upper.beta")

    def _converted(self, entry: Datum) -> Any:
        value = getattr(self, entry.name)
        if entry.kind in (Kind.LOWER_BOUND, Kind.UPPER_BOUND) and (
            value is None or (isinstance(value, str) and value.strip().lower() == "none")
        ):
            return None
        if value is None and entry.default is None:
            return None
        if entry.kind is Kind.POSITIVE:
            return kept(value := self._evaluated(value, entry), positive(value, entry.key))
        if entry.kind is Kind.POSITIVE_OR_AUTO:
            with suppress(InputError):  # then it is "auto", or else refused below
                value = self._evaluated(value, entry)
            return kept(value, positive_or_auto(value, entry.key))
        if entry.kind is Kind.OBJECTIVE:
            return value.bind(self.mesh)
        if entry.kind is Kind.STATE and not self.operator.has_field_states:
            if isinstance(value, Constant):  # after another operator
                return value.value
            return self._evaluated(value, entry)
        return as_field(value, self.mesh, entry.key)

    def _evaluated(self, value: Any, entry: Datum) -> Any:
        with about(entry.key):
            return following(value, self.parameters)

    def refined(self, times: int = 1, key: str = "mesh.refine") -> Self:
        """The same problem on a finer mesh.

        times: how often each edge is halved.
        key: what errors call that number.
        """
        if times and self.operator.tied_to_mesh:
            cause = "the operator is given on one mesh only and cannot be refined"
            raise InputError(cause, key=key)
        return replace(self, mesh=inherited(refine(self.mesh, times, key), self.mesh))
