import os
import subprocess
import sys
import time
from dataclasses import replace

import pytest

import ioc_fem
from ioc_fem import InputError
from tests.studies.comparing import column, timeless

SWEEP = {"lower.alpha": [1e-3, 1e-2, 1e-1]}
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "scheduler_kwargs": {"dashboard": False},
    # Even without a dashboard there is a status server, by default on every interface.
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


def dying(marker=None):
    """A ζ that ends the worker that samples it on 2,048 cells: once with a marker, else always.

    That is the mesh of level 1's error estimate.
    """
    parent = os.getpid()

    def zeta(x):
        if os.getpid() != parent and x.shape[1] == 2048:
            try:
                if marker:
                    marker.mkdir()
            except FileExistsError:
                pass
            else:
                os._exit(9)
        return 20 * (x[0] - x[1]) - 2

    return zeta


def test_a_cluster_that_loses_a_worker_gives_the_serial_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    # The data file is gone before the workers start, so it can reach them only inside the tasks.
    data = tmp_path / "u.csv"
    data.write_text("x,y,u\n0,0,40\n2,0,-40\n0,2,-40\n2,2,40\n1,1,0\n")
    problem = ioc_fem.load("saddle", {"upper.u_o": {"file": str(data)}})
    problem = replace(problem, zeta=dying(tmp_path / "died"))
    data.unlink()
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        local_directory=tmp_path / "workers",
        **LOOPBACK,
    ) as cluster:
        address = cluster.scheduler_address
        study = ioc_fem.study(
            problem, 3, sweep=SWEEP, scheduler=address, out=tmp_path / "out", plots=False
        )
    assert (tmp_path / "died").exists() and not study.failures
    assert timeless(study) == timeless(ioc_fem.study(problem, 3, sweep=SWEEP))


def test_local_processes_survive_the_death_of_one(tmp_path):
    problem = ioc_fem.load("saddle")
    sweep = {"zeta": {"once": dying(tmp_path / "died"), "always": dying()}}
    study = ioc_fem.study(problem, 2, sweep=sweep, jobs=2)
    assert column(study, "status") == ["converged"] * 3 + ["failed"]
    assert "died twice" in study.table[3]["reason"] and (tmp_path / "died").exists()
    assert timeless(study)[:2] == timeless(ioc_fem.study(problem, 2, sweep=sweep))[:2]


@pytest.mark.skipif(os.name != "posix", reason="workers watch their parent on POSIX only")
def test_workers_do_not_outlive_a_killed_study(tmp_path):
    psutil = pytest.importorskip("psutil")
    command = [sys.executable, "-m", "ioc_fem", "study", "saddle", "--out", tmp_path]
    with subprocess.Popen(
        [*command, "--levels", "6", "--jobs", "2"], stderr=subprocess.PIPE
    ) as process:
        process.stderr.readline()
        children = psutil.Process(process.pid).children()
        process.kill()
    assert children

    def alive(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while any(map(alive, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not any(map(alive, children))


def test_losing_the_scheduler_fails_the_remaining_runs(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "local_directory": tmp_path, **LOOPBACK}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        study = ioc_fem.study("paper-2", 2, scheduler=client, progress=lambda _: client.close())
    assert column(study, "status") == ["converged", "failed"]


def test_a_bad_scheduler_address_is_bad_input(tmp_path):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="scheduler: cannot connect"):
        ioc_fem.study("paper-2", scheduler="nonsense://127.0.0.1", out=tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        ioc_fem.study("paper-2", scheduler="tcp://127.0.0.1:1")
