"""Time and file size of the figures of one result, as the mesh grows.

python experiments/drawing.py [DIVISIONS ...]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import ioc_fem
import ioc_fem.plots.result_figures  # Matplotlib's import is not part of the drawing
from ioc_fem.plots.result_report import write_report

print("| Cells | All figures as PNG, and the report | `fields.pdf` | `surface.pdf` |")
print("|---|---|---|---|")
for divisions in map(int, sys.argv[1:] or (8, 64, 512)):
    solution = ioc_fem.solve(ioc_fem.load("saddle", {"mesh.divisions": divisions}))
    with TemporaryDirectory() as name:
        began = process_time()
        write_report(solution, Path(name))
        seconds = process_time() - began
        write_report(solution, Path(name), suffix="pdf")
        sizes = [Path(name, f"{own}.pdf").stat().st_size / 1000 for own in ("fields", "surface")]
    print(f"| {len(solution.u):,} | {seconds:.1f} s | {sizes[0]:.0f} kB | {sizes[1]:.0f} kB |")
