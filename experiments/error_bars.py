"""How well is w found under beta = "auto", and do the error bars say so?

python -m experiments.error_bars [bands] [beta] [prior] [--first SEED] [--count N] [--set KEY=VALUE]

`--set` fixes a trait of the problems, or `divisions`. Errors of w are relative, over the vertices
around which the true u is free. Costs are processor time, over that of a solve with a given β.
"""

import argparse
import warnings
from ast import literal_eval
from dataclasses import dataclass, replace
from functools import partial
from time import process_time

import numpy as np

import ioc_fem
from experiments.auto_beta import least_error
from experiments.synthetic import KINDS, synthetic, unit_mesh
from experiments.timing import print_table


@dataclass(frozen=True)
class Noisy:
    problem: ioc_fem.Problem  # with β = "auto"
    w: np.ndarray  # the true one
    u: np.ndarray
    free: np.ndarray  # the vertices off the boundary around which the true u is off its bounds
    traits: dict

    def error_of_w(self, found):
        return np.linalg.norm((found.w - self.w)[self.free]) / np.linalg.norm(self.w[self.free])

    def error_of_u(self, found):
        return np.sqrt(found.mesh.measures @ (found.u - self.u) ** 2)


def rough(random, points):
    """Cones, a plateau with a jump at its edge, and ripples."""
    centres = random.uniform(0.2, 0.8, (4, points.shape[1]))
    *cones, plateau = np.linalg.norm(points - centres[:, None], axis=2)
    ripples = 0.1 * np.sin(points @ random.normal(0, 20, (points.shape[1], 4))).sum(axis=1)
    w = np.array([1, -1, 0.7]) @ np.maximum(1 - np.array(cones) / 0.3, 0) + 0.5 * (plateau < 0.2)
    return (w + ripples) * np.minimum(8 * np.minimum(points, 1 - points).min(axis=1), 1)


def noisy(seed, divisions=32, **fixed):
    """Each run of 24 seeds has each operator with a field and with points, and one bound and two.

    `noise` is the deviation of one value over ‖u − u_a‖. Without `rows`, each cell is measured.
    """
    random = np.random.default_rng([seed, 1])
    t = {
        "kind": KINDS[seed % 6],
        "rows": int(random.choice([400, 1500])) * (seed // 6 % 2),
        "two_sided": seed // 12 % 2 == 1,
        "stiffness": int(random.choice([1, 10, 100])),
        "noise": float(random.choice([0.01, 0.03, 0.05, 0.1])),
        "dimension": 2,
        "rough": False,
    } | fixed
    mesh = unit_mesh(t["dimension"], divisions, unstructured=seed % 5 == 0, seed=seed)
    shape = partial(rough, random) if t["rough"] else None
    exact = synthetic(
        mesh, t["kind"], t["stiffness"], 0, seed, seed % 7 < 2, t["two_sided"], w=shape
    )
    problem, u = exact.problem, exact.problem.u_o.values
    sigma = t["noise"] * np.sqrt(mesh.measures @ (u - problem.u_a.value) ** 2)
    data = {"u_o": u + sigma * random.normal(size=len(u))}
    if t["rows"]:
        points = random.random((t["rows"], mesh.dimension))
        values = problem.u_o.at(mesh.frame.to_file(points)) + sigma * random.normal(size=t["rows"])
        keys = {"of": "u", "points": points, "values": values, "sigma": sigma or None}
        data = {"u_o": None, "measurements": {"probes": keys}}
    held = (u <= problem.u_a.value) | (u >= (problem.u_b.value if t["two_sided"] else np.inf))
    free = ~mesh.boundary & ~np.isin(np.arange(len(mesh.points)), mesh.cells[held])
    return Noisy(replace(problem, beta="auto", **data), exact.w, u, free, t)


def timed(work):
    began = process_time()
    return work(), process_time() - began


def of_band(drawn, found):
    """The vertices on the boundary are held, and do not count."""
    bars, inside, free = found.error_bars, ~found.mesh.boundary, drawn.free
    closed = np.isfinite(widths := (bars.w_high - bars.w_low) / 2)
    errors, widths = np.abs(found.w - drawn.w)[free & closed], widths[free & closed]
    return {
        "w in its band": np.mean(((bars.w_low <= drawn.w) & (drawn.w <= bars.w_high))[inside]),
        "u in its band": np.mean((bars.u_low <= drawn.u) & (drawn.u <= bars.u_high)),
        "half-width over error": np.linalg.norm(widths) / np.linalg.norm(errors),
        "the same, vertex by vertex": np.median(widths / errors),
        "open, where u is free": 1 - closed[free].mean(),
    }


def bands(drawn):
    found = ioc_fem.solve(drawn.problem)
    plain, (found, cost) = (
        timed(lambda: ioc_fem.solve(found.problem))[1],
        timed(found.with_error_bars),
    )
    return of_band(drawn, found) | {"cost": cost / plain}


def beta(drawn):
    found = ioc_fem.solve(drawn.problem)
    row = {"error of w": drawn.error_of_w(found)}
    for name, error in (("w", drawn.error_of_w), ("u", drawn.error_of_u)):
        least = min(least_error(drawn.problem, found.beta, error), error(found))
        row[f"error of {name}, over the least"] = error(found) / least
    return row | {"least error of w": row["error of w"] / row["error of w, over the least"]}


def prior(drawn):
    first, second = (ioc_fem.solve(replace(drawn.problem, smoothness=k)) for k in (1, 2))
    errors = drawn.error_of_w(first), drawn.error_of_w(second)
    return {
        "error of w, second order": errors[1],
        "over that of first order": errors[1] / errors[0],
        "converged": float(second.status == "converged"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["bands", "beta", "prior"])
    parser.add_argument("--first", type=int, default=2000)
    parser.add_argument("--count", type=int, default=48)
    parser.add_argument("--set", action="append", default=[])
    given = parser.parse_args()
    fixed = {key: literal_eval(text) for key, text in (own.split("=") for own in given.set)}
    warnings.simplefilter("ignore")
    rows = []
    for seed in range(given.first, given.first + given.count):
        if (drawn := noisy(seed, **fixed)).free.any():
            parts = (globals()[name](drawn) for name in given.parts)
            rows.append({name: value for own in parts for name, value in own.items()})
            print(
                seed, *drawn.traits.values(), *(f"{x:.3g}" for x in rows[-1].values()), flush=True
            )
    table = [[f"{len(rows)} problems", "mean", "median", "least", "largest"]]
    for name in rows[0]:
        column, measures = (
            [row[name] for row in rows],
            (np.nanmean, np.nanmedian, np.nanmin, np.nanmax),
        )
        table.append([name, *(f"{measure(column):.3g}" for measure in measures)])
    print_table(table)


if __name__ == "__main__":
    main()
