"""Objectives other than the distance to u_o."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.fem.spaces import Spaces
from ioc_fem.files.stored import Arrays, reading
from ioc_fem.model.objective import DiscreteObjective, Objective
from ioc_fem.readers.matrix_file import read_arrays


def objective_arrays(objective: Objective, u: Floats, spaces: Spaces) -> dict[str, Any]:
    """c and its derivatives at u. The second is kept if it acts cell by cell."""
    if isinstance(objective, StoredObjective):
        return dict(objective.arrays)
    c = objective.discretise(spaces)
    arrays = {"u": u, "value": c.value(u), "gradient": c.gradient(u)}
    probe = np.random.default_rng(0).standard_normal(len(u))
    curvature = c.hessian(u, np.ones_like(u))
    if np.abs(c.hessian(u, probe) - curvature * probe).max() <= 1e-12 * np.abs(curvature).max():
        arrays["curvature"] = curvature
    return arrays


@dataclass(frozen=True, eq=False)
class StoredObjective(Objective):
    """c at one u: enough to check the stationarity of that solution, and no other."""

    arrays: Arrays

    def discretise(self, spaces: Spaces) -> DiscreteObjective:
        return _Local(spaces.m, self.arrays)


def restore_objective(file: Path) -> StoredObjective:
    with reading(file):
        arrays = read_arrays(file)
        if arrays["u"].shape != arrays["gradient"].shape or arrays["value"].shape:
            raise ValueError("its arrays do not fit together")
        return StoredObjective(arrays)


@dataclass(frozen=True, eq=False)
class _Local(DiscreteObjective):
    trusted = True  # tested before the solve, and undefined where a test would probe it

    m: Floats
    arrays: Arrays

    def value(self, u: Floats) -> float:
        step = self._step(u)
        return float(self.arrays["value"] + self.m @ (self.arrays["gradient"] * step))

    def gradient(self, u: Floats) -> Floats:
        step = self._step(u)
        return np.asarray(self.arrays["gradient"] + self.arrays.get("curvature", 0.0) * step)

    def hessian(self, u: Floats, v: Floats) -> Floats:
        self._step(u)
        if "curvature" not in self.arrays:
            raise InputError("upper.objective: it was Python code, whose Hessian is not stored")
        return np.asarray((self.arrays["curvature"] * v.T).T)

    def _step(self, u: Floats) -> Floats:
        known = self.arrays["u"]
        if u.shape != known.shape or np.abs(u - known).max() > 1e-8 * np.abs(known).max():
            raise InputError(
                "upper.objective: it was Python code, and is stored only at the solution; for any"
                " other u, use the original problem in Python"
            )
        return np.asarray(u - known)
