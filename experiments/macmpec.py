"""Each method on the 28 small MacMPEC problems of the corpus.

    IOC_FEM_CORPUS=folder python -m experiments.macmpec

prints the counts of experiments/mpcc_collections.md. A row per problem goes to standard error.
"""

import os
import sys
from functools import partial
from pathlib import Path

from ioc_fem import mpcc
from tests.mpcc.collection import macmpec

# ALM alone stops at an infeasibility of 1e-5, so every method is held to this looser standard.
ACCURACY = 1e-4
CAPPED = mpcc.AlmOptions(max_evaluations=10**5)


def ours(method, case, **options):
    result = mpcc.solve(case.problem, case.start, method, alm=CAPPED, **options)
    return result.x, result.converged


METHODS = {
    "`auto`": partial(ours, "auto"),
    "`auto`, `search_steps=0`": partial(ours, "auto", auto=mpcc.AutoOptions(search_steps=0)),
    **{f"`{method}`": partial(ours, method) for method in ("alm", "newton", "alm-newton")},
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
