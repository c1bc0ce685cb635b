"""The warnings of a study: caught where its runs execute, and shown once where it was started."""

import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher

_NUMBER = re.compile(r"(?<=[\s(])-?\d[\d.,]*(?:e[-+]?\d+)?")


@contextmanager
def caught(texts: list[str]) -> Iterator[None]:
    """Add the warnings of a block to `texts`. Python can catch them safely in one thread only."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: texts.append(str(message))
        yield


def distinct(texts: Iterable[str], known: list[str]) -> Iterator[str]:
    """Those that are of another kind than all `known`, which they join."""
    for text in texts:
        if not any(_alike(text, other) for other in known):
            known.append(text)
            yield text


def _alike(one: str, other: str) -> bool:
    """The same up to the first number, and nearly the same apart from numbers."""
    first, second = _NUMBER.split(one), _NUMBER.split(other)
    rest = SequenceMatcher(None, "".join(first).split(), "".join(second).split())
    return first[0] == second[0] and rest.ratio() > 0.9


class Once:
    """Warns of each kind of thing the first time that it occurs."""

    def __init__(self) -> None:
        self._known: list[str] = []

    def warn(self, texts: Iterable[str], where: str = "") -> None:
        for text in distinct(texts, self._known):
            warnings.warn(f"{where}: {text}" if where else text, stacklevel=3)

    @contextmanager
    def catching(self, where: str = "") -> Iterator[None]:
        texts: list[str] = []
        try:
            with caught(texts):
                yield
        finally:
            self.warn(texts, where)
