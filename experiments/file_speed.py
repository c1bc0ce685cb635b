"""Time reading a mesh against meshio alone, and saving a result against solving for it.

Times are CPU seconds.

python experiments/file_speed.py [DIVISIONS]
"""

import sys
import tempfile
from pathlib import Path
from time import process_time

import meshio

import ioc_fem
from ioc_fem.files import folder
from ioc_fem.readers.mesh_file import read_mesh


def seconds(function, *arguments):
    began = process_time()
    function(*arguments)
    return process_time() - began


def main(divisions):
    problem, began = ioc_fem.load("paper-2", {"mesh.divisions": divisions}), process_time()
    solution = ioc_fem.solve(problem)
    solve = process_time() - began
    mesh = solution.mesh
    grid = meshio.Mesh(mesh.coordinates, [("triangle", mesh.cells)])
    print(f"{len(mesh.cells):,} triangles; solve {solve:.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        save, read = seconds(folder.save, solution, out), seconds(folder.read, out)
        size = sum(path.stat().st_size for path in out.rglob("*")) / 1e6
        print(f"result folder: {size:.0f} MB, save {save:.2f} s, open {read:.2f} s")
        for name, form, binary in (("a.msh", "gmsh22", False), ("b.msh", "gmsh", True)):
            meshio.write(path := Path(scratch, name), grid, form, binary=binary)
            ours, theirs = seconds(read_mesh, path), seconds(meshio.gmsh.read, path)
            print(f"{form}, {binary=}: read and checked {ours:.2f} s, meshio alone {theirs:.2f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 512)
