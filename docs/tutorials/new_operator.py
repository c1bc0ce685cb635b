"""Write an operator from scratch: the deflection of a simply supported plate, Δ²y = u."""

import sys
from dataclasses import dataclass

import matplotlib.pyplot as plt
from scipy.sparse.linalg import LinearOperator, splu

import ioc_fem
from ioc_fem.operators import Custom


@dataclass
class Plate(Custom):
    """S u = y with D Δ²y = u and y = Δy = 0 on the boundary, as two Poisson solves."""

    rigidity: float = 1.0
    states = "interior"  # a row for each interior vertex: y is a P1 function, and Y = L²

    def matrix(self, spaces):
        solve = splu(spaces.K.tocsc()).solve  # factorised once for each mesh
        load = spaces.coupling  # from cell values to (u, φᵢ)

        def deflection(f):
            return solve(spaces.M @ solve(f)) / self.rigidity

        return LinearOperator(
            load.shape,
            matvec=lambda u: deflection(load @ u),
            rmatvec=lambda v: load.T @ deflection(v),  # the plain transpose
        )


mesh = ioc_fem.shape("rectangle", 32)
problem = ioc_fem.Problem(
    mesh, Plate(rigidity=0.01), alpha=0.05, y_d=0.1, u_o="10*(x - 0.4)*sin(pi*y)", beta=0.01
)

# A check against a known solution. The first mode is an eigenfunction of S, with the eigenvalue
# s = 1/(4π⁴D), so for y_d = 0 the lower level turns w = mode into u = α/(α + s²) · mode.
free = ioc_fem.Problem(mesh, problem.operator, alpha=0.05, u_o=0)
peak = ioc_fem.solve_lower(free, "sin(pi*x)*sin(pi*y)").u.max()
print(f"peak of u: {peak:.3f}")

solution = ioc_fem.solve(problem)
print(f"{solution.status}: objective {solution.objective:.4f}, M {solution.stationarity.M}")

figure, axes = plt.subplots(1, 4, figsize=(14, 3.2), layout="constrained")
for ax, name in zip(axes, ["w", "u", "y", "sets"], strict=True):
    solution.plot(name, ax)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "new_operator.png", dpi=90)
