"""The warnings of a study: caught where its runs execute, and shown once where it was started."""

import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_NUMBER = re.compile(r"(?<![\w.])\d[\d.,]*(e[-+]?\d+)?(?!\.?\w)")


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
    """Those that differ from all `known` by more than numbers or a prefix. They join `known`."""
    for text in texts:
        kind = _NUMBER.sub("#", text)
        if not any(kind.endswith(other) or other.endswith(kind) for other in known):
            known.append(kind)
            yield text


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
