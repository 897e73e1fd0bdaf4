"""Maximising the likelihood over ρ = C C†, with a rank that grows as needed.

The objective is Σ_k log p_k(ρ) - N Tr ρ, whose maximum has trace 1 with no constraint. With
R = Σ_k Π_k/p_k at a normalised ρ, concavity bounds all further gain by λ_max(R) - N: the gap.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuhct.backends.protocol import Array, Backend, spans
from gpuhct.likelihood.measurement import Measurement

_FIRST_STAGE, _LONGEST_STAGE = 10, 60


@dataclass
class State:
    factor: np.ndarray
    log_likelihood: float
    gap: float
    iterations: int


class Ascent:
    def __init__(self, backend: Backend, measurement: Measurement, most_rank: int) -> None:
        self.backend, self.measurement, self.most_rank = backend, measurement, most_rank
        self.total, self.iterations = measurement.total, 0

    def _probabilities(self, matrix: Array) -> Array:
        values = self.measurement.forward(matrix)
        values += self.measurement.floor * matrix.trace().real
        return values

    def _slope(self, inverse: Array) -> Array:
        """R - N, from counts/p."""
        xp, floor = self.backend.xp, self.measurement.floor
        slope = self.measurement.adjoint(inverse)
        background = floor * inverse.sum() if isinstance(floor, float) else floor @ inverse
        return slope + (background - self.total) * xp.eye(len(slope))

    def _gain(self, base: Array, change: Array) -> float:
        """Σ counts × log(1 + change/base). It leaves counts/(base + change) in `change`."""
        xp, counts = self.backend.xp, self.measurement.counts

        def run(span: slice) -> Any:
            part, reference = change[span], base[span]
            part /= reference
            terms = xp.log1p(xp.maximum(part, 1e-15 - 1, out=part))
            part += 1
            part *= reference
            xp.divide(1.0 if counts is None else counts[span], part, out=part)
            return (terms if counts is None else terms * counts[span]).sum()

        return float(sum(self.backend.map(run, spans(change.size, self.backend.batch_bytes // 32))))

    def run(
        self, factor: np.ndarray, tol: float, most_iterations: int, report: Callable[[State], None]
    ) -> State:
        length, stalled, best = _FIRST_STAGE, 0, math.inf
        while True:
            factor = _principal(factor)
            device = self.backend.asarray(factor)
            base = self._probabilities(device @ device.conj().T)
            inverse = (1.0 if self.measurement.counts is None else self.measurement.counts) / base
            gains, directions = np.linalg.eigh(self.backend.to_host(self._slope(inverse)))
            logs = self.backend.xp.log(base * self.measurement.unit)
            value = (
                logs.sum() if self.measurement.counts is None else logs @ self.measurement.counts
            )
            state = State(factor, float(value), max(float(gains[-1]), 0.0), self.iterations)
            del inverse, logs
            report(state)
            stalled, best = (0, state.gap) if state.gap < 0.99 * best else (stalled + 1, best)
            if state.gap <= tol or self.iterations >= most_iterations or stalled > 25:
                return state
            if self.iterations and factor.shape[1] < self.most_rank:
                factor = self._grown(factor, base, gains, directions, tol)
            factor = self._stage(factor, tol, min(length, most_iterations - self.iterations))
            length = min(length * 3 // 2, _LONGEST_STAGE)

    def _grown(
        self, factor: np.ndarray, base: Array, gains: np.ndarray, directions: np.ndarray, tol: float
    ) -> np.ndarray:
        """Add the directions of steepest gain that the factor lacks, by a line search on ρ."""
        rank = factor.shape[1]
        basis = factor / np.linalg.norm(factor, axis=0)
        outside = 1 - np.linalg.norm(basis.conj().T @ directions, axis=0) ** 2
        wanted = np.flatnonzero((gains > max(tol / 2, gains[-1] / 20)) & (outside > 0.05))
        wanted = wanted[::-1][: min(max(rank, 4), self.most_rank - rank)]
        if not wanted.size:
            return factor
        columns = directions[:, wanted] * np.sqrt(gains[wanted] / gains[wanted].sum())
        device, counts = self.backend.asarray(columns), self.measurement.counts
        ratio = self._probabilities(device @ device.conj().T) / base
        step = 0.0
        # Newton's method on the reciprocal of the slope, which is nearly linear.
        for _ in range(30):
            terms = ratio / (1 + step * ratio)
            weighted = terms if counts is None else terms * counts
            slope, curvature = float(weighted.sum()), float(weighted @ terms)
            change = slope * (slope / self.total - 1) / curvature
            step += change
            if change < 0.05 * step:
                break
        return np.hstack([factor, columns * math.sqrt(step)]) if step > 0 else factor

    def _stage(self, factor: np.ndarray, tol: float, iterations: int) -> np.ndarray:
        """L-BFGS from `factor`. It works on differences from there, so tiny gains are not lost."""
        from scipy.optimize import minimize

        backend, total = self.backend, self.total
        start = backend.asarray(factor)
        base = self._probabilities(start @ start.conj().T)
        # A column's curvature follows its eigenvalue, down to the noise in R.
        weight = np.linalg.norm(factor, axis=0) ** 2
        scale = 1 / np.sqrt(total * (weight + math.sqrt(len(factor) / total)))
        latest: dict[str, Any] = {}

        def displacement(numbers: np.ndarray) -> np.ndarray:
            return numbers.view(complex).reshape(factor.shape) * scale

        def objective(numbers: np.ndarray) -> tuple[float, np.ndarray]:
            step = backend.asarray(displacement(numbers))
            cross = step @ (start + step / 2).conj().T
            change = cross + cross.conj().T
            values, added = self._probabilities(change), float(change.trace().real)
            gain = self._gain(base, values) - total * added
            latest.update(slope=self._slope(values), trace=weight.sum() + added)
            gradient = backend.to_host(latest["slope"] @ (start + step)) * (-2 * scale)
            return -gain, gradient.view(np.float64).ravel()

        def check(intermediate_result: Any) -> None:
            self.iterations += 1
            if self.iterations % 5 == 0:
                top = np.linalg.eigvalsh(backend.to_host(latest["slope"]))[-1]
                if latest["trace"] * (top + total) - total < 0.9 * tol:
                    raise StopIteration

        before = self.iterations
        limits = {"maxiter": iterations, "maxcor": 30, "ftol": 0, "gtol": 0, "maxls": 40}
        fit = minimize(
            objective,
            np.zeros(2 * factor.size),
            jac=True,
            method="L-BFGS-B",
            callback=check,
            options=limits,
        )
        self.iterations = max(self.iterations, before + 1)
        return factor + displacement(fit.x)


def _principal(factor: np.ndarray) -> np.ndarray:
    """The same state, normalised, with orthogonal columns and none that is negligible."""
    vectors, roots, _ = np.linalg.svd(factor, full_matrices=False)
    roots /= np.linalg.norm(roots)
    return np.ascontiguousarray((vectors * roots)[:, roots > 1e-8])
