"""Discrete problems built around a point with chosen active sets and multipliers."""

from dataclasses import replace

import numpy as np

from ioc_fem.core.constraints import Box
from ioc_fem.core.kktr import Point
from ioc_fem.core.objective import Sum, Tracking
from ioc_fem.geometry.shapes import shape
from ioc_fem.model.assembly import discretise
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
    return discretise(Problem(mesh, OPERATORS[operator], alpha=alpha, u_o=0)).kktr


def with_price(kktr, z):
    return replace(kktr, prior=replace(kktr.prior, z=z))


def balancing(kktr, w, p, lam):
    """The prior whose price makes these stationary."""
    z = kktr.alpha * (kktr.loads @ p) - kktr.ell * lam - kktr.beta * (kktr.prior.K @ w)
    return replace(kktr.prior, z=z)


def manufacture(kktr, rng, kind, signs, contact):
    """A problem and a W-stationary point of it, with its multipliers.

    `kind` is −1, 0 or 1 on strongly active, biactive and inactive cells, `signs` has those of
    μ and ν in two rows, and `contact` marks interior vertices.
    """
    alpha, cells = kktr.alpha, len(kind)
    u_a, w = rng.standard_normal(cells), 0.01 * rng.standard_normal(len(contact))
    u = u_a + (kind > 0) * rng.uniform(0.5, 1, cells)
    xi = alpha * (kind < 0) * rng.uniform(0.5, 1, cells)
    mu = (kind <= 0) * signs[0] * rng.uniform(0.5, 1, cells)
    p = (kind >= 0) * signs[1] * rng.uniform(0.5, 1, cells) / alpha
    lam = contact * -rng.integers(0, 2, len(w)).astype(float)
    u_o = u + alpha * p + kktr.T.normal(p) + mu
    problem = replace(
        kktr,
        c=Sum((Tracking(kktr.m, np.ones(cells), u_o, 0.0),)),
        t=kktr.T.normal(u) + alpha * (u - kktr.P @ w) - xi,
        u_box=Box(u_a),
        prior=balancing(kktr, w, p, lam),
        w_box=Box(np.where(contact, w, w - 1)),
    )
    return problem, Point(u, w, xi, p, mu, p, lam)


def two_sided(kktr, point, rng):
    """The same point with some bounds turned into upper ones, and those sides."""
    alpha, w = kktr.alpha, point.w
    side, side_w = rng.choice([-1, 1], len(point.u)), rng.choice([-1, 1], len(w))
    if rng.random() < 0.3:
        side[:], side_w[:] = -1, -1

    def box(x, gap, side):
        near, far = x - side * gap, x + side * rng.choice([0.7, 2, np.inf], len(x))
        return Box(np.minimum(near, far), np.maximum(near, far))

    xi, p, mu = side * point.xi, side * point.p, side * point.mu
    lam = side_w * point.lam
    problem = replace(
        kktr,
        c=Sum((replace(kktr.c.terms[0], u_o=point.u + alpha * p + kktr.T.normal(p) + mu),)),
        t=kktr.t + point.xi - xi,
        u_box=box(point.u, point.u - kktr.u_box.lower, side),
        prior=balancing(kktr, w, p, lam),
        w_box=box(w, w - kktr.w_box.lower, side_w),
    )
    return problem, Point(point.u, point.w, xi, p, mu, p, lam), side, side_w


def without_multipliers(point):
    zero = np.zeros_like(point.u)
    return replace(point, p=zero, mu=zero, nu=zero, lam=np.zeros_like(point.w))


def dense_rows(kktr):
    """The gradients of u − u_a, ξ/α and w − w_a by (u, w), as rows."""
    cells, vertices = kktr.P.shape
    identity = np.eye(cells + vertices)
    b = np.hstack([np.eye(cells) + kktr.T.dense() / kktr.alpha, -kktr.P.toarray()])
    return identity[:cells], b, identity[cells:]


def euclidean_gradient(kktr, point):
    by_w = kktr.beta * (kktr.prior.K @ point.w) + kktr.prior.z
    return np.r_[kktr.m * kktr.c.gradient(point.u), by_w]
