"""The back-end protocol on one GPU."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from gpuhct import checks
from gpuhct.backends.cuda.loader import Kernels, real_name
from gpuhct.backends.cuda.patterns import PatternPrimitives, roots
from gpuhct.backends.protocol import Array, Item, Outcome, Points, spans

_FFT_PLANS = 4  # CuPy's cache has no limit in bytes, and the filter cycles through three plans.
_RESERVE = 512 << 20  # For those plans' work areas and the libraries' handles.


class CudaBackend(PatternPrimitives):
    batch_bytes = 64 << 20
    shares_host_memory = False

    def __init__(self, cupy: Any, cupyx: Any, fft: Any, device: int, fused: bool) -> None:
        self.xp, self._cupyx, self.fft = cupy, cupyx, fft
        self.device, self.fused = device, fused
        self.name = "cuda-fused" if fused else "cuda"
        self.kernels = Kernels(cupy)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Select the device, and set aside the CuPy settings that would cost accuracy or memory."""
        linalg = self.xp._core._routines_linalg
        with self.xp.cuda.Device(self.device), ExitStack() as restore:
            for dtype in (np.float32, np.complex64):  # CUPY_TF32=1 would leave three digits.
                restore.callback(linalg.set_compute_type, dtype, linalg.get_compute_type(dtype))
                linalg.set_compute_type(dtype, linalg.COMPUTE_TYPE_DEFAULT)
            plans = self.xp.fft.config.get_plan_cache()
            restore.callback(plans.set_size, plans.get_size())
            plans.set_size(_FFT_PLANS)
            yield

    def asarray(self, array: Any, dtype: Any = None) -> Array:
        if checks.on_device(array):
            return self.xp.ascontiguousarray(self.xp.asarray(array), dtype)
        return self.xp.asarray(np.ascontiguousarray(array, dtype))

    def to_host(self, array: Array) -> np.ndarray:
        return array.get()

    def free_memory(self) -> int:
        # Blocks that CuPy's pool holds for reuse look taken to the driver.
        free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
        return free - min(_RESERVE, free // 10)

    def workers(self) -> int:
        return 1

    def map(self, work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        return [work(item) for item in items]

    def stream(self, arrays: Sequence[Any], size: int) -> Iterator[list[Array]]:
        """One chunk is copied to a pinned buffer and uploaded while the one before it is in use."""
        xp, total = self.xp, len(arrays[0])
        if any(map(checks.on_device, arrays)):
            for span in spans(total, size):
                yield [self.asarray(array[span], np.float64) for array in arrays]
            return
        shape = (1 + (total > size), len(arrays), min(size, total))
        pinned, buffers = self._cupyx.empty_pinned(shape, np.float64), xp.empty(shape, np.float64)
        compute, copy = xp.cuda.get_current_stream(), xp.cuda.Stream(non_blocking=True)
        consumed, uploaded = [compute.record()] * 2, [copy.record()] * 2
        try:
            for turn, span in enumerate(spans(total, size)):
                side, length = turn % 2, span.stop - span.start
                uploaded[side].synchronize()  # Waits only for the upload of two chunks ago.
                copy.wait_event(consumed[side])
                for k, array in enumerate(arrays):
                    pinned[side, k, :length] = array[span]
                    buffers[side, k, :length].set(pinned[side, k, :length], stream=copy)
                uploaded[side] = copy.record()
                compute.wait_event(uploaded[side])
                yield list(buffers[side, :, :length])
                consumed[side] = compute.record()
        finally:
            copy.synchronize()

    def locate(self, values: Array, table: Array) -> Array:
        out = self.xp.empty(values.size, np.int32)
        self.kernels.over_items("locate", out.size, values, table, out, out.size, table.size)
        return out

    def histogram(self, counts: Array, line: Array, x: Array, edges: Array) -> None:
        self.kernels.over_items("histogram", x.size, counts, line, x, edges, x.size, edges.size - 1)

    def _spread(
        self, grid: Array, points: Points, slot: Array, weights: Array, samples: int
    ) -> None:
        arrays = grid, points.x, slot, points.line, points.gain, points.phase, weights
        name = f"spread<{real_name(grid.dtype)}, {points.width}>"
        sizes = samples, points.x.size, *grid.shape
        self.kernels.over_items(name, samples * points.width, *arrays, *sizes, float(points.limit))

    def spread(self, grid: Array, points: Points, weights: Array | None = None) -> None:
        self._spread(grid, points, points.slot, weights, points.x.size)

    def spread_counts(self, grid: Array, points: Points, counts: Array) -> None:
        self._spread(grid, points, None, self.asarray(counts, np.float64), counts.size)

    def interpolate(self, grid: Array, points: Points) -> Array:
        out = self.xp.empty(points.x.size, np.float64)
        arrays = grid, points.x, points.slot, points.line, points.gain, points.phase, out
        name = f"interpolate<{points.width}>"
        self.kernels.over_items(name, out.size, *arrays, out.size, *grid.shape, float(points.limit))
        return out

    def wavefunctions(self, x: Array, dim: int) -> Array:
        out = self.xp.empty((dim, x.size), np.float64)
        self.kernels.over_items(
            "wavefunctions", x.size, x, *roots(self.xp, dim + 1), out, x.size, dim
        )
        return out

    def laguerre_sums(self, band: Array, x: Array) -> Array:
        count, dim = band.shape
        out = self.xp.empty((count, x.size), np.complex128)
        log_factorial = self.asarray([math.lgamma(d + 1) for d in range(count)])
        arrays = band, x, *roots(self.xp, dim + 1), log_factorial, out
        self.kernels.over_items("laguerre_sums", out.size, *arrays, x.size, count, dim)
        return out
