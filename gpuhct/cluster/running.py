"""Running a reconstruction here or on a cluster, from data, files or a part, with checkpoints."""

from dataclasses import replace
from functools import partial
from typing import Any

from gpuhct.cluster import streaming, workers
from gpuhct.cluster.checkpoint import Checkpoint
from gpuhct.data import Data
from gpuhct.estimators import likelihood, linear
from gpuhct.estimators.options import Options
from gpuhct.estimators.results import LikelihoodEstimate, LinearEstimate
from gpuhct.io.parts import Part
from gpuhct.io.source import Source


def on_this_side(options: Options, client: Any) -> Options:
    """With a cluster the GPUs belong to the workers, and this process may have none."""
    return (
        options
        if client is None or options.backend == "numpy"
        else replace(options, backend="cpu", device=None)
    )


def reduce(sources: list[Source], options: Options, client: Any, checkpoint: Checkpoint) -> Part:
    empty = Part.empty(on_this_side(options, client))
    if client is None:
        return streaming.reduce(empty, sources, checkpoint)
    return workers.reduce(client, empty, sources, options, checkpoint)


def reconstruct(
    source: list[Data] | Part, options: Options, client: Any, checkpoint: Checkpoint
) -> list[LinearEstimate]:
    runner, remote = partial(checkpoint.bands, linear.run_here, 1), None
    if client is not None:
        remote = workers.backend_name(client, options)
        runner = partial(
            checkpoint.bands, partial(workers.execute, client, options), 2 * workers.size(client)
        )
    if isinstance(source, Part):
        results = [linear.from_grid(source.grid, on_this_side(options, client), runner)]
    else:
        results = linear.from_data(source, on_this_side(options, client), runner)
    for result in results:
        result.backend, result.settings["backend"] = remote or result.backend, options.backend
    return results


def maximum_likelihood(
    data: Data, dim: int, checkpoint: Checkpoint, **options: Any
) -> LikelihoodEstimate:
    saved = checkpoint.load("state")
    with checkpoint.deferring():
        return likelihood.estimate(
            data,
            dim,
            start=saved[1]["rho"] if saved else None,
            on_stage=lambda rho: checkpoint.tick("state", lambda: ({}, {"rho": rho})),
            **options,
        )
