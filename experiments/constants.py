"""What does each constant of the default solver do?

python -m experiments.constants [NAME ...] [--factor 3]

Each is made so many times larger and smaller, in turn, on problems of every kind. The table has the
steps over those of the shipped value, the largest rise of an objective, and the solves that fail.
It misses uses that are bound at import, such as the defaults `SIGMA_GROWTH` and `RESTART_GROWTH`.
"""

import argparse
import warnings

import numpy as np

import ioc_fem
from experiments.runs import runs
from experiments.steering import KINDS, VECTORS, steered
from experiments.surveys import survey
from experiments.synthetic import KINDS as OPERATORS
from experiments.synthetic import synthetic, unit_mesh
from experiments.timing import print_table
from ioc_fem.solvers.structured import tuning


def problems():
    yield from (ioc_fem.load(name) for name in ("paper-1", "paper-2", "saddle"))
    yield ioc_fem.load("poisson", {"mesh.divisions": 48})
    yield ioc_fem.load("poisson", {"mesh.divisions": 24, "lower.alpha": 1e-8})
    for seed, kind in enumerate(OPERATORS * 2):
        mesh = unit_mesh(*((2, 16), (1, 30), (3, 6), (2, 20))[seed % 4], unstructured=seed > 6)
        keys = {"two_sided": seed % 3 == 0, "state": seed % 5 == 4, "y_d": seed % 2}
        yield synthetic(
            mesh, kind, (3, 100, 3000)[seed % 3], (0.05, 0, 0.2)[seed // 4], seed, **keys
        ).problem
    yield synthetic(unit_mesh(2, 56), "poisson", 100, 0.05, 0).problem
    yield from (survey(seed).problem for seed in range(4))
    yield from (
        steered(seed, kind=kind).problem for seed, kind in enumerate((KINDS + VECTORS)[::3])
    )
    yield runs(0, unknown=()).problem


def varied(value, factor):
    """A share stays below 1, and a growth above it."""
    if isinstance(value, int):
        return round(value * factor) or 1
    if 0.2 <= value < 1:
        return value ** (1 / factor)
    return value**factor if 1 < value <= 2 else value * factor


def outcomes(each):
    found = [ioc_fem.solve(problem, time_limit=5) for problem in each]
    return np.array(
        [[len(own.history), own.objective, own.status != "converged"] for own in found]
    ).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[k for k in vars(tuning) if k.isupper()])
    parser.add_argument("--factor", type=float, default=3)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    steps, objectives, failed = outcomes(each := list(problems()))
    rows = [["Constant", "Value", "Problems changed", "Steps", "Objective", "Failures"]]
    for name in given.names:
        shipped = getattr(tuning, name)
        for factor in (1 / given.factor, given.factor):
            setattr(tuning, name, value := varied(shipped, factor))
            now = outcomes(each)
            rise = ((now[1] - objectives) / np.abs(objectives)).max()
            changed = np.count_nonzero((now[0] != steps) | (now[1] != objectives))
            more = (
                f"{now[0].sum() / steps.sum():.2f}",
                f"{rise:.0e}",
                int(now[2].sum() - failed.sum()),
            )
            rows.append([name, f"{value:.3g}", changed, *more])
            print(*rows[-1], flush=True)
        setattr(tuning, name, shipped)
    print_table(rows)


if __name__ == "__main__":
    main()
