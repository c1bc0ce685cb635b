"""Users' arrays as plain real numbers."""

from typing import Any

import numpy as np
from scipy import sparse

from ioc_fem.arrays import Floats
from ioc_fem.errors import InputError
from ioc_fem.fem.fields import unmasked
from ioc_fem.fem.quadrature import LARGEST


def real_numbers(value: Any, key: str) -> Floats | None:
    """The value as an array, or None if it is not made of real numbers."""
    value = unmasked(value, key)
    try:
        return None if np.iscomplexobj(value) else np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return None


def real_entries(value: Any, key: str) -> Any:
    """A finite float64 matrix, dense or CSR. A vector is one row."""
    value = unmasked(value, key)
    try:
        A: Any = value if sparse.issparse(value) else np.asarray(value)
    except ValueError:
        raise InputError(f"{key} has rows of different lengths") from None
    if A.dtype.kind not in "biuf" or A.ndim not in (1, 2):
        raise InputError(
            f"{key} must be a table of real numbers, not {type(value).__name__} of type {A.dtype} "
            f"and shape {A.shape}"
        )
    A = A.reshape(1, -1) if A.ndim == 1 else A
    A = (A if isinstance(A, np.ndarray) else sparse.csr_array(A)).astype(np.float64, copy=False)
    values = A.data if isinstance(A, sparse.csr_array) else A
    if not -LARGEST < values.min(initial=0) <= values.max(initial=0) < LARGEST:
        stored = sparse.coo_array(A)
        i = np.argmin(np.abs(stored.data) < LARGEST)
        raise InputError(
            f"{key} must be finite, but holds {stored.data[i]:g} in row {stored.row[i] + 1}, "
            f"column {stored.col[i] + 1}"
        )
    return A
