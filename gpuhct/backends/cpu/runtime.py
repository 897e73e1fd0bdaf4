"""Compiling kernels and running them on threads."""

import hashlib
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from gpuhct import progress, resources
from gpuhct.backends.protocol import Item, Outcome

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_THREAD_NAME = "gpuhct"


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code if any cache folder is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        # Numba watches only a kernel's own file, but helpers and constants are compiled in too.
        compiled._cache._cache_file._source_stamp = _source_digest()
    except (RuntimeError, AttributeError):
        return numba.njit(**_OPTIONS)(function)
    return compiled


@cache
def _source_digest() -> str:
    folder = Path(__file__).parent
    files = [*sorted(folder.glob("*.py")), folder.parent / "semiclassical.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that becomes part of the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and compilation.data["dispatcher"].__module__.startswith("gpuhct"):
            self.said = True
            progress.note("Compiling CPU kernels for this machine. Later runs reuse them.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, _THREAD_NAME)


def parallel(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Python threads, not Numba's: they are safe under Dask and forks, and also run NumPy."""
    queue = list(items)
    threads = resources.threads()
    nested = threading.current_thread().name.startswith(_THREAD_NAME)
    if threads == 1 or len(queue) < 2 or nested:
        return [work(item) for item in queue]
    return list(_pool(threads, os.getpid()).map(work, queue))


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An uninitialised array on a cache-line boundary, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
