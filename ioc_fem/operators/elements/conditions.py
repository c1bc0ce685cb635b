"""What the boundary adds to an equation on any element."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Mask, Sparse
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import Constant
from ioc_fem.fem.polynomials import interpolation
from ioc_fem.fem.quadrature import rule
from ioc_fem.geometry.components import base_of, count_of
from ioc_fem.geometry.location import Location
from ioc_fem.geometry.surface import Surface
from ioc_fem.operators.boundary import FREE, KEY, Sides, values_at
from ioc_fem.operators.elements.basis import Basis
from ioc_fem.operators.elements.functions import Part
from ioc_fem.readers.simplices import facet_measures


@dataclass(frozen=True, eq=False)
class Trace:
    """A part at the quadrature points of some boundary facets, as [point, facet, component]."""

    values: Sparse  # from all unknowns
    points: Floats  # (x, y, z) for each point and facet
    weights: Floats

    @classmethod
    def of(cls, part: Part, facets: Mask) -> Self:
        mesh = base_of(part.mesh)
        corners, cells = mesh.boundary_facets[facets], mesh.boundary_cells[facets]
        phi, weights = rule(mesh.dimension - 1, part.exact_to)
        same = 1.0 * (mesh.cells[cells, :, None] == corners[:, None, :])
        inside = np.einsum("fij,qj->qfi", same, phi).reshape(-1, mesh.dimension + 1)
        at = Location(mesh, np.tile(cells, len(phi)), inside).of_components(part.mesh)
        points = np.einsum("qi,fix->qfx", phi, mesh.coordinates[corners]).reshape(-1, 3)
        shares = np.outer(weights, facet_measures(mesh.points, corners))
        shares = shares[..., None].repeat(count_of(part.mesh), axis=2)
        return cls(sparse.csr_array(interpolation(at, part.degree) @ part.values), points, shares)

    def sample(self, datum: Any, key: str, signed: bool = False) -> Floats:
        entries = _entries(datum, self.weights.shape[2])
        entries = [Constant(0.0) if own == FREE else own for own in entries]
        columns = [values_at(own, self.points, key, signed) for own in entries]
        return np.column_stack(columns).reshape(self.weights.shape)

    def of_cells(self, control: Floats) -> Sparse:
        """From u on these facets to the load of control·u."""
        each = [sparse.diags_array(own.ravel() * control) for own in self.weights]
        return sparse.csr_array(self.values.T @ sparse.vstack(each, "csr"))


def natural_terms(part: Part, sides: Sides) -> tuple[Sparse, Floats]:
    """The matrix and the load of the Neumann and Robin conditions."""
    count = part.values.shape[1]
    matrix, load = sparse.csr_array((count, count)), np.zeros(count)
    for name, condition in sides.conditions.items():
        if "dirichlet" in condition:
            continue
        trace = Trace.of(part, sides.parts[name])
        data = {k: trace.sample(v, f"{KEY}.{name}.{k}", k == "robin") for k, v in condition.items()}
        flux = data["neumann"] if "neumann" in data else data["robin"] * data["value"]
        load += np.asarray(trace.values.T @ (trace.weights * flux).ravel())
        if "robin" in data:
            spring = sparse.diags_array((trace.weights * data["robin"]).ravel())
            matrix = sparse.csr_array(matrix + trace.values.T @ spring @ trace.values)
    return matrix, load


def dirichlet_values(basis: Basis, state: int, sides: Sides) -> Floats:
    """For each unknown; NaN where it is free."""
    component, values = basis.component_of(state), np.full(basis.dofs.N, np.nan)
    given = {k: own["dirichlet"] for k, own in sides.conditions.items() if "dirichlet" in own}
    for name, datum in [("", Constant(0.0)), *given.items()]:
        facets, key = sides.parts[name] if name else sides.plain, f"{KEY}.{name}.dirichlet"
        if not facets.any():
            continue
        if basis.has_gradients(state):
            cause = "has derivatives along x and y as unknowns, which cannot be held on a wall"
            remedy = "use dirichlet=False with a large robin, or Lagrange's or Morley's element"
            raise InputError(f"{cause}; {remedy}", key="operator.element")
        unknowns, entries = basis.on_facets(facets), _entries(datum, basis.widths[state])
        if all(own == Constant(0.0) for own in entries):
            values[unknowns[component[unknowns] >= 0]] = 0.0
            continue
        if not basis.is_nodal(state):
            cause = "must be 0, since the unknowns of this element are not values at points"
            raise InputError(cause, key=key)
        for number, field in enumerate(entries):
            own = unknowns[component[unknowns] == number]
            if field != FREE:
                values[own] = values_at(field, basis.places(own), key, signed=False)
    return values


def net_outflow(part: Part, sides: Sides, piece: Mask) -> tuple[float, float]:
    """∫ g·n and ∫ |g·n| of the Dirichlet data, around a piece that these vertices make."""
    mesh, net, whole = base_of(part.mesh), 0.0, 0.0
    left = piece[mesh.boundary_facets[:, 0]]
    for name, condition in reversed(sides.conditions.items()):
        if "dirichlet" in condition and (facets := sides.parts[name] & left).any():
            trace, left = Trace.of(part, facets), left & ~facets
            g = trace.weights * trace.sample(condition["dirichlet"], f"{KEY}.{name}.dirichlet")
            across = (g * Surface.of(mesh, facets).normals).sum(axis=2)
            net, whole = net + across.sum(), whole + np.abs(across).sum() + 1e-6 * np.abs(g).sum()
    return net, whole


def _entries(datum: Any, count: int) -> list[Any]:
    return datum if isinstance(datum, list) else [datum] * count
