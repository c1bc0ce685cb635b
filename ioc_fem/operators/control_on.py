"""Where an operator's control lives: in the domain, or on parts of its boundary."""

from numbers import Integral
from typing import Any

import numpy as np

from ioc_fem.checks import shown
from ioc_fem.errors import InputError
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.surface import Surface, facets_named

KEY = "operator.control_on"
Parts = bool | tuple[str, ...]
_WORDS = {"true": True, "yes": True, "all": True, "false": False, "no": False, "none": False}


def boundary_parts(given: Any, mesh: Mesh) -> Parts:
    """True for the whole boundary, False for none of it, or the names of some parts."""
    if given is None or isinstance(given, bool | np.bool_):
        return bool(given)
    names = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
    if not all(isinstance(name, str | Integral) and not isinstance(name, bool) for name in names):
        raise InputError(f"expected true, false or names of boundary parts, got {shown(given)}")
    if isinstance(given, str) and given not in mesh.boundaries and given.lower() in _WORDS:
        return _WORDS[given.lower()]
    for name in names:
        check_part(name, mesh)
    return tuple(map(str, names)) or False


def check_part(name: Any, mesh: Mesh) -> None:
    """Refuse a name or number that is not that of a boundary part."""
    if name not in mesh.boundaries and name in mesh.regions:
        listing = mesh.boundaries.listing()
        raise InputError(f"{name!r} is a region; the mesh's boundary parts are {listing}")
    mesh.boundaries.find(name)


def mesh_of_parts(parts: Parts | None, mesh: Mesh) -> Mesh:
    """The mesh itself, if there are none."""
    if not parts:
        return mesh
    if mesh.dimension == 1:
        cause = "the boundary of an interval is points, which carry no field w; use 2D or 3D"
        raise InputError(cause, key=KEY)
    for name in () if parts is True else parts:
        if not mesh.boundaries.mask(name).any():
            raise InputError(f"{name!r} has no facet on the boundary", key=KEY)
    return Surface.of(mesh, facets_named(mesh, parts))
