"""Projecting traces without first converting them."""

import numpy as np

from gpuhct.backends.cpu.runtime import kernel


def _sums(traces: np.ndarray, mode: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(traces)):
        row, total = traces[k], 0.0
        for t in range(mode.size):
            total += row[t] * mode[t]
        out[k] = total


_compiled = kernel(_sums, reordered=True)


def project(traces: np.ndarray, mode: np.ndarray) -> np.ndarray:
    out, rows = np.empty(len(traces)), np.ascontiguousarray(traces).view()
    rows.flags.writeable = False  # So that mapped files and arrays share one compiled kernel.
    _compiled(rows, mode, out)
    return out
