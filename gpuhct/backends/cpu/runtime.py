"""Compiling kernels and running them on threads."""

import hashlib
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from gpuhct import progress, resources
from gpuhct.backends.protocol import Item, Outcome

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_thread = threading.local()
_WORTH_THREADS = 3e6  # Fewer multiply-adds than this take less time than waking a thread.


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
    return ThreadPoolExecutor(threads, "gpuhct")


def parallel(
    work: Callable[[Item], Outcome], items: Iterable[Item], operations: float = math.inf
) -> list[Outcome]:
    """Python threads, not Numba's: they are safe under Dask and forks, and also run NumPy."""
    queue = list(items)
    threads = resources.threads()
    nested = getattr(_thread, "busy", False)
    if threads == 1 or len(queue) < 2 or nested or operations < _WORTH_THREADS:
        return [work(item) for item in queue]
    outcomes: list[Any] = [None] * len(queue)
    pending = deque(enumerate(queue))

    def drain() -> None:
        _thread.busy = True
        try:
            while True:
                try:
                    index, item = pending.popleft()
                except IndexError:
                    return
                outcomes[index] = work(item)
        finally:
            _thread.busy = False
            pending.clear()  # After a failure, the other threads stop too.

    # The caller works as well, since putting it to sleep and waking it costs small jobs dearly.
    pool = _pool(threads - 1, os.getpid())
    helpers = [pool.submit(drain) for _ in range(min(threads, len(queue)) - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return outcomes


def far_apart(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`parallel`, with each thread in its own stretch of the items.

    Neighbours write to the same fresh huge page, which each of their threads would then clear.
    """
    queue = list(items)
    stretch = -(-len(queue) // resources.threads())
    order = sorted(range(len(queue)), key=lambda index: index % stretch)
    outcomes = dict(zip(order, parallel(work, [queue[index] for index in order]), strict=True))
    return [outcomes[index] for index in range(len(queue))]
