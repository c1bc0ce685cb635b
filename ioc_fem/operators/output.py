"""What is seen of the solution y of a state equation: all of it, a region, or some points."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from ioc_fem.arrays import Floats, Mask, Sparse
from ioc_fem.datum import Kind, data_of, datum
from ioc_fem.errors import InputError, about
from ioc_fem.fem.in_time import as_field_on
from ioc_fem.fem.quadrature import LARGEST, Samples, describe_point, sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.components import with_components
from ioc_fem.geometry.location import Location, locate, nearest
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.refinement import lineage
from ioc_fem.operators.base import Operator, Places
from ioc_fem.operators.boundary import bound_conditions, checked_conditions
from ioc_fem.operators.control_on import boundary_parts, mesh_of_parts
from ioc_fem.operators.diffusion import bound_diffusion
from ioc_fem.operators.forcing import CONTROL, SOURCE, Forcing
from ioc_fem.operators.numbers import real_numbers
from ioc_fem.operators.states import Euclidean, StateSpace, VertexFunctions
from ioc_fem.readers.parameters import following

OBSERVE, SENSORS = "operator.observe", "operator.sensors"
BY_COMPONENT = OBSERVE, CONTROL, SOURCE
# How far a sensor may lie off the mesh, as a share of the domain's size: typed digits.
ROUNDING = 1e-6
ON_A_CURVE = 0.005  # likewise, since a point on a curve is typed with few digits
OFF_THE_WALL = (
    "measure inside the domain, or give that boundary a Neumann or Robin condition in "
    "operator.boundary"
)
BLIND = 1e-4  # the weight of the unknowns in a reading, below which u does not change it


@dataclass(frozen=True, eq=False)
class CostOutput:
    """S u = y in `states`, or S u = C y if there are sensors."""

    states: StateSpace
    C: Sparse | None = None
    lifted: Floats | float = 0.0  # what the sensors see of the Dirichlet values
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class WithCostOutput(Operator):
    """An operator that solves for a function y, and gives all of it or its values at points."""

    _: KW_ONLY
    observe: Any = datum("operator", Kind.FIELD, None)
    sensors: Any = datum("operator", Kind.NUMBERS, None)
    control: Any = datum("operator", Kind.FIELD, 1.0)
    source: Any = datum("operator", Kind.FIELD, 0.0)
    boundary: Any = datum("operator", Kind.BOUNDARY, None)

    def __post_init__(self) -> None:
        if self.observe is not None and self.sensors is not None:
            raise InputError("give either sensors or observe, not both", key=SENSORS)
        if self.boundary is not None:
            object.__setattr__(self, "boundary", checked_conditions(self.boundary) or None)

    @property
    def has_field_states(self) -> bool:
        return self.sensors is None

    def bind(self, mesh: Mesh) -> Self:
        changes: dict[str, Any] = {}
        count = self._count(mesh)
        for entry in data_of(self):
            value = getattr(self, entry.name)
            if entry.kind is Kind.FIELD and (value is not None or entry.default is not None):
                on = with_components(mesh, count if entry.key in BY_COMPONENT else 1)
                changes[entry.name] = as_field_on(value, on, entry.key)
            elif entry.kind is Kind.FIELD_OR_MATRIX:
                changes[entry.name] = bound_diffusion(value, mesh)
            elif entry.kind is Kind.PARTS:
                with about(entry.key):
                    changes[entry.name] = boundary_parts(value, mesh) or None
            elif entry.kind is Kind.BOUNDARY and value:
                changes[entry.name] = bound_conditions(value, mesh, count)
            elif entry.kind in (Kind.POSITIVE, Kind.COUNT) or (
                entry.kind is Kind.NUMBERS and isinstance(value, list | tuple)
            ):
                with about(entry.key):
                    changes[entry.name] = following(value, mesh.scope.parameters)
        return replace(self, **changes)

    def _count(self, mesh: Mesh) -> int:
        """The components of y and of u."""
        return 1

    def _places(self, mesh: Mesh) -> Places:
        return Places.of(mesh, controlled_space(self, mesh), self._count(mesh))

    def _forcing(self, spaces: Spaces, dirichlet: bool = True) -> Forcing:
        on = controlled_space(self, spaces.mesh)
        return Forcing.of(spaces, on, self.control, self.source, self.boundary or {}, dirichlet)

    def _output(self, forcing: Forcing) -> CostOutput:
        spaces, lift = forcing.unknowns, forcing.lift
        if self.sensors is not None:
            C = sensor_places(self.sensors, spaces.mesh)[0].interpolation()
            lifted = 0.0 if lift is None else np.asarray(C @ lift)
            C = C[:, spaces.interior]
            return CostOutput(Euclidean(C.shape[0]), C, lifted, of_blind_sensors(C))
        if self.observe is None:
            return CostOutput(VertexFunctions(spaces, lift=lift))
        weight = observed(sample(self.observe, spaces, OBSERVE))
        return CostOutput(VertexFunctions(spaces, weight, lift))


def observed(weight: Samples) -> Samples:
    if not weight.require(weight.values >= 0, OBSERVE, "0 or more").values.any():
        raise InputError("is 0 everywhere on this mesh, so nothing is observed", key=OBSERVE)
    return weight


def controlled_space(operator: Operator, mesh: Mesh) -> Mesh:
    """Where the control acts: on the mesh, or on a part of its boundary."""
    ours = isinstance(operator, WithCostOutput) and (parts := getattr(operator, "control_on", None))
    return mesh_of_parts(boundary_parts(parts, mesh), mesh) if ours else mesh


def sensor_notes(operator: Operator, mesh: Mesh) -> dict[str, str]:
    """For the summary, by key: which sensors were moved."""
    sensors = operator.sensors if isinstance(operator, WithCostOutput) else None
    if sensors is None or not (moved := sensor_places(sensors, mesh)[1]).any():
        return {}
    return {
        SENSORS: f"{_listed(moved > 0)} moved from just outside the curved boundary to the nearest"
        f" point of the mesh, by up to {moved.max():.2g}"
    }


def sensors_to_store(operator: Operator, mesh: Mesh) -> dict[str, Any]:
    """Moved ones, if the mesh is stored without the first one, which shows where it is curved."""
    sensors = operator.sensors if isinstance(operator, WithCostOutput) else None
    if sensors is None or lineage(mesh)[-1] is lineage(mesh, uniform=True)[-1]:
        return {}
    found, moved = sensor_places(sensors, mesh)
    return {"sensors": found.interpolation() @ mesh.coordinates} if moved.any() else {}


def sensor_places(sensors: Any, mesh: Mesh) -> tuple[Location, Floats]:
    """Where they are in the mesh, and how far each was moved."""
    points = sensor_points(sensors, mesh)
    local, width = mesh.frame.to_local(points), np.ptp(mesh.points, axis=0).max()
    found, moved = locate(mesh, local).pulled_in(), np.zeros(len(points))
    distance = np.linalg.norm(found.interpolation() @ mesh.coordinates - points, axis=1)
    if len(off := np.flatnonzero(~(distance <= ROUNDING * width))):
        near, moved[off] = nearest(mesh, local[off])
        found.cells[off], found.barycentric[off] = near.cells, near.barycentric
        across = np.linalg.norm(mesh.frame.to_file(local[off]) - points[off], axis=1)
        beyond = np.maximum(across, moved[off] - _bulge(mesh, local[off], width))
        for i in off[~(beyond <= ROUNDING * width)]:
            where = describe_point(points[i])
            raise InputError(f"sensor {i + 1}, {where}, is outside the mesh", key=SENSORS)
    return found, moved


def _bulge(mesh: Mesh, points: Floats, width: float) -> Floats:
    """How far the true boundary may lie outside the mesh near each point; 0 where it is straight.

    Refinement keeps a file's polygon, whose pieces are then in line. So the first mesh tells too.
    """
    from ioc_fem.fem.measured.boundary_distance import BoundaryDistance

    meshes = mesh, lineage(mesh)[-1]
    slack = np.max([BoundaryDistance(own).nearest(points)[1] for own in meshes], axis=0)
    return np.where(slack > ROUNDING * width, np.maximum(slack, ON_A_CURVE * width), 0)


def of_blind_sensors(C: Sparse, count: int = 1) -> tuple[str, ...]:
    if not (blind := abs(C).sum(axis=1).reshape(-1, count).max(axis=1) < BLIND).any():
        return ()
    effect = "no reading depends on u" if blind.all() else "u has no effect there"
    return (
        f"{SENSORS}: a Dirichlet condition fixes y at {_listed(blind)}, so {effect}; "
        + OFF_THE_WALL,
    )


def _listed(sensors: Mask) -> str:
    numbers = np.flatnonzero(sensors) + 1
    more = f" and {len(numbers) - 10:,} more" if len(numbers) > 10 else ""
    return f"sensor{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:10]))}{more}"


def flat_readings(value: Any, sensors: int, count: int, key: str) -> Any:
    """Data for sensors of a vector, in the order of S u: all components of one, then the next."""
    if count == 1 or not isinstance(value, list | tuple | np.ndarray):
        return value
    rows = np.array(value, dtype=object)
    rows = rows.T if rows.shape == (count, sensors) != (sensors, count) else rows
    if rows.shape not in ((), (1,), (count,), (sensors * count,), (sensors, count)):
        cause = f"expected a row of {count} components for each of the {sensors} sensors"
        raise InputError(f"{cause}, one row for all, or a number", key=key)
    return np.resize(rows, sensors * count).tolist()


def sensor_points(sensors: Any, mesh: Mesh) -> Floats:
    """As rows (x, y, z) of the mesh file."""
    d, frame = mesh.dimension, mesh.frame
    points = real_numbers(sensors, SENSORS)
    if points is None or np.asarray(sensors).dtype == bool:  # a mask names no points
        points = np.empty(0)
    if points.ndim < 2:
        points = points.reshape((-1, 1) if d == 1 else (1, -1))
    in_space = 3 if frame.axes[:, 2].any() else 2
    least = d if np.count_nonzero(frame.axes) == d else max(d + 1, in_space)  # more if tilted
    if points.ndim != 2 or not len(points) or not least <= points.shape[1] <= 3:
        cause = f"expected a list of points with {least} coordinate(s) each"
        raise InputError(f"{cause}, like {[[0.25] * least, [0.5] * least]}", key=SENSORS)
    if not (np.abs(points) < LARGEST).all():
        raise InputError("the coordinates must be finite", key=SENSORS)
    if points.shape[1] == d:
        return frame.to_file(points)
    return np.hstack([points, np.tile(frame.origin[points.shape[1] :], (len(points), 1))])
