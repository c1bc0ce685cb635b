import errno
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Barrier

import meshio
import numpy as np
import pytest

import ioc_fem
from ioc_fem import InputError
from ioc_fem.core.residuals import residuals
from ioc_fem.files import folder, vtu
from ioc_fem.files.atomic import files_in, locked, write_atomic
from ioc_fem.files.stored import operators as stored_operators
from ioc_fem.model.assembly import discretise
from ioc_fem.readers import limits
from tests.core.unknowns import unknowns
from tests.files.problems import PROBLEMS

FIELDS = ("u", "xi", "p", "mu", "nu", "w", "lam")


@pytest.fixture(scope="module")
def first():
    return ioc_fem.solve(ioc_fem.load("poisson", {"mesh.divisions": 4}))


@pytest.fixture(scope="module")
def second():
    return ioc_fem.solve(ioc_fem.load("paper-2", {"mesh.divisions": 3}))


def contents(path):
    return {name: (path / name).read_bytes() for name in files_in(path)}


def draw(name):
    return lambda staged: (staged / name).write_text("a figure")


def assert_solves(result, problem):
    kktr = discretise(problem).kktr
    assert residuals(kktr, unknowns(result, problem)).largest < 1e-8
    objective = kktr.objective(result.u, result.w[~problem.mesh.boundary])
    assert objective == pytest.approx(result.objective, rel=1e-12)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_moved_folder_holds_the_result_and_its_problem(tmp_path, name):
    solution = ioc_fem.solve(PROBLEMS[name]())
    folder.save(solution, tmp_path / "new/out")
    moved = (tmp_path / "new/out").rename(tmp_path / "moved")
    back = folder.read(moved)
    for field in (*FIELDS, "y"):
        np.testing.assert_array_equal(getattr(back, field), getattr(solution, field))
    assert back.mesh.same_as(solution.mesh)
    assert (back.history, back.problem.solver) == (solution.history, solution.problem.solver)
    assert folder.record(back) == json.loads((moved / "result.json").read_text())
    assert_solves(solution, back.problem)
    assert_solves(solution, ioc_fem.load(moved / "resolved.toml"))
    assert ioc_fem.check(back.problem, back.u, back.w).stationarity.M

    folder.save(back, moved)
    assert_solves(solution, folder.read_problem(moved))


def test_measured_data_is_stored_for_finer_meshes_too(tmp_path):
    problem = PROBLEMS["measured"]()
    folder.save(ioc_fem.solve(problem), tmp_path)
    finer = ioc_fem.load(tmp_path / "resolved.toml", {"mesh.refine": 2})
    np.testing.assert_allclose(
        discretise(finer).kktr.c.terms[0].u_o, discretise(problem.refined()).kktr.c.terms[0].u_o
    )


def test_what_could_not_be_stored_says_so_and_still_opens(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_operators, "DENSE_CELLS", 8)
    for name, message in (("products only", "only products"), ("all in Python", "only at the")):
        folder.save(ioc_fem.solve(PROBLEMS[name]()), tmp_path)
        with pytest.raises(InputError, match=message):
            ioc_fem.solve(folder.read(tmp_path).problem)


def test_other_programs_see_the_fields_in_the_mesh_files_coordinates(tmp_path, first):
    tilted = ioc_fem.solve(PROBLEMS["tilted"]())
    folder.save(tilted, tmp_path)
    np.testing.assert_array_equal(
        meshio.read(tmp_path / "solution.vtu").points, tilted.mesh.coordinates
    )
    folder.save(first, tmp_path)
    grid = meshio.read(tmp_path / "solution.vtu")
    assert list(grid.cell_data) == [*FIELDS[:5], "w_unseen", "w_indirect", "u_o", "residual_u"]
    assert list(grid.point_data) == ["w", "lambda", "y"]
    assert {a.dtype for a in [*grid.point_data.values(), *grid.cell_data["u"]]} == {np.dtype(float)}
    a, b, c = grid.points[grid.cells[0].data.T]
    assert np.cross(b - a, c - a)[:, 2].min() > 0


def test_the_history_has_a_column_of_notes_only_if_there_are_any(tmp_path, first):
    for note, columns in (("", 6), ("stalled, twice", 7)):
        history = tuple(replace(step, note=note) for step in first.history)
        folder.save(replace(first, history=history), tmp_path)
        assert (tmp_path / "history.csv").read_text().split("\n")[0].count(",") == columns - 1
        assert folder.read(tmp_path).history == history


def test_json_has_no_nan(tmp_path, first):
    folder.save(replace(first, objective=np.float64("nan")), tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["objective"] is None
    assert np.isnan(folder.read(tmp_path).objective)


def test_earlier_results_and_other_files_are_kept(tmp_path, first, second):
    (tmp_path / "notes.txt").write_text("mine")
    assert folder.save(first, tmp_path, draw("u.png")) is None
    assert folder.extend(tmp_path, draw("u.pdf")) == [tmp_path / "u.pdf"]
    before = contents(tmp_path)
    (tmp_path / "w.png").write_text("mine too")
    earlier = folder.save(second, tmp_path, draw("w.png"))
    assert contents(earlier) | {"notes.txt": b"mine"} == before | {"w.png": b"mine too"}
    assert folder.read(earlier).objective == first.objective
    assert folder.read(tmp_path).objective == second.objective
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not list(tmp_path.glob("u.*"))
    assert folder.save(first, tmp_path) == tmp_path / "earlier/2"


def test_drawing_again_keeps_a_users_file_of_the_same_name(tmp_path, first):
    folder.save(first, tmp_path, draw("u.png"))
    (tmp_path / "u.pdf").write_text("mine")
    for name in ("u.png", "u.pdf", "u.pdf"):
        folder.extend(tmp_path, draw(name))
    assert contents(tmp_path / "earlier") == {"1/u.pdf": b"mine"}


def failing(error):
    def fail(staged):
        draw("half.png")(staged)
        raise error

    return fail


@pytest.mark.parametrize("error", [RuntimeError, MemoryError, FileNotFoundError, KeyboardInterrupt])
def test_failing_figures_lose_no_result(tmp_path, first, error):
    stopped = error is KeyboardInterrupt
    with pytest.raises(error) if stopped else pytest.warns(UserWarning, match="without figures"):
        folder.save(first, tmp_path / "out", failing(error))
    assert folder.read(tmp_path / "out").objective == first.objective
    assert not list(tmp_path.rglob("half.png"))


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EFBIG])
def test_a_disk_that_fills_during_the_figures_changes_nothing(tmp_path, first, second, code):
    folder.save(first, tmp_path / "out")
    before = contents(tmp_path)
    for name in ("out", "new"):
        with pytest.raises(InputError, match="cannot be written"):
            folder.save(second, tmp_path / name, failing(OSError(code, os.strerror(code))))
    assert contents(tmp_path) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_the_exit_status_agrees_with_the_folder_when_the_figures_do_not_fit(tmp_path, first):
    folder.save(first, tmp_path)
    before = contents(tmp_path)
    limited = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (30_000,) * 2); import ioc_fem.cli"
    command = [sys.executable, "-Bc", f"{limited}; ioc_fem.cli.main()", "solve", "paper-2"]
    done = subprocess.run([*command, "--out", tmp_path], capture_output=True, text=True)
    assert done.returncode == 2 and "cannot be written: File too large" in done.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize("exists", [False, True])
def test_saves_into_one_folder_at_once_all_stay_whole(tmp_path, first, second, exists):
    out, results = (
        tmp_path / "out",
        [replace(r, iterations=k) for k, r in enumerate([first, second] * 3)],
    )
    if exists:
        out.mkdir()
    together = Barrier(len(results))
    with ThreadPoolExecutor(len(results)) as pool:
        list(pool.map(lambda r: folder.save(r, out, lambda _: together.wait(60)), results))
    stored = [folder.read(path) for path in (out, *(out / "earlier").iterdir())]
    assert sorted(result.iterations for result in stored) == list(range(len(results)))
    for result in stored:
        np.testing.assert_array_equal(result.u, results[result.iterations].u)
    assert not list(tmp_path.rglob(".ioc-fem*"))


def test_a_folder_that_stays_locked_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "PATIENCE", 0)
    with locked(tmp_path), pytest.raises(InputError, match="another command is running"):
        folder.check_destination(tmp_path)
    folder.check_destination(tmp_path)


def test_figures_never_join_a_result_that_came_while_they_were_drawn(tmp_path, first, second):
    def overtaken(staged):
        draw("u.png")(staged)
        folder.save(second, tmp_path)

    folder.save(first, tmp_path)
    with pytest.raises(InputError, match="new result meanwhile"):
        folder.extend(tmp_path, overtaken)
    assert not list(tmp_path.rglob("u.png"))


@pytest.mark.parametrize("name", ["mesh", "sets", "operator", "objective", "upper.zeta"])
def test_stored_arrays_that_inflate_past_the_limit_are_refused(tmp_path, monkeypatch, name):
    out = shutil.copytree(Path(__file__).parent / "format-1/all-in-python", tmp_path / "out")
    monkeypatch.setattr(limits, "ANY_ARRAY_BYTES", 2**20)
    np.savez_compressed(out / f"resolved/{name}.npz", a=np.zeros(2**20))
    with pytest.raises(InputError, match=rf"{name}\.npz: .*limit"):
        folder.read(out)


@pytest.mark.parametrize(
    ("owner", "call", "when"),
    [
        (vtu, "b64encode", 2),
        (np, "savez", 1),
        (os, "fsync", 3),
        (Path, "replace", 0),
        (Path, "replace", 5),
    ],
)
def test_a_full_disk_changes_nothing(tmp_path, monkeypatch, first, second, owner, call, when):
    folder.save(first, tmp_path)
    before, real, calls = contents(tmp_path), getattr(owner, call), iter(range(99))

    def fill(*arguments, **keywords):
        if next(calls) == when:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(*arguments, **keywords)

    monkeypatch.setattr(owner, call, fill)
    with pytest.raises(InputError, match="cannot be written: No space left"):
        folder.save(second, tmp_path)
    assert contents(tmp_path) == before


CRASH = """
import os, sys, ioc_fem
from ioc_fem.files import folder
result = ioc_fem.solve(ioc_fem.load("paper-2", {"mesh.divisions": 3}))
for step in range(0, 27, 3):
    if not os.fork():
        steps = iter(range(999))
        def crash(event, _):
            if event in ("os.rename", "os.remove", "os.link") and next(steps) == step:
                os._exit(0)
        sys.addaudithook(crash)
        folder.save(result, f"{sys.argv[1]}/{step}")
        os._exit(0)
    os.wait()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_crash_at_any_stage_leaves_whole_results_only(tmp_path, first, second):
    for step in range(0, 27, 3):
        folder.save(first, tmp_path / str(step))
    subprocess.run([sys.executable, "-c", CRASH, tmp_path], check=True, timeout=300)
    outcomes = set()
    for out in tmp_path.iterdir():
        whole = [p for p in (out, out / "earlier/1") if (p / "result.json").exists()]
        names = tuple(folder.read(path).problem.name for path in whole)
        assert "poisson" in names
        outcomes.add(names)
        folder.save(second, out)
    assert {("poisson",), ("paper-2", "poisson")} <= outcomes


def test_destinations_that_are_refused_before_any_work(tmp_path):
    (tmp_path / "result.json").write_text("{}")
    for path, message in (
        (tmp_path, "not part of a result"),
        (tmp_path / "result.json/a", "is a file"),
    ):
        with pytest.raises(InputError, match=message):
            folder.check_destination(path)
    folder.check_destination(tmp_path / "a/b")
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]


def test_write_atomic_keeps_the_old_content_on_failure(tmp_path, monkeypatch):
    write_atomic(tmp_path / "a/b", b"old")
    monkeypatch.setattr(os, "fsync", lambda _: os.stat(tmp_path / "gone"))  # noqa: PTH116
    with pytest.raises(InputError, match="cannot be written"):
        write_atomic(tmp_path / "a/b", b"new")
    assert contents(tmp_path) == {"a/b": b"old"}


def test_a_damaged_folder_is_bad_input(tmp_path, first):
    folder.save(first, tmp_path)
    for name in set(files_in(tmp_path)) - {folder.MANIFEST}:
        content = (tmp_path / name).read_bytes()
        (tmp_path / name).write_bytes(content[: 60 if name == "history.csv" else len(content) // 2])
        with pytest.raises(InputError, match=name):
            folder.read(tmp_path)
        (tmp_path / name).write_bytes(content)
    (tmp_path / "result.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="format 2"):
        folder.read(tmp_path)


@pytest.mark.parametrize("name", ["all-in-python", "measured"])
def test_folders_of_format_1_open_for_ever(tmp_path, name):
    """These folders are never written again. If this fails, users' results no longer open."""
    result = folder.read(
        shutil.copytree(Path(__file__).parent / "format-1" / name, tmp_path / name)
    )
    assert (result.status, result.stationarity.M) == ("converged", True)
    assert_solves(result, result.problem)
    assert len(result.y) == len(result.w)
