"""What a problem file cannot say in words, kept as plain arrays in `.npz` files.

A result folder must not run code, so Python functions, operators and objectives are stored by
what they do on the result's mesh.
"""

from ioc_fem.files.stored.archives import mesh_arrays, reading, restore_mesh
from ioc_fem.files.stored.fields import field_arrays, read_field
from ioc_fem.files.stored.objectives import StoredObjective, objective_arrays, read_objective
from ioc_fem.files.stored.operators import operator_arrays, read_operator

__all__ = [
    "StoredObjective",
    "field_arrays",
    "mesh_arrays",
    "objective_arrays",
    "operator_arrays",
    "read_field",
    "read_objective",
    "read_operator",
    "reading",
    "restore_mesh",
]
