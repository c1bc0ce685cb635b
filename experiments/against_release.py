"""Solve problem files with this checkout and with an earlier commit, side by side.

    python experiments/against_release.py ea43430 FOLDER_OR_FILE... [--certify]

Each problem is solved by both in turn, on one thread, so that a drift of the machine hits both.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

from timing import print_table

ROOT = Path(__file__).parents[1]
COMPARED = ("status", "objective", "w", "steps", "verdict", "bound")


def serve(certify):
    """Answer each path on standard input with a line of JSON."""
    import ioc_fem

    warnings.simplefilter("ignore")
    for line in sys.stdin:
        began = time.process_time()
        found = ioc_fem.solve(ioc_fem.load(line.strip()), certify=certify)
        answer = {
            "seconds": time.process_time() - began,
            "status": found.status,
            "objective": found.objective,
            "w": hashlib.sha256(found.w.tobytes()).hexdigest()[:8],
            "steps": len(found.history),
            "verdict": str(found.stationarity),
            "bound": found.lower_bound,
        }
        print(json.dumps(answer), flush=True)


def server(tree, certify):
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    return subprocess.Popen(
        [sys.executable, __file__, "serve", *["--certify"] * certify],
        env=os.environ | one_thread | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(process, path):
    print(path, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


@contextmanager
def checked_out(commit):
    with tempfile.TemporaryDirectory() as tree:
        archive = subprocess.check_output(["git", "archive", commit, "ioc_fem"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        yield tree


def compare(commit, paths, certify):
    rows, totals = [["problem", "seconds then", "now", "differences"]], [0.0, 0.0]
    with checked_out(commit) as tree, server(tree, certify) as then, server(ROOT, certify) as now:
        for process in (then, now):
            ask(process, "poisson")  # loads the libraries
        for path in paths:
            old, new = ask(then, path), ask(now, path)
            changed = [f"{k}: {old[k]} to {new[k]}" for k in COMPARED if old[k] != new[k]]
            seconds = old["seconds"], new["seconds"]
            totals = [a + b for a, b in zip(totals, seconds, strict=True)]
            rows.append([path.stem, *(f"{s:.2f}" for s in seconds), "; ".join(changed)])
    print_table(rows)
    same = sum(not row[-1] for row in rows[1:])
    print(f"{same} of {len(paths)} agree to the last bit; time ratio {totals[1] / totals[0]:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("problems", nargs="*", type=Path)
    parser.add_argument("--certify", action="store_true")
    given = parser.parse_args()
    if given.commit == "serve":
        serve(given.certify)
    else:
        found = [sorted(p.glob("*.toml")) if p.is_dir() else [p] for p in given.problems]
        compare(given.commit, [path for paths in found for path in paths], given.certify)
