"""One finished run of a study, and what it gives the table before it is compared with others."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from ioc_fem.arrays import Mask
from ioc_fem.convergence import norms
from ioc_fem.convergence.rows import FIT, Row
from ioc_fem.fem.spaces import Spaces
from ioc_fem.geometry.transfer import Transfer
from ioc_fem.model.assembly import Model
from ioc_fem.model.layout import Fields
from ioc_fem.model.problem import Problem
from ioc_fem.model.statement import each_case
from ioc_fem.results.result import Result
from ioc_fem.results.summary import at_bounds, corner_cells
from ioc_fem.solvers.run import Status
from ioc_fem.verdicts.least_norm import least_norm_certificate
from ioc_fem.verdicts.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Least:
    """The multipliers of least ‖αp‖² + ‖μ‖² + ‖λ‖², and their verdict."""

    point: Fields
    verdict: Verdict


@dataclass(frozen=True, eq=False)
class Finished:
    key: str  # the fingerprint of its inputs
    measured: Row
    result: Result
    least: Least | None

    @property
    def shown(self) -> Result:
        """The result with the multipliers that the study follows."""
        if (least := self.least) is None:
            return self.result
        return replace(self.result, **vars(least.point), verdict=least.verdict)


def least_norm(model: Model[Problem], result: Result) -> Least | None:
    """The least of all S-multipliers, or else the least in a sign pattern of M."""
    layout, tolerance = model.layout, result.problem.solver.tolerance
    found = least_norm_certificate(model.kktr, layout.point(result), tolerance, model.coupling())
    if found is None:
        return None
    verdict = layout.verdict(found.verdict)
    if result.verdict.certified:  # it says more, but perhaps of another sign pattern
        verdict = replace(result.verdict, **verdict.arrays(), measures=verdict.measures)
    return Least(layout.fields(found.point), verdict)


def measure(spaces: Spaces, result: Result, least: Least | None) -> Row:
    verdict, residual = least.verdict if least else result.verdict, result.residuals.largest

    def measure_of(cells: Mask) -> float:
        """Its mean over the cases."""
        return float(np.mean([spaces.m[own].sum() for own in np.atleast_2d(cells)]))

    row: Row = {
        "cells": len(result.problem.mesh.cells),
        "vertices": len(result.problem.mesh.points),
        "h": result.problem.mesh.h,
        "status": str(result.status),
        "objective": result.objective,
        **from_result(result),
        "corner_cells": corner_cells(verdict, result.problem),
        "lower_bound": verdict.lower_bound,
        "residual": residual,
        "iterations": result.iterations,
        "seconds": result.seconds["solve"],
        "alpha": result.problem.alpha,
        "verdict": verdict.summary(),
        **asdict(verdict.stationarity),
        "theorem": verdict.theorem,
        "own_starts": result.verdict.reasons.get("starts"),
        "domain_measure": float(spaces.m.sum()),
        "biactive_measure": measure_of(verdict.biactive),
        "s_fails_measure": measure_of(verdict.s_fails),
    }
    if result.status != Status.CONVERGED:
        reason = f"stopped at a residual of {residual:.1e}"
        rounding = result.verdict.reasons.get("rounding")
        return row | {"reason": f"{reason}; rounding {rounding}" if rounding else reason}
    row["estimate"] = None if result.eta is None else float(result.eta.sum())
    if least:
        row |= norms.of_multipliers(spaces, "norm", least.point.p, least.point.mu, least.point.lam)
    else:
        row["reason"] = "no least-norm multipliers were found"
    return row | {"noise": _noise(result, verdict), "sketch": norms.sketch(spaces, result)}


def from_result(result: Result) -> Row:
    """The columns that need nothing but the result."""
    measures = at_bounds(result.verdict, result.mesh)
    row = {k: getattr(result, k) for k in FIT} | {f"{k}_measure": v for k, v in measures.items()}
    for name, own in result.parameters.items():
        row |= {f"value.{name}": own.value, f"standard_error.{name}": own.standard_error}
    return row if result.problem.w is None else row | {"beta": None}


def change(spaces: Spaces, coarse: Finished, fine: Finished) -> Row:
    """The differences between two successive levels, on the `spaces` of the finer."""
    up = Transfer(coarse.result.mesh, fine.result.mesh)
    found = norms.solution_differences(spaces, up, coarse.result, fine.result)
    found["error_objective"] = abs(fine.result.objective - coarse.result.objective)
    if coarse.least and fine.least:
        old, new = coarse.least.point, fine.least.point
        p, mu = new.p - old.p[..., up.parents], new.mu - old.mu[..., up.parents]
        for moved, values in ((p, new.p), (mu, new.mu)):
            moved[np.abs(moved) <= 1e-9 * np.abs(values)] = 0  # they are not solved for so exactly
        lam = new.lam - up.vertex_values(old.lam)
        found |= norms.of_multipliers(spaces, "difference", p, mu, lam)
    return found


def _noise(result: Result, verdict: Verdict) -> dict[str, float]:
    """For each difference, the size below which the solver's tolerance leaves it no meaning."""
    accuracy = max(result.problem.solver.tolerance, result.residuals.largest)
    of_multipliers = max(accuracy, verdict.tolerance or 0.0)
    volume = float(result.mesh.measures.sum())

    size = float(result.problem.state_mesh.measures.sum())

    def norm(name: str) -> float:
        return float(result.scales.unit(name, each_case(result.problem)[0].alpha) * volume**0.5)

    return {
        "error_objective": accuracy * max(abs(result.objective), norm("u") * norm("mu")),
        "error_u": accuracy * norm("u"),
        "error_w": accuracy * norm("w") * max(1.0, volume ** (-1 / result.mesh.dimension)),
        "error_w_l2": accuracy * norm("w"),
        "error_y": accuracy * float(np.abs(0 if result.y is None else result.y).max() * size**0.5),
        "difference_p": of_multipliers * norm("p"),
        "difference_mu": of_multipliers * norm("mu"),
        "difference_lambda": of_multipliers * norm("lam"),
    }
