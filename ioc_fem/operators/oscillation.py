"""Warnings for a mesh that is too coarse for its state equation, so that y oscillates.

Galerkin's method is not stabilised here: the optimum is then that of a wrong S, and no residual
shows it. Each function gives one warning or none. Coefficients are cell means.

For u = 1 on uniform meshes, y overshoots its exact bound by a third at a Péclet number of 2, and by
8 to 20 % at `LAYER_LIMIT`. Below that, a small overshoot can remain without a warning.
"""

import numpy as np

from ioc_fem.arrays import Floats, Sparse
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.operators.diffusion import Diffusion

# A layer of width δ overshoots once h² > 6δ², and by a tenth or more from h² = 12δ².
LAYER_LIMIT = 12
# For c < 0 this is 8 cells to a wavelength, where each wave comes out 2.5 % too long.
WAVE_LIMIT = 0.6
# Of the estimate from a matrix, which stays below 1.5 for a well stabilised form.
FORM_LIMIT = 2


def of_advection(b: Floats, kappa: Diffusion, mesh: Mesh) -> tuple[str, ...]:
    """`b` has a row per direction. A cell's length along it is h = 2|b| / Σᵢ|b·∇φᵢ|."""
    slopes = np.abs(np.einsum("dc,idc->ic", b, mesh.gradients)).sum(axis=0)
    peclet = kappa.resistance(b) / np.where(slopes > 0, slopes, np.inf)
    name = "operator.advection: the cell Péclet number |b|h/(2κ)"
    return _warning(name, peclet, 1, 1, "raise operator.diffusion", mesh)


def of_reaction(c: Floats, kappa: Diffusion, mesh: Mesh) -> tuple[str, ...]:
    ratio = c * kappa.crossing_times()
    name = "operator.reaction: the cell Damköhler number |c|h²/κ"
    if ratio.min() >= -WAVE_LIMIT or ratio.max() > LAYER_LIMIT:
        return _warning(name, ratio, LAYER_LIMIT, 2, "raise operator.diffusion", mesh)
    cells = 2 * np.pi / np.sqrt(-ratio.min())
    name = f"operator.reaction: there are only {cells:.2g} cells to a wavelength, as |c|h²/κ"
    return _warning(name, -ratio, WAVE_LIMIT, 2, "raise operator.diffusion", mesh, "be far off")


def of_heat(final_time: float, kappa: Diffusion, mesh: Mesh) -> tuple[str, ...]:
    """The length of a step hardly matters: later steps smooth what the first ones overshoot."""
    ratio = kappa.crossing_times() / final_time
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


def _warning(
    name: str,
    numbers: Floats,
    limit: float,
    power: int,
    remedy: str,
    mesh: Mesh,
    risk: str = "oscillate",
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
        f"{len(beyond):,} cells, so the state may {risk}; refine the mesh (halve its edges "
        f"{'once' if halvings <= 1 else f'{halvings:.0f} times'}), or {remedy}",
    )
