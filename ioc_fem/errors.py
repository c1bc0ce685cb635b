"""The exceptions that users can meet."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; the command exits with 2.

    cause: what is wrong, and what to do about it.
    key: the key, argument or file at fault, where one is known.

    >>> str(InputError("must be positive", key="lower.alpha"))
    'lower.alpha: must be positive'
    """

    def __init__(self, cause: object = "", *more: object, key: str | None = None) -> None:
        super().__init__(f"{key}: {cause}" if key else cause, *more)
        self.key, self.cause = key, str(cause)


class LinearSolveError(ArithmeticError):
    """A factorisation broke down, or a linear solve missed its own residual check."""


@contextmanager
def about(place: str) -> Iterator[None]:
    """Put a key or a file's name in front of input errors."""
    try:
        yield
    except InputError as error:
        raise InputError(error, key=place) from error.__cause__


@contextmanager
def renamed(key: str, new: str) -> Iterator[None]:
    """Blame another key for the input errors that name `key`."""
    try:
        yield
    except InputError as error:
        if error.key != key or key == new:
            raise
        raise InputError(error.cause, key=new) from error.__cause__
