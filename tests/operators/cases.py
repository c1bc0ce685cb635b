"""One of every way to give S, on the unit square. An operator added here gets every test.

`energy` is ‖S u‖² for u = sin πx sin πy in the continuous problem, and the discrete value must
approach it at the rate `order`. `offers` names all that the discrete operator offers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.integrate import quad
from scipy.sparse.linalg import LinearOperator, splu
from skfem.helpers import dot, grad

import ioc_fem
from ioc_fem.fem.quadrature import sample
from ioc_fem.fem.spaces import Spaces
from ioc_fem.operators import (
    Custom,
    DiscreteOperator,
    Form,
    Heat,
    Identity,
    Integral,
    Matrix,
    Operator,
    Poisson,
)
from ioc_fem.operators.registry import as_operator
from ioc_fem.operators.states import CellFunctions

PI = np.pi
MODE, EIGENVALUE = "sin(pi*x)*sin(pi*y)", 2 * PI**2
WEIGHTS, MOMENTS = ["1", "x", "sin(pi*y)"], np.array([4 / PI**2, 2 / PI**2, 1 / PI])
# At vertices of every mesh that is used, where the error of a point value falls evenly.
FEW_SENSORS = np.array([[0.25, 0.5], [0.5, 0.5], [0.75, 0.125]])
MANY_SENSORS = np.array([[i / 8, j / 8] for i in range(9) for j in range(9)])


@skfem.BilinearForm
def screened(y, v, _):
    return 0.1 * dot(grad(y), grad(v)) + y * v


class Scaling(Custom):
    states = "cells"

    def matrix(self, spaces):
        return sparse.diags_array(sample("x", spaces, "x").means())


class Screening(Custom):
    states = "interior"

    def matrix(self, spaces):
        lu, B = splu((0.1 * spaces.K + spaces.M).tocsc()), spaces.coupling
        return LinearOperator(B.shape, lambda u: lu.solve(B @ u), lambda v: B.T @ lu.solve(v))


class Averaging(Custom):
    states = "vertices"

    def matrix(self, spaces):
        cells = spaces.mesh.cells
        A = sparse.csr_array((np.ones(cells.size), (cells.ravel(), np.arange(cells.size) // 3)))
        return A / A.sum(axis=1)[:, None]


class Doubling(Operator):
    """Written against the full interface, with an offer."""

    has_field_states = True

    def discretise(self, spaces):
        return Doubled(spaces, CellFunctions(spaces))


class Doubled(DiscreteOperator):
    def apply(self, u):
        return 2 * u

    def transpose(self, v):
        return 2 * v

    def diagonal(self):
        return np.full(len(self.spaces.m), 4.0)


def moment_matrix(mesh):
    spaces = Spaces(mesh)
    return np.array([spaces.m * sample(g, spaces, "g").means() for g in WEIGHTS])


def by_products(A):
    return LinearOperator(A.shape, matvec=lambda u: A @ u, rmatvec=lambda v: A.T @ v)


def masked(mesh):
    """u on the left half, in the coordinates of an orthonormal basis."""
    return sparse.diags_array(np.sqrt(mesh.measures), format="csr")[mesh.centroids[:, 0] < 0.5]


def sensed(points, gain):
    return np.sum((gain * np.sin(PI * points).prod(axis=1)) ** 2)


def advected(b, c):
    """y = f(x) sin πy, where −f″ + b f′ + (c + π²) f = sin πx and f(0) = f(1) = 0."""
    particular = 1 / (2 * PI**2 + c + 1j * b * PI)
    roots = np.roots([-1, b, c + PI**2])
    weights = np.linalg.solve([[1, 1], np.exp(roots)], [-particular.imag, particular.imag])

    def f(x):
        return (particular * np.exp(1j * PI * x)).imag + weights @ np.exp(roots * x)

    return quad(lambda x: f(x) ** 2, 0, 1)[0] / 2


def fixed(operator):
    return lambda mesh: operator


@dataclass(frozen=True)
class Case:
    on: Callable  # from a mesh to what is passed to Problem
    energy: float
    offers: tuple = ("sparse_form",)
    order: float = 2

    def problem(self, divisions, **data):
        """Data that leaves part of the domain inactive and part of it strongly active."""
        mesh = ioc_fem.shape("rectangle", divisions)
        operator = self.on(mesh)
        defaults = {"alpha": 0.05, "beta": 1e-3, "u_a": 0.1, "u_o": "8*(x - 0.3) + y", "y_d": 0.5}
        if as_operator(operator).has_field_states:
            defaults["y_d"] = "3*x - 1"
        return ioc_fem.Problem(mesh, operator, **{**defaults, "zeta": "0.2*(1-x)", **data})


ROWS = ("factors", "sparse_form")
DECAY = (1 + 0.01 * EIGENVALUE) ** -3  # of three implicit Euler steps
SCREENED = 1 / (0.1 * EIGENVALUE + 1)
# The mode times this control is a series of cos iπx sin πy for odd i. The data move only y₀.
ODD = np.arange(1, 400, 2)
SERIES, RATES = 4 / (PI * (4 - ODD**2)), PI**2 * (1 + ODD**2)
DRIVEN = {
    "control": "cos(pi*x)",
    "source": "y",
    "boundary": {"left": {"neumann": 0.1}, "right": {"robin": 0}, "top": {"dirichlet": "x"}},
}
CASES = {
    "integral": Case(fixed(Integral("x*x")), ((PI**2 - 4) * 2 / PI**4) ** 2, ROWS),
    "integrals": Case(fixed(Integral(WEIGHTS)), MOMENTS @ MOMENTS, ROWS),
    "identity": Case(fixed(Identity()), 1 / 4, ("diagonal", "sparse_form")),
    "poisson": Case(fixed(Poisson()), 1 / (2 * EIGENVALUE) ** 2),
    "reaction": Case(fixed(Poisson(0.5, reaction=3)), 1 / (EIGENVALUE + 6) ** 2),
    "indefinite": Case(fixed(Poisson(reaction=-30)), 1 / (2 * (EIGENVALUE - 30)) ** 2),
    "advection": Case(fixed(Poisson(advection=[6, 0], reaction=1)), advected(6, 1)),
    "observe": Case(fixed(Poisson(observe="x")), 1 / (8 * EIGENVALUE**2)),
    "sensors": Case(fixed(Poisson(sensors=FEW_SENSORS)), sensed(FEW_SENSORS, 1 / EIGENVALUE), ROWS),
    "many-sensors": Case(fixed(Poisson(sensors=MANY_SENSORS)), 16 / EIGENVALUE**2),
    "heat": Case(fixed(Heat(0.06, 3, diffusion=0.5)), DECAY**2 / 4),
    "heat-sensors": Case(
        fixed(Heat(0.03, 3, sensors=FEW_SENSORS)), sensed(FEW_SENSORS, DECAY), ROWS
    ),
    "boundary": Case(fixed(Poisson(**DRIVEN)), np.sum((SERIES / RATES) ** 2) / 4),
    "heat-boundary": Case(
        fixed(Heat(0.03, 3, **DRIVEN)), np.sum((SERIES / (1 + 0.01 * RATES) ** 3) ** 2) / 4
    ),
    "boundary-sensors": Case(
        fixed(Poisson(sensors=[[0, 0.5]], **DRIVEN)), np.sum(SERIES / RATES) ** 2, ROWS
    ),
    "matrix": Case(moment_matrix, MOMENTS @ MOMENTS, ROWS),
    "sparse-matrix": Case(lambda mesh: Matrix(masked(mesh)), 1 / 8),
    "linear-operator": Case(lambda mesh: by_products(moment_matrix(mesh)), MOMENTS @ MOMENTS, ROWS),
    "tall-linear-operator": Case(lambda mesh: by_products(masked(mesh)), 1 / 8, ()),
    "form": Case(fixed(screened), SCREENED**2 / 4),
    # The cosine series of the mode, whose terms the form damps one by one.
    "natural-form": Case(
        fixed(Form(screened, dirichlet=False)),
        sum(
            (4 / PI**2 / (1 - i * i) / (1 - j * j) / (1 + 0.1 * PI**2 * (i * i + j * j))) ** 2
            * (1 + (i > 0))
            * (1 + (j > 0))
            for i in range(0, 60, 2)
            for j in range(0, 60, 2)
        ),
    ),
    "custom-cells": Case(fixed(Scaling()), 1 / 12 - 1 / (8 * PI**2)),
    "custom-interior": Case(fixed(Screening()), SCREENED**2 / 4, ()),
    "custom-vertices": Case(fixed(Averaging()), 1 / 4),
    "subclass": Case(fixed(Doubling()), 1, ("diagonal",)),
}
every_operator = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
