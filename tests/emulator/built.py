"""Compiler output, made once for all the processes of a test run."""

import fcntl
import hashlib
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "build" / "emulator"


def once(key, suffix, write):
    """The file for `key`. If there is none yet, `write(path)` makes it while the others wait."""
    target = FOLDER / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}{suffix}"
    FOLDER.mkdir(parents=True, exist_ok=True)
    with target.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not target.exists():
            write(draft := target.with_suffix(".draft"))
            draft.replace(target)
    return target
