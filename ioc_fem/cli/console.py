"""What all commands share: output streams, the progress line and exit statuses."""

from __future__ import annotations

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ioc_fem.clock import Deadline
from ioc_fem.errors import InputError, LinearSolveError

if TYPE_CHECKING:
    from ioc_fem.solvers.run import Progress, Step

NOT_CONVERGED = 1
BAD_INPUT = 2

ProblemArgument = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A problem file, or the name of a shipped example.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
NoPlotsFlag = Annotated[bool, typer.Option("--no-plots", help="Draw no figures.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key; may be repeated."),
]


def note(text: str) -> None:
    """Progress and warnings go to standard error."""
    with suppress(OSError):  # a log on a full disk must not end the work, or change its status
        print(text, file=sys.stderr, flush=True)


def print_json(record: Any) -> None:
    print(json.dumps(record, indent=2, allow_nan=False))


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turn bad input into a message and exit status 2; with `--json`, into an object too."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        for stream in (sys.stdout, sys.stderr):  # Greek letters, on a terminal that lacks them
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
                return command(**arguments)
        except InputError as error:
            message = str(error)
        except LinearSolveError as error:
            message = f"the problem is too badly scaled: {error}"
        except BrokenPipeError:
            raise
        except OSError as error:
            message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        except MemoryError as error:
            cause = f" ({text})" if (text := str(error) or str(error.__cause__ or "")) else ""
            message = f"not enough memory for this problem{cause}; use a coarser mesh"
        note(f"error: {message}")
        if arguments.get("as_json"):
            print_json({"status": "bad_input", "error": message})
        raise typer.Exit(BAD_INPUT)

    return run


@contextmanager
def solver_progress() -> Iterator[Progress]:
    """A live line on a terminal; elsewhere a line per mesh, and one every ten seconds.

    Each trial of β gets a line that stays, and so do the best parameters so far.
    """
    from ioc_fem.solvers.run import TRIAL

    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status("assembling") as status:

            def show(step: Step) -> None:
                status.update(str(step))
                if step.kind == TRIAL:
                    status.console.print(str(step), highlight=False)

            yield show
        return
    cells, quiet = 0, Deadline()

    def log(step: Step) -> None:
        nonlocal cells, quiet
        if step.cells != cells or step.kind == TRIAL or not quiet.left:
            cells, quiet = step.cells, Deadline.after(10)
            note(str(step))

    yield log
