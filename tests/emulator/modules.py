"""Stand-ins for CuPy's modules. Every name and keyword is first looked up in the installed CuPy."""

import inspect
from contextlib import suppress
from types import SimpleNamespace as Namespace

import cupy as real_cupy
import cupyx as real_cupyx
import cupyx.scipy.fft as real_fft
import numpy as np
import scipy.fft

from tests.emulator import arrays, library
from tests.emulator.arrays import Selected, device, ndarray


class Mirror:
    """`host`'s functions on device arrays, if `real` has them, with some replaced by `own`."""

    def __init__(self, real, host=None, **own):
        self._real, self._host = real, host
        for name, value in own.items():
            assert hasattr(real, name), f"CuPy has no {name}"
            setattr(self, name, value)

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        real, host = getattr(self._real, name), getattr(self._host, name)
        if not callable(host) or isinstance(host, type):
            return host
        signature = None
        with suppress(ValueError):
            signature = inspect.signature(real)

        def function(*args, **kwargs):
            if isinstance(real, real_cupy.ufunc):
                assert set(kwargs) <= {"out", "dtype"}
            elif signature:
                signature.bind(*args, **kwargs)
            return arrays.call(host, *args, **kwargs)

        setattr(self, name, function)
        return function


class Stream:
    """Copies happen as late as the events allow, so a missing wait gives a wrong answer."""

    def __init__(self, non_blocking=False):
        self.queue, self.done = [], 0

    def _run(self, count):
        while self.done < count:
            self.queue[self.done]()
            self.queue[self.done] = None
            self.done += 1

    def record(self):
        count = len(self.queue)
        return Namespace(synchronize=lambda: self._run(count))

    def wait_event(self, event):
        event.synchronize()

    def synchronize(self):
        self._run(len(self.queue))


def asarray(value):
    if isinstance(value, ndarray):
        return value
    device.uploaded += np.asarray(value).nbytes
    return ndarray(np.array(value))


def empty(shape, dtype=float):
    """Filled with rubbish, as device memory is."""
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = 0xFF
    return ndarray(array)


def _planned(name):
    transform = getattr(Mirror(real_fft, scipy.fft), name)

    def run(x, n=None, axis=-1, **options):
        size = n or x.shape[axis]
        device.plans.use((name, size, x.size // x.shape[axis], x.dtype))
        if name == "irfft":  # cuFFT may do anything with these, where NumPy ignores them.
            assert size > 1
            real = [0] + [size // 2] * (size % 2 == 0 and size // 2 < x.shape[axis])
            imaginary = np.take(x.host, real, axis).imag
            assert np.abs(imaginary).max() <= 1e-6 * np.abs(x.host).max(), "not Hermitian"
        return transform(x, n, axis, **options)

    return run


def set_compute_type(dtype, kind):
    (device.tf32.add if kind == _LINALG.COMPUTE_TYPE_TF32 else device.tf32.discard)(np.dtype(dtype))


_LINALG = real_cupy._core._routines_linalg
_RUNTIME = Mirror(
    real_cupy.cuda.runtime,
    getDeviceCount=lambda: device.count,
    getDevice=lambda: device.current,
    memGetInfo=lambda: (device.reported - device.taken, device.reported),
    getDeviceProperties=lambda i: {
        "name": b"Emulator",
        "major": 8,
        "minor": 0,
        "totalGlobalMem": device.reported,
    },
)
_PLANS = Mirror(
    real_cupy.fft._cache.PlanCache,
    get_size=lambda: device.plans.size,
    set_size=lambda size: setattr(device.plans, "size", size),
    get_memsize=lambda: device.plans.memsize,
    set_memsize=lambda size: setattr(device.plans, "memsize", size),
    get_curr_memsize=lambda: 0,
    clear=lambda: device.plans.kept.clear(),
)
_POOL = Mirror(
    real_cupy.cuda.MemoryPool,
    free_bytes=lambda: sum(device.pooled),
    total_bytes=lambda: device.taken,
    free_all_blocks=lambda: device.pooled.clear(),
    get_limit=lambda: device.limit,
    set_limit=lambda size: setattr(device, "limit", size),
)
cupy = Mirror(
    real_cupy,
    np,
    ndarray=ndarray,
    asarray=asarray,
    empty=empty,
    matmul=arrays.matmul,
    RawModule=library.RawModule,
    __version__="emulated",
    get_default_memory_pool=lambda: _POOL,
    cuda=Mirror(
        real_cupy.cuda, runtime=_RUNTIME, Device=Selected, Stream=Stream, get_current_stream=Stream
    ),
    fft=Mirror(real_cupy.fft, config=Mirror(real_cupy.fft.config, get_plan_cache=lambda: _PLANS)),
    _core=Namespace(
        _routines_linalg=Mirror(
            _LINALG,
            _LINALG,
            set_compute_type=set_compute_type,
            get_compute_type=lambda t: (
                _LINALG.COMPUTE_TYPE_TF32
                if np.dtype(t) in device.tf32
                else _LINALG.COMPUTE_TYPE_DEFAULT
            ),
        )
    ),
)
MODULES = {
    "cupy": cupy,
    "cupyx": Mirror(real_cupyx, empty_pinned=np.empty),
    "cupyx.scipy.fft": Mirror(
        real_fft, **{name: _planned(name) for name in ("fft", "ifft", "rfft", "irfft")}
    ),
}
