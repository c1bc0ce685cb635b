"""The keys of a problem file as a paper writes them."""

from ioc_fem.datum import data_of
from ioc_fem.model.problem import Problem
from ioc_fem.plots.escaping import latex

_OPERATOR = {"operator.diffusion": "κ", "operator.final_time": "T"}


def symbol_of(key: str) -> str | None:
    """Such as α for lower.alpha, and k for parameters.k; None for a key that has only its name."""
    table, _, name = key.rpartition(".")
    if table == "parameters":
        return name if len(name) == 1 and name.isascii() and name.isalpha() else None
    known = {k: entry.symbol for entry in data_of(Problem) for k in (entry.key, entry.name)}
    symbol = (known | _OPERATOR).get(key, key)
    return symbol if len(symbol.partition("_")[0]) == 1 and key in known | _OPERATOR else None


def math_of(key: str) -> str | None:
    """The symbol for TeX's math mode."""
    symbol = symbol_of(key)
    return symbol and latex(symbol).replace("$", "").replace(r"\_", "_")
