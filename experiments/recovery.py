"""How low `auto` ends on synthetic inverse problems (experiments/recovery.md).

    python experiments/recovery.py [--count 48] [--first 0] [--dimension 2] [--seeds 3]
                                   [--two-sided] [--state]

Each problem is solved by default, from random starts, and by the further search of `--certify`.
The excess is that of the default's objective over the lowest of them all.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np
from synthetic import KINDS, synthetic, unit_mesh
from timing import print_table

import ioc_fem

DIVISIONS = {1: (200, 500, 1000), 2: (24, 32, 40), 3: (6, 7, 8)}


def drawn(seed, dimension, **model):
    random = np.random.default_rng([seed, dimension])
    mesh = unit_mesh(dimension, random.choice(DIVISIONS[dimension]), seed // 6 % 2 == 1, seed)
    stiffness, noise = random.choice([10, 100, 3000]), random.choice([0, 0.05, 0.2])
    y_d = random.random() < 0.3
    return noise, synthetic(mesh, KINDS[seed % 6], stiffness, noise, seed, y_d, **model)


def measured(case, seeds):
    default = ioc_fem.solve(case.problem)
    others = [ioc_fem.solve(case.problem, seed=seed, time_limit=10) for seed in range(seeds)]
    certified = ioc_fem.solve(case.problem, start=default, certify=True, time_limit=20)
    lowest = min(solution.objective for solution in (default, certified, *others))
    return {
        "converged": default.status == "converged",
        "below": default.objective < case.at_true_w,
        "excess": 100 * (default.objective / lowest - 1),
        "random": 100 * (np.median([other.objective for other in others]) / lowest - 1),
        "steps": len(default.history),
        "seconds": default.seconds["solve"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("count", 48), ("first", 0), ("dimension", 2), ("seeds", 3)):
        parser.add_argument(f"--{name}", type=int, default=default)
    for name in ("--two-sided", "--state"):
        parser.add_argument(name, action="store_true")
    arguments, rows = parser.parse_args(), defaultdict(list)
    warnings.filterwarnings("ignore", "operator")
    for seed in range(arguments.first, arguments.first + arguments.count):
        model = {"two_sided": arguments.two_sided, "state": arguments.state}
        noise, case = drawn(seed, arguments.dimension, **model)
        rows[noise].append(measured(case, arguments.seeds))
    head = ["Noise", "Problems", "Converged", "Below the true w", "Excess, median", "Excess, worst"]
    lines = [[*head, "A random start's, median", "Steps, median", "Seconds, median"]]
    for noise, found in sorted(rows.items()):
        column = {key: [row[key] for row in found] for key in found[0]}
        counts = len(found), sum(column["converged"]), sum(column["below"])
        shares = np.median(column["excess"]), max(column["excess"]), np.median(column["random"])
        cost = f"{np.median(column['steps']):.0f}", f"{np.median(column['seconds']):.2f}"
        cells = [f"{100 * noise:g} %", *map(str, counts), *(f"{x:.2f} %" for x in shares), *cost]
        lines.append(cells)
    print_table(lines)


if __name__ == "__main__":
    main()
