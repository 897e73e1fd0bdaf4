"""Finding a GPU, and saying why one cannot be used."""

import atexit
import ctypes
import importlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from gpuhct.backends.protocol import Backend
from gpuhct.errors import BackendError

_NO_DEVICE = 100  # CUDA_ERROR_NO_DEVICE
_OR_CPU = 'Or use backend="cpu".'


def gpu_present() -> bool:
    """Whether a GPU is there, usable or not. It avoids importing CuPy, which is slow."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    with suppress(Exception):
        return bool(sys.modules["cupy"].cuda.runtime.getDeviceCount())
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return any(Path("/dev").glob("nvidia[0-9]*"))
    return bool(driver.cuInit(0) != _NO_DEVICE)


def _cupy() -> Any:
    if "CUPY_CACHE_DIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        # CuPy fails on import if it cannot make its cache folder, as on a read-only home.
        os.environ["CUPY_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="gpuhct-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        raise BackendError(
            f"CuPy cannot be imported ({_first_line(error)}). Install gpuhct with the extra that "
            f"matches your driver: pip install '.[cuda12]' or '.[cuda13]'. {_OR_CPU}"
        ) from error
    except OSError as error:
        raise BackendError(
            f"CuPy cannot start ({error}). Set CUPY_CACHE_DIR to a writable folder. {_OR_CPU}"
        ) from error


def _first_line(error: Exception) -> str:
    return next(
        (line for line in str(error).splitlines() if line.strip("= ")), type(error).__name__
    )


def count() -> int:
    """How many GPUs CUDA_VISIBLE_DEVICES leaves."""
    cupy = _cupy()
    try:
        return int(cupy.cuda.runtime.getDeviceCount())
    except RuntimeError as error:
        raise BackendError(
            f"CUDA finds no usable GPU ({_first_line(error)}). Install or update the NVIDIA "
            "driver, check CUDA_VISIBLE_DEVICES, and start containers with --gpus all or --nv. "
            f"{_OR_CPU}"
        ) from error


def open_backend(device: int | None, name: str) -> Backend:
    visible = count()
    device = _cupy().cuda.runtime.getDevice() if device is None else device
    if device >= visible:
        raise BackendError(
            f"There is no device {device}: {visible} GPU(s) are visible, counted from 0. Check "
            f"device and CUDA_VISIBLE_DEVICES. {_OR_CPU}"
        )
    return _guarded(device, name)


@cache
def _guarded(device: int, name: str) -> Backend:
    from gpuhct.backends.cuda import guard
    from gpuhct.backends.cuda.backend import CudaBackend

    try:
        modules = _cupy(), *map(importlib.import_module, ("cupyx", "cupyx.scipy.fft"))
        backend = CudaBackend(modules[0], modules[1], modules[2], device, name)
        faults = guard.disagreements(backend)
    except Exception as error:  # CuPy, NVRTC and each library have exceptions of their own.
        raise BackendError(
            f"GPU {device} could not run a small test ({_first_line(error)}). Check that it has "
            f"free memory, and that the cuda12 or cuda13 extra matches the driver. {_OR_CPU}"
        ) from error
    if faults:
        raise BackendError(
            f"GPU {device} gave wrong answers in a small test: {'; '.join(faults)}. Do not use it, "
            f"and send us the report of `gpuhct check`. {_OR_CPU}"
        )
    return backend


def describe(device: int) -> dict[str, Any]:
    """A device's name and memory. NVML adds its utilisation and the driver, if it is installed."""
    cupy = _cupy()
    properties = cupy.cuda.runtime.getDeviceProperties(device)
    facts = {
        "name": properties["name"].decode(),
        "compute capability": f"{properties['major']}.{properties['minor']}",
        "memory": properties["totalGlobalMem"],
    }
    with suppress(Exception):
        nvml = importlib.import_module("pynvml")
        nvml.nvmlInit()
        try:
            # NVML ignores CUDA_VISIBLE_DEVICES, so its indices are not CUDA's.
            handle = nvml.nvmlDeviceGetHandleByPciBusId(cupy.cuda.Device(device).pci_bus_id)
            facts |= {
                "name": nvml.nvmlDeviceGetName(handle),
                "driver": nvml.nvmlSystemGetDriverVersion(),
            }
            facts["free memory"] = nvml.nvmlDeviceGetMemoryInfo(handle).free
            facts["utilisation"] = f"{nvml.nvmlDeviceGetUtilizationRates(handle).gpu}%"
        finally:
            nvml.nvmlShutdown()
    return facts
