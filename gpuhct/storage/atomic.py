"""Writing a file whole or not at all."""

import glob
import os
import socket
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from gpuhct.errors import InputError
from gpuhct.hints import PathLike

_WATCHED: ContextVar[dict[Path, Callable[[Path], None]]] = ContextVar("watched drafts")


class OutputExistsError(InputError, FileExistsError):
    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path} exists. Choose another name, or pass overwrite=True (--overwrite)."
        )


def check_target(path: PathLike, overwrite: bool) -> Path:
    """Refuse now what `writing` would refuse after the work."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is not an ordinary file. Give the name of a file to write.")
    if os.path.lexists(target) and not overwrite:
        raise OutputExistsError(target)
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise InputError(f"{target} cannot be written: {target.parent} is not a writable folder.")
    return target.resolve()


@contextmanager
def writing(path: PathLike, overwrite: bool) -> Iterator[BinaryIO]:
    """A hidden file beside `path`, which takes its name once it is complete and on disk."""
    target = check_target(path, overwrite)
    remove_orphans(target)
    draft = target.with_name(f"{_prefix(target)}{os.getpid()}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if before_naming := _WATCHED.get({}).get(target):
            before_naming(draft)
        if overwrite:
            draft.replace(target)
        else:
            _claim(draft, target)
    except OutputExistsError:
        raise
    except OSError as error:
        cause = (
            f"{error.strerror or error}. Nothing was written. Free some space, or write elsewhere"
        )
        raise OSError(error.errno, cause, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def watching(path: PathLike, before_naming: Callable[[Path], None]) -> Iterator[None]:
    """Within this, `before_naming` sees the complete draft of `path` before it takes that name."""
    token = _WATCHED.set({Path(path).resolve(): before_naming})
    try:
        yield
    finally:
        _WATCHED.reset(token)


def _claim(draft: Path, target: Path) -> None:
    """A link fails if another job made the target meanwhile, where a rename would replace it."""
    try:
        os.link(draft, target)
    except OSError:  # Either it exists, or this file system has no links.
        if os.path.lexists(target):
            raise OutputExistsError(target) from None
        draft.rename(target)


def _prefix(target: Path) -> str:
    return f".{target.name[:100]}.{socket.gethostname()}."


def remove_orphans(target: Path) -> None:
    """Drafts of this file that killed processes on this host left behind."""
    for draft in target.parent.glob(f"{glob.escape(_prefix(target))}*.*.tmp"):
        import psutil

        with suppress(OSError, ValueError):
            if not psutil.pid_exists(int(draft.name.split(".")[-3])):
                draft.unlink()
