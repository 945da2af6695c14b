"""Exceptions. The extension raises these too."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from numpy.linalg import LinAlgError


class ArgumentError(ValueError):
    """A bad argument. Its message is ``f"{argument}: {cause}"``."""

    def __init__(self, argument: str, cause: str) -> None:
        super().__init__(f"{argument}: {cause}")
        self.argument, self.cause = argument, cause

    def renamed(self, argument: str) -> Self:
        """The same fault, for a caller who knows the argument by another name."""
        return type(self)(argument, self.cause)

    def within(self, part: str) -> Self:
        """The same fault, found in this part of the argument."""
        return type(self)(self.argument, f"{part}: {self.cause}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.argument, self.cause), vars(self)


class ArgumentTypeError(ArgumentError, TypeError):
    """An argument of the wrong kind. NumPy raises either base for these, so both catch it."""


class TextError(ArgumentTypeError):
    """Text where numbers were wanted."""


class ArgumentLinAlgError(ArgumentError, LinAlgError):
    """A fault of shape or of finiteness, for which `numpy.linalg.lstsq` raises `LinAlgError`."""


def require_format(version: object, newest: int, what: str) -> None:
    if version not in range(1, newest + 1):
        raise ValueError(
            f"this {what} was pickled in format {version!r}, which needs a newer sketchlsq"
        )


@contextmanager
def renaming(names: dict[str, str]) -> Iterator[None]:
    """Errors call the arguments by the caller's `names`, which include one for "a"."""
    try:
        yield
    except ArgumentError as error:
        a = names["a"]
        cause = error.cause.replace("but a has", f"but {a} has").replace("row of a", f"row of {a}")
        raise type(error)(names.get(error.argument, error.argument), cause) from None
