"""Device arrays: NumPy inside, but they refuse to mix with host arrays, and are counted."""

import operator
import re
import weakref

import cupy as real_cupy
import numpy as np


class OutOfMemoryError(MemoryError):
    pass


class Device:
    """The devices share one count of bytes. As in CuPy, a pool keeps the blocks that are freed."""

    def __init__(self):
        self.live, self.used = {}, 0
        self.reset()

    def reset(self):
        self.capacity = self.reported = 16 * 10**9  # What it has, and what it says it has.
        self.count, self.current, self.peak = 1, 0, self.used
        self.downloads, self.downloaded, self.uploaded, self.refusals = 0, 0, 0, 0
        self.launched, self.tf32 = set(), set()
        self.pooled, self.limit, self.peak_taken = [], 0, self.used
        self.plans = Plans()

    @property
    def taken(self):
        return self.used + sum(self.pooled)

    def reserve(self, size):
        if size in self.pooled:
            self.pooled.remove(size)
        most = min(self.capacity, self.limit or self.capacity)
        if self.taken + size > most:
            self.pooled.clear()
        if self.used + size > most:
            self.refusals += 1
            raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
        self.peak = max(self.peak, self.used + size)
        self.peak_taken = max(self.peak_taken, self.taken + size)

    def adopt(self, array):
        """The index of the device that holds an array's memory."""
        while isinstance(array.base, np.ndarray):
            array = array.base
        if id(array) not in self.live:
            size = -(-array.nbytes // 512) * 512
            self.reserve(size)
            self.used += size
            self.live[id(array)] = self.current
            weakref.finalize(array, self._release, id(array), size)
        return self.live[id(array)]

    def _release(self, key, size):
        del self.live[key]
        self.used -= size
        self.pooled = [*self.pooled[-200:], size]


class Plans:
    """cuFFT's plans, of which the cache keeps the most recently used."""

    def __init__(self):
        self.kept, self.size, self.memsize, self.made, self.failures = [], 16, -1, 0, 0

    def use(self, key):
        if key not in self.kept and self.failures:
            self.failures -= 1
            raise RuntimeError("CUFFT_ALLOC_FAILED")
        self.made += key not in self.kept
        self.kept = [*(other for other in self.kept if other != key), key][-self.size :]


device = Device()


class Selected:
    def __init__(self, index):
        assert 0 <= index < device.count
        self.id, self.pci_bus_id = index, f"0000:{0x17 + index:02X}:00.0"

    def __enter__(self):
        self.before, device.current = device.current, self.id

    def __exit__(self, *error):
        device.current = self.before


def unwrap(value):
    if isinstance(value, ndarray):
        if value.index != device.current:
            raise ValueError("The device where the array resides is not the current one.")
        return value.host
    if isinstance(value, np.ndarray):
        raise TypeError("A host array was used in an operation on the device.")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value


def wrap(value):
    """Even a scalar result stays on the device."""
    if isinstance(value, np.ndarray | np.generic):
        return ndarray(np.asarray(value))
    return tuple(map(wrap, value)) if isinstance(value, tuple) else value


def call(function, *args, **kwargs):
    with np.errstate(all="ignore"):
        return wrap(function(*unwrap(args), **{k: unwrap(v) for k, v in kwargs.items()}))


def matmul(a, b):
    """cuBLAS needs contiguous operands of one type, and TF32 keeps ten bits of each."""
    operands = unwrap([a, b])
    kind = np.result_type(*operands)
    direct = [
        x.dtype == kind and (x.flags.c_contiguous or (x.ndim < 3 and x.flags.f_contiguous))
        for x in operands
    ]
    copies = [
        x if ok else ndarray(np.array(x.host, kind)) for x, ok in zip((a, b), direct, strict=True)
    ]
    if kind in device.tf32:
        copies = [
            ndarray((np.array(x.host, order="C").view(np.uint32) & 0xFFFFE000).view(kind))
            for x in copies
        ]
    return call(np.matmul, *copies)


class ndarray:
    __array_ufunc__ = None
    __cuda_array_interface__ = None
    __matmul__ = matmul

    def __init__(self, host):
        object.__setattr__(self, "index", device.adopt(host))
        object.__setattr__(self, "host", host)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    @property
    def device(self):
        return Selected(self.index)

    def get(self, stream=None, out=None, blocking=True):
        device.downloads += 1
        device.downloaded += self.host.nbytes
        if blocking:
            return unwrap(self).copy()
        assert (out.shape, out.dtype) == (self.shape, self.dtype)
        source = unwrap(self)
        stream.queue.append(lambda: np.copyto(out, source))
        return out

    def set(self, source, stream):
        assert self.host.flags.c_contiguous
        assert (source.shape, source.dtype) == (self.shape, self.dtype)
        device.uploaded += source.nbytes
        stream.queue.append(lambda: np.copyto(self.host, source))

    def __getattr__(self, name):
        real, value = getattr(real_cupy.ndarray, name), getattr(self.host, name)
        if not callable(value):
            return wrap(value)

        def method(*args, **kwargs):
            known = re.findall(r"\w+", real.__doc__.splitlines()[0])
            assert set(kwargs) <= set(known), f"CuPy's {name} does not take {kwargs}"
            return call(value, *args, **kwargs)

        return method

    def __setattr__(self, name, value):
        setattr(self.host, name, unwrap(value))

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if all(isinstance(part, slice) for part in parts):  # A view needs no kernel.
            return ndarray(self.host[index])
        return call(operator.getitem, self, index)

    def __setitem__(self, index, value):
        call(operator.setitem, self, index, value)

    def __len__(self):
        return len(self.host)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __bool__(self):
        return bool(self.get())


def _forward(name):
    assert hasattr(real_cupy.ndarray, name)
    setattr(ndarray, name, lambda *args: call(getattr(np.ndarray, name), *args))


for _name in "add sub mul truediv floordiv mod pow and or lshift rshift".split():  # noqa: SIM905
    for _prefix in ("", "r", "i"):
        _forward(f"__{_prefix}{_name}__")
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    _forward(f"__{_name}__")
