import os
import subprocess
import sys
from threading import Event, Thread

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from ioc_fem.linalg import direct, sweeps
from ioc_fem.linalg.threads import single_thread

WATCH = """
import ioc_fem, threadpoolctl
from ioc_fem.operators import Custom

def threads():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

class Watching(Custom):
    def matrix(self, spaces):
        seen.append(threads())
        return spaces.m[None]

seen = []
problem = ioc_fem.Problem(ioc_fem.shape("rectangle", 4), Watching(), alpha=1, u_o=1)
solution = ioc_fem.solve(problem)
threadpoolctl.threadpool_limits(2)
before = threads()
ioc_fem.solve_lower(problem, 0), ioc_fem.check(problem, solution.u, solution.w)
assert len(seen) == 3 and all(set(pools.values()) == {1} for pools in seen), seen
assert seen[0].keys() == before.keys(), "a library was loaded after the limit was set"
assert threads() == before and 2 in before.values()
"""


def test_every_blas_runs_one_thread_and_gets_its_setting_back():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", WATCH], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_solves_that_overlap_restore_the_setting():
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    entered, first_left = Event(), Event()

    def second():
        with single_thread():
            entered.set()
            first_left.wait()

    with single_thread():  # loads every library
        other = Thread(target=second)
    with threadpool_limits(2):
        before = threads()
        with single_thread():
            other.start()
            entered.wait()
        first_left.set()
        other.join()
        assert threads() == before


@pytest.mark.parametrize(
    "words", ["SUPERLU_MALLOC fails for buf in intCalloc()", "Not enough memory to factorize"]
)
def test_a_lack_of_memory_is_not_called_a_singular_matrix(monkeypatch, words):
    def failing(*_, **__):
        raise RuntimeError(words)

    monkeypatch.setattr(direct, "splu", failing)
    with pytest.raises(MemoryError, match="out of memory for 3 unknowns"):
        direct.LU(sparse.eye_array(3))


def test_a_cache_that_cannot_be_written_does_not_end_a_solve(monkeypatch):
    from numba.core.caching import Cache

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Cache, "load_overload", lambda *_: None)
    monkeypatch.setattr(Cache, "save_overload", full)
    sweeps._compiled.cache_clear()
    matrix = sparse.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(9, 9), format="csr")
    x = sweeps.Sweeps(direct.Cholmod(matrix)).apply(np.ones(9))
    assert matrix @ x == pytest.approx(1)
