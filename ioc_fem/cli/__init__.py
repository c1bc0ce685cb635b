"""The `ioc-fem` command. Each command imports its work lazily, so that `--help` answers at once."""

import atexit
import gc
from typing import Annotated

import typer

import ioc_fem
from ioc_fem.cli.check import check
from ioc_fem.cli.console import guarded
from ioc_fem.cli.error_bars import error_bars
from ioc_fem.cli.example import example
from ioc_fem.cli.mesh import mesh
from ioc_fem.cli.plot import plot
from ioc_fem.cli.predict import predict
from ioc_fem.cli.reproduce import reproduce
from ioc_fem.cli.solve import solve
from ioc_fem.cli.study import study

app = typer.Typer(
    help="Inverse optimal control by finite elements.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"ioc-fem {ioc_fem.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


for command in (solve, error_bars, predict, check, study, plot, reproduce, mesh, example):
    app.command()(guarded(command))


def main() -> None:
    # Imports make many objects and no garbage. Searching them for cycles, as they come and again
    # at exit, costs more than a small solve.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    app(prog_name="ioc-fem")
