"""The time of each stage of a job, for `gpuhct check` and the benchmarks."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from gpuhct.backends.protocol import Backend

_open: list[Counter] = []


@contextmanager
def recording() -> Iterator[Counter]:
    """Seconds by stage. A device is then waited for after each, so nothing overlaps."""
    _open.append(Counter())
    try:
        yield _open[-1]
    finally:
        _open.pop()


@contextmanager
def stage(name: str, backend: Backend) -> Iterator[None]:
    start = time.perf_counter()
    yield
    if _open:
        backend.wait()
        _open[-1][name] += time.perf_counter() - start  # type: ignore[assignment]
