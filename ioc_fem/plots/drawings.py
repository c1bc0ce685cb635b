"""All figures of a folder, drawn whatever the user's Matplotlib settings are."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ioc_fem.checks import one_of
from ioc_fem.plots.html import Picture

if TYPE_CHECKING:
    from ioc_fem.plots.figure_spec import FigureSpec

FORMATS = ("png", "pdf", "svg")
Specs = Callable[[], Iterable["FigureSpec"]]


@dataclass(frozen=True)
class Drawings:
    files: dict[str, bytes] = field(default_factory=dict)  # by file name
    captioned: dict[str, Picture] = field(default_factory=dict)  # by the figure's name

    def pictures(self, *names: str) -> list[Picture]:
        return [self.captioned[name] for name in names if name in self.captioned]

    def add(self, spec: FigureSpec, suffix: str, inches: float | None) -> None:
        drawn = spec.render({suffix, "png"} if spec.caption else {suffix}, inches)
        self.files[f"{spec.name}.{suffix}"] = drawn[suffix]
        if spec.caption:
            width = round((0.5 if inches else 0.75) * int.from_bytes(drawn["png"][16:20]))
            self.captioned[spec.name] = Picture(
                spec.caption, b64encode(drawn["png"]).decode(), width
            )


def draw_all(figure_specs: Specs, suffix: str, width: float | None = None) -> Drawings:
    """In the user's style, or else in a plainer one. A figure never costs the user their result.

    Only `figure_specs` may import the modules that draw.
    """
    one_of(suffix, "format", FORMATS)
    try:
        mpl = _import_matplotlib()
    except (ImportError, OSError, ValueError) as error:
        _warn(f"none were drawn, since Matplotlib cannot be loaded ({_brief(error)})")
        return Drawings()
    drawn, faults = _attempt(figure_specs, suffix, width, {})
    plainer = {"without text.usetex": {"text.usetex": False}} if mpl.rcParams["text.usetex"] else {}
    if faults:
        defaults = {k: mpl.rcParamsDefault[k] for k in mpl.rcParamsDefault if k != "backend"}
        plainer["in Matplotlib's default style"] = defaults
    for name, style in plainer.items():
        if faults and len((again := _attempt(figure_specs, suffix, width, style))[1]) < len(faults):
            _warn(f"drawn {name}, since your settings failed ({next(iter(faults.values()))})")
            drawn, faults = again
    for name, fault in faults.items():
        _warn(f"{name} could not be drawn ({fault})")
    return drawn


def load_without_help() -> None:
    """For a command: import Matplotlib without its lists of properties for `help`.

    Writing those takes longer than a figure. `draw_all` reports an import that fails.
    """
    if "matplotlib" not in sys.modules:
        with suppress(ImportError, OSError, ValueError):
            _import_matplotlib()
            artist: Any = import_module("matplotlib.artist")
            artist.kwdoc = lambda _: ""
            artist.Artist._update_set_signature_and_docstring = classmethod(lambda _: None)


def _attempt(
    figure_specs: Specs, suffix: str, width: float | None, style: Any
) -> tuple[Drawings, dict[str, str]]:
    """What could be drawn with these changes of `rcParams`, and why the rest could not."""
    from matplotlib import rc_context

    drawn, faults = Drawings(), {}
    with (
        rc_context({**style, "text.parse_math": True}),
        _each_message_once("matplotlib.font_manager"),
    ):
        for spec in figure_specs():
            try:
                drawn.add(spec, suffix, width)
            except Exception as error:  # Matplotlib and LaTeX fail in many ways
                faults[spec.name] = _brief(error)
    return drawn, faults


def _import_matplotlib() -> Any:
    """Its import fails on an MPLBACKEND that is not installed, or a matplotlibrc not in UTF-8.

    Jupyter passes its own backend to every command, and files need none.
    """
    if "matplotlib" in sys.modules:
        return import_module("matplotlib")
    with _environment(MPLBACKEND=""):
        try:
            mpl = import_module("matplotlib")
        except UnicodeError:
            _warn("your matplotlibrc is not in UTF-8, and was left out")
            for name in [name for name in sys.modules if name.startswith("matplotlib.")]:
                del sys.modules[name]
            # The one in the working directory comes first.
            with _environment(MATPLOTLIBRC=os.devnull), chdir(Path(__file__).parent):
                mpl = import_module("matplotlib")
    if backend := os.environ.get("MPLBACKEND"):
        with suppress(ValueError):
            mpl.rcParams["backend"] = backend
    return mpl


@contextmanager
def _environment(**changes: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in changes if name in os.environ}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name in changes:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextmanager
def _each_message_once(logger: str) -> Iterator[None]:
    """A font that is missing would be reported for each label."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(seen)
        seen.add(record.getMessage())
        return len(seen) > count

    logging.getLogger(logger).addFilter(is_new)
    try:
        yield
    finally:
        logging.getLogger(logger).removeFilter(is_new)


def _brief(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:120]}"


def _warn(text: str) -> None:
    warnings.warn(f"figures: {text}", stacklevel=2)
