"""The cost of `auto` against mesh size, beside IPOPT and one Poisson solve (docs/evidence.md).

    python experiments/speed.py [PART ...] [--plain PYTHON] [--out DIR]

The parts are scaling, ipopt, meshes, tight, plain and report; the default is all. Every run is a
process of its own, and ours is the whole `solve --no-plots` command. `--plain` names the Python of
an installation without extras. Run it on an idle machine.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import ours, task

HERE = Path(__file__).parent
TIMED = ("paper-2", "saddle", "plateau", "poisson")
IPOPT_SECONDS = 60


def scaling(_):
    for n in (32, 64, 128, 256, 512, 1024):
        divisions = f"mesh.divisions={n}"
        yield "yardstick", "square", task("yardstick", "paper-2", divisions)
        for name in TIMED[: 1 if n == 1024 else None]:
            yield "auto", name, ours(name, [divisions])


def ipopt(_):
    """The better homotopy counts, so the second gets only as long as the first took."""
    for name in TIMED:
        for n in (32, 64 if name in ("plateau", "poisson") else 128):
            limit = IPOPT_SECONDS
            for homotopy in ("penalty", "scholtes"):
                result = task(homotopy, name, f"mesh.divisions={n}", limit)
                limit = result["seconds"] if result["status"] == "converged" else limit
                yield homotopy, name, result


def meshes(_):
    """Tetrahedra, and a Gmsh file that has no hierarchy."""
    for n, names in ((32, ("saddle", "poisson")), (56, ("saddle",))):
        box = ["mesh.shape=box", "mesh.bounds=[[0,2],[0,2],[0,2]]", f"mesh.divisions={n}"]
        if n == 32:
            yield "yardstick", "box", task("yardstick", "saddle", ";".join(box))
        for name in names:
            yield "auto", f"{name}, box", ours(name, box)
    if not shutil.which("gmsh"):
        print("skipped the unstructured mesh: gmsh is not installed", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        file, script = f"{folder}/plate.msh", HERE.parent / "meshes/plate.geo"
        command = ["gmsh", "-2", script, "-clscale", "0.1", "-bin", "-o", file]
        subprocess.run(command, check=True, capture_output=True)
        mesh = [f"mesh={{file='{file}'}}"]
        yield "yardstick", "Gmsh", task("yardstick", "plate", mesh[0])
        for name in ("saddle", "plate"):
            yield "auto", f"{name}, Gmsh", ours(name, mesh)


def tight(_):
    for name in ("paper-1", *TIMED, "poisson-hard"):
        for n in (8, 16, 32, 64, 128, 256):
            yield "tight", name, ours(name, [f"mesh.divisions={n}"], tolerance=1e-8)


def plain(arguments):
    for name in TIMED if arguments.plain else ():
        for n in (64 if name in ("plateau", "poisson") else 128, 512):
            yield "plain", name, ours(name, [f"mesh.divisions={n}"], python=arguments.plain)


PARTS = {part.__name__: part for part in (scaling, ipopt, meshes, tight, plain)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=[*PARTS, "report"])
    parser.add_argument("--plain")
    parser.add_argument("--out", type=Path, default=Path("out/speed"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for part in (part for part in PARTS if part in arguments.parts):
        with (arguments.out / f"{part}.jsonl").open("w") as file:
            for solver, problem, result in PARTS[part](arguments):
                line = json.dumps({"solver": solver, "problem": problem, **result})
                print(line, file=file, flush=True)
                print(line, file=sys.stderr)
    if "report" in arguments.parts:
        import speed_report

        speed_report.write(arguments.out)


if __name__ == "__main__":
    main()
