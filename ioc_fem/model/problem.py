"""The inverse optimal control problem (IOC) of the paper's section 3."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from numpy.typing import ArrayLike

from ioc_fem.errors import InputError
from ioc_fem.fem.naming import inherited
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.refinement import refine
from ioc_fem.model.statement import Statement, is_tied
from ioc_fem.operators.base import Operator

if TYPE_CHECKING:
    import skfem
    from scipy.sparse import sparray, spmatrix
    from scipy.sparse.linalg import LinearOperator

    from ioc_fem.model.as_mpcc import ProblemMPCC

MeshLike: TypeAlias = "Mesh | skfem.Mesh | str | os.PathLike[str]"
OperatorLike: TypeAlias = (
    "Operator | ArrayLike | sparray | spmatrix | LinearOperator | skfem.BilinearForm"
)


@dataclass(frozen=True, eq=False)
class Problem(Statement):
    """Find the reference control w that explains the observed control u_o or state y_o:

        min  ½ ∫ weight (u − u_o)² + γ/2 ‖y − y_o‖² + β/2 ‖∇(w − w_0)‖² + ⟨ζ, w⟩
             + Σ ρ((model − value)/σ), a sum over the measurements,
        over w_a ≤ w ≤ w_b with w = w_0 on the boundary, where y = Su + y₀,
        and u minimises ½‖y − y_d‖² + α/2 ‖u − w‖² over u_a ≤ u ≤ u_b.

    A field is a number, a formula in x, y and z, a function of them, an array with a value per
    cell or per vertex, or data from `read_field`. A meshio or PyVista mesh with one array, or an
    xarray with coordinates, is read as `read_field` would. `dataclasses.replace` makes a changed
    copy.
    A bound is a field, which may be infinite in part, or None or "none" for no bound.

    mesh: from `shape`, a mesh of scikit-fem, meshio or PyVista, or the path of a mesh file.
    operator: S; one of `ioc_fem.operators`, a matrix, or a SciPy `LinearOperator`.
    alpha: α > 0, the cost of the control.
    y_d: the desired state; a field, or numbers if S gives numbers.
    u_a: bounds u from below.
    u_b: bounds u from above. Where u_a = u_b, the control is fixed.
    u_o: the observed control, a field. It may be left out if there is other data.
    y_o: the observed state, in the form of `y_d`.
    gamma: γ > 0, the weight of `y_o`.
    zeta: the field ζ, a price of w.
    w_a: bounds w from below.
    w_b: bounds w from above.
    beta: β > 0; a larger one gives a smoother w. With "auto", `solve` chooses it from the data.
    noise: the standard deviation of the error in one measurement, if known; "auto" uses it.
    weight: a field that is 0 or more, and 0 where u was not observed.
    objective: any smooth c(u) from `ioc_fem.objectives`, in place of `u_o` and `weight`.
    measurements: sets of single measurements by name, such as
        {"probes": {"of": "y", "file": "probes.csv", "sigma": 0.1, "loss": "huber"}}. In place of
        "file" a set takes "table", a dict of columns or a DataFrame; or "points" and "values".
        An xarray with coordinates, or a mesh with point data, serves as "file" or as "table".
    w_0: a first guess of w, a field. The regulariser acts on w − w_0, and w = w_0 where it is held.
    w_free: True, or names of boundary parts: there w is not held.
    w: a field, if w is known. Then there is no prior, and only parameters remain to be found.
    time_weight: for a control in time, the weight of (∂w/∂t)² in ‖∇w‖².
    smoothness: 2 puts ‖Δ(w − w_0)‖² in place of ‖∇(w − w_0)‖², which suits a smooth w better.
    cases: several experiments that share w, by name, each with the keys or the arguments that it
        changes, such as {"steel": {"parameters.k": 3, "u_o": "x"}}. Their misfits add up.
    parameters: names with numbers, for all formulas, such as alpha="k/100". An unknown one is
        {"between": [low, high]}, with an optional "guess" and its deviation "sigma".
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

    if TYPE_CHECKING:  # arguments are converted to the types above

        def __init__(
            self, mesh: MeshLike, operator: OperatorLike, *, alpha: float, **more: Any
        ): ...

    def refined(self, times: int = 1, key: str = "mesh.refine") -> Self:
        """The same problem on a finer mesh.

        times: how often each edge is halved. The steps of a problem in time stay as they are.
        key: what errors call that number.
        """
        if times and is_tied(self):
            cause = "the operator is given on one mesh only and cannot be refined"
            raise InputError(cause, key=key)
        return replace(self, mesh=inherited(refine(self.mesh, times, key), self.mesh))

    def as_mpcc(self) -> "ProblemMPCC":
        """The discrete problem for `ioc_fem.mpcc.solve`, with the same objective.

        Its `fields(x)` gives u, w and xi by name.
        """
        from ioc_fem.model.as_mpcc import as_mpcc

        return as_mpcc(self)
