"""Inverse problems with a known w, measured at single points."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

import ioc_fem
from experiments.synthetic import norm_of_T, operator_of, unit_mesh
from ioc_fem.model.assembly import discretise

KINDS = ("poisson", "advection", "heat", "sensors", "identity", "integral")


@dataclass(frozen=True)
class Survey:
    problem: ioc_fem.Problem
    w: np.ndarray  # the true one
    at_true_w: float  # the objective there, which any good answer is below
    traits: dict


def smooth_field(mesh, random, free):
    """Of size 1. If not `free`, it is 0 on the boundary."""
    modes = product(range(1, (6, 4, 3)[mesh.dimension - 1]), repeat=mesh.dimension)
    waves = ((k, np.pi * (np.array(k) - free) * mesh.points) for k in modes)
    w = sum(random.normal() / sum(k) * (np.cos if free else np.sin)(x).prod(1) for k, x in waves)
    return np.where(mesh.boundary & (not free), 0, w / np.abs(w).max())


def survey(seed, divisions=None, **fixed):
    """What is not `fixed` is drawn. `noise` is σ over the root mean square of the values."""
    random = np.random.default_rng(seed)
    choices = {
        "dimension": (1, 2, 2, 2, 3),
        "kind": KINDS,
        "stiffness": (1, 10, 100),
        "of": ("u", "y", "uy"),
        "rows": (12, 60, 400, 3000),
        "noise": (1e-1, 1e-2, 1e-3, 1e-4),
        "free": (False, True),
        "huber": (False, False, True),
        "two_sided": (False, False, True),
        "on_vertices": (False, False, False, True),
        "guess": (False, False, True),
    }
    t = {name: own[random.integers(len(own))] for name, own in choices.items()} | fixed
    d = t["dimension"]
    mesh = unit_mesh(d, divisions or (80, 14, 5)[d - 1], unstructured=seed % 3 == 0, seed=seed)
    w_0 = (0.2 - 0.5 * mesh.points[:, 0] ** 2) * t["guess"]
    w = smooth_field(mesh, random, t["free"]) + w_0
    problem = ioc_fem.Problem(mesh, operator_of(t["kind"], d), alpha=1, u_a=None, u_o=0)
    problem = replace(problem, alpha=norm_of_T(problem) / t["stiffness"])
    low, high = np.quantile(ioc_fem.solve_lower(problem, w).u, [random.uniform(0.05, 0.3), 0.85])
    problem = replace(problem, u_a=float(low), u_b=float(high) if t["two_sided"] else None)
    truth = ioc_fem.solve_lower(problem, w)

    sets = {}
    for of in "u" if t["kind"] == "integral" else t["of"]:
        points = random.random((t["rows"], d))
        if t["on_vertices"]:
            points = mesh.points[random.integers(len(mesh.points), size=t["rows"])]
        sets[of] = {"of": of, "points": points, "values": np.zeros(len(points))}
    exact = discretise(replace(problem, u_o=None, measurements=sets))
    for own, term in zip(exact.observations, exact.kktr.c.terms, strict=True):
        values = own.fitted(term, truth.u)[own.label]
        sigma = (
            t["noise"] * (np.sqrt(np.mean(values**2)) or 1) * random.uniform(0.5, 2, len(values))
        )
        errors = random.normal(size=len(values))
        errors += t["huber"] * (random.random(len(values)) < 0.03) * random.uniform(-50, 50)
        loss = "huber" if t["huber"] else "squares"
        sets[own.label] |= {"values": values + sigma * errors, "sigma": sigma, "loss": loss}
    slopes = np.einsum("ic,idc->dc", (w - w_0)[mesh.cells.T], mesh.gradients)
    beta = 10 ** random.uniform(0, 1.5) / (mesh.measures @ np.square(slopes).sum(axis=0))
    prior = {"beta": beta, "w_free": t["free"], "w_0": w_0 if t["guess"] else 0}
    model = discretise(problem := replace(problem, u_o=None, measurements=sets, **prior))
    return Survey(problem, w, model.kktr.objective(truth.u, (w - w_0)[~model.layout.held]), t)
