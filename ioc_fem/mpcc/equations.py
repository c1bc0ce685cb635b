"""M-stationarity as a system of equations: the residuals F and F_FB of the paper's section 4.2.

The functions of one pair take an array of shape (4, t) with the rows a = G, b = H, μ and ν.
Every tie in a min or max goes to its first argument.
"""

import numpy as np

from ioc_fem.arrays import Floats, Ints, Mask
from ioc_fem.mpcc.problem import MPCC

A, B, MU, NU = range(4)
# The variable behind each argument of ψ₁, ψ₂ and ψ₃; the first two are padded to four arguments.
_VARIABLES = np.array([[A, B, MU, MU], [B, A, NU, NU], [A, B, MU, NU]])


def selection(v: Floats) -> Ints:
    """The variable that φ₁, and that φ₂, equals up to its sign: their Newton derivative.

    φ₁ is the least of ψ₁ = max(−a, |b|, |μ|), ψ₂ = max(−b, |a|, |ν|), ψ₃ = max(|a|, |b|, μ, ν).
    """
    size = abs(v)
    arguments = size[_VARIABLES]
    arguments[0, 0], arguments[1, 0], arguments[2, 2:] = -v[A], -v[B], v[MU:]
    j = arguments.max(axis=1).argmin(axis=0)
    first = _VARIABLES[j, arguments[j, :, np.arange(j.size)].argmax(axis=1)]
    after_a = np.where(size[B] <= size[NU], B, NU)
    after_b = np.where(size[A] <= size[MU], A, MU)
    return np.array([first, np.choose(first, [after_a, after_b, B, A])])


def phi(v: Floats) -> Floats:
    """(φ₁, φ₂), of shape (2, t). As both are never negative, each is |one variable|."""
    return abs(np.take_along_axis(v, selection(v), axis=0))


def fischer_burmeister(a: Floats, b: Floats) -> Floats:
    """π_FB = √(a² + b²) − a − b, written so that nothing cancels."""
    radius, total = np.hypot(a, b), a + b
    return np.where(total > 0, -2 * a * b / np.where(total > 0, radius + total, 1), radius - total)


def _theta_arguments(v: Floats) -> tuple[Floats, Floats]:
    size = abs(v)
    counts = (v[MU] > 0) | (v[NU] > 0)
    return (
        np.array([v[A], size[A], size[B], size[MU] * counts]),
        np.array([v[B], size[MU], size[NU], size[NU] * counts]),
    )


def theta(v: Floats) -> Floats:
    """(θ₁, θ₂, θ₃, θ₄), of shape (4, t)."""
    values = fischer_burmeister(*_theta_arguments(v))
    values[0] = abs(values[0])
    return values


def _square_gradient(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The gradient of ½ π_FB²."""
    value, radius = fischer_burmeister(a, b), np.hypot(a, b)
    radius[radius == 0] = 1
    return value * (a / radius - 1), value * (b / radius - 1)


def parts(problem: MPCC, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """g, h and the array (G, H, μ, ν)."""
    g, h, G, H = problem.split(problem.constraints(x))
    return g, h, np.array([G, H, *problem.split(y)[2:]])


def residual(problem: MPCC, x: Floats, y: Floats) -> Floats:
    """F = (∇ₓL, min(−g, λ), h, φ)."""
    g, h, v = parts(problem, x, y)
    slackness = np.minimum(-g, y[: problem.r])
    return np.concatenate([problem.lagrangian_gradient(x, y), slackness, h, phi(v).T.ravel()])


def active_rows(problem: MPCC, x: Floats, y: Floats) -> Mask:
    """The constraints whose linearisation a Newton step sets to zero.

    Each row of DF below ∇ₓL differentiates one constraint or one multiplier, never both of a
    kind. So DF d = −F zeroes these constraints, and the multipliers of all others.
    """
    g, h, v = parts(problem, x, y)
    by_G, by_H = ((selection(v) == variable).any(axis=0) for variable in (A, B))
    return np.concatenate([-g <= y[: problem.r], np.ones(h.size, dtype=bool), by_G, by_H])


def merit(problem: MPCC, x: Floats, y: Floats) -> float:
    """Φ_FB = ½‖F_FB‖², with F_FB = (∇ₓL, π_FB(−g, λ), h, θ)."""
    g, h, v = parts(problem, x, y)
    F = problem.lagrangian_gradient(x, y), fischer_burmeister(-g, y[: g.size]), h, theta(v).ravel()
    return 0.5 * sum(float(part @ part) for part in F)


def merit_gradient(problem: MPCC, x: Floats, y: Floats) -> Floats:
    """∇Φ_FB in (x, y)."""
    (g, h, v), J = parts(problem, x, y), problem.jacobian(x)
    by_minus_g, by_lam = _square_gradient(-g, y[: problem.r])
    first, second = _square_gradient(*_theta_arguments(v))
    sign = np.sign(v)
    by_G, by_H = first[0] + sign[A] * first[1], second[0] + sign[B] * first[2]
    by_mu, by_nu = sign[MU] * (second[1] + first[3]), sign[NU] * (second[2] + second[3])
    stationarity = problem.gradient(x) + J.T @ y
    by_c = np.concatenate([-by_minus_g, h, by_G, by_H])
    by_y = np.concatenate([by_lam, np.zeros(problem.s), by_mu, by_nu])
    by_x = problem.hessian(x, y) @ stationarity + J.T @ by_c
    return np.concatenate([by_x, J @ stationarity + by_y])
