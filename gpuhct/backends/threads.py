"""Work on the host's cores."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from gpuhct import resources
from gpuhct.backends.protocol import Item, Outcome

_thread = threading.local()
_WORTH_THREADS = 3e6  # Fewer multiply-adds than this take less time than waking a thread.


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, "gpuhct")


@cache
def _libraries() -> Any:
    """Finding the BLAS libraries takes longer than a small fit."""
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def quiet_blas(wanted: bool) -> AbstractContextManager[Any]:
    """BLAS threads spin after each call, and would starve ours."""
    return _libraries().limit(limits=1, user_api="blas") if wanted else nullcontext()


def available() -> int:
    """How many threads `parallel` would use from here."""
    return 1 if getattr(_thread, "busy", False) else resources.threads()


def parallel(
    work: Callable[[Item], Outcome], items: Iterable[Item], operations: float = math.inf
) -> list[Outcome]:
    """Python threads, not Numba's: they are safe under Dask and forks, and also run NumPy."""
    queue = list(items)
    threads = available() if len(queue) > 1 and operations >= _WORTH_THREADS else 1
    if threads == 1:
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
    if len(queue) < 2:
        return [work(item) for item in queue]
    stretch = -(-len(queue) // resources.threads())
    order = sorted(range(len(queue)), key=lambda index: index % stretch)
    outcomes = dict(zip(order, parallel(work, [queue[index] for index in order]), strict=True))
    return [outcomes[index] for index in range(len(queue))]
