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
from tests.emulator.arrays import device, ndarray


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


class Selected:
    def __init__(self, index):
        assert 0 <= index < device.count
        self.index, self.pci_bus_id = index, f"0000:{0x17 + index:02X}:00.0"

    def __enter__(self):
        self.before, device.current = device.current, self.index

    def __exit__(self, *error):
        device.current = self.before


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


def set_compute_type(dtype, kind):
    (device.tf32.add if kind == _LINALG.COMPUTE_TYPE_TF32 else device.tf32.discard)(np.dtype(dtype))


_LINALG = real_cupy._core._routines_linalg
_RUNTIME = Mirror(
    real_cupy.cuda.runtime,
    getDeviceCount=lambda: device.count,
    getDevice=lambda: device.current,
    memGetInfo=lambda: (device.reported - device.used, device.reported),
    getDeviceProperties=lambda i: {
        "name": b"Emulator",
        "major": 8,
        "minor": 0,
        "totalGlobalMem": device.reported,
    },
)
_PLANS = Mirror(real_cupy.fft._cache.PlanCache, get_size=lambda: 16, set_size=lambda size: None)
cupy = Mirror(
    real_cupy,
    np,
    ndarray=ndarray,
    asarray=asarray,
    empty=empty,
    matmul=arrays.matmul,
    RawModule=library.RawModule,
    get_default_memory_pool=lambda: Mirror(real_cupy.cuda.MemoryPool, free_bytes=lambda: 0),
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
    "cupyx.scipy.fft": Mirror(real_fft, scipy.fft),
}
