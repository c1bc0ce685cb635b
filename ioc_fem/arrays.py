"""What all layers share of arrays: type names, the number for no bound, and blocks."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
if TYPE_CHECKING:
    Sparse: TypeAlias = csr_array[np.float64]
else:  # older versions of SciPy take no subscript
    Sparse = csr_array

# Optimisers write "no bound" as a huge number. One beyond this size is sampled as this.
NO_BOUND = 1e99
BLOCK = 2**15


def blocks(count: int) -> list[slice]:
    """Pieces of a long array, so that intermediate results stay small and in the cache."""
    return [slice(start, start + BLOCK) for start in range(0, count, BLOCK)]
