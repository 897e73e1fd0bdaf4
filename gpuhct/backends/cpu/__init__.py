"""Numba kernels with explicit SIMD, on threads."""

import numpy as np

from gpuhct import resources
from gpuhct.backends.cpu import fused, gridding, recurrences, runtime, scratch, strips, tables
from gpuhct.backends.numpy import HostBackend

_SHARED_FROM = 3  # Columns from which forming each strip of g once beats the fused kernel.


class CpuBackend(HostBackend):
    name = "cpu"

    active = staticmethod(scratch.reusing)
    workers = staticmethod(resources.threads)
    map = staticmethod(runtime.far_apart)
    locate = staticmethod(gridding.locate)
    histogram = staticmethod(gridding.histogram)
    spread = staticmethod(gridding.spread)
    interpolate = staticmethod(gridding.interpolate)
    spread_counts = staticmethod(gridding.spread_counts)
    pattern_tables = staticmethod(tables.pattern_tables)
    product_tables = staticmethod(tables.product_tables)
    evaluate = staticmethod(strips.evaluate)
    expand = staticmethod(strips.expand)
    wavefunctions = staticmethod(recurrences.wavefunctions)
    laguerre_sums = staticmethod(recurrences.laguerre_sums)

    def contract(
        self, tables: tables.Packed, weights: np.ndarray, out: np.ndarray, first: int, squared: bool
    ) -> None:
        if len(weights) >= _SHARED_FROM:
            strips.contract(tables, weights, out, first, squared)
            return
        for column, band in zip(weights, out, strict=True):
            fused.contract(tables, column, band, first, squared)
