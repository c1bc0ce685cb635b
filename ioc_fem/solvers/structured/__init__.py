"""The default method, `auto`: a homotopy, then nested Newton steps that exploit the structure."""

from ioc_fem.solvers.structured.search import search_further, solve

__all__ = ["search_further", "solve"]
