import numpy as np

from ioc_fem import shape
from ioc_fem.geometry.mesh import Mesh
from ioc_fem.geometry.shapes import DIMENSION

SHAPES = list(DIMENSION)


def distorted(name, divisions, grading=1.0, seed=0):
    """A shape in the unit box, jittered or graded towards the origin, without its hierarchy."""
    mesh = shape(name, divisions, [[0, 1]] * DIMENSION[name])
    noise = np.random.default_rng(seed).uniform(-1, 1, mesh.points.shape) * ~mesh.boundary[:, None]
    # Strong grading would turn jittered cells inside out.
    points = mesh.points + noise * (grading <= 2) * 0.1 / divisions
    return Mesh(points if name == "disk" else points**grading, mesh.cells, mesh.frame)
