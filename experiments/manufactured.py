"""A problem with a known solution that is singular at a re-entrant corner."""

import numpy as np

from ioc_fem import Problem, shape


def _harmonic(x, y):
    """s = r^(2/3) sin(2φ/3) with φ from the positive y axis, and its gradient."""
    r, phi = np.hypot(x, y) + 1e-300, np.arctan2(x - y, -x - y) + 3 * np.pi / 4
    size = 2 / 3 * r ** (-1 / 3)
    return r ** (2 / 3) * np.sin(2 * phi / 3), -size * np.cos(phi / 3), -size * np.sin(phi / 3)


def singular():
    """The problem, and `exact` for a study: w = s (1 − x²)(1 − y²) and u = p = max(0, x − 0.4)."""

    def w(x, y):
        return _harmonic(x, y)[0] * (1 - x**2) * (1 - y**2)

    def zeta(x, y):
        s, s_x, s_y = _harmonic(x, y)
        laplacian = -4 * (s_x * x * (1 - y**2) + s_y * y * (1 - x**2)) - 2 * s * (2 - x**2 - y**2)
        return np.maximum(0, x - 0.4) + laplacian

    data = {"y_d": lambda x, y: 2 * (x - 0.4) - w(x, y), "u_o": "3*max(0, x-0.4) + min(0, x-0.4)"}
    problem = Problem(shape("l-shape", 8), "identity", alpha=1, zeta=zeta, **data)
    return problem, {"u": "max(0, x - 0.4)", "w": w}
