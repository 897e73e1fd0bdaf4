"""Working arrays. Large ones are reused within a job, since fresh pages are slow to fault in."""

import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_LARGE = 1 << 22
_MOST_SPARE = 2  # A slab's tables and its packed weights.
_job = threading.local()


@contextmanager
def reusing() -> Iterator[None]:
    """Keep the large arrays that this thread frees, until the context ends."""
    outer, _job.spare = getattr(_job, "spare", None), []
    try:
        yield
    finally:
        _job.spare.clear()
        _job.spare = outer


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An uninitialised array on a cache-line boundary, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = getattr(_job, "spare", None)
    raw = (
        np.empty(size + 64, np.uint8) if spare is None or size < _LARGE else _lent(spare, size + 64)
    )
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def _lent(spare: list[np.ndarray], size: int) -> np.ndarray:
    fitting = [(block.size, index) for index, block in enumerate(spare) if block.size >= size]
    if not fitting:
        spare.clear()
    block = spare.pop(min(fitting)[1]) if fitting else np.empty(size, np.uint8)
    # Through a memoryview, every view keeps the loan alive, not just the block.
    loan = np.frombuffer(block.data, np.uint8)
    weakref.finalize(loan, _returned, spare, block)
    return loan


def _returned(spare: list[np.ndarray], block: np.ndarray) -> None:
    if spare is getattr(_job, "spare", None) and len(spare) < _MOST_SPARE:
        spare.append(block)
