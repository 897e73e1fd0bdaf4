"""Maximum likelihood on replicas. They share the tables, and start from the data's own fit."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gpuhct.backends.protocol import spans
from gpuhct.data import Measured, Quadratures, Scanned
from gpuhct.data.record import Record
from gpuhct.inference.examination import examine
from gpuhct.inference.replicas import resampling
from gpuhct.likelihood import fit, models
from gpuhct.likelihood.fit import Search
from gpuhct.likelihood.measurement import Measurement
from gpuhct.likelihood.models.homodyne import Samples
from gpuhct.likelihood.models.scans import Scan
from gpuhct.likelihood.points import Point

Seeds = list[np.random.SeedSequence]
_BATCH = 10


def factors(data: Measured, search: Search, seeds: Seeds, client: Any) -> Iterator[np.ndarray]:
    """C with ρ = C C†, for the data and then for each seed. A client changes none of them."""
    if client is None:
        yield from _fits(data, search, None, seeds)
        return
    shared = client.scatter([data], hash=False)[0]
    first = client.submit(_listed, shared, search, None, [], pure=False).result()[0]
    yield first
    tasks = [
        client.submit(_listed, shared, search, first, seeds[batch], pure=False)
        for batch in spans(len(seeds), _BATCH)
    ]
    while tasks:
        yield from tasks.pop(0).result()


def _listed(
    data: Measured, search: Search, start: np.ndarray | None, seeds: Seeds
) -> list[np.ndarray]:
    return list(_fits(data, search, start, seeds))


def _fits(
    data: Measured, search: Search, start: np.ndarray | None, seeds: Seeds
) -> Iterator[np.ndarray]:
    with search.measuring(data) as model:
        backend, fitted = model.backend, []
        if start is None:
            start = backend.to_host(search.run(model, search.opening(model, data))[0].factor)
            fitted.append(start)
        replica = _replicator(model, data, search, start)
    yield from fitted
    for seed in seeds:
        with fit.working_on(backend):
            found = search.again(replica(np.random.default_rng(seed)))
            factor = backend.to_host(found.factor)
        yield factor


def _replicator(
    model: Measurement, data: Measured, search: Search, start: np.ndarray
) -> Callable[[np.random.Generator], Point]:
    """What draws a replica, and gives the data's own fit as a point of its likelihood."""
    backend, point = model.backend, search.placed(model, start)
    if isinstance(data, Scanned):
        assert isinstance(model, Scan)
        model.rescaled(point.values, point.parameters)
        redrawn = partial(model.replica, backend.to_host(point.values))
        return lambda rng: point.under(redrawn(rng))
    findings = examine(Record.of(data, whole=False))
    if isinstance(data, Quadratures) and isinstance(model, Samples) and not findings.correlation:
        draw, samples = resampling.picks(data), model
        return lambda rng: point.under(
            samples.repeated(np.bincount(draw(rng), minlength=len(data)))
        )
    drawn = partial(resampling.replicas, data, findings)
    return lambda rng: search.placed(
        models.of(backend, next(drawn(rng)), search.dim, search.efficiency), start
    )
