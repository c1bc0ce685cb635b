"""Problems that between them need every way of storing a mesh, a field and an operator."""

from dataclasses import replace

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.transform import Rotation
from skfem.helpers import dot, grad

import ioc_fem
from ioc_fem import objectives, operators
from ioc_fem.fem.measured import from_points
from ioc_fem.geometry.mesh import from_file
from ioc_fem.readers.mesh_file import clean_mesh
from tests.readers.grids import in_space, quads

DATA = {"alpha": 0.1, "u_o": "3*sin(4*x) + y", "zeta": 1, "w_a": -0.02, "y_d": 0.01}


def square(operator, **changes):
    return ioc_fem.Problem(ioc_fem.shape("rectangle", 4), operator, **DATA | changes)


def tilted():
    points, cells = quads(4, 3)
    turned = in_space(points) @ Rotation.from_rotvec([1, 2, 3]).as_matrix()
    mesh = from_file(clean_mesh(turned, [("quad", cells)]))
    data = {"u_o": lambda x, y, z: np.sin(4 * x) + z, "w_a": lambda x, y, z: -0.01 * np.exp(y)}
    return ioc_fem.Problem(
        mesh, operators.Matrix(np.arange(24.0).reshape(2, 12) / 99), **DATA | data
    )


def measured():
    x, y = np.array(np.meshgrid(*[np.linspace(0, 1, 7)] * 2)).reshape(2, -1)
    field = from_points({"x": x, "y": y}, np.sin(4 * x) + y, ioc_fem.shape("rectangle", 4))
    return square(operators.Poisson(observe="x"), u_o=field, zeta=np.arange(25) / 25).refined()


def all_in_python():
    form = skfem.BilinearForm(lambda y, v, _: dot(grad(y), grad(v)) + y * v)
    objective = objectives.Huber(DATA["u_o"], delta=0.5)
    data = {"u_o": None, "u_a": np.linspace(0, 0.01, 32), "zeta": lambda x, y: np.exp(x * y)}
    return square(operators.Form(form), objective=objective, **data)


def coupled_objective():
    objective = objectives.Smooth(
        lambda u, s: s.m @ u**2 / 2 + (s.m @ u - 1) ** 2 / 2,
        lambda u, s: u + s.m @ u - 1,
        lambda u, v, s: v + s.m @ v,
    )
    return square(operators.Integral(), u_o=None, objective=objective, zeta="9*(x - y)")


class Blur(operators.Custom):
    states = "cells"

    def matrix(self, spaces):
        return aslinearoperator(np.eye(len(spaces.m)) + spaces.m)


class Moments(operators.Custom):
    def matrix(self, spaces):
        return spaces.mesh.centroids.T * spaces.m


PROBLEMS = {
    "loaded and refined": lambda: ioc_fem.load("poisson", {"mesh.divisions": 3}).refined(),
    "loaded and changed": lambda: replace(ioc_fem.load("saddle"), alpha=0.5, u_o="x"),
    "paper's options": lambda: ioc_fem.load(
        "paper-2", {"solver.alm_C": 1e9, "solver.time_limit": 99}
    ),
    "disk": lambda: ioc_fem.Problem(
        ioc_fem.shape("disk", 2), operators.Identity(), **DATA
    ).refined(),
    "interval": lambda: ioc_fem.Problem(
        skfem.MeshLine(np.linspace(0, 1, 9)),
        operators.Integral(["x", np.cos]),
        **DATA | {"y_d": [1, 0]},
    ),
    "hexahedra": lambda: ioc_fem.Problem(
        skfem.MeshHex().refined(), operators.Heat(0.1, 2, sensors=np.full((1, 3), 0.4)), **DATA
    ).refined(),
    "tilted": tilted,
    "measured": measured,
    "advection": lambda: square(operators.Poisson(lambda x, y: 1 + x, [1, "x"], 2), weight="1 + y"),
    "sparse matrix": lambda: square(sparse.eye_array(3, 32)),
    "linear operator": lambda: square(aslinearoperator(np.ones((1, 32)))),
    "products only": lambda: square(Blur()),
    "subclass": lambda: square(Moments()),
    "all in Python": all_in_python,
    "coupled objective": coupled_objective,
}
