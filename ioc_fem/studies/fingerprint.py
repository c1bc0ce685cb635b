"""The hash of a run's inputs, which tells whether a saved run is stale.

Stored folders hold these hashes, so for the problems that format 1 knew they must never change.
"""

from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from hashlib import sha256
from importlib.metadata import version
from numbers import Real
from typing import Any

import numpy as np

from ioc_fem.convergence.finished_run import Finished
from ioc_fem.convergence.norms import Exact
from ioc_fem.datum import data_of
from ioc_fem.fem.fields import Constant, Expression, Field
from ioc_fem.fem.misreading import declared_values
from ioc_fem.fem.quadrature import at_vertices, in_cells
from ioc_fem.fem.vectors import Listed
from ioc_fem.geometry.components import count_of
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.assembly import Model
from ioc_fem.model.measurement_set import MeasurementSet
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case, mesh_for
from ioc_fem.readers.parameters import Derived
from ioc_fem.readers.unknown import unknowns_of

PROBE_LIMIT = 1e6  # beside a bound like −1e20, the probe and c's data would be lost in rounding
# What format 1 hashes. Never extend this: all else enters by its declaration, once it is given.
_SETTINGS = ("method", "tolerance", "time_limit", "options")
_FORMAT_1 = {
    *("lower.alpha", "lower.y_d", "lower.u_a", "upper.u_o", "upper.zeta", "upper.w_a"),
    *("upper.beta", "upper.weight", "upper.objective", "operator.weight", "operator.diffusion"),
    *("operator.advection", "operator.reaction", "operator.final_time", "operator.steps"),
    *("operator.observe", "operator.sensors"),
}


def fingerprint(
    model: Model[Problem], exact: Exact, start: Finished | None, seed: Any, certify: bool
) -> str:
    """A hash of the discrete problem, the settings and the start.

    S and c enter by what they do to a random function. Unlike a hash of the problem file, that
    also notices a change in a data file, in a user's function or in anything that it reads.
    """
    problem, kktr, u_a = model.problem, model.kktr, model.kktr.u_box.lower
    mesh, solver = problem.mesh, problem.solver
    probe = np.random.RandomState(0).standard_normal(len(kktr.m))
    u = np.where(u_a >= -PROBE_LIMIT, u_a, 0) + np.abs(probe)
    arrays = [
        *(mesh.coordinates, mesh.cells, kktr.t, u_a, kktr.prior.z, kktr.w_box.lower),
        *(kktr.T.normal(probe), kktr.c.value(u), kktr.c.gradient(u), kktr.alpha, kktr.beta),
        *exact.samples(model.layout.spaces).values(),
        *([start.result.u, start.result.w, start.result.p] if start else []),
    ]
    settings = ", ".join(f"{name}={getattr(solver, name)!r}" for name in _SETTINGS)
    known = [*exact.fields] if exact.objective is None else ["objective", *exact.fields]
    text = f"{version('ioc-fem')!r}, Settings({settings}), {seed}, {certify}, {exact.objective}"
    digest = sha256(f"(({text}), {known}){start.key if start else ''}".encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype=np.float64).data)
    for name, case in zip([*problem.cases] or [""], each_case(problem), strict=True):
        digest.update(name.encode())
        for part in _declared(case):
            digest.update(part)
    return digest.hexdigest()


def _declared(problem: Problem) -> Iterator[bytes]:
    mesh = problem.mesh
    for holder in filter(is_dataclass, (problem, problem.operator)):
        for entry in data_of(holder):
            value = getattr(holder, entry.name)
            plain = value.value if isinstance(value, Constant) else value
            is_default = isinstance(plain, Real | str | None) and plain == entry.default
            if entry.key not in _FORMAT_1 and not is_default:
                yield _bytes({entry.key: value}, mesh_for(entry, problem))
    for names in ("parameters", "boundaries", "regions"):
        if given := getattr(problem, names):
            yield _bytes({names: given}, mesh)
    if unknown := unknowns_of(problem.parameters):  # at one value, two formulas may agree
        values = [*declared_values(problem), *problem.parameters.items()]
        texts = [(k, v.formula.text) for k, v in values if isinstance(v, Expression | Derived)]
        yield repr([texts, [(u.low, u.high, u.guess, u.sigma) for u in unknown.values()]]).encode()


def _bytes(value: Any, mesh: Mesh) -> bytes:
    """A field by its samples. A pickle may differ for equal values, which only costs a run."""
    import cloudpickle

    if isinstance(value, Listed) and count_of(mesh) == 1:
        value = list(value.entries)
    if isinstance(value, Field):
        value = in_cells(value, mesh), at_vertices(value, mesh)
    elif isinstance(value, MeasurementSet):  # not by the file that it came from
        sample = value.sample
        value = (
            value.of,
            value.knows_sigma,
            float(value.corner),
            np.c_[sample.points, sample.values, value.deviations].tobytes()
            + (b"" if sample.components is None else sample.components.tobytes()),
        )
    elif isinstance(value, float):  # also one that remembers its formula
        value = float(value)
    elif isinstance(value, Mapping | list | tuple):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        value = [(name, _bytes(item, mesh)) for name, item in items]
    return bytes(cloudpickle.dumps(value))
