"""Recover a reference control w from a noisy observation of the optimal control u."""

import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

import ioc_fem
from ioc_fem.operators import Poisson

w_true = "sin(pi*x) * sin(pi*y) * (4*x + y - 2)"

# The observation comes later: the lower level does not depend on it.
model = ioc_fem.Problem(ioc_fem.shape("rectangle", 101), Poisson(), alpha=1e-2, u_a=-0.1, u_o=0)
truth = ioc_fem.solve_lower(model, w_true)

mesh = ioc_fem.shape("rectangle", 32)
u_true = truth.at("u", mesh.centroids)
noise = 0.2 * np.random.default_rng(1).standard_normal(len(u_true))
problem = replace(model, mesh=mesh, u_o=u_true + noise, beta="auto")
solution = ioc_fem.solve(problem)
assert solution.status == "converged"

clean = ioc_fem.solve(replace(problem, u_o=truth.field("u"), beta=1e-6))


def distance(a, b):
    """The relative L² distance; on this uniform mesh all cells weigh the same."""
    return np.linalg.norm(a - b) / np.linalg.norm(b)


x, y = mesh.centroids.T
w_exact = np.sin(np.pi * x) * np.sin(np.pi * y) * (4 * x + y - 2)
print(f"noise: {distance(u_true + noise, u_true):.0%} of u")
print(f"chosen beta: {solution.beta:.0e}, error of u {distance(solution.u, u_true):.0%}")
w, unseen = clean.at("w", mesh.centroids), clean.evidence.unseen
errors = [distance(w[cells], w_exact[cells]) for cells in (~unseen, unseen)]
print("clean data: error of w {:.0%} where seen, {:.0%} where unseen".format(*errors))

figure, axes = plt.subplots(2, 3, figsize=(11, 6.4), layout="constrained")
solution.plot("fit", ax=axes[0])
solution.plot("beta", ax=axes[1, 0])
for ax, name, found in zip(axes[1, 1:], ("noisy", "clean"), (solution, clean), strict=True):
    found.plot("w", ax=ax, vmin=-0.6, vmax=1.1)
    ax.set_title(f"$w$ from {name} data")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "recovery.png", dpi=90)
