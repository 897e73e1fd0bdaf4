"""Choosing a back end. Numba and CuPy are imported only when theirs is chosen."""

from gpuhct import checks, errors
from gpuhct.backends.protocol import Backend
from gpuhct.errors import CodedWarning

NAMES = ("auto", "numpy", "cpu", "cuda", "cuda-matmul", "cuda-fused")


def select(name: str = "auto", device: int | None = None) -> Backend:
    """The named back end. "auto" is `cuda` if a working GPU is there, and `cpu` otherwise."""
    checks.choice("backend", name, NAMES)
    if device is not None:
        checks.integer("device", device, 0)
        if name in ("numpy", "cpu"):
            raise errors.InputError(f"device={device} names a GPU, but backend is {name!r}.")
    if name == "numpy":
        from gpuhct.backends.numpy import NumpyBackend

        return NumpyBackend()
    if name != "cpu":
        from gpuhct.backends.cuda import devices

        if name != "auto" or device is not None:
            return devices.open_backend(device, "cuda" if name == "auto" else name)
        if devices.gpu_present():
            try:
                return devices.open_backend(None, "cuda")
            except errors.BackendError as error:
                errors.warn(
                    [
                        CodedWarning(
                            "gpu-unusable",
                            f"A GPU is present but unusable, so the CPU runs this job. {error}",
                        )
                    ]
                )
    from gpuhct.backends.cpu import CpuBackend

    return CpuBackend()
