"""Someone who types a page's blocks one after another, in the working directory.

Commands run in this process, since starting Python for each would take longer than they do.
"""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
from contextlib import redirect_stdout
from io import StringIO
from math import isclose
from pathlib import Path
from unittest.mock import patch

import tomli_w
import typer
from typer.testing import CliRunner

import ioc_fem
from ioc_fem.cli import app
from ioc_fem.files import examples
from tests.docs.pages import ROOT, blocks, name, targets

# What a TOML block leaves out.
PROBLEM = {
    "mesh": {"shape": "rectangle"},
    "operator": {"kind": "poisson"},
    "lower": {"alpha": 0.01},
    "upper": {"u_o": "4*x - 1"},
}


DRAWING = ("solve", "error-bars", "predict", "study")
TOKEN = re.compile(r"(\d+\.\d+(?:e[-+]\d+)?|\d+e[-+]\d+)|(\d+|\S)")


class Reader:
    def __init__(self, draws=False):
        """Unless the reader `draws`, commands get `--no-plots`, since figures take the longest."""
        self.variables, self.draws = {}, draws

    def read(self, page):
        """Download the data files that the page links to, and follow its blocks."""
        for file, _ in targets(page):
            if file.parent == examples.FOLDER:
                shutil.copy(file, file.name)
        for block in blocks(page):
            try:
                self.follow(block)
            except Exception as error:
                error.add_note(f"in the block at {name(page)}:{block.line}")
                raise
        return self.variables

    def follow(self, block):
        if block.file and block.runs:
            Path(block.file).write_text(block.text, encoding="utf-8")
        elif block.language == "python":
            code = compile(block.text, "<block>", "exec")
            if block.runs:
                compare(block.output, printed(exec, code, self.variables))
        elif block.language == "toml":
            tables = tomllib.loads(block.text)
            if "project" in tables:
                assert set(tables["project"]["entry-points"]) == {"ioc_fem.operators"}
            elif block.runs:
                solve(tables)
        elif block.language in ("sh", "console"):
            for words, shown in commands(block):
                if block.runs:
                    self.run(words, shown)
                else:
                    inspect(words)
        else:
            passive = ("text", "{toctree}", "{eval-rst}")
            assert block.language in passive, f"no way to run {block.language!r}"

    def run(self, words, shown=None):
        match words:
            case ["ioc-fem", *arguments, ">", file]:
                Path(file).write_text(ioc_fem_command(arguments, shown), encoding="utf-8")
            case ["ioc-fem", command, *arguments] if command in DRAWING and not self.draws:
                ioc_fem_command([command, *arguments, "--no-plots"], shown)
            case ["ioc-fem", *arguments]:
                ioc_fem_command(arguments, shown)
            case _:
                raise AssertionError(f"cannot run {words}; mark the block '# not run: why'")


def printed(function, *arguments):
    with redirect_stdout(StringIO()) as stream:
        function(*arguments)
    return stream.getvalue()


def compare(shown, output):
    """`...` stands for any text, white space does not count, and decimals may be off by 1 %."""
    if not shown:
        return
    found, start = TOKEN.findall(output), 0
    parts = [TOKEN.findall(part) for part in shown.split("...")]
    for i, part in enumerate(parts):
        last = len(found) - len(part)
        places = [
            at
            for at in range(start, last + 1)
            if (i > 0 or at == 0) and (i < len(parts) - 1 or at == last)
            if all(map(alike, part, found[at : at + len(part)]))
        ]
        assert places, f"the page shows\n{shown}\nbut the output is\n{output}"
        start = places[0] + len(part)


def alike(shown, found):
    if shown[0] and found[0]:
        return isclose(float(shown[0]), float(found[0]), rel_tol=0.01)
    return shown == found


def commands(block):
    """The words of each command, and the output that the page shows for it."""
    text = block.text.replace("\\\n", " ")
    typed = re.split(r"(?m)^\$ ", text)[1:] if block.language == "console" else text.splitlines()
    assert typed, "a console block needs a line that starts with '$ '"
    for entry in typed:
        line, _, shown = entry.partition("\n")
        if words := shlex.split(line, comments=True):
            unquoted = re.sub(r"'[^']*'|\"[^\"$`]*\"", "", line).partition(" #")[0]
            assert not re.search(r"[][*?${}()|&;<`]", unquoted), f"a shell would change: {line}"
            yield words, shown


def ioc_fem_command(arguments, shown):
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    refused = bool(shown) and shown.startswith("error:")
    assert done.exit_code == (2 if refused else 0), done.output
    warnings = re.findall(r"(?m)^warning: .*\n", done.stderr)  # among the lines of progress
    compare(shown, done.stderr if refused else "".join(warnings) + done.stdout)
    return done.stdout


def solve(tables):
    """Solve a whole problem file, or `PROBLEM` with the keys of a part of one."""
    if tables.keys() >= PROBLEM.keys():
        whole, keys = tables, {}
    else:
        whole = PROBLEM
        keys = {f"{table}.{key}": own[key] for table, own in tables.items() for key in own}
    Path("block.toml").write_text(tomli_w.dumps(whole), encoding="utf-8")
    assert ioc_fem.solve(ioc_fem.load("block.toml", keys)).status == "converged"


def inspect(words):
    """Check without running it that a command's target, extra or script exists, and its flags."""
    match words:
        case ["ioc-fem", command, *arguments]:
            typer.main.get_command(app).commands[command].make_context(command, arguments)
        case ["make", target]:
            makefile = (ROOT / "Makefile").read_text(encoding="utf-8")
            assert f"\n{target}:" in makefile, f"the Makefile has no target {target}"
        case ["pip", "install", requirement] if requirement.startswith("."):
            project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))[
                "project"
            ]
            assert set(re.findall(r"[\w-]+", requirement)) <= set(project["optional-dependencies"])
        case ["dask", command, *arguments]:
            from distributed.cli import dask_scheduler, dask_worker

            module = {"scheduler": dask_scheduler, "worker": dask_worker}[command]
            module.main.make_context(command, arguments)
        case ["python", "-m", module, *arguments]:
            inspect(["python", f"{module.replace('.', '/')}.py", *arguments])
        case ["python", script, *arguments]:
            path = ROOT / script
            with patch.object(sys, "path", [str(path.parent), *sys.path]):
                usage = runpy.run_path(str(path))["__doc__"]  # its imports must work too
            known = {*re.findall(r"[\w-]+", usage), *re.findall(r'"(--[\w-]+)"', path.read_text())}
            for before, word in zip([script, *arguments], arguments, strict=False):
                is_value = before.startswith("--") and not word.startswith("--")
                assert is_value or word in known, f"{script} does not take {word}"
        case [script]:
            assert (ROOT / script).is_file(), f"there is no {script}"
        case _:
            raise AssertionError(f"no way to check {words}")
