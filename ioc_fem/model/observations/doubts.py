"""Signs that a model does not suit its data, which several kinds of observation share."""

import numpy as np
import scipy  # loads scipy.spatial and scipy.special on first use

from ioc_fem.arrays import Floats, Ints
from ioc_fem.fem.fields import Constant, Expression, Field
from ioc_fem.fem.vectors import entries_of
from ioc_fem.geometry.components import Components
from ioc_fem.geometry.cylinder import Cylinder
from ioc_fem.geometry.mesh import Mesh, slopes_of
from ioc_fem.geometry.probing import Probes
from ioc_fem.model.prior import first_guess, held_in
from ioc_fem.model.statement import Statement
from ioc_fem.readers.simplices import facet_measures

STRIPS = 0.02, 0.05, 0.12  # along the boundary, as shares of the domain's width
CROWDED, LEAST_ROWS = 2.5, 8  # times the residuals further in; in a strip with so many rows
STEEP = 3.0  # likewise, times the slope of w
JUMP = 0.4  # of w in the widest strip: more is left at the boundary of no w that falls to 0 there
CHANCE = 5e-4  # that so many of the large residuals lie in a strip by themselves
FEW_POINTS, ENOUGH_ROWS, MOST_ROWS = 500, 2000, 10_000


def robust_size(residuals: Floats) -> float:
    """The deviation of normal errors with this median size."""
    return float(np.median(np.abs(residuals))) / 0.6745


def crowding(problem: Statement, w: Floats, points: Floats, residuals: Floats, least: float) -> str:
    """A warning that w should not be held as it is. `least` is a residual that raises no doubt."""
    mesh = problem.control_mesh
    if not (held := held_in(problem)).any():
        return ""
    w = w if (w_0 := first_guess(problem)) is None else w - w_0
    if isinstance(mesh, Components):
        held, w = held[:: mesh.count], np.linalg.norm(w.reshape(-1, mesh.count), axis=1)
        mesh = mesh.base
    if isinstance(mesh, Cylinder):  # it is held in the same places at all times
        held, w = held[: len(mesh.space.points)], w.reshape(len(mesh.times), -1).mean(axis=0)
        mesh, points = mesh.space, points[:, :3]
    rows, cells = _some(len(points)), _some(len(mesh.cells))
    sample = " in a sample" * (len(rows) < len(points))
    points, residuals = points[rows], residuals[rows]
    facets = mesh.boundary_facets[held[mesh.boundary_facets].all(axis=1)]
    rim = scipy.spatial.KDTree(np.vstack([mesh.points[held], mesh.points[facets].mean(axis=1)]))
    outline = facet_measures(mesh.points, mesh.boundary_facets).sum()
    width = 2 * mesh.dimension * mesh.measures.sum() / outline  # of a square or a cube, its side

    def depth(places: Floats) -> Floats:
        return np.asarray(rim.query(places, distance_upper_bound=STRIPS[-1] * width)[0] / width)

    value = "0" if problem.w_0 == Constant(0.0) else "w_0"
    where = f"at the boundary, where w is held at {value}"
    depths, large = depth(mesh.frame.to_local(points)), np.abs(residuals) > 3 * least
    remedy = "Set upper.w_free = true, or give w's values there by upper.w_0"

    def crowd(sign: str) -> str:
        smooth = not _jumps(mesh, w, points, depths)
        other = "; or, if those are right, refine the mesh there" if smooth else ""
        return f"the residuals crowd {where}: {sign}. {remedy}{other}"

    for near in (depths <= strip for strip in STRIPS):
        inside, count = int((large & near).sum()), int(large.sum())
        if 2 * inside > count and scipy.special.bdtrc(inside - 1, count, near.mean()) < CHANCE:
            return crowd(f"{inside} of {count} large ones{sample} are there")
    if (ratio := _larger_near(depths, residuals, least)) > CROWDED:
        return crowd(f"they are {ratio:.3g} times as large there")
    # With a small β the fit hides that, by a steep rise of w.
    slopes = np.linalg.norm(slopes_of(mesh, w), axis=0)[cells]
    ratio = _larger_near(depth(mesh.centroids[cells]), slopes, np.sqrt(np.mean(slopes**2)) / 3)
    if ratio > STEEP and _jumps(mesh, w, points, depths):
        return f"the data pulls hard {where}: w is {ratio:.3g} times as steep there. {remedy}"
    return ""


def _some(count: int) -> Ints:
    """All of so many rows, or a sample that shows as much."""
    return np.sort(np.random.default_rng(0).permutation(count)[:MOST_ROWS])


def _jumps(mesh: Mesh, w: Floats, points: Floats, depths: Floats) -> bool:
    """Whether |w| at the data, continued in a straight line, clearly misses 0 at the boundary.

    A w that is merely steep there does not.
    """
    near = depths <= STRIPS[-1]
    points, depths = points[near], depths[near]
    if len(depths) < 4 or np.ptp(depths) < STRIPS[0]:
        return False
    every = slice(None, None, 1 + len(depths) // ENOUGH_ROWS)
    sizes = np.abs(np.asarray(Probes.at(mesh, points[every]).location.interpolation() @ w))
    (_, left), covariance = np.polyfit(depths[every], sizes, 1, cov=True)
    return bool(left - np.sqrt(covariance[1, 1]) > JUMP * sizes.mean())


def _larger_near(depth: Floats, values: Floats, least: float) -> float:
    """The size of the values in the worst strip, over that further in or over `least`."""

    def size(rows: Floats) -> float:
        """It heeds a quarter of the rows, but no single blunder."""
        return float(np.quantile(np.abs(rows), 0.75, method="lower")) / 1.15

    if (inner := depth > STRIPS[-1]).sum() < LEAST_ROWS:
        return 0.0
    strips = (values[depth <= strip] for strip in STRIPS)
    near = max((size(rows) for rows in strips if len(rows) >= LEAST_ROWS), default=0.0)
    return near / (max(size(values[inner]), least) or np.inf)


def interpolated(problem: Statement, name: str, field: object) -> list[str]:
    """A warning if a field was made from a few points, and so is mostly guessed."""
    field = entries_of(field)[0]
    if not isinstance(field, Field) or isinstance(field, Constant | Expression):
        return []
    from ioc_fem.model.observations.single_values import scattered_values

    if (found := scattered_values(field)) is None:
        return []
    points, values = found
    if not 2**problem.mesh.dimension < len(values) < min(FEW_POINTS, len(problem.mesh.points) / 2):
        return []  # values at the corners only describe a field
    plane = np.column_stack([points - points.mean(axis=0), np.ones(len(values))])
    if np.ptp(plane @ np.linalg.lstsq(plane, values)[0] - values) <= 1e-5 * np.abs(values).max():
        return []  # interpolation is exact
    return [
        f"upper.{name}: {len(values):,} scattered points were interpolated into a field, so the "
        "fit takes guessed values for measured ones. Fit the points themselves: "
        f'upper.measurements.NAME = {{ of = "{name[0]}", file = "…", sigma = … }}'
    ]
