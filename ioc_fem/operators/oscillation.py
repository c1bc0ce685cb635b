"""Warnings for a mesh that is too coarse for its state equation, so that y oscillates.

Galerkin's method is not stabilised here: the optimum is then that of a wrong S, and no residual
shows it. Each function gives one warning or none. Coefficients are cell means.
"""

import numpy as np

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh

# A layer of width δ overshoots once h² > 6δ², and by a tenth or more from h² = 12δ².
# For c < 0, 12 is also where the mesh stops carrying waves.
LAYER_LIMIT = 12
# Of the estimate from a matrix, which stays below 1.5 for a well stabilised form.
FORM_LIMIT = 2


def of_advection(b: Floats, kappa: Floats, mesh: Mesh) -> tuple[str, ...]:
    """`b` has a row per direction. A cell's length along it is h = 2|b| / Σᵢ|b·∇φᵢ|."""
    slopes = np.abs(np.einsum("dc,idc->ic", b, mesh.gradients)).sum(axis=0)
    peclet = (b**2).sum(axis=0) / np.where(slopes > 0, slopes, np.inf) / kappa
    name = "operator.advection: the cell Péclet number |b|h/(2κ)"
    return _warning(name, peclet, 1, 1, "raise operator.diffusion", mesh)


def of_reaction(c: Floats, kappa: Floats, mesh: Mesh) -> tuple[str, ...]:
    ratio = np.abs(c) * _squared_heights(mesh) / kappa
    name = "operator.reaction: the cell Damköhler number |c|h²/κ"
    return _warning(name, ratio, LAYER_LIMIT, 2, "raise operator.diffusion", mesh)


def of_heat(final_time: float, kappa: Floats, mesh: Mesh) -> tuple[str, ...]:
    """The length of a step hardly matters: later steps smooth what the first ones overshoot."""
    ratio = _squared_heights(mesh) / (kappa * final_time)
    name = "operator.final_time: the heat does not cross a cell, as h²/(κT)"
    return _warning(name, ratio, LAYER_LIMIT, 2, "choose a later time", mesh)


def of_form(A: Sparse, spaces: Spaces) -> tuple[str, ...]:
    """Advection is the skew part of A. In 1D, Σⱼ|Aᵢⱼ − Aⱼᵢ| / (2Aᵢᵢ) is the Péclet number."""
    skew: Floats = abs(A - A.T).sum(axis=1)
    diagonal = np.abs(A.diagonal())
    peclet = (skew / np.where(diagonal > 0, 2 * diagonal, np.inf))[spaces.interior]
    if not peclet.max(initial=0) > FORM_LIMIT:
        return ()
    where = describe_point(spaces.mesh.coordinates[spaces.interior[np.argmax(peclet)]])
    return (
        f"operator: the form's cell Péclet number is about {peclet.max():.2g} {where}, so the "
        "state may oscillate; refine the mesh, or add streamline diffusion to the form",
    )


def _squared_heights(mesh: Mesh) -> Floats:
    """Of each cell's largest height, 1 / minᵢ|∇φᵢ|."""
    return np.asarray(1 / np.einsum("idc,idc->ic", mesh.gradients, mesh.gradients).min(axis=0))


def _warning(
    name: str, numbers: Floats, limit: float, power: int, remedy: str, mesh: Mesh
) -> tuple[str, ...]:
    """`numbers`, one per cell, are proportional to h to that `power`."""
    beyond = numbers > limit * (1 + 1e-9)
    if not beyond.any():
        return ()
    worst = np.argmax(numbers)
    where = describe_point(mesh.coordinates[mesh.cells[worst]].mean(axis=0))
    halvings = np.ceil(np.log2(numbers[worst] / limit) / power - 1e-9)
    return (
        f"{name} reaches {numbers[worst]:.3g} {where} and exceeds {limit} on {beyond.sum():,} of "
        f"{len(beyond):,} cells, so the state may oscillate; refine the mesh (halve its edges "
        f"{'once' if halvings <= 1 else f'{halvings:.0f} times'}), or {remedy}",
    )
