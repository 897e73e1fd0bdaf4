"""Messages on standard error."""

import os
import re
import sys

from gpuhct.errors import InputError


def say(message: str) -> None:
    """Control characters from users' files and names are shown, and never sent to the terminal."""
    print(
        re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], message),
        file=sys.stderr,
        flush=True,
    )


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
