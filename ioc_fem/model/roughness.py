"""What the prior charges for: ‖∇w‖², or at second order ‖Δw‖². Each is ‖Gw‖², with K = GᵀG."""

from dataclasses import replace
from math import pi

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.core.sizes import Sizes
from ioc_fem.fem.spaces import Spaces, factors_of
from ioc_fem.geometry.components import Components, count_of
from ioc_fem.geometry.cylinder import Cylinder, space_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.states import AllVertices
from ioc_fem.readers.simplices import facet_measures


def matrix_of(spaces: Spaces, order: int) -> Sparse:
    if order == 1:
        return spaces.K
    scaled = sparse.diags_array(_masses(spaces) ** -0.5) @ spaces.K
    return sparse.csr_array(scaled.T @ scaled).sorted_indices()


def _masses(spaces: Spaces) -> Floats:
    """At a free boundary, Kw is the slope across it. Over the lumped mass alone, that would be
    forced to 0 as the mesh is refined; so it adds ∫ (∂w/∂n)²/L, for a domain of width L."""
    sizes = sizes_of(spaces)
    width = sizes.volume ** (1 / sizes.dimension)
    return np.asarray(spaces.lumped + width * _boundary_masses(spaces.mesh)[spaces.interior])


def _boundary_masses(mesh: Mesh) -> Floats:
    if isinstance(mesh, Components):
        return _boundary_masses(mesh.base).repeat(mesh.count)
    if isinstance(mesh, Cylinder):
        ends, in_time = np.zeros(len(mesh.times)), np.convolve(mesh.lengths, [0.5, 0.5])
        ends[[0, -1]] = mesh.time_weight**0.5
        sides = np.kron(in_time, _boundary_masses(mesh.space))
        return np.asarray(sides + np.kron(ends, AllVertices(mesh.space).lumped))
    if not mesh.dimension or not len(facets := mesh.boundary_facets):
        return np.zeros(len(mesh.points))
    shares = facet_measures(mesh.points, facets).repeat(mesh.dimension) / mesh.dimension
    return np.asarray(np.bincount(facets.ravel(), shares, len(mesh.points)))


def random_load(spaces: Spaces, order: int, random: np.random.Generator) -> Floats:
    """Normal, with the covariance K."""
    if order == 2:
        return np.asarray(
            spaces.K @ (random.normal(size=len(spaces.interior)) / _masses(spaces) ** 0.5)
        )
    mesh, space = spaces.mesh, space_of(spaces.mesh)
    slopes = space.gradients * space.measures**0.5
    if not isinstance(mesh, Cylinder):
        local = np.einsum("idc,dc->ci", slopes, random.normal(size=slopes.shape[1:]))
    else:
        (mass, _, of_step, _), ratios = factors_of(mesh), mesh.lengths / mesh.dt
        along = np.array([[-1.0], [1.0]]) * (mesh.time_weight / mesh.dt) ** 0.5
        values = np.linalg.cholesky(mass.transpose(2, 0, 1)).transpose(1, 2, 0)
        terms = (np.linalg.cholesky(of_step), slopes, ratios), (along, values, 1 / ratios)
        local = sum(
            np.einsum("pa,ibc,n,nabc->ncpi", T, X, r**0.5, noise, optimize=True)
            for T, X, r in terms
            for noise in [random.normal(size=(mesh.steps, T.shape[1], *X.shape[1:]))]
        )
    return np.asarray(np.bincount(mesh.cells.ravel(), local.ravel())[spaces.interior])


def sizes_of(spaces: Spaces, order: int = 1) -> Sizes:
    mesh, volume, vertices = spaces.mesh, spaces.m.sum(), len(spaces.interior)
    gradients = space_of(mesh).gradients
    widths = np.einsum("idc,idc->c", gradients, gradients)
    if isinstance(mesh, Cylinder):  # K sees time as a length, over the root of its weight
        in_time = 2 * mesh.time_weight / mesh.lengths**2
        widths = mesh.each_step(widths) + in_time.repeat(len(widths))
    volume /= getattr(mesh, "time_weight", 1.0) ** 0.5 * count_of(mesh)
    d, widths = mesh.dimension, 2 / widths
    sizes = Sizes(d, volume, vertices, spaces.m, widths, mesh.centroids, mesh.extent)
    if order == 1:
        return sizes
    # The lengths at which a prior of first order has these least and largest eigenvalues.
    return replace(sizes, volume=volume**2 / (pi**2 * d) ** (d / 2), widths_squared=widths**2 / 8)
