"""The paper's methods on the discrete KKTR, for any operator."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ioc_fem import mpcc
from ioc_fem.checks import nearest, one_of, whole
from ioc_fem.clock import Monitor
from ioc_fem.core.as_mpcc import SCALINGS, AsMPCC
from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.errors import InputError
from ioc_fem.mpcc.bordered import Bordered
from ioc_fem.solvers.run import Run, Status, Step
from ioc_fem.solvers.settings import Settings

# The key alm_tau sets AlmOptions.tau, and so on.
_GROUPS: dict[str, Any] = {
    "alm": mpcc.AlmOptions,
    "subsolver": mpcc.SubsolverOptions,
    "newton": mpcc.NewtonOptions,
}
_PARAMETERS = {
    f"{prefix}_{field.name}": (prefix, field.name)
    for prefix, group in _GROUPS.items()
    for field in fields(group)
    if field.name != "subsolver"
}
OPTION_NAMES = ("scaling", "seed", *_PARAMETERS)

_STATUSES = {
    mpcc.Status.NAN: Status.NOT_FINITE,
    mpcc.Status.MERIT_STATIONARY: Status.STALLED,
    mpcc.Status.SINGULAR: Status.STALLED,
}


def parse_options(keys: Mapping[str, Any]) -> tuple[str, int | None, dict[str, Any]]:
    """From the further keys of `[solver]`: the scaling, the seed, and options of `mpcc.solve`."""
    for key in keys:
        if key not in OPTION_NAMES:
            known = ("method", "tolerance", "time_limit", *OPTION_NAMES)
            near = [name for name in known if name.endswith(f"_{key}")]
            hint = f"did you mean {' or '.join(near)}?" if near else nearest(str(key), known)
            raise InputError(f"unknown key; {hint}", key=f"solver.{key}")

    def group(prefix: str, **more: Any) -> Any:
        named = {_PARAMETERS[key]: value for key, value in keys.items() if key in _PARAMETERS}
        given = {name: value for (owner, name), value in named.items() if owner == prefix}
        try:
            return _GROUPS[prefix](**given, **more)
        except InputError as error:
            name = (error.key or "").rpartition(".")[2]
            raise InputError(error.cause, key=f"solver.{prefix}_{name}") from None

    seed = None if keys.get("seed") is None else whole(keys["seed"], "solver.seed", least=0)
    scaling = one_of(keys.get("scaling", "auto"), "solver.scaling", SCALINGS)
    alm = group("alm", subsolver=group("subsolver"))
    return scaling, seed, {"alm": alm, "newton": group("newton")}


def solve(
    kktr: KKTR,
    settings: Settings,
    monitor: Monitor[Step],
    start: Point | None = None,
    seed: int | None = None,
) -> Run:
    """Run `settings.method` from `start`, from a seeded random point, or from zero."""
    scaling, own_seed, options = parse_options(settings.options)
    view, method = AsMPCC(kktr, scaling), settings.method
    seed = own_seed if seed is None else seed
    x, multipliers = np.zeros(view.problem.n), None
    if start is not None:
        x = view.variables(start.u, start.xi, start.w)
        multipliers = view.multipliers(start)
    elif seed is not None:
        x = view.random_start(seed)
    if method != "alm" and isinstance(J := view.problem.jacobian(x), Bordered):
        J.X.parts()  # if Newton cannot have the entries of T, say so before ALM has run

    def report(step: mpcc.Step) -> None:
        residual = step.infeasibility if step.residual is None else step.residual
        monitor.record(Step(kktr.cells, step.kind, residual, step.objective, step.rho))

    result = mpcc.solve(
        view.problem,
        x,
        method,
        multipliers=multipliers,
        time_limit=None if settings.time_limit is None else monitor.deadline.left,
        progress=report,
        **options,
    )
    status = _STATUSES.get(result.status) or Status(result.status)
    return Run(view.point(result.x, result.multipliers), status, tuple(monitor.history))
