import io
import pathlib

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from ioc_fem.errors import InputError
from ioc_fem.readers.matrix_file import read_matrix
from tests.readers.damage import damaged

A = np.array([[1.5, 0, -2], [0, 4, 0.25], [7, 0, 0]])
MARKET = "%%MatrixMarket matrix coordinate real general\n"


def saved(save, matrix):
    save(stream := io.BytesIO(), matrix)
    return stream.getvalue()


def read(folder, content):
    (folder / "A").write_bytes(content if isinstance(content, bytes) else content.encode())
    matrix = read_matrix(folder / "A")
    return matrix.toarray() if sparse.issparse(matrix) else matrix


WRITERS = [
    (np.save, np.asfortranarray),
    (np.savez_compressed, np.array),
    (sparse.save_npz, sparse.csc_array),
    (sparse.save_npz, sparse.coo_matrix),
    (scipy.io.mmwrite, np.array),
    (scipy.io.mmwrite, sparse.coo_array),
]


@pytest.mark.parametrize("matrix", [A[:2], A + A.T, A - A.T, (A > 0).astype(int)])
@pytest.mark.parametrize(("save", "form"), WRITERS)
def test_what_numpy_and_scipy_write(tmp_path, save, form, matrix):
    np.testing.assert_array_equal(read(tmp_path, saved(save, form(matrix))), matrix)


def test_a_vector_is_a_row(tmp_path):
    assert read(tmp_path, saved(np.save, A[0])).shape == (1, 3)


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_a_pickle_is_never_loaded(tmp_path, save):
    class Marker:
        def __reduce__(self):
            return pathlib.Path.touch, (tmp_path / "loaded",)

    with pytest.raises(InputError, match="pickled"):
        read(tmp_path, saved(save, np.array([Marker()])))
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(np.save, A * 1j), "real numbers"),
        (saved(np.save, A[None]), "shape"),
        (saved(np.save, A * [1, np.nan, 1]), "row 1, column 2 is not finite"),
        (saved(np.save, A).replace(b"(3, 3), }" + b" " * 10, b"(99999999999, 3), }"), "too short"),
        (saved(lambda file, a: np.savez(file, a=a, b=a), A), "one array, but holds a, b"),
        (MARKET + "99999999999 3 0\n", "rows and columns"),
        (MARKET + "2 2 99999999999\n1 1 1\n", "truncated"),
        (MARKET + "2 2 1\n3 1 1\n", "outside"),
        (MARKET + "2 2 1\n1 1 1,5\n", "not a number"),
        ("1,2\n3,4\n", "no .npy"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_refusals(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@settings(max_examples=150)
@given(st.one_of(*(damaged(saved(save, form(A))) for save, form in WRITERS[::2] + WRITERS[-1:])))
def test_damage_gives_a_finite_matrix_or_an_input_error(tmp_path_factory, content):
    try:
        matrix = read(tmp_path_factory.getbasetemp(), content)
    except InputError as error:
        assert "A: " in str(error)
    else:
        assert matrix.ndim == 2
        assert np.isfinite(matrix).all()
