"""Formulas in x, y and z, parsed against a whitelist and evaluated on arrays."""

import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.readers.formula.parser import Parser
from ioc_fem.readers.formula.steps import (
    VARIABLES,
    Call,
    Parameter,
    Region,
)

_CHUNK = 2**14  # points evaluated at once, so that temporaries stay in the cache


class Formula:
    """A function of x, y and z, such as `"40*(1 - x)*sin(pi*y)^2"`. It can never run code.

    Built-in names win over `parameters`, and those over the names that `regions` gives on demand.
    Afterwards `parameters` and `regions` hold only those that the formula mentions.
    """

    def __init__(
        self,
        text: str,
        parameters: Mapping[str, float] | None = None,
        regions: Callable[[], Collection[str]] = tuple,
    ) -> None:
        self.text = text
        self._program = steps = Parser(text, parameters or {}, regions).parse()
        self.parameters = {s.name: s.value for s in steps if isinstance(s, Parameter)}
        self.regions = tuple(dict.fromkeys(s.name for s in steps if isinstance(s, Region)))

    def __reduce__(self) -> tuple[Any, ...]:
        names = [name for name in self.regions if isinstance(name, str)]
        return Formula, (self.text, self.parameters, functools.partial(tuple, names))

    def __eq__(self, other: object) -> bool:
        alike = isinstance(other, Formula) and self.text == other.text
        return alike and self.parameters == vars(other)["parameters"]

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return f"Formula(text={self.text!r})"

    @property
    def variables(self) -> frozenset[str]:
        """Those of x, y and z that the formula mentions."""
        return frozenset(step for step in self._program if isinstance(step, str))

    def __call__(
        self,
        x: ArrayLike,
        y: ArrayLike = 0.0,
        z: ArrayLike = 0.0,
        inside: Mapping[str | int, Any] | None = None,
    ) -> Floats:
        """The values at the points. They are NaN or infinite where the formula is undefined.

        `inside` says for each of the `regions` which of the points lie in it.
        """
        points = np.broadcast_arrays(*(np.asarray(c, dtype=float) for c in (x, y, z)))
        flat: dict[Any, Any] = {n: points[VARIABLES.index(n)].reshape(-1) for n in self.variables}
        for name in self.regions:
            flat[Region(name)] = np.asarray((inside or {})[name], dtype=float).reshape(-1)
        values = np.empty(points[0].size)
        with np.errstate(all="ignore"):
            for start in range(0, len(values), _CHUNK):
                part = slice(start, start + _CHUNK)
                stack: list[Any] = []
                for step in self._program:
                    if isinstance(step, Call):
                        stack[-step.arity :] = [step.function(*stack[-step.arity :])]
                    elif isinstance(step, str | Region):
                        stack.append(flat[step][part])
                    else:
                        stack.append(step.value if isinstance(step, Parameter) else step)
                values[part] = stack[0]
        return values.reshape(points[0].shape)
