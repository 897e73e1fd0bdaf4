"""How well a state's marginals fit the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuhct import backends, checks, states
from gpuhct.data import Measured, Quadratures, Scanned, measured, phases
from gpuhct.errors import CodedWarning
from gpuhct.hints import State
from gpuhct.likelihood import models

_FALSE_ALARM = 1e-6


@dataclass(frozen=True)
class Fit:
    """Counts in cells that the state gives equal probability, as (observed - expected)/√expected.

    The columns are quantiles of the fitted marginal. The p-values are of χ² tests, and do not
    allow for the fitted parameters, so they err on the high side. They are NaN for densities.
    For heterodyne and parity data, `by_phase` is a map of the residuals over the plane.
    """

    by_phase: np.ndarray  # [equal sectors of the phase in [0, π), quantile]
    by_time: np.ndarray | None  # [equal parts of the record, quantile]
    p_value: float
    drift_p_value: float | None

    def __repr__(self) -> str:
        drift = "" if self.drift_p_value is None else f", drift_p_value={self.drift_p_value:.2g}"
        return f"Fit(p_value={self.p_value:.2g}{drift})"

    def warnings(self) -> list[CodedWarning]:
        worst = np.fmin(self.p_value, 1 if self.drift_p_value is None else self.drift_p_value)
        if not worst < _FALSE_ALARM:
            return []
        return [
            CodedWarning(
                "poor-fit",
                f"The state does not fit the data (χ² test, p = {worst:.1g}). Check the units, the "
                "efficiency, dim, and whether the source or the phase drifted.",
            )
        ]

    doubts = warnings


def goodness_of_fit(
    data: Measured,
    state: State,
    *,
    efficiency: float | None = None,
    backend: str = "auto",
    device: int | None = None,
) -> Fit:
    """Compare data with the marginals of a state, seen through a detector of this efficiency.

    By default that is the one that a result was corrected for, and 1 for any other state.
    """
    rho, engine = states.density_matrix(states.unit(state)), backends.select(backend, device)
    if efficiency is None:
        efficiency = getattr(state, "settings", {}).get("efficiency", 1.0)
    data = measured(data)
    span = 1 if isinstance(data, Scanned) else data.correlation().span
    with engine.active():
        model = models.of(engine, data, len(rho), checks.efficiency(efficiency))
        return judge(model, data, engine.asarray(rho), span)


def _quantiles(model: Any, data: Quadratures, rho: Any) -> np.ndarray:
    """A digitised sample takes a random quantile within its code, so that codes leave no trace."""
    step = data.code_width()
    if not step:
        return model.quantiles(rho)
    below, above = (model.quantiles(rho, shift) for shift in (-step / 2, step / 2))
    return below + (above - below) * np.random.default_rng(0).random(below.size)


def judge(model: Any, data: Measured, rho: Any, span: int = 1) -> Fit:
    """Of correlated samples only every `span`-th is used. `rho` is on the back end."""
    if isinstance(data, Scanned):
        residuals, chance = model.tested(model.backend.to_host(model.forward(rho)))
        return Fit(residuals, None, chance, None)
    side = int(np.clip(np.sqrt(model.total / span / 50), 2, 24))

    def sector(phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angles, sign = phases.fold(phase)
        return np.minimum(angles * (side / np.pi) + 1e-6, side - 1).astype(int), sign

    def table(
        row: np.ndarray, quantile: np.ndarray, counts: np.ndarray | None = None
    ) -> np.ndarray:
        cell = row * side + np.clip(quantile * side, 0, side - 1).astype(int)
        return np.bincount(
            cell.ravel(), None if counts is None else counts.ravel(), side * side
        ).reshape(side, side)

    if isinstance(data, Quadratures):
        quantile = _quantiles(model, data, rho)[::span]
        rows = sector(checks.to_host(data.phase))[0], np.arange(len(data)) * side // len(data)
        seen = [table(row[::span], quantile) for row in rows]
        (by_phase, p), (by_time, drift) = (
            _test(s, s.mean(axis=1, keepdims=True) + 0 * s) for s in seen
        )
        return Fit(by_phase, by_time, p, drift)

    counts, (row, sign) = data.pooled(), sector(data.phases)
    cells = np.maximum(model.backend.to_host(model.table(rho)), 0)
    quantile = 0.5 + sign[:, None] * (cells.cumsum(axis=1) - cells / 2 - 0.5)
    expected = cells * counts.sum(axis=1, keepdims=True)
    by_phase, p = _test(*(table(row[:, None], quantile, c) for c in (counts, expected)))
    return Fit(by_phase, None, p if data.counted else np.nan, None)


def _test(seen: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, float]:
    from scipy.special import chdtrc

    used = expected > 0
    residual = np.where(used, seen - expected, np.nan) / np.sqrt(np.maximum(expected, 1))
    freedom = max(used.sum() - used.any(axis=1).sum(), 1)
    return residual, float(chdtrc(freedom, np.nansum(residual**2)))
