"""Write the synthetic measurements of the examples `measured`, `probes`, `runs` and `furnace`.

The true u is computed on a finer mesh than the example's, at random points, and gets normal noise.
"""

import argparse
from pathlib import Path

import numpy as np

import ioc_fem

TRUE_W = "sin(pi*x)*sin(pi*y)*(0.3 + x + 3.5*sin(5*x + 4*y))"
FREE_W = "0.6 + x + 0.9*sin(4*x + 3*y) - 0.8*y*y"
RUNS_W, COST = "0.5 + 0.6*x - 0.9*y*y + 0.4*sin(3*x + 2*y)", 0.004
RUNS = {  # the diffusion, y_d and u_b
    "cold": (1, -0.02, None),
    "warm": (1, 0.1, 1.6),
    "steel": (2, "0.15*x", None),
    "fourth": (0.7, 0.05, None),
}
FURNACE_W = ["1 + 1.5*sin(3*t)", "1.5*t - 0.5"]
TARGETS = {"near": [0.15, 0.1, 0, 0], "far": [0.45, -0.2, 0, 0]}
FLOW_W = ["2*sin(pi*x/2)^2*sin(2*pi*y)", "-sin(pi*x)*sin(pi*y)^2"]
POINTS, NOISE = 1000, 0.2
SHIPPED = Path(ioc_fem.__file__).parent / "examples" / "measured.csv"


def true_control(w=TRUE_W):
    mesh, operator = ioc_fem.shape("rectangle", 150), ioc_fem.operators.Poisson()
    return ioc_fem.solve_lower(ioc_fem.Problem(mesh, operator, alpha=1e-2, u_o=0), w)


def table():
    random = np.random.RandomState(0)  # unlike a Generator, the same in every version of NumPy
    points = random.random_sample((POINTS, 2)).round(4)
    values = true_control().at("u", points) + NOISE * random.standard_normal(POINTS)
    rows = (f"{x:.4f},{y:.4f},{u:.3f}\n" for (x, y), u in zip(points, values, strict=True))
    return f"# Synthetic, with noise of deviation {NOISE}.\nx,y,u\n" + "".join(rows)


def probes():
    random = np.random.RandomState(0)
    points, sigma = random.random_sample((400, 2)).round(4), random.choice([0.05, 0.1, 0.2], 400)
    values = true_control(FREE_W).at("u", points) + sigma * random.standard_normal(400)
    values[random.choice(400, 8, replace=False)] += random.choice([-1, 1], 8) * (2 + random.rand(8))
    rows = zip(points, values, sigma, strict=True)
    lines = (f"{x:.4f},{y:.4f},{u:.3f},{sd}\n" for (x, y), u, sd in rows)
    return "# Synthetic, with eight blunders.\nx,y,u,sd\n" + "".join(lines)


def run(name):
    (k, y_d, u_b), random = RUNS[name], np.random.RandomState(list(RUNS).index(name))
    mesh, operator = ioc_fem.shape("rectangle", 150), ioc_fem.operators.Poisson(k)
    problem = ioc_fem.Problem(mesh, operator, alpha=COST, y_d=y_d, u_b=u_b, u_o=0)
    points = random.random_sample((80, 2)).round(4)
    values = ioc_fem.solve_lower(problem, RUNS_W).at("u", points) + 0.05 * random.randn(80)
    lines = (f"{x:.4f},{y:.4f},{u:.3f}\n" for (x, y), u in zip(points, values, strict=True))
    return "# Synthetic, with noise of deviation 0.05.\nx,y,u\n" + "".join(lines)


def furnace():
    keys = {"mesh.divisions": 48, "operator.steps": 800, "upper": {"u_o": 0}}
    true = ioc_fem.solve_lower(ioc_fem.load("furnace", keys), FURNACE_W)
    times = np.arange(0.01, 2, 0.04)
    values = true.at("u", times) + 0.05 * np.random.RandomState(0).randn(len(times), 2)
    lines = (f"{t:.2f},{a:.3f},{b:.3f}\n" for t, (a, b) in zip(times, values, strict=True))
    return "# Synthetic, with noise of deviation 0.05.\nt,left,right\n" + "".join(lines)


def reach(name):
    keys = {"parameters": {"effort": 0.002, "speed": 0.05}, "cases": {}}
    true = ioc_fem.solve_lower(ioc_fem.load("reach", keys | {"lower.y_d": TARGETS[name]}), 0)
    times, random = np.arange(1, 26) / 25, np.random.RandomState(len(name))
    values = true.at("y", times)[:, :2] + 1e-3 * random.randn(len(times), 2)
    lines = (f"{t:.2f},{x:.4f},{y:.4f}\n" for t, (x, y) in zip(times, values, strict=True))
    return "# Synthetic, with noise of deviation 0.001.\nt,x,y\n" + "".join(lines)


def flow():
    keys = {"mesh.divisions": [72, 36], "upper": {"u_o": 0}}
    true = ioc_fem.solve_lower(ioc_fem.load("flow", keys), FLOW_W)
    points = np.mgrid[0.05:2:0.1, 0.05:1:0.1].reshape(2, -1).T
    values = true.at("y", points) + 0.005 * np.random.RandomState(0).randn(*points.shape)
    lines = (f"{x:.2f},{y:.2f},{u:.4f},{v:.4f}\n" for x, y, u, v in np.c_[points, values])
    return "# Synthetic, with noise of deviation 0.005.\nx,y,u,v\n" + "".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=SHIPPED.parent, help="a folder")
    folder = parser.parse_args().out
    (folder / "measured.csv").write_text(table(), "utf-8")
    (folder / "probes.csv").write_text(probes(), "utf-8")
    (folder / "furnace.csv").write_text(furnace(), "utf-8")
    (folder / "flow.csv").write_text(flow(), "utf-8")
    for name in TARGETS:
        (folder / f"reach-{name}.csv").write_text(reach(name), "utf-8")
    for name in RUNS:
        (folder / f"runs-{name}.csv").write_text(run(name), "utf-8")
