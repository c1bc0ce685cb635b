"""The faults of a problem file, collected so that one message can list them all."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from ioc_fem.errors import InputError
from ioc_fem.files.document import dotted, line_numbers

_MOST_SHOWN = 30


class Missing(InputError):
    """A key that must be given is not."""

    def __init__(self, key: str, advice: str = "") -> None:
        super().__init__(f"is missing{advice}", key=key)


class Faults(list[InputError]):
    def add(self, key: str, cause: str) -> None:
        self.append(InputError(cause, key=key))

    @contextmanager
    def collect(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.append(error)

    def report(self, text: str, syntax: Mapping[int, str], overridden: Iterable[str]) -> str:
        """These faults and those of `syntax`, by line, in the order of the file's `text`."""
        lines = line_numbers(text)
        changed = {dotted(key) for key in overridden}
        within = {whole for key in changed for whole in _wholes(key) if "." in whole}
        placed: dict[str, float] = {f"line {n}: {cause}": n for n, cause in syntax.items()}
        for fault in self:
            key = dotted(fault.key or "")
            if syntax and isinstance(fault, Missing):  # its line may have been left out
                continue
            written = [
                lines[w] for w in _wholes(key) if w in lines and (w == key or key.count(".") > 1)
            ]
            if fault.key and (key in within or changed & set(_wholes(key))):
                placed[f"{fault.key} (overridden): {fault.cause}"] = math.inf
            elif fault.key and written:
                placed[f"line {written[0]}: {fault}"] = written[0]
            else:
                placed[str(fault)] = math.inf
        shown = sorted(placed, key=placed.__getitem__)
        if len(shown) > _MOST_SHOWN:
            shown[_MOST_SHOWN:] = [f"and {len(shown) - _MOST_SHOWN} more"]
        return shown[0] if len(shown) == 1 else "\n  ".join([f"{len(placed)} errors", *shown])


def _wholes(key: str) -> list[str]:
    """The key, and the tables that it lies in, from the innermost outwards."""
    return [key.rsplit(".", cut)[0] for cut in range(key.count(".") + 1)]
