"""Time one solver on one problem file, in a process of its own."""

import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# A child's peak memory starts from its parent's, so a small process stands between.
_PEAK = """import os, subprocess, sys, time
began, child = time.perf_counter(), subprocess.Popen(sys.argv[1:], stderr=subprocess.DEVNULL)
peak = os.wait4(child.pid, 0)[2].ru_maxrss
print(time.perf_counter() - began, peak / 2**20, file=sys.stderr)"""


def measure(command):
    """The JSON that a command prints, with its wall time and peak memory."""
    done = subprocess.run([sys.executable, "-c", _PEAK, *command], capture_output=True, check=True)
    seconds, peak = map(float, done.stderr.split())
    return json.loads(done.stdout) | {"command": seconds, "GiB": peak}


def ours(problem, settings, tolerance=1e-6, python=sys.executable):
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-I", "-m", "ioc_fem", "solve", problem, "--out", folder]
        for setting in (*settings, f"solver.tolerance={tolerance}"):
            command += ["--set", setting]
        result = measure([*command, "--no-plots", "--json"])
        with Path(folder, "history.csv").open() as file:
            finest = [s for s in csv.DictReader(file) if int(s["cells"]) == result["cells"]]
    return {
        **{key: result[key] for key in ("cells", "status", "objective", "command", "GiB")},
        "seconds": result["seconds"]["solve"],
        "steps": result["iterations"],
        "krylov": sum(int(step["krylov"]) for step in finest),
        "residual": max(result["residuals"].values()),
    }


def task(*words):
    return measure([sys.executable, __file__, *map(str, words)])


def yardstick(problem):
    """One default `spsolve` of the Poisson matrix; the best of three on all but the largest."""
    from scipy.sparse.linalg import spsolve

    from ioc_fem.fem.spaces import Spaces

    spaces = Spaces(problem.mesh)
    K = spaces.K.tocsc()
    K.eliminate_zeros()
    times = []
    while len(times) < 3 and sum(times) < 8:
        began = time.perf_counter()
        spsolve(K, spaces.lumped)
        times.append(time.perf_counter() - began)
    return {"seconds": min(times), "cells": len(spaces.m)}


def run_task(kind, name, settings, limit=None):
    import ioc_fem
    from ioc_fem.files.overrides import parse_set

    problem = ioc_fem.load(name, parse_set([s for s in settings.split(";") if s]))
    if kind == "yardstick":
        return yardstick(problem)
    import ipopt_baseline

    return ipopt_baseline.solve(problem, kind, float(limit)) | {"cells": len(problem.mesh.cells)}


def print_table(lines):
    """As Markdown. The first line is the heading."""
    head, *rows = lines
    for line in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(map(str, line)) + " |", flush=True)
    print()


if __name__ == "__main__":
    print(json.dumps(run_task(*sys.argv[1:])))
