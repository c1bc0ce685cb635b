"""`help` is enough to use a public name: a line for each parameter, and an example that runs."""

import inspect
import re
from enum import Enum

import pytest

import ioc_fem

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (ioc_fem, ioc_fem.mpcc, ioc_fem.operators, ioc_fem.objectives)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
METHODS = {
    f"{path}.{name}": method
    for path, value in PUBLIC.items()
    if inspect.isclass(value)
    for name, method in inspect.getmembers(value, inspect.isroutine)
    if not name.startswith("_") and str(getattr(method, "__module__", "")).startswith("ioc_fem")
}


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example(name):
    assert ">>> " in (PUBLIC[name].__doc__ or "")


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_each_parameter_has_a_line(name):
    value = (PUBLIC | METHODS)[name]
    text = inspect.getdoc(value)
    assert text
    if inspect.isclass(value) and issubclass(value, Enum):
        return
    named = {
        n for n, p in inspect.signature(value).parameters.items() if p.kind != p.VAR_POSITIONAL
    }
    assert not sorted(named - {"self"} - set(re.findall(r"(?m)^(\w+):", text)))
