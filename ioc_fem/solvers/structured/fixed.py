"""The stationarity system, solved exactly on fixed active sets."""

import numpy as np

from ioc_fem.solvers.structured.level import Level
from ioc_fem.solvers.structured.newton_system import Response
from ioc_fem.solvers.structured.obstacle import held
from ioc_fem.solvers.structured.state import Branch, State

# Biactive cells outnumber their vertices, so n is not unique there. A finite stiffness, this many
# times the mesh's own, holds n near its value and keeps the matrix regular.
BIACTIVE = 1e4


def solve_on(level: Level, s: State, on: Branch, sweeps: int = 6) -> State:
    """One factorisation, and iterative refinement until rounding is all that is left."""
    kktr, system = level.kktr, level.system
    free, biactive = (~on.a).astype(float), on.a & on.b
    H = np.abs(level.hessian(s))
    stiffness = biactive * (BIACTIVE / level.compliance)
    system.prepare(Response(0.0, free, free * H + stiffness, held(level, s, on.v)[0], H))
    previous = np.inf
    for sweep in range(sweeps):
        if sweep:
            s = State.at(kktr, s.u, s.w, s.n)
        r_u = np.where(on.a, -s.a, -s.b)
        r_n = np.where(on.a, np.where(on.b, stiffness * (s.b - s.a), -s.n), s.mu + H * s.b)
        r_w = held(level, s, on.v)[1]
        size = system.norm(r_u, r_n, r_w)
        if not size < 0.3 * previous or size < level.rounding(s):
            break
        s, previous = s.moved(kktr, system.solve(s.u, r_u, r_n, r_w, rtol=1e-4)), size
    return s
