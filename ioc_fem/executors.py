"""Where tasks run: in this process, in local ones, or on a Dask cluster."""

import os
import pickle
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from ioc_fem.checks import whole
from ioc_fem.errors import InputError

CONNECT_SECONDS = 10
QUIET_SECONDS = 20
K = TypeVar("K")
Job = Callable[[], Any]
Note = Callable[[str], None]  # takes a line of progress


@dataclass(frozen=True)
class Executor:
    submit: Callable[[Job], Future[Any]]
    slots: int  # the most tasks to hand over at a time
    local: bool = False  # tasks run in the caller's own thread

    def ended(
        self, waiting: deque[K], job: Callable[[K], Job], quiet: Callable[..., None] | None = None
    ) -> Iterator[tuple[K, Future[Any]]]:
        """Run `job(item)` for what is or comes to be `waiting`, and give each item as it ends.

        While none ends, `quiet` is called now and then with those that are running.
        """
        running: dict[Future[Any], K] = {}
        while waiting or running:
            while waiting and len(running) < self.slots:
                task = job(item := waiting.popleft())
                try:
                    future = self.submit(task)
                except Exception as error:  # it cannot be pickled, or the scheduler has gone
                    future = Future()
                    future.set_exception(error)
                running[future] = item
            if not (done := wait(running, QUIET_SECONDS, FIRST_COMPLETED).done) and quiet:
                quiet(list(running.values()))
            yield from ((running.pop(future), future) for future in done)


def executor(jobs: int, scheduler: Any, note: Note) -> AbstractContextManager[Executor]:
    """A context that gives an `Executor`, and leaves nothing running when it ends."""
    if whole(jobs, "jobs") > 1 and scheduler is not None:
        raise InputError("local processes and a scheduler exclude each other; give one", key="jobs")
    if scheduler is not None:
        return _cluster(scheduler, note)
    return _processes(jobs) if jobs > 1 else nullcontext(HERE)


def _run_here(task: Job) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(task())
    return future


HERE = Executor(_run_here, 1, local=True)


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    """A pool per process, so that one that is killed takes only its own run with it."""
    from loky import ProcessPoolExecutor

    pools: dict[Any, Future[Any]] = {}  # each with its latest task
    single = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

    def submit(task: Job) -> Future[Any]:
        packed = _packed(task)
        for pool, latest in list(pools.items()):
            if latest.done():
                try:
                    pools[pool] = pool.submit(_unpack_and_run, packed)
                    return pools[pool]
                except RuntimeError:  # its process has died
                    del pools[pool]
                    pool.shutdown(kill_workers=True)
        pool = ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),), env=single)
        pools[pool] = pool.submit(_unpack_and_run, packed)
        return pools[pool]

    try:
        yield Executor(submit, jobs)
    finally:
        for pool, latest in pools.items():
            pool.shutdown(kill_workers=not latest.done())


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(scheduler: Any, note: Note) -> Iterator[Executor]:
    """`scheduler` is an address or a client. Dask itself repeats the task of a lost worker."""
    try:
        from distributed import Client
    except ImportError:
        cause = 'needs Dask; in a clone of ioc-fem, run pip install ".[cluster]"'
        raise InputError(cause, key="scheduler") from None
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(client, Client):
            try:
                client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(f"scheduler: cannot connect to {scheduler}: {error}") from error
            stack.callback(client.close)
        threads = sum(client.nthreads().values())
        if not threads:
            note("the scheduler has no workers yet; waiting for one")
        remote = client.get_executor(pure=False)

        @stack.callback
        def cancel() -> None:
            with suppress(Exception):  # a scheduler that has gone runs nothing
                remote.shutdown(wait=False)

        def submit(task: Job) -> Future[Any]:
            with warnings.catch_warnings():  # the inputs have to travel, whatever their size
                warnings.filterwarnings("ignore", "Sending large graph")
                future: Future[Any] = remote.submit(_unpack_and_run, _packed(task))
            return future

        # More than there are threads, so that a cluster that grows on demand sees the demand.
        yield Executor(submit, max(256, 2 * threads))


def _packed(task: Job) -> bytes:
    import cloudpickle  # it also takes lambdas and the classes of a script

    return bytes(cloudpickle.dumps(task))


def _unpack_and_run(packed: bytes) -> Any:
    return pickle.loads(packed)()
