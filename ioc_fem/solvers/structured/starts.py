"""Starting values, and their way from mesh to mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ioc_fem.arrays import Floats
from ioc_fem.fem.mesh import Mesh
from ioc_fem.fem.transfer import Transfer
from ioc_fem.problem.kktr import KKTR, Point
from ioc_fem.solvers.structured.state import State


@dataclass(frozen=True, eq=False)
class Start:
    """The unknowns and multipliers on some mesh; w and λ at all its vertices."""

    mesh: Mesh
    u: Floats
    w: Floats
    n: Floats
    b: Floats | None  # None where there is no guess of b and the multipliers
    mu: Floats
    lam: Floats

    @classmethod
    def of(cls, mesh: Mesh, point: Point, alpha: float) -> Start:
        return cls(mesh, point.u, point.w, alpha * point.p, point.xi / alpha, point.mu, point.lam)

    @classmethod
    def cold(cls, kktr: KKTR, random: np.random.Generator | None = None) -> Start:
        """u = u_a and zeros; or random waves of the size of the data."""
        mesh = kktr.spaces.mesh
        cells, vertices = np.zeros(len(mesh.cells)), np.zeros(len(mesh.points))
        if random is None:
            return cls(mesh, kktr.u_a, vertices, cells, None, cells, vertices)
        size = np.abs(kktr.c.gradient(kktr.u_a)).mean() or 1.0
        waves = 2 * np.pi * random.standard_normal((mesh.dimension, 12)) / np.ptp(mesh.points)
        w = np.sin(mesh.points @ waves + random.uniform(0, 2 * np.pi, 12)).sum(axis=1) * size / 3
        u = kktr.u_a + np.maximum(w[mesh.cells].mean(axis=1), 0)
        return cls(mesh, u, w * ~mesh.boundary, cells, None, cells, vertices)

    def on(self, kktr: KKTR) -> Start:
        mesh = kktr.spaces.mesh
        if self.mesh.same_as(mesh):
            return self
        transfer = Transfer(self.mesh, mesh)
        u, n, mu = map(transfer.cell_values, (self.u, self.n, self.mu))
        w, lam = map(transfer.vertex_values, (self.w, self.lam))
        b = None if self.b is None else transfer.cell_values(self.b)
        return Start(mesh, u, w, n, b, mu, lam)

    def point(self, kktr: KKTR) -> Point:
        p, xi = self.n / kktr.alpha, kktr.xi(self.u, self.w[kktr.spaces.interior])
        return Point(self.u, self.w, xi, p, self.mu, p, self.lam)

    def state(self, kktr: KKTR) -> State:
        return State.at(kktr, self.u, self.w[kktr.spaces.interior], self.n)
