"""Timing, memory, and the rows of the table."""

import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import gpuhct
import gpuhct.backends


@dataclass
class Row:
    name: str
    value: float
    detail: str
    least: float = -math.inf
    most: float = math.inf

    @property
    def met(self) -> bool:
        return bool(self.least <= self.value <= self.most)

    def __str__(self) -> str:
        limits = ((f"≥ {self.least:g}", self.least), (f"≤ {self.most:g}", self.most))
        target = ", ".join(text for text, limit in limits if math.isfinite(limit))
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return (
            f"| {self.name} | {value} | {target}{'' if self.met else ' MISSED'} | {self.detail} |"
        )


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The best of some runs, and the last one's answer."""
    time.sleep(0.3)  # BLAS threads from the step before spin for a while.
    best = math.inf
    for _ in range(repeats):
        answer = None
        start = time.perf_counter()
        answer = work()
        best = min(best, time.perf_counter() - start)
    return best, answer


def reset_peak() -> None:
    Path("/proc/self/clear_refs").write_text("5")


def peak_gb() -> float:
    """The most memory that this process has held since `reset_peak`."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-9


def check(condition: Any, what: str) -> None:
    if not condition:
        raise AssertionError(f"wrong answer: {what}")


def two_levels(dim: int, low: float = 0.75, high: float = 0.875) -> np.ndarray:
    """|600> + |700> at dim 800, and its like at other dimensions."""
    levels = [gpuhct.states.fock(dim, round(dim * share)) for share in (low, high)]
    return gpuhct.states.superposition(levels)


def check_errors(result: Any, ket: np.ndarray) -> float:
    """The RMS of (ρ - truth)/error, which must be near 1, with no element far out."""
    squares = worst = 0.0
    for n, (row, error) in enumerate(zip(result.rho, result.error, strict=True)):
        z = (row - ket[n] * ket.conj()).real / error.real
        squares, worst = squares + z @ z, max(worst, np.abs(z).max())
    rms = math.sqrt(squares) / ket.size
    check(0.85 < rms < 1.1 and worst < math.sqrt(4 * math.log(ket.size)) + 1.5, f"z {rms}, {worst}")
    return rms


def gemm_seconds(backend: str) -> float:
    """One 4000 × 4000 float32 matrix product, on the back end's own device."""
    engine = gpuhct.backends.select(backend)
    with engine.active():
        a = engine.asarray(np.random.default_rng(0).random((4000, 4000), np.float32))
        return timed(lambda: float((a @ a)[0, 0]), 4)[0]
