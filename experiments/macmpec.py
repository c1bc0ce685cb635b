"""Each method on the MacMPEC problems of the corpus, beside IPOPT with a Scholtes homotopy.

    IOC_FEM_CORPUS=folder python -m experiments.macmpec

prints the table of docs/mpcc.md. A row per problem goes to standard error. `costs.py` times the
same methods for docs/performance.md.
"""

import os
import sys
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np

from ioc_fem import mpcc
from tests.mpcc.collection import expressions, macmpec

# ALM alone stops at an infeasibility of 1e-5, so every method is held to this looser standard.
ACCURACY = 1e-4
CAPPED = mpcc.AlmOptions(max_evaluations=10**5)


def ours(method, case, **options):
    result = mpcc.solve(case.problem, case.start, method, alm=CAPPED, **options)
    return result.x, result.converged


def scholtes(case):
    """Relax to G, H ≥ 0 and Gᵢ Hᵢ ≤ τ for τ = 1, 0.1, …, 1e-12, each from the last solution."""
    x, f, parts = expressions(case.entry)
    g, h, G, H = parts.values()
    settings = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
    nlp = {"x": x, "f": f, "g": ca.vertcat(h, g, -G, -H, G * H)}
    solver = ca.nlpsol("scholtes", "ipopt", nlp, {"ipopt": settings, "print_time": False})
    row = np.arange(nlp["g"].numel())
    lower, relaxed = np.where(row < h.numel(), 0, -np.inf), row >= row.size - G.numel()
    point = case.start
    for tau in 10.0 ** -np.arange(13):
        point = solver(x0=point, lbg=lower, ubg=tau * relaxed)["x"].full().ravel()
        if case.problem.infeasibility(point) <= 1e-8:
            break
    return point, solver.stats()["success"]


METHODS = {
    "`auto`": partial(ours, "auto"),
    "`auto`, `search_steps=0`": partial(ours, "auto", auto=mpcc.AutoOptions(search_steps=0)),
    **{f"`{method}`": partial(ours, method) for method in ("alm", "newton", "alm-newton")},
    "IPOPT, Scholtes homotopy": scholtes,
}


def main():
    cases = macmpec(Path(os.environ["IOC_FEM_CORPUS"]))
    print(f"| Method | Converged, of {len(cases)} | At the best value |")
    print("|---|---:|---:|")
    for name, method in METHODS.items():
        converged, best = 0, 0
        for case in cases:
            x, claimed = method(case)
            value = case.problem.objective(x)
            solved = claimed and case.problem.infeasibility(x) <= ACCURACY
            converged += solved
            best += solved and abs(value - case.best) <= ACCURACY * max(1, abs(case.best))
            print(f"{name} {case.name} {solved} {value - case.best:+.1e}", file=sys.stderr)
        print(f"| {name} | {converged} | {best} |", flush=True)


if __name__ == "__main__":
    main()
