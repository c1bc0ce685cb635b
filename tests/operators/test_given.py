"""Operators that users bring: matrices, products, subclasses and installed kinds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import ioc_fem
from ioc_fem.errors import InputError
from ioc_fem.geometry.mesh import from_file
from ioc_fem.model.assembly import discretise
from ioc_fem.operators import Custom, Heat, Matrix, Operator, Poisson, registry
from ioc_fem.operators.matrix import entries
from ioc_fem.operators.states import CellFunctions
from ioc_fem.readers.mesh_file import clean_mesh
from tests.operators.cases import Doubled

MESH = ioc_fem.shape("disk", 4)
CELLS = len(MESH.cells)
A = np.random.default_rng(0).standard_normal((3, CELLS))


def problem(operator, mesh=MESH):
    return ioc_fem.Problem(mesh, operator, alpha=1, u_o=0)


def discrete(operator, mesh=MESH):
    return discretise(problem(operator, mesh)).S


def products(matvec=lambda u: A @ u, rmatvec=lambda v: A.T @ v):
    return LinearOperator(A.shape, matvec, rmatvec, dtype=float)


def custom(matrix, states="numbers"):
    return type("Mine", (Custom,), {"matrix": lambda self, spaces: matrix, "states": states})()


def subclass(**methods):
    kind = type("Mine", (Doubled,), methods)
    members = {"discretise": lambda self, spaces: kind(spaces, CellFunctions(spaces))}
    return type("Outer", (Operator,), members)()


@pytest.mark.parametrize(
    "given",
    [np.array, np.ndarray.tolist, np.asfortranarray, sparse.coo_matrix, aslinearoperator, custom],
)
@pytest.mark.parametrize("rows", [1, 100])
def test_every_kind_of_matrix_is_the_same_operator(given, rows):
    matrix, u = np.random.default_rng(1).integers(-3, 4, (rows, CELLS)), A[0]
    S = discrete(given(matrix))
    assert S.apply(u) == pytest.approx(matrix @ u)
    assert S.normal(u) == pytest.approx(matrix.T @ matrix @ u / MESH.measures)


def test_products_written_for_plain_vectors_may_reuse_their_arrays():
    out = np.empty(CELLS)

    def scale(u):
        u *= MESH.measures
        out[:] = u
        return out

    S = discrete(custom(LinearOperator((CELLS, CELLS), scale, scale, dtype=float), "cells"))
    u = A.T.copy()
    assert S.apply(u) == pytest.approx((A * MESH.measures).T)
    assert (u == A.T).all()


def test_a_linear_operator_can_be_stored_by_its_entries():
    assert entries(Matrix(products())) == pytest.approx(A)


def mixed_mesh(repeat):
    """Three quadrilaterals and two triangles around an off-centre vertex."""
    points = np.array([[x, y] for y in (0, 0.5, 1) for x in (0, 0.5, 1)])
    points[4] = 0.3, 0.6
    quads = [[0, 1, 4, 3], [1, 2, 5, 4], *[[0, 1, 4, 3]] * repeat, [3, 4, 7, 6]]
    return from_file(clean_mesh(points, [("quad", quads), ("triangle", [[4, 5, 8], [4, 8, 7]])]))


@pytest.mark.parametrize("given", [np.array, sparse.csr_array, aslinearoperator])
def test_a_column_acts_on_the_mean_over_its_cell_of_the_file(given):
    mesh, u = mixed_mesh(repeat=0), np.arange(8.0) ** 2
    m, cell = mesh.measures, mesh.source.source_cell
    means = np.bincount(cell, m * u) / np.bincount(cell, m)
    bound = replace(problem(given(A[:, :5]), mesh), alpha=2).operator
    assert discrete(bound, mesh).apply(u) == pytest.approx(A[:, :5] @ means)
    assert discrete(given(A[:, :8]), mesh).apply(u) == pytest.approx(A[:, :8] @ u)


def test_the_column_of_a_repeated_cell_adds_to_its_twin():
    mesh, u = mixed_mesh(repeat=1), np.arange(8.0) ** 2
    merged = A[:, [0, 1, 3, 4, 5]] + np.outer(A[:, 2], [1, 0, 0, 0, 0])
    assert discrete(A[:, :6], mesh).apply(u) == pytest.approx(discrete(merged, mesh).apply(u))


@pytest.mark.parametrize("operator", [A, products()])
def test_an_operator_of_one_mesh_says_so(operator):
    with pytest.raises(InputError, match="one mesh only"):
        problem(operator).refined()
    with pytest.raises(InputError, match="one mesh only"):
        replace(problem(operator), mesh=ioc_fem.shape("rectangle", 4))


def with_entry(value):
    matrix = A.copy()
    matrix[1, 6] = value
    return matrix


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (A[:, 1:], f"31 column.*each of the mesh's {CELLS} cells$"),
        (A.T, "may be transposed"),
        (A[:0], "no rows"),
        (A[None], "table of real numbers"),
        (A * 1j, "table of real numbers"),
        ([[1, 2], [3]], "different lengths"),
        (with_entry(np.nan), "nan in row 2, column 7"),
        (sparse.csc_array(with_entry(np.inf)), "inf in row 2, column 7"),
        (products(rmatvec=None), r"transpose \(rmatvec\) failed"),
        (products(rmatvec=lambda v: 2 * A.T @ v), "fails the adjoint test"),
        (products(rmatvec=lambda v: with_entry(0).T @ v), "fails the adjoint test"),
        (products(rmatvec=lambda v: A.T @ v / MESH.measures), "it is the L² adjoint"),
        (products(matvec=lambda u: A @ u + 1), "is not linear"),
        (products(matvec=lambda u: (A @ u).astype(np.float32)), "single precision"),
        (products(matvec=lambda u: (A @ u)[:2]), r"product S u \(matvec\) failed"),
        (products(matvec=lambda u: A @ u * np.nan), "not finite"),
        (products(matvec=lambda u: A @ u * 1j), r"product S u \(matvec\)"),
        (custom(A, "cells"), rf"Mine.matrix has the shape \(3, {CELLS}\).*must be \({CELLS}, "),
        (custom(A, "nodes"), "Mine.states: 'nodes' is not one of"),
        (custom(None), "Mine.matrix must be a table"),
        (subclass(transpose=lambda self, v: np.roll(v, 1, axis=0)), "fails the adjoint test"),
        (subclass(apply=lambda self, u: u[1:]), r"returned the shape \(31,\)"),
        (subclass(apply=lambda self, u: 2 * u.ravel()), "on a block of columns"),
        (subclass(diagonal=lambda self: np.ones(CELLS)), "Mine.diagonal disagrees"),
        (subclass(factors=lambda self: A), "Mine.factors disagrees"),
        (subclass(normal=lambda self, u: u), "Mine.normal disagrees"),
        (type("Mine", (Operator,), {"discretise": lambda *_: A})(), "subclass operators.Custom"),
        (Poisson, r"as in Poisson\(\)"),
        (np.sin, "expected one of ioc_fem.operators"),
    ],
)
def test_a_wrong_operator_gets_a_clear_error(operator, message):
    with pytest.raises(InputError, match=message):
        ioc_fem.solve(problem(operator))


PLUGIN = """
from dataclasses import dataclass
from ioc_fem.operators import Custom

@dataclass
class Mean(Custom):
    gain: float

    def matrix(self, spaces):
        return self.gain * spaces.m / spaces.m.sum()
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """An installed package, as pip would lay it out."""
    (tmp_path / "my_operators.py").write_text(PLUGIN)
    info = tmp_path / "my_operators-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: my-operators\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[ioc_fem.operators]\nmean = my_operators:Mean\nheat = my_operators:Mean\n"
        "broken = my_operators:Missing\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_an_installed_package_adds_a_kind(plugin):
    assert registry.kinds()[-2:] == ["broken", "mean"]
    operator = registry.build("mean", {"gain": 3})
    assert registry.keys("mean") == ("gain",)
    assert discrete(operator).apply(np.ones(CELLS)) == pytest.approx([3])
    assert type(registry.build("heat", {"final_time": 1, "steps": 2})) is Heat


def test_a_problem_file_can_name_an_installed_kind(plugin, tmp_path):
    (tmp_path / "p.toml").write_text(
        '[mesh]\nshape = "interval"\ndivisions = 16\n[operator]\nkind = "mean"\ngain = 3\n'
        "[lower]\nalpha = 1\n[upper]\nu_o = 5\n"
    )
    ours = ioc_fem.solve(ioc_fem.load(tmp_path / "p.toml"))
    same = ioc_fem.solve(replace(ours.problem, operator=ioc_fem.operators.Integral(3)))
    assert ours.status == "converged" and ours.objective == pytest.approx(same.objective)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("poison", {}, "operator.kind.* 'poison' is unknown; did you mean 'poisson'"),
        ("wave", {}, "the choices are integral, .*mean"),
        ("poisson", {"difusion": 1}, "operator.difusion.* did you mean 'diffusion'"),
        ("identity", {"weight": 1}, "operator.weight.*unknown key.* of the kind integral"),
        ("heat", {"steps": 1}, "operator.final_time.*: is missing"),
        ("mean", {}, "operator.gain.*: is missing"),
        ("broken", {}, "loading 'broken' from my_operators:Missing failed"),
    ],
)
def test_a_wrong_table_is_explained(plugin, kind, keys, message):
    with pytest.raises(InputError, match=message):
        ioc_fem.load("paper-2", {"operator": {"kind": kind, **keys}})
