"""One run of a study. It reads no file and writes none, so that it can run anywhere."""

from __future__ import annotations

import hashlib
import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ioc_fem.api import solve
from ioc_fem.errors import InputError, LinearSolveError
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.transfer import Transfer
from ioc_fem.linalg.threads import single_thread
from ioc_fem.postprocess.result import Result
from ioc_fem.postprocess.verdict import Verdict
from ioc_fem.problem.kktr import KKTR, discretise
from ioc_fem.problem.problem import Problem
from ioc_fem.solvers.run import Status
from ioc_fem.studies import norms
from ioc_fem.studies.followed_multipliers import LeastNorm, least_norm
from ioc_fem.studies.rows import Row

SHAKE = 0.5  # the noise of a random start, relative to the size of the multipliers


@dataclass(frozen=True, eq=False)
class Finished:
    key: str  # the fingerprint of its inputs
    measured: Row
    result: Result
    least: LeastNorm | None

    @property
    def shown(self) -> Result:
        """The result with the multipliers that the study follows."""
        if (least := self.least) is None:
            return self.result
        fields = {"p": least.p, "nu": least.p, "mu": least.mu, "lam": least.lam}
        return replace(self.result, verdict=least.verdict, **fields)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Failure:
    reason: str

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        """Bad input speaks for itself; anything else needs its kind and where it was raised."""
        if isinstance(error, InputError):
            return cls(str(error))
        frames = traceback.extract_tb(error.__traceback__)[-1:]
        place = "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in frames)
        return cls(f"{type(error).__name__}: {error}".removesuffix(": ") + place)


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem  # of level 0
    level: int
    seed: int | None  # of a random start
    exact: Mapping[str, Any]
    certify: bool
    previous: Finished | None  # the level before
    saved: str | None  # the key of the run that is saved in this one's place

    def __call__(self) -> Finished | Failure | None:
        """None says that the saved run has the same inputs."""
        try:
            with single_thread():  # the order of a sum must not depend on the machine
                return self._run()
        except Exception as error:  # users' own code runs here
            return Failure.of(error)

    def _run(self) -> Finished | None:
        problem, start = self.problem, None
        if self.level:
            coarse = problem.refined(self.level - 1, "levels")
            problem = coarse.refined(1, "levels")
            if self.previous is not None:  # the same start, whether it was read back or not
                start = replace(self.previous.result, problem=coarse)
        kktr, exact = discretise(problem), norms.Exact.given(self.exact, self.problem.mesh)
        key = self._fingerprint(problem, kktr, exact)
        if key == self.saved:
            return None
        result = self._solved(problem, kktr, start)
        least = None
        if result.status == Status.CONVERGED:
            with suppress(LinearSolveError, InputError, MemoryError):  # the solution still counts
                least = least_norm(kktr, result)
        measured = _measured(kktr, result, least)
        if result.status == Status.CONVERGED:
            measured["exact"] = exact.errors(kktr.spaces, result, result.objective)
            if start is not None and start.status == Status.CONVERGED:
                measured["change"] = self._change(kktr, start, result, least)
        return Finished(key, measured, result, least)

    def _solved(self, problem: Problem, kktr: KKTR, start: Result | None) -> Result:
        if self.seed is not None and problem.solver.method == "auto":
            # `auto` forgets a smooth start, and local minima differ in single cells of the free
            # boundary. So each level goes by way of a problem with white noise in ζ.
            start = start or _uninterrupted(solve(problem, seed=self.seed))
            noise = np.random.RandomState([self.seed, self.level]).standard_normal(len(kktr.u_a))
            zeta = sample(problem.zeta, kktr.spaces, "upper.zeta").means()
            shaken = replace(problem, zeta=zeta + SHAKE * start.scales.dual * noise)
            start = _uninterrupted(solve(shaken, start=start, tolerance=1e-4))
        seed = self.seed if start is None else None
        return _uninterrupted(solve(problem, start=start, seed=seed, certify=self.certify))

    def _change(self, kktr: KKTR, start: Result, result: Result, least: LeastNorm | None) -> Row:
        """The differences from the level before."""
        up = Transfer(start.mesh, result.mesh)
        change = norms.solution_differences(kktr.spaces, up, start, result)
        change["error_objective"] = abs(result.objective - start.objective)
        if least and self.previous and (old := self.previous.least):
            p, mu = least.p - up.cell_values(old.p), least.mu - up.cell_values(old.mu)
            sizes = norms.multiplier_norms(
                kktr.spaces, p, mu, least.lam - up.vertex_values(old.lam)
            )
            change |= {f"difference_{name}": size for name, size in sizes.items()}
        return change

    def _fingerprint(self, problem: Problem, kktr: KKTR, exact: norms.Exact) -> str:
        """A hash of the discrete problem, the settings and the start.

        S and c enter by what they do to a random function. Unlike a hash of the problem file, that
        also notices a change in a data file, in a user's function or in anything that it reads.
        """
        mesh, spaces = problem.mesh, kktr.spaces
        probe = np.random.RandomState(0).standard_normal(len(mesh.cells))
        u = kktr.u_a + np.abs(probe)
        known = [sample(f, spaces, "exact").values for f in (exact.u, exact.w) if f is not None]
        start = self.previous and self.previous.result
        arrays = [
            *(mesh.coordinates, mesh.cells, kktr.t, kktr.u_a, kktr.z, kktr.w_a),
            *(kktr.S.normal(probe), kktr.c.value(u), kktr.c.gradient(u), kktr.alpha, kktr.beta),
            *known,
            *([start.u, start.w, start.p] if start else []),
        ]
        settings = (version("ioc-fem"), problem.solver, self.seed, self.certify, exact.objective)
        digest = hashlib.sha256(repr((settings, sorted(self.exact))).encode())
        digest.update(self.previous.key.encode() if self.previous else b"")
        for array in arrays:
            digest.update(np.ascontiguousarray(array, dtype=np.float64).data)
        return digest.hexdigest()


def _uninterrupted(result: Result) -> Result:
    """`solve` answers Ctrl-C with its best iterate; a study has to stop."""
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def _measured(kktr: KKTR, result: Result, least: LeastNorm | None) -> Row:
    """What one run gives the table, before it is compared with others."""
    verdict, spaces = least.verdict if least else result.verdict, kktr.spaces
    residual = result.residuals.largest
    row: Row = {
        "cells": len(result.u),
        "vertices": len(result.w),
        "h": result.mesh.h,
        "status": str(result.status),
        "objective": result.objective,
        "lower_bound": verdict.lower_bound,
        "residual": residual,
        "iterations": result.iterations,
        "seconds": result.seconds["solve"],
        "alpha": kktr.alpha,
        "verdict": verdict.summary(),
        **asdict(verdict.stationarity),
        "theorem": verdict.theorem,
        "domain_measure": float(spaces.m.sum()),
        "biactive_measure": float(spaces.m[verdict.biactive].sum()),
        "s_fails_measure": float(spaces.m[verdict.s_fails].sum()),
    }
    if result.status != Status.CONVERGED:
        return row | {"reason": f"stopped at a residual of {residual:.1e}"}
    if least:
        sizes = norms.multiplier_norms(spaces, least.p, least.mu, least.lam)
        row |= {f"norm_{name}": size for name, size in sizes.items()}
    else:
        row["reason"] = "no least-norm multipliers were found"
    return row | {"noise": _noise(result, verdict), "sketch": norms.sketch(spaces, result)}


def _noise(result: Result, verdict: Verdict) -> dict[str, float]:
    """For each difference, the size below which the solver's tolerance leaves it no meaning."""
    accuracy = max(result.problem.solver.tolerance, result.residuals.largest)
    measure = float(result.mesh.measures.sum())
    primal, dual = result.scales.primal * measure**0.5, result.scales.dual * measure**0.5
    multiplier = max(accuracy, verdict.tolerance or 0.0) * dual
    return {
        "error_objective": accuracy * max(abs(result.objective), primal * dual),
        "error_u": accuracy * primal,
        "error_w": accuracy * primal * max(1.0, measure ** (-1 / result.mesh.dimension)),
        "error_w_l2": accuracy * primal,
        "difference_p": multiplier / result.problem.alpha,
        "difference_mu": multiplier,
        "difference_lambda": multiplier,
    }
