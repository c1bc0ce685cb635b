"""From a `Form` with an element to its discrete S."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Ints, Mask, Sparse
from ioc_fem.errors import InputError, LinearSolveError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.components import base_of, count_of, with_components
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.probing import Probes
from ioc_fem.geometry.surface import Surface
from ioc_fem.linalg.direct import Factor
from ioc_fem.operators.base import DiscreteOperator
from ioc_fem.operators.boundary import KEY as BOUNDARY
from ioc_fem.operators.boundary import Sides
from ioc_fem.operators.elements.assembly import ROUNDING, assembled
from ioc_fem.operators.elements.basis import Basis, lagrange
from ioc_fem.operators.elements.conditions import (
    Trace,
    dirichlet_values,
    natural_terms,
    net_outflow,
)
from ioc_fem.operators.elements.functions import ElementFunctions, Part
from ioc_fem.operators.elements.weak_form import WeakForm
from ioc_fem.operators.equation import StateEquation, factorised
from ioc_fem.operators.forcing import SOURCE, control_means, scaled
from ioc_fem.operators.functionals import Functionals, are_few, representers
from ioc_fem.operators.output import OBSERVE, CostOutput, observed, of_blind_sensors, sensor_places
from ioc_fem.operators.states import Euclidean
from ioc_fem.readers.simplices import components

# Of all that flows in and out. Measured data never balances, and a smaller rest is spread evenly.
LEAK, NOTICED = 0.02, 1e-4
UNHELD = "give some part a Dirichlet or Robin condition"


def discretise(form: WeakForm, mesh: Mesh, singular: str = UNHELD) -> DiscreteOperator:
    """`singular` says what to do if the equation has no unique solution."""
    form = form.bind(mesh)
    basis, on = Basis(mesh, form.element or lagrange(mesh.dimension, 1)), form._places(mesh).control
    parts = [
        Part(
            with_components(mesh, width),
            basis.degrees[k],
            E := basis.values[k],
            np.zeros(E.shape[0]),
        )
        for k, width in enumerate(basis.widths)
    ]
    y, wall = parts[form.state], base_of(on)
    facets = wall.facets if isinstance(wall, Surface) else None
    sides = Sides.of(form.boundary or {}, mesh, bool(form.dirichlet), facets)
    control = control_means(form.control, controls := Spaces(on))
    B = (y if facets is None else Trace.of(y, facets)).of_cells(control)
    weight = 1.0 if form.observe is None else observed(y.sample(form.observe, OBSERVE)).values
    robin, load = natural_terms(y, sides)
    load += y.load(y.sample(form.source, SOURCE).values)
    given = dirichlet_values(basis, form.state, sides)
    A = sparse.csr_array(assembled(form.form, basis, form.coefficients or {}, form.order) + robin)
    lift, free, warnings = np.nan_to_num(given), np.isnan(given), sides.warnings
    load -= np.asarray(A @ lift)

    others = {k: own for k, own in enumerate(parts) if k != form.state}
    free &= ~_idle(A, free, basis.component_of(form.state) < 0)
    for k, piece, mode in list(_floating(A, free, basis, others)):
        if count_of(y.mesh) == mesh.dimension > 1:
            warnings += _of_leak(*net_outflow(y, sides, piece))
        cells = piece[mesh.cells[:, 0]]
        mean = others[k].load(cells.astype(float)) * mode
        load -= (mode @ load) / mean.sum() * mean
        free[np.argmax(mode)] = False
        others[k] = replace(others[k], floating=(*others[k].floating, np.flatnonzero(cells)))
    try:
        kept = _Unknowns.of(A, np.flatnonzero(free), basis)
    except LinearSolveError as error:
        cause = f"the state equation has no unique solution; {singular}"
        raise InputError(cause, key=BOUNDARY) from error

    def reduced(part: Part) -> Part:
        values, lifted = sparse.csr_array(part.values @ kept.Z), np.asarray(part.values @ lift)
        return replace(part, values=values, lift=lifted)

    names = form.names or [f"part{k}" for k in range(len(parts))]
    Y = ElementFunctions(reduced(y), weight, {names[k]: reduced(v) for k, v in others.items()})
    B, y_0 = sparse.csr_array(kept.Z.T @ B), kept.factor.solve(np.asarray(kept.Z.T @ load))
    S: DiscreteOperator = StateEquation(controls, kept.factor, B, CostOutput(Y))
    S.uncontrolled_state = y_0
    if form.sensors is not None:
        location, moved = sensor_places(form.sensors, mesh)
        C, lifted = Y.at(Probes(location.of_components(y.mesh), moved))
        whole, S = S, StateEquation(controls, kept.factor, B, CostOutput(Euclidean(len(lifted)), C))
        if are_few(len(lifted), controls):
            S = Functionals(controls, representers(S), form.traits)
        S.whole_state, S.uncontrolled_state = whole, np.asarray(C @ y_0) + lifted
        warnings += of_blind_sensors(C, count_of(y.mesh))
    S.traits, S.warnings = scaled(form.traits, control), warnings
    return S


def _idle(A: Sparse, free: Mask, multipliers: Mask) -> Mask:
    """Multipliers that act on nothing, as a pressure does in a corner cell with all edges held."""
    sizes = abs(A)
    return np.asarray(multipliers & (sizes @ free <= ROUNDING * sizes.sum(axis=1)))


def _floating(
    A: Sparse, free: Mask, basis: Basis, others: dict[int, Part]
) -> Iterator[tuple[int, Mask, Floats]]:
    """Each part that a constant can be added to on a piece of the mesh, like an enclosed pressure.

    With that piece's vertices, and that constant.
    """
    pieces = components(basis.mesh.edges, len(basis.mesh.points)) if others else np.zeros(0)
    for k in (k for k in others if basis.widths[k] == 1):
        for piece in (pieces == number for number in np.unique(pieces)):
            mode = 1.0 * (free & (basis.component_of(k) == 0) & (basis.corners @ piece > 0))
            whole = 1.0 * ((basis.component_of(k) == 0) & (basis.corners @ piece > 0))
            if mode.any() and np.abs(A @ whole)[free].max() <= 1e-8 * (abs(A) @ whole)[free].max():
                yield k, piece, mode


def _of_leak(net: float, whole: float) -> tuple[str, ...]:
    if abs(net) <= NOTICED * whole:
        return ()
    way, other = ("outflow", "enter") if net > 0 else ("inflow", "leave")
    found = f"the Dirichlet data has a net {way} of {abs(net):.3g}, which cannot {other}"
    if abs(net) > LEAK * whole:
        advice = "balance the fluxes, or open a part, as by right = { neumann = 0 }"
        raise InputError(f"{found}, since the flow is incompressible; {advice}", key=BOUNDARY)
    return (f"{BOUNDARY}: {found}; it was spread evenly over the domain",)


@dataclass(frozen=True, eq=False)
class _Unknowns:
    Z: Sparse  # from these to the element's
    factor: Factor  # of ZᵀAZ

    @classmethod
    def of(cls, A: Sparse, free: Ints, basis: Basis) -> "_Unknowns":
        """Multipliers are scaled like the others' pivots, so that few rows change places."""
        if not len(free):
            raise InputError("mesh: the boundary conditions leave no unknown; use more divisions")
        own = sparse.csr_array(A[free][:, free])
        pivots = np.abs(own.diagonal())
        late, scale = pivots == 0, np.ones(len(free))
        if late.any() and not late.all():
            coupled = own[late][:, ~late].power(2)
            with np.errstate(all="ignore"):
                ratios = np.sqrt(coupled.sum(axis=1)) / (coupled @ (1 / pivots[~late]))
            scale[late] = np.nan_to_num(ratios, nan=1.0)
        Z = sparse.csr_array((scale, (free, np.arange(len(free)))), (A.shape[0], len(free)))
        own = sparse.csr_array(Z.T @ A @ Z)
        if abs(own - own.T).max() <= 1e-13 * abs(own).max():
            own = sparse.csr_array(0.5 * (own + own.T))
        return cls(Z, factorised(own.sorted_indices(), False, lambda: basis.ordering(free, late)))
