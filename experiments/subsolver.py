"""The cost of one evaluation in ALM's inner loop, on the problem of the paper's table 3.

    python experiments/subsolver.py [--profile]

compares the path for linear-quadratic problems with the one through general callbacks.
"""

import cProfile
import sys
import time
from dataclasses import replace

from ioc_fem import mpcc
from ioc_fem.core.as_mpcc import AsMPCC
from ioc_fem.model.assembly import discretise
from ioc_fem.studies.paper_tables import TABLES


def microseconds(problem, x):
    began = time.process_time()
    history = mpcc.solve(problem, x, "alm").history
    return 1e6 * (time.process_time() - began) / sum(step.evaluations for step in history)


if __name__ == "__main__":
    view = AsMPCC(discretise(TABLES[3].problem()).kktr, "none")
    problem, x = view.problem, view.random_start(1)
    for name, form in (("tuned", problem), ("general", replace(problem, linear_quadratic=False))):
        print(f"{name}: {min(microseconds(form, x) for _ in range(3)):.0f} µs per evaluation")
    if "--profile" in sys.argv:
        cProfile.run("microseconds(problem, x)", sort="tottime")
