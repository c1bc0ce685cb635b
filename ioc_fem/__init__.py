"""Inverse optimal control by finite elements.

Build a `Problem`, or `load` one from a file. `solve` gives its `Solution`, and `study` solves it on
finer and finer meshes.

The public names are imported on first use, so that `ioc-fem --help` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ioc_fem.errors import InputError
from ioc_fem.in_memory import InMemory
from ioc_fem.notebook import Shown

if TYPE_CHECKING:
    from ioc_fem import mpcc, objectives, operators
    from ioc_fem.api import Solution, load, load_solution, solve
    from ioc_fem.fem.measured import read_field
    from ioc_fem.geometry.shapes import shape
    from ioc_fem.model.objective import Objective
    from ioc_fem.model.problem import Problem
    from ioc_fem.results.check import check
    from ioc_fem.results.lower import solve_lower
    from ioc_fem.solvers.settings import Settings
    from ioc_fem.studies.driver import study
    from ioc_fem.studies.result import Study, load_study

__all__ = [
    "InputError",
    "Objective",
    "Problem",
    "Settings",
    "Solution",
    "Study",
    "check",
    "load",
    "load_solution",
    "load_study",
    "mpcc",
    "objectives",
    "operators",
    "read_field",
    "shape",
    "solve",
    "solve_lower",
    "study",
]

_HOMES = {  # what `__getattr__` imports from where
    "api": ("Solution", "load", "load_solution", "solve"),
    "fem.measured": ("read_field",),
    "geometry.shapes": ("shape",),
    "results.check": ("check",),
    "model.objective": ("Objective",),
    "model.problem": ("Problem",),
    "solvers.settings": ("Settings",),
    "results.lower": ("solve_lower",),
    "studies.driver": ("study",),
    "studies.result": ("Study", "load_study"),
}


def _as_html(shown: Any) -> str:
    from ioc_fem.plots.notebook import as_html

    return as_html(shown)


def _read_field(*arguments: Any, **keys: Any) -> Any:
    return __getattr__("read_field")(*arguments, **keys)


Shown._render, InMemory.read_field = _as_html, _read_field


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ioc-fem")
    if name not in __all__:
        raise AttributeError(f"module 'ioc_fem' has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"ioc_fem.{home}"), name)
    return import_module(f"ioc_fem.{name}")


def __dir__() -> list[str]:
    return __all__
