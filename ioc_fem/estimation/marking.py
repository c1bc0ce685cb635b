"""The next mesh of an adaptive study: twice the cells, where they remove most of the error."""

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.fem.naming import inherited
from ioc_fem.fem.quadrature import describe_point
from ioc_fem.geometry.bisection import Bisection
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.verdicts.verdict import Verdict

GROWTH = 2  # of the cells from level to level; less would take more solves, and more aim worse
NEAR = 0.02  # a mesh this close below that count will do
TRIALS = 8  # to find it, since the cells that conformity adds are not known beforehand
# Bisections of one cell, by dimension; the indicator says nothing of what lies far below it. But in
# 1D the wide cells must take all new ones, once the others have reached `SMALLEST`.
DEEPEST = {1: 15, 2: 6, 3: 6}
# Of the domain's width, by dimension. In smaller cells the rounding of βΔw exceeds the tolerance,
# so they are made only once no other bisection is left.
SMALLEST = {1: 3e-5, 2: 1e-6, 3: 1e-6}
LASTING = 0.9  # of the indicator; with more in such cells, further levels gain nothing


def adapted(mesh: Mesh, eta: Floats) -> Mesh:
    """A refinement with at most `GROWTH` times the cells, which evens out the indicator `eta`."""
    count = len(mesh.cells)
    cells, added = _ranked(mesh, eta)
    goal = (GROWTH - 1) * count
    best, low, high, wanted = None, 0, len(cells) + 1, 0.75 * goal
    for _ in range(TRIALS):
        taken = int(np.clip(np.searchsorted(added, wanted), low + 1, high - 1))
        trial = Bisection(mesh, np.bincount(cells[:taken], minlength=count))
        if (gained := len(trial.cells) - count) <= goal:
            best, low = trial, taken
        else:
            high = taken
        if goal >= gained >= goal - NEAR * GROWTH * count or high - low == 1:
            break
        wanted = added[taken - 1] * (goal - NEAR * count) / gained
    return inherited((best or trial).mesh(), mesh)


def lasting_error(mesh: Mesh, eta: Floats) -> tuple[str, ...]:
    """A warning, if nearly all of the indicator is in cells that are too small to be bisected."""
    halves = mesh.diameters / np.ptp(mesh.points, axis=0).max() * 2 ** (-1 / mesh.dimension)
    stuck = eta * (halves <= SMALLEST[mesh.dimension])
    if not stuck.sum() > LASTING * eta.sum():
        return ()
    where = describe_point(mesh.frame.to_file(mesh.centroids[np.argmax(stuck)]))
    return (
        f"a region's edge or a jump in the data is not resolved {where}, and the cells there cannot"
        f" shrink further, so an error of about {stuck.sum():.0e} stays; start from a mesh that has"
        " vertices on that edge",
    )


def with_set_edges(mesh: Mesh, eta: Floats, verdict: Verdict) -> Floats:
    """An indicator that weighs `eta` equally with the cells at the edge of an active set.

    Multipliers jump there, so the measure of those cells is of the order of their squared error.
    """
    band = mesh.measures * set_edges(mesh, verdict)
    return np.asarray(eta / (eta.sum() or 1) + band / (band.sum() or 1))


def set_edges(mesh: Mesh, verdict: Verdict) -> Mask:
    """The cells that touch an edge of the biactive, the inactive or the contact set."""
    edge, count = np.zeros(len(mesh.cells), dtype=bool), len(mesh.points)
    for cells in (verdict.biactive, verdict.inactive):
        inside, outside = (np.bincount(mesh.cells[c].ravel(), None, count) for c in (cells, ~cells))
        edge |= (inside * outside)[mesh.cells].any(axis=1)
    if verdict.contact is not None:  # λ is 0 on the boundary, so the set also ends there
        edge |= np.ptp((verdict.contact & ~mesh.boundary)[mesh.cells] * 1, axis=1) > 0
    return edge


def _ranked(mesh: Mesh, eta: Floats) -> tuple[Ints, Ints]:
    """Each cell once for each bisection, the most useful first; and the cells added up to there.

    An error of order h² per measure leaves each half 2^−(1 + 2/d) of the indicator.
    """
    d = mesh.dimension
    depth = np.arange(DEEPEST[d])[:, None]
    uniform = mesh.measures * mesh.diameters**2  # decides where the indicator is zero
    worth = eta / (eta.max() or 1) + 1e-12 * uniform / uniform.max()
    worth = worth * 2 ** (-(1 + 2 / d) * depth)
    widths = mesh.diameters / np.ptp(mesh.points, axis=0).max() * 2 ** (-(depth + 1) / d)
    worth = np.where(widths > SMALLEST[d], worth, -1 / widths)
    # Rounded, so that the units do not decide between equals.
    steps, cells = np.divmod(np.argsort(-worth.astype(np.float32), None, "stable"), len(eta))
    return cells, np.cumsum(2**steps)
