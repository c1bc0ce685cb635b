"""`ioc-fem mesh`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ioc_fem.cli.console import JsonFlag, note, print_json

_HELP = "A mesh file; or a problem file, an example's name or a result folder, for its mesh."


def mesh(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=_HELP, readable=False)],
    as_json: JsonFlag = False,
) -> None:
    """Say what a mesh file holds and names, what was repaired, and how good its cells are."""
    facts = _facts(file)
    for warning in facts["warnings"]:
        note(f"warning: {file}: {warning}")
    if as_json:
        print_json(facts)
        return
    print(file)
    for label, text in _lines(facts):
        print(f"  {label:<11} {text}")


def _facts(file: Path) -> dict[str, Any]:
    from ioc_fem.files import examples
    from ioc_fem.readers.mesh_file import clean_mesh, read_mesh
    from ioc_fem.readers.quality import describe

    is_result = os.path.isfile(file / "result.json")  # noqa: PTH113 (a name may be too long)
    is_example = not os.path.exists(file) and str(file) in examples.summaries()  # noqa: PTH110
    if not (is_result or is_example or file.suffix.lower() == ".toml"):
        return describe(read_mesh(file))
    from ioc_fem.files.problem_file import load
    from ioc_fem.files.result_files import read_problem

    own = (read_problem(file) if is_result else load(file)).mesh
    blocks = [(("line", "triangle", "tetra")[own.dimension - 1], own.cells)]
    return describe(
        own.source or clean_mesh(own.coordinates, blocks), (own.regions, own.boundaries)
    )


def _lines(facts: dict[str, Any]) -> list[tuple[str, str]]:
    d, quality = facts["dimension"], facts["quality"]
    bounds = zip("xyz", facts["bounds"], strict=True)
    lines = [
        ("dimension", str(d)),
        ("cells", f"{facts['cells']:,} ({('intervals', 'triangles', 'tetrahedra')[d - 1]})"),
        ("vertices", f"{facts['vertices']:,} ({facts['interior_vertices']:,} interior)"),
        (("length", "area", "volume")[d - 1], f"{facts['measure']:.10g}"),
        ("bounds", ", ".join(f"{axis} in [{a:.6g}, {b:.6g}]" for axis, (a, b) in bounds)),
        ("pieces", str(facts["pieces"])),
        ("edges", f"{quality['shortest_edge']:.4g} to {quality['longest_edge']:.4g} long"),
    ]
    if d > 1:
        angles = f"{quality['smallest_angle']:.1f}° to {quality['largest_angle']:.1f}°"
        shape = f"worst {quality['worst_shape']:.3g}, median {quality['median_shape']:.3g}"
        lines += [
            ("angles", f"{angles} between faces" if d == 3 else angles),
            ("quality", f"{shape} (1 is equilateral)"),
        ]
    for group in facts["regions"]:
        lines.append(("region", _group(group, "cells", d)))
    for group in facts["boundaries"]:
        lines.append(("boundary", _group(group, "facets", d - 1)))
    for place in ("point", "cell"):
        if names := facts[f"{place}_data"]:
            lines.append((f"{place} data", ", ".join(map(repr, names))))
    return lines + [("repaired", repair) for repair in facts["repairs"] or ["nothing"]]


def _group(group: dict[str, Any], members: str, d: int) -> str:
    from ioc_fem.readers.groups import Label
    from ioc_fem.readers.text import plural

    label = Label(group["name"] or "", group["number"]).described()
    if not group[members]:
        return f"{label}: lies inside the domain"
    size = f", {('length', 'area', 'volume')[d - 1]} {group['measure']:.6g}" if d else ""
    return f"{label}: {plural(group[members], members[:-1])}{size}"
