"""Public mesh files of many programs, whose true counts and measures are known."""

import csv

import pytest

import ioc_fem
from ioc_fem.readers.mesh_file import read_mesh
from ioc_fem.readers.quality import describe


def index(corpus, *expected):
    with (corpus / "meshes/INDEX.tsv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["expect"] in expected]
    assert rows
    return [(corpus / "meshes" / row["file"], row) for row in rows]


def test_counts_and_measures(corpus):
    for path, row in index(corpus, "read", "split"):
        mesh = read_mesh(path)
        facts = describe(mesh)
        assert facts["measure"] == pytest.approx(float(row["measure"]), rel=1e-12), path
        assert facts["dimension"] == int(row["dimension"]), path
        assert facts["vertices"] == int(row["vertices"]), path
        assert len(set(mesh.source_cell.tolist())) == int(row["cells"]), path
        assert (facts["cells"] > int(row["cells"])) == (row["expect"] == "split"), path
        assert mesh.warnings == (), path


def test_refusals(corpus):
    for path, _ in index(corpus, "refuse"):
        with pytest.raises(ioc_fem.InputError, match=r"curved|outline|overlap|no nodes"):
            read_mesh(path)


def test_every_mesh_with_an_interior_vertex_solves(corpus):
    for path, _ in index(corpus, "read", "split"):
        facts = describe(read_mesh(path))
        if facts["interior_vertices"]:
            middle = [(low + high) / 2 for low, high in facts["bounds"]]
            size = facts["measure"] ** (1 / facts["dimension"])
            keys = {
                "mesh.file": path,
                "lower.alpha": 1e-2 * size**4,
                "upper.beta": 1e-2 * size**2,
                "upper.u_o": f"(x + y + z - {sum(middle)})/{size}",
                "upper.zeta": 0.1,
            }
            solution = ioc_fem.solve(ioc_fem.load("poisson-hard", keys))
            assert solution.status == "converged", path
