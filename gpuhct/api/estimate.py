"""The estimators' entry points."""

import os
from collections.abc import Iterable
from typing import Any

from gpuhct import progress as display
from gpuhct.api.results import MaximumLikelihood, Reconstruction, announced
from gpuhct.cluster import running, streaming
from gpuhct.cluster.checkpoint import Checkpoint
from gpuhct.data import Data, checked
from gpuhct.errors import InputError
from gpuhct.estimators import dimension, likelihood
from gpuhct.estimators.options import Options
from gpuhct.io import loading
from gpuhct.io.tables import Reading


def reconstruct(
    data: Any,
    dim: int | str,
    *,
    bins: int | None = None,
    blocks: int | None = None,
    errors: bool = True,
    balance_phases: bool = True,
    max_offset: int | None = None,
    efficiency: float = 1.0,
    precision: str = "single",
    backend: str = "auto",
    max_memory: float | str | None = None,
    device: int | None = None,
    client: Any = None,
    **reading: Any,
) -> Reconstruction:
    """The pattern-function estimate of the density matrix, with error bars.

    data: `Quadratures`, a `Sinogram`, or files to stream, with `load`'s options in `reading`.
    dim: the number of Fock states, or "auto".
    bins: None for the unbinned estimator, or the number of bins of the paper's binned one.
    blocks: take the errors from so many statistical blocks. The default is the variance formula,
        which is exact for random phases and errs on the high side for fixed ones.
    balance_phases: weight the samples so that the phases count evenly. False weights them equally.
    max_offset: keep only |m - n| up to this. The other elements and their errors are 0.
    efficiency: the detector's, above 0.5. The loss is undone, in double precision.
    max_memory: bytes, or text such as "4GB", in the back end's memory.
    client: a Dask client. Files reduce, and diagonals contract, on its workers.

    >>> import gpuhct
    >>> data = gpuhct.simulate(gpuhct.states.fock(4, 1), phases=8, shots=50_000, seed=1)
    >>> result = reconstruct(data, 4)
    >>> bool(abs(result.rho[1, 1] - 1) < 4 * result.error[1, 1].real)
    True
    """
    settings = (
        bins,
        blocks,
        errors,
        balance_phases,
        max_offset,
        efficiency,
        precision,
        backend,
        max_memory,
        device,
    )
    Options(1 if _is_auto(dim) else dim, *settings)  # type: ignore[arg-type]
    items = data if isinstance(data, list | tuple) else [data]
    if items and all(isinstance(item, str | os.PathLike) for item in items):
        sources = loading.sources(items, Reading(**reading))
        options = Options(
            _resolved(
                dim, _is_auto(dim) and streaming.thinned(sources), efficiency, backend, device
            ),
            *settings,
        )
        part = running.reduce(sources, options, client, Checkpoint())
        return announced(running.reconstruct(part, options, client, Checkpoint())[0])
    if reading:
        raise TypeError(
            f"reconstruct() got {', '.join(reading)}, which it does not take with data in memory."
        )
    options = Options(_resolved(dim, checked(data), efficiency, backend, device), *settings)
    return announced(running.reconstruct([data], options, client, Checkpoint())[0])


def reconstruct_many(
    sets: Iterable[Data], dim: int, *, client: Any = None, **options: Any
) -> list[Reconstruction]:
    """`reconstruct` for each data set, such as a time series. They share the pattern functions."""
    checked_sets = [checked(data) for data in sets]
    if not checked_sets:
        raise InputError("sets is empty. Give at least one data set.")
    return [
        announced(result)
        for result in running.reconstruct(
            checked_sets, Options(dim, **options), client, Checkpoint()
        )
    ]


def maximum_likelihood(
    data: Data,
    dim: int | str,
    *,
    efficiency: float = 1.0,
    rank: int | None = None,
    tol: float = 1.0,
    max_iterations: int = 5000,
    start: Any = None,
    backend: str = "auto",
    device: int | None = None,
    progress: bool = True,
) -> MaximumLikelihood:
    """The physical state that makes the data most likely. It works in double precision.

    efficiency: the detector's, anywhere in (0, 1]. The result is the state before the loss.
    rank: an upper limit. By default the rank grows as needed.
    tol: stop once no state can have a total log-likelihood higher by more than this.
    start: a state to start from, in place of the linear estimate.
    progress: show the gap on standard error, once a run has lasted a second.
    """
    with display.shown(progress):
        size = _resolved(dim, checked(data), efficiency, backend, device)
        limits: dict[str, Any] = {"rank": rank, "tol": tol, "max_iterations": max_iterations}
        return announced(
            likelihood.estimate(
                data,
                size,
                efficiency=efficiency,
                start=start,
                backend=backend,
                device=device,
                **limits,
            )
        )


def _is_auto(dim: Any) -> bool:
    return isinstance(dim, str) and dim == "auto"


def _resolved(dim: Any, data: Any, efficiency: float, backend: str, device: int | None) -> int:
    return dimension.choose(data, efficiency, backend, device) if _is_auto(dim) else dim
