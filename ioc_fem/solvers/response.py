"""How the u and n of one cell answer to the two numbers, s and g, by which it feels all else."""

from dataclasses import dataclass
from functools import cached_property

from ioc_fem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Response:
    """In each cell, u = du_dg·g + du_ds·s + r_u, n = du_ds·g − stiffness·s + r_n."""

    du_dg: Floats | float
    du_ds: Floats
    stiffness: Floats

    def at(self, s: Floats, g: Floats | float, r_u: Floats, r_n: Floats) -> tuple[Floats, Floats]:
        u = r_u + self.du_ds * s + self.du_dg * g
        return u, r_n - self.stiffness * s + self.du_ds * g


@dataclass(frozen=True, eq=False)
class Block:
    """Cells with g − Dn = aa·u + ab·b − r_a and n = ab·u + bb·b − r_b, where b = Du − s."""

    D: Floats | float
    aa: Floats
    ab: Floats | float
    bb: Floats

    @cached_property
    def response(self) -> Response:
        e = 1 / (self.aa + self.D * (2 * self.ab + self.D * self.bb))
        return Response(e, (self.ab + self.D * self.bb) * e, (self.aa * self.bb - self.ab**2) * e)

    def right(self, r_a: Floats, r_b: Floats) -> tuple[Floats, Floats]:
        """r_u and r_n."""
        e, f = self.response.du_dg, self.response.du_ds
        return e * (r_a + self.D * r_b), f * r_a - (self.aa + self.D * self.ab) * e * r_b
