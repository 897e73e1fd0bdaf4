"""The package's exceptions and its warning category."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the mend."""


class TooLargeError(InputError, MemoryError):
    """The job does not fit in memory. Raised before the work starts."""


class BackendError(InputError, RuntimeError):
    """The back end that was asked for cannot run here."""


class TomographyWarning(UserWarning):
    """A doubt about the data or the result."""


def warn(messages: Iterable[str]) -> None:
    """Raise each message as a `TomographyWarning` at the caller's own line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("gpuhct"):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, TomographyWarning, stacklevel=level)


@contextmanager
def collected(show: Callable[[str], None] | None = None) -> Iterator[list[str]]:
    """Gather this package's warnings in a list instead of raising them, and `show` each once."""
    found: list[str] = []
    usual = warnings.showwarning

    def gather(message: Any, category: Any, *where: Any) -> None:
        if not issubclass(category, TomographyWarning):
            usual(message, category, *where)
        elif str(message) not in found:
            found.append(str(message))
            if show:
                show(found[-1])

    with warnings.catch_warnings():
        warnings.simplefilter("always", TomographyWarning)
        warnings.showwarning = gather  # type: ignore[assignment]
        yield found


class Terminated(BaseException):
    """The process was told to stop, and has saved what it could."""
