"""Starting values, and their way from mesh to mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ioc_fem.core.kktr import KKTR, Point
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.transfer import Transfer


@dataclass(frozen=True, eq=False)
class Start:
    mesh: Mesh
    point: Point
    alpha: float  # of the problem that it belongs to, which turns ξ and p into b and n

    @classmethod
    def cold(cls, kktr: KKTR) -> Start:
        """Zeros, but for u within its bounds."""
        mesh = kktr.spaces.mesh
        cells, vertices = np.zeros(len(mesh.cells)), np.zeros(len(mesh.points))
        point = Point(kktr.u_box.origin, vertices, cells, cells, cells, cells, vertices)
        return cls(mesh, point, kktr.alpha)

    def on(self, mesh: Mesh, up: Transfer | None = None) -> Start:
        if self.mesh.same_as(mesh):
            return self
        up, old = up or Transfer(self.mesh, mesh), self.point
        u, xi, p, mu = map(up.cell_values, (old.u, old.xi, old.p, old.mu))
        w, lam = map(up.vertex_values, (old.w, old.lam))
        return replace(self, mesh=mesh, point=Point(u, w, xi, p, mu, p, lam))

    def for_problem(self, kktr: KKTR) -> Point:
        """On the problem's mesh, with its α, and with the ξ that u and w give there."""
        point = self.on(kktr.spaces.mesh).point
        p, xi = point.p * (self.alpha / kktr.alpha), kktr.xi(point.u, point.w[kktr.spaces.interior])
        return replace(point, xi=xi, p=p, nu=p)
