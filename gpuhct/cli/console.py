"""Messages on standard error."""

import os
import re
import signal
import sys
import threading
from collections.abc import Sequence

from gpuhct.errors import InputError

_LINES_SHOWN = 12


def printable(message: str) -> str:
    """Control characters from users' files and names are shown, and never sent to the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], message)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def say_done(message: str, is_last: bool = True) -> None:
    """Once its last output is written, a command cannot be resumed, and so no longer stops."""
    say(message)
    if is_last and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.SIG_IGN)


def say_understood(lines: Sequence[str]) -> None:
    if len(lines) > _LINES_SHOWN:
        hidden = f"... and {len(lines) - 10} more, which the result and the report list."
        lines = [*lines[:6], hidden, *lines[-4:]]
    for line in lines:
        say(line)


def explain(error: Exception) -> str:
    if os.environ.get("GPUHCT_DEBUG"):
        raise error
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Memory ran out. Lower --dim, or pass --stream or --max-memory."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    return (
        f"{type(error).__name__}: {error}. This may be a bug. GPUHCT_DEBUG=1 shows where it arose."
    )
