"""Formulas in x, y and z, parsed against a whitelist and evaluated on arrays."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ioc_fem.arrays import Floats
from ioc_fem.readers.formula.parser import Parser
from ioc_fem.readers.formula.steps import (
    VARIABLES,
    Call,
    Function,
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
        regions: Callable[[], Iterable[str]] = tuple,
    ) -> None:
        self.text = text
        parser = Parser(text, parameters or {}, regions)
        self._program = steps = parser.parse()
        self.taken_names = parser.taken_names  # its coordinates, constants and parameters
        self.loose_tilde = parser.loose_tilde  # whether a ~ negates more than it would in NumPy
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

    def with_value(self, name: str, value: Any) -> "Formula":
        """With another value of one parameter, without parsing it again."""
        twin = object.__new__(Formula)
        new = Parameter(name, value)
        steps = [new if isinstance(s, Parameter) and s.name == name else s for s in self._program]
        vars(twin).update(vars(self), _program=steps, parameters=self.parameters | {name: value})
        return twin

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
        flat = {name: points[VARIABLES.index(name)].reshape(-1) for name in self.variables}
        masks = {name: np.ravel((inside or {})[name]) for name in self.regions}
        values = np.empty(points[0].size)
        for start in range(0, len(values), _CHUNK):
            part = slice(start, start + _CHUNK)
            values[part] = self.run(
                {name: own[part] for name, own in flat.items()},
                {name: own[part] for name, own in masks.items()},
            )
        return values.reshape(points[0].shape)

    def run(
        self,
        coordinates: Mapping[str, Floats],
        inside: Mapping[str | int, Any],
        substitutes: Mapping[Function, Function] | None = None,
    ) -> Any:
        """The program's value for whole arrays, with `substitutes` for some of its functions."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._program:
                if isinstance(step, Call):
                    function = (substitutes or {}).get(step.function, step.function)
                    stack[-step.arity :] = [function(*stack[-step.arity :])]
                elif isinstance(step, Region):
                    stack.append(np.asarray(inside[step.name], dtype=float))
                elif isinstance(step, str):
                    stack.append(coordinates[step])
                else:
                    stack.append(step.value if isinstance(step, Parameter) else step)
        return stack[0]
