"""Compiling and launching kernels."""

from typing import Any

import numpy as np

from gpuhct.backends.cuda import sources

THREADS = 256
_MOST_BLOCKS = 1 << 16  # Kernels stride over the rest.


def real_name(dtype: Any) -> str:
    return "float" if dtype == np.float32 else "double"


class Kernels:
    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._modules: dict[str, Any] = {}

    def _function(self, name: str) -> Any:
        file = next(file for file, names in sources.INSTANCES.items() if name in names)
        if file not in self._modules:
            self._modules[file] = self._cupy.RawModule(
                code=sources.text(file),
                options=sources.OPTIONS,
                name_expressions=sources.INSTANCES[file],
            )
        return self._modules[file].get_function(name)

    def over_items(self, name: str, items: int, *arguments: Any, threads: int = THREADS) -> None:
        """Launch with a thread for each item."""
        self.over_tiles(name, -(-items // threads), *arguments, threads=threads)

    def over_tiles(self, name: str, tiles: int, *arguments: Any, threads: int = THREADS) -> None:
        """Launch with a block for each tile. An int goes as Index, and None as a null pointer."""
        if tiles:  # CuPy would run an empty grid as one block.
            grid = (min(tiles, _MOST_BLOCKS),)
            self._function(name)(grid, (threads,), tuple(map(self._argument, arguments)))

    def _argument(self, value: Any) -> Any:
        if isinstance(value, self._cupy.ndarray):
            if not value.flags.c_contiguous:  # CuPy would pass the pointer and ignore the strides.
                raise ValueError("A kernel was given an array that is not contiguous.")
            return value
        if value is None:
            return np.uint64(0)
        if isinstance(value, bool):
            return np.int32(value)
        return np.float64(value) if isinstance(value, float) else np.int64(value.__index__())
