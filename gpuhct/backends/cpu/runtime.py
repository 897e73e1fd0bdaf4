"""Compiling kernels."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from gpuhct import progress

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any], reordered: bool = False) -> Any:
    """Compile on first use, and keep the machine code if any cache folder is writable.

    If its sums may be `reordered`, the compiler can vectorise them itself.
    """
    options = _OPTIONS | ({"fastmath": {"contract", "reassoc"}} if reordered else {})
    try:
        compiled = numba.njit(cache=True, **options)(function)
        # Numba watches only a kernel's own file, but helpers and constants are compiled in too.
        compiled._cache._cache_file._source_stamp = _source_digest()
    except (RuntimeError, AttributeError):
        return numba.njit(**options)(function)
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
