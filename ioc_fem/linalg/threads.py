"""One BLAS thread while solving.

The dense blocks of a sparse factorisation are too small to share, and NumPy, SciPy and CHOLMOD each
bring a pool whose idle threads spin against the others. One thread is faster, and fixes the order
of every sum.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from threading import Lock, get_ident
from typing import Any

from threadpoolctl import ThreadpoolController

from ioc_fem.linalg.direct import has_cholmod

_lock = Lock()
_running: dict[int, Any] = {}  # by thread: the limiter that holds the user's setting


@contextmanager
def single_thread() -> Iterator[None]:
    if has_cholmod():
        import_module("cvxopt.cholmod")  # only a library that is loaded can be limited
    with _lock:
        own, outermost = (
            _pools(len(sys.modules)).limit(limits=1, user_api="blas"),
            get_ident() not in _running,
        )
        # Some libraries have one limit for all threads; then only the first solve sees the user's.
        users = _running.setdefault(get_ident(), next(iter(_running.values()), own))
    try:
        yield
    finally:
        with _lock:
            own.restore_original_limits()
            if outermost:
                users.restore_original_limits()
                del _running[get_ident()]


@lru_cache(maxsize=1)
def _pools(modules: int) -> Any:
    """The scan is slow, and only a new module can bring a new library."""
    return ThreadpoolController()
