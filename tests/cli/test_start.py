"""A small solve must not wait for libraries that it has no use for."""

import subprocess
import sys

UNUSED = (
    *("h5py", "netCDF4", "meshio", "skfem", "rich", "matplotlib", "numba", "pyamg", "loky"),
    *("scipy.optimize", "scipy.spatial", "scipy.special", "ioc_fem.fem.measured"),
    *("ioc_fem.mpcc.methods", "ioc_fem.studies"),
)


def test_what_a_small_solve_leaves_unloaded(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "ioc_fem", "solve", "paper-2"]
    done = subprocess.run([*command, "--no-plots", "--out", tmp_path], capture_output=True)
    assert done.returncode == 0
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert "scipy.sparse.linalg" in loaded
    assert not {name for name in UNUSED for module in loaded if f"{module}.".startswith(f"{name}.")}
