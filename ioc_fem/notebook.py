"""What objects of any layer do in a Jupyter notebook. Outside one, nothing here runs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any, ClassVar

from ioc_fem.clock import Deadline

QUIET, REFRESH = 1.0, 0.25  # seconds before a line of progress first shows, and between updates


class Shown:
    """A notebook shows the object as a table or a picture."""

    _render: ClassVar[Callable[[Any], str]]  # set by the package's top, which knows the plots

    def _repr_html_(self) -> str:
        return Shown._render(self)


def _in_kernel() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def show_once(figure: Any) -> None:
    """A cell shows its value, and then all open figures. So one that has been shown is closed."""
    if _in_kernel() and "inline" in sys.modules["matplotlib"].get_backend():
        figure._repr_mimebundle_ = partial(_close, figure)


def _close(figure: Any, **_: Any) -> None:
    if hasattr(figure, "number"):
        import_module("matplotlib.pyplot").close(figure)


@contextmanager
def live_line() -> Iterator[Callable[[object], None] | None]:
    """Keeps one line below the cell up to date while slow work runs. None outside a kernel."""
    if not _in_kernel():
        yield None
        return
    handle: Any = None
    due = Deadline.after(QUIET)

    def show(line: object) -> None:
        nonlocal handle, due
        if not due.left:
            content, due = {"text/plain": str(line)}, Deadline.after(REFRESH)
            if handle is None:
                handle = import_module("IPython.display").display(
                    content, raw=True, display_id=True
                )
            else:
                handle.update(content, raw=True)

    try:
        yield show
    finally:
        if handle is not None:
            handle.update({"text/plain": ""}, raw=True)
