"""Inverse problems with a known w: choose w, compute u, add noise, and ask for w back."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.spatial import Delaunay

import ioc_fem
from ioc_fem import operators
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.model.assembly import discretise

KINDS = ("poisson", "advection", "heat", "sensors", "integral", "identity")
SMOOTHING = {0: 1e-5, 0.05: 1e-4, 0.2: 1e-3}  # β‖w‖²/s², by the noise


@dataclass(frozen=True)
class Synthetic:
    problem: ioc_fem.Problem
    at_true_w: float  # the objective there, which any good answer is below
    w: np.ndarray


def operator_of(kind, dimension):
    grid = np.linspace(0.213, 0.813, 4 if dimension < 3 else 2)
    return {
        "poisson": operators.Poisson(),
        "advection": operators.Poisson(advection=[8, -5, 3][:dimension], reaction=1),
        "heat": operators.Heat(0.01, 3),
        "sensors": operators.Poisson(sensors=list(product(grid, repeat=dimension))),
        "integral": operators.Integral(["1", "x - y", "sin(5*x)*(y + 0.1)"]),
        "identity": operators.Identity(),
    }[kind]


def unit_mesh(dimension, divisions, unstructured=False, seed=0):
    """The unit interval, square or cube. If unstructured, it has moved vertices, no hierarchy."""
    mesh = ioc_fem.shape(("interval", "rectangle", "box")[dimension - 1], divisions)
    if not unstructured:
        return mesh
    shift = np.random.default_rng(seed).uniform(-1, 1, mesh.points.shape) * ~mesh.boundary[:, None]
    points = mesh.points + (0.35, 0.35, 0.15)[dimension - 1] / divisions * shift
    cells = Delaunay(points).simplices.astype(np.int64) if dimension == 2 else mesh.cells
    return Mesh(points, cells, mesh.frame)


def norm_of_T(problem):
    S, root = discretise(problem).S, np.sqrt(problem.control_mesh.measures)
    T = LinearOperator((root.size,) * 2, lambda v: root * S.normal(v.ravel() / root), dtype=float)
    return float(eigsh(T, 1, v0=root, tol=1e-3)[0][0])


def synthetic(mesh, kind, stiffness, noise, seed, y_d=False, two_sided=False, state=False, w=None):
    """`stiffness` is ‖T‖/α, and `noise` the deviation in each cell over s = ‖u − u_a‖.

    `two_sided` adds a u_b that cuts off part of the control. `state` observes y in place of u.
    `w` is a function of the vertices, in place of a few random waves.
    """
    random, d, m = np.random.default_rng(seed), mesh.dimension, mesh.measures
    modes = product(range(1, (10, 4, 3)[d - 1]), repeat=d)
    waves = sum(random.normal() * np.sin(np.pi * np.array(k) * mesh.points).prod(1) for k in modes)
    w = waves if w is None else w(mesh.points)
    w = np.where(mesh.boundary, 0, w / np.abs(w).max())
    problem = ioc_fem.Problem(mesh, operator_of(kind, d), alpha=1, u_o=0)
    size = norm_of_T(problem)
    problem = replace(problem, alpha=size / stiffness, u_a=-1e3)
    if y_d and problem.operator.has_field_states:
        problem = replace(problem, y_d=f"{0.3 * size**0.5}*sin(pi*x)*cos(y)*(1 + 2*x - 3*y)")
    unbounded = ioc_fem.solve_lower(problem, w).u
    share, s = 2 * random.uniform(0.15, 0.45), 0.0
    while not s:  # a stiff S can keep all of u on a bound above its mean
        problem = replace(problem, u_a=float(np.quantile(unbounded, share := share / 2)))
        u = ioc_fem.solve_lower(problem, w).u
        s = np.sqrt(m @ (u - problem.u_a.value) ** 2)
    if two_sided:
        free = u[u > problem.u_a.value]
        problem = replace(problem, u_b=float(np.quantile(free, random.uniform(0.5, 0.85))))
        u = ioc_fem.solve_lower(problem, w).u
        s = np.sqrt(m @ (u - problem.u_a.value) ** 2)
    beta = SMOOTHING[noise] * s**2 / (m @ w[mesh.cells].mean(axis=1) ** 2)
    problem = replace(problem, u_o=u + noise * s * random.normal(size=u.size), beta=beta)
    if state:
        y = ioc_fem.solve_lower(problem, w).y
        y_o = y + noise * np.sqrt(np.mean(y**2)) * random.normal(size=y.size)
        problem = replace(problem, u_o=None, y_o=y_o, gamma=1 / size)
    return Synthetic(problem, discretise(problem).kktr.objective(u, w[~mesh.boundary]), w)
