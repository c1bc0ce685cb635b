"""Discrete problems built around a point with chosen active sets and multipliers."""

from dataclasses import replace

import numpy as np

from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import Point, discretise
from ioc_fem.core.objective import Tracking
from ioc_fem.geometry.shapes import shape
from ioc_fem.model.problem import Problem
from ioc_fem.operators import Heat, Identity, Integral, Poisson

OPERATORS = {
    "integral": Integral(),
    "weights": Integral([1, "x - 0.4", "cos(5*x)"]),
    "identity": Identity(),
    "poisson": Poisson(),
    "heat": Heat(final_time=0.02, steps=3),
}
SHAPES = {1: "interval", 2: "rectangle", 3: "box"}


def plain(operator, dimension, divisions, alpha):
    mesh = shape(SHAPES[dimension], divisions)
    return discretise(Problem(mesh, OPERATORS[operator], alpha=alpha, u_o=0))


def manufacture(kktr, rng, kind, signs, contact):
    """A problem and a W-stationary point of it, with its multipliers.

    `kind` is −1, 0 or 1 on strongly active, biactive and inactive cells, `signs` has those of
    μ and ν in two rows, and `contact` marks interior vertices.
    """
    spaces, alpha, cells = kktr.spaces, kktr.alpha, len(kind)
    u_a, w = rng.standard_normal(cells), 0.01 * rng.standard_normal(len(contact))
    u = u_a + (kind > 0) * rng.uniform(0.5, 1, cells)
    xi = alpha * (kind < 0) * rng.uniform(0.5, 1, cells)
    mu = (kind <= 0) * signs[0] * rng.uniform(0.5, 1, cells)
    p = (kind >= 0) * signs[1] * rng.uniform(0.5, 1, cells) / alpha
    lam = contact * -rng.integers(0, 2, len(w)).astype(float)
    u_o = u + alpha * p + kktr.S.normal(p) + mu
    problem = replace(
        kktr,
        c=Tracking(spaces.m, np.ones(cells), u_o, 0.0),
        t=kktr.S.normal(u) + alpha * (u - spaces.P @ w) - xi,
        u_box=Box(u_a),
        z=alpha * (spaces.coupling @ p) - spaces.lumped * lam - kktr.beta * (spaces.K @ w),
        w_box=Box(np.where(contact, w, w - 1)),
    )
    return problem, Point(u, spaces.extend(w), xi, p, mu, p, spaces.extend(lam))


def two_sided(kktr, point, rng):
    """The same point with some bounds turned into upper ones, and those sides."""
    spaces, alpha, w = kktr.spaces, kktr.alpha, point.w[kktr.spaces.interior]
    side, side_w = rng.choice([-1, 1], len(point.u)), rng.choice([-1, 1], len(w))
    if rng.random() < 0.3:
        side[:], side_w[:] = -1, -1

    def box(x, gap, side):
        near, far = x - side * gap, x + side * rng.choice([0.7, 2, np.inf], len(x))
        return Box(np.minimum(near, far), np.maximum(near, far))

    xi, p, mu = side * point.xi, side * point.p, side * point.mu
    lam = side_w * point.lam[spaces.interior]
    problem = replace(
        kktr,
        c=replace(kktr.c, u_o=point.u + alpha * p + kktr.S.normal(p) + mu),
        t=kktr.t + point.xi - xi,
        u_box=box(point.u, point.u - kktr.u_a, side),
        z=alpha * (spaces.coupling @ p) - spaces.lumped * lam - kktr.beta * (spaces.K @ w),
        w_box=box(w, w - kktr.w_a, side_w),
    )
    return problem, Point(point.u, point.w, xi, p, mu, p, spaces.extend(lam)), side, side_w


def without_multipliers(point):
    zero = np.zeros_like(point.u)
    return replace(point, p=zero, mu=zero, nu=zero, lam=np.zeros_like(point.w))


def dense_rows(kktr):
    """The gradients of u − u_a, ξ/α and w − w_a by (u, w), as rows."""
    cells, vertices = kktr.spaces.P.shape
    identity = np.eye(cells + vertices)
    b = np.hstack([np.eye(cells) + kktr.S.dense() / kktr.alpha, -kktr.spaces.P.toarray()])
    return identity[:cells], b, identity[cells:]


def euclidean_gradient(kktr, point):
    spaces = kktr.spaces
    by_w = kktr.beta * (spaces.K @ point.w[spaces.interior]) + kktr.z
    return np.r_[spaces.m * kktr.c.gradient(point.u), by_w]
