"""Intervals for any function of the state, by resampling the data."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from typing import Unpack, overload

import numpy as np

from gpuhct import checks, errors, metrics, progress
from gpuhct.backends.protocol import spans
from gpuhct.data import Data, Measured, Scanned, checked, measured
from gpuhct.data.record import Record
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import Client
from gpuhct.inference.examination import examine
from gpuhct.inference.replicas import refitting, resampling
from gpuhct.likelihood.fit import Search
from gpuhct.options.estimating import EstimatorOptions
from gpuhct.patterns import linear
from gpuhct.patterns.options import Options

MOST_REPLICAS = 100_000
Statistic = Callable[[np.ndarray], float]


@dataclass(frozen=True)
class Interval:
    value: float
    low: float
    high: float
    error: float  # The standard deviation of the replicas.
    replicas: np.ndarray

    def __repr__(self) -> str:
        return (
            f"Interval({self.value:.4g}, low={self.low:.4g}, high={self.high:.4g}, from "
            f"{self.replicas.size} replicas)"
        )


@overload
def bootstrap(
    data: Measured,
    dim: int,
    statistic: Statistic,
    *,
    method: str = ...,
    replicas: int = ...,
    level: float = ...,
    seed: int | None = ...,
    client: Client | None = ...,
    **options: Unpack[EstimatorOptions],
) -> Interval: ...


@overload
def bootstrap(
    data: Measured,
    dim: int,
    statistic: Mapping[str, Statistic],
    *,
    method: str = ...,
    replicas: int = ...,
    level: float = ...,
    seed: int | None = ...,
    client: Client | None = ...,
    **options: Unpack[EstimatorOptions],
) -> dict[str, Interval]: ...


def bootstrap(
    data: Measured,
    dim: int,
    statistic: Statistic | Mapping[str, Statistic],
    *,
    method: str = "pattern",
    replicas: int = 200,
    level: float = 0.95,
    seed: int | None = 0,
    client: Client | None = None,
    **options: Unpack[EstimatorOptions],
) -> Interval | dict[str, Interval]:
    """An `Interval` for a function of ρ, or a dict of them for a dict of functions.

    `method` is "pattern" (the nearest physical state to the linear estimate), "linear" (that
    estimate itself) or "maxlik". `options` go to the estimator, and a Dask `client` runs
    the replicas of "maxlik". The interval is the basic one,
    2 value - quantiles, which corrects a bias where the percentile interval would double it.
    It shows the noise of the matrix, not its truncation. For what `figures` has, use that.
    """
    checks.choice("method", method, ("pattern", "linear", "maxlik"))
    checks.integer("replicas", replicas, 2, MOST_REPLICAS)
    if checks.positive("level", level) >= 1:
        raise InputError(f"level is a fraction below 1, not {level!r}. For 95% give 0.95.")
    functions = statistic if isinstance(statistic, Mapping) else {"": statistic}
    if not measured(data).counted:
        raise InputError("Densities cannot be resampled. Give whole counts, or shots when loading.")
    if isinstance(data, Scanned) and method == "pattern":
        method = "maxlik"  # They have no pattern functions.
    if method == "maxlik":
        seeds, settings = np.random.SeedSequence(seed).spawn(replicas), dict(options)
        factors = refitting.factors(data, Search(dim, **settings), seeds, client)
        estimates: Iterator[np.ndarray] = (factor @ factor.conj().T for factor in factors)
    else:
        data = checked(data)
        findings = examine(Record.of(data, whole=False))
        sets = chain([data], resampling.replicas(data, findings, np.random.default_rng(seed)))
        estimates = _contracted(sets, replicas + 1, dim, method, dict(options))
    rows = []
    with progress.task("Bootstrap", replicas + 1) as advance:
        for rho in estimates:
            rows.append([float(function(rho)) for function in functions.values()])
            advance()
    found = {}
    for name, column in zip(functions, np.array(rows).T, strict=True):
        high, low = 2 * column[0] - np.quantile(column[1:], [(1 - level) / 2, (1 + level) / 2])
        found[name] = Interval(
            float(column[0]), float(low), float(high), float(column[1:].std(ddof=1)), column[1:]
        )
    biased = [name or "the statistic" for name, i in found.items() if _is_biased(i)]
    if biased and method == "pattern":
        errors.warn(
            [
                CodedWarning(
                    "biased-bootstrap",
                    f"The nearest physical state is biased in {', '.join(biased)} by as much as "
                    "the noise, so the intervals may well miss the truth. Use maximum likelihood.",
                )
            ]
        )
    return found if isinstance(statistic, Mapping) else found[""]


def _is_biased(interval: Interval) -> bool:
    """Whether the replicas are shifted by most of their spread, beyond chance and rounding."""
    allowed = interval.error * max(0.75, 4 / np.sqrt(interval.replicas.size)) + 1e-6
    return bool(abs(interval.replicas.mean() - interval.value) > allowed)


def _contracted(
    sets: Iterator[Data], count: int, dim: int, method: str, options: dict
) -> Iterator[np.ndarray]:
    for batch in spans(count, 16):
        chosen = list(islice(sets, batch.stop - batch.start))
        for result in linear.from_data(chosen, Options(dim, **options).replace(errors=False)):
            yield result.rho if method == "linear" else metrics.nearest_state(result.rho)
