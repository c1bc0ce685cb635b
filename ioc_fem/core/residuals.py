"""How far a point is from M-stationarity (the paper's theorem 3.4), in relative L² norms."""

from dataclasses import astuple, dataclass

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.core.kktr import KKTR, Point

# A solution below this share of the data that cancels in it is measured against that share:
# relative to a solution that is zero, even rounding would be large.
NEGLIGIBLE = 1e-6
# A force that presses u or w onto its bound is taken up by a multiplier, however large it is. It
# counts up to this multiple of the other forces, which it would otherwise hide.
PRESSING = 1e3
DEEP = 1e4  # likewise for a w that only presses u onto its bound, as a multiple of what moves u
_ROUNDING = 4 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Scales:
    """Root-mean-square sizes of the solution: `primal` for u, w, ξ/α; `dual` for αp, μ, αν, λ."""

    primal: float
    dual: float

    def unit(self, name: str, alpha: float) -> float:
        """The size of a field of `Point`. A value below the tolerance times this is noise."""
        primal, dual = self.primal, self.dual
        units = {"u": primal, "w": primal, "xi": alpha * primal, "mu": dual, "lam": dual}
        return (units | {"p": dual / alpha, "nu": dual / alpha})[name]


@dataclass(frozen=True)
class Residuals:
    """At an upper bound, the signs in each pair are turned."""

    lower_level: float  # ξ/α against (Tu − t)/α + u − Pw
    complementarity: float  # min(u − u_a, ξ/α)
    bound: float  # min(w − w_a, −λ)
    stationarity_u: float  # c′(u) + αp + Tp + μ
    stationarity_w: float  # −βΔw + ζ − αp + λ
    stationarity_xi: float  # α(ν − p)
    m_stationarity: float  # the paper's φ₁(u − u_a, ξ/α, μ, αν)

    @property
    def largest(self) -> float:
        return float(np.max(astuple(self)))


def scales(kktr: KKTR, point: Point) -> Scales:
    w, gradient = point.w, kktr.c.gradient(point.u)
    return scales_of(kktr, point.u, w, point.xi, kktr.alpha * point.p, gradient)


def scales_of(
    kktr: KKTR, u: Floats, w: Floats, xi: Floats, alpha_p: Floats, gradient: Floats
) -> Scales:
    most = PRESSING * kktr.unbalanced_gradient or np.inf
    cell, vertex = kktr.norm_u, kktr.norm_w
    size_u, size_w = cell(u), vertex(w)
    forces = gradient, alpha_p, kktr.prior.z / kktr.ell
    by_c, by_p, zeta = (np.minimum(np.abs(x), most) for x in forces)
    dual = max(cell(by_c), cell(by_p), vertex(zeta))
    # Either size may vanish: the primal one in the paper's examples (u = 0), the dual one for a
    # perfect fit (c′(u) = 0). So primal ≥ dual / (100 (c″ + β/L²)), which is 1 % of how far that
    # force moves w in a domain of width L, and dual ≥ β‖w‖/(100 L²), which is 1 % of the converse.
    cancelled = cell(kktr.t * (np.abs(xi) < np.abs(kktr.t) / 2)) / kktr.alpha
    if size_w > DEEP * (moved := max(size_u, dual / (kktr.curvature + kktr.prior_curvature))) > 0:
        means = np.asarray(kktr.P @ w)
        felt = cell(means * (np.abs(xi) < kktr.alpha * np.abs(means) / 2))
        size_w = min(size_w, DEEP * max(moved, felt))
    primal = max(
        size_u,
        size_w,
        1e-2 * dual / (kktr.curvature + kktr.prior_curvature),
        NEGLIGIBLE * cancelled,
    )
    dual = max(dual, 1e-2 * kktr.prior_curvature * size_w, NEGLIGIBLE * kktr.curvature * primal)
    root = float(np.sqrt(kktr.m.sum()))
    return Scales(primal / root or 1.0, dual / root or 1.0)


def residuals(kktr: KKTR, point: Point) -> Residuals:
    """Recompute every condition from the fields of `point`."""
    alpha = kktr.alpha
    size = scales(kktr, point)
    root = float(np.sqrt(kktr.m.sum()))
    w, lam = point.w, point.lam
    x = kktr.pairs(point)
    a, b, v = x.a / size.primal, x.b / size.primal, x.v / size.primal
    mu, nu = x.mu / size.dual, x.n / size.dual
    by_u = kktr.c.gradient(point.u) + alpha * point.p + kktr.T.normal(point.p) + point.mu
    by_w = kktr.gradient_w(w) - alpha * kktr.P_adjoint(point.p) + lam

    def beyond_rounding(error: Floats, term: Floats) -> Floats:
        """A multiplier that takes up huge data has no more than its own digits."""
        return np.asarray(np.maximum(np.abs(error) - _ROUNDING * np.abs(term), 0))

    def cell(values: Floats) -> float:
        return kktr.norm_u(values) / root

    def vertex(values: Floats) -> float:
        return kktr.norm_w(values) / root

    return Residuals(
        lower_level=cell(beyond_rounding(kktr.xi(point.u, w) - point.xi, point.xi))
        / (alpha * size.primal),
        complementarity=cell(np.minimum(a, b)),
        bound=vertex(np.minimum(v, -x.lam / size.dual)),
        stationarity_u=cell(beyond_rounding(by_u, point.mu)) / size.dual,
        stationarity_w=vertex(beyond_rounding(by_w, lam)) / size.dual,
        stationarity_xi=cell(point.nu - point.p) * alpha / size.dual,
        m_stationarity=cell(distance_to_m(a, b, mu, nu)),
    )


def distance_to_m(a: Floats, b: Floats, mu: Floats, nu: Floats) -> Floats:
    """φ₁ = min(ψ₁, ψ₂, ψ₃): the maximum-norm distance to the three branches of M-stationarity."""
    psi_1, psi_2, psi_3 = distances_to_branches(a, b, mu, nu)
    return np.asarray(np.minimum(np.minimum(psi_1, psi_2), psi_3))


def distances_to_branches(a: Floats, b: Floats, mu: Floats, nu: Floats) -> list[Floats]:
    """ψ₁, ψ₂, ψ₃: to being inactive, strongly active, and biactive with μ, ν ≤ 0."""
    top, size_a, size_b = np.maximum, np.abs(a), np.abs(b)
    return [
        top(top(-a, size_b), np.abs(mu)),
        top(top(-b, size_a), np.abs(nu)),
        top(top(size_a, size_b), top(mu, nu)),
    ]
