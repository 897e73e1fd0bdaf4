"""The estimators' entry points."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, TypeVar, Unpack

from gpuhct import progress as display
from gpuhct.api import pipeline
from gpuhct.api.request import Machine, Request
from gpuhct.api.results import MaximumLikelihood, Reconstruction, Result
from gpuhct.api.venue import Venue
from gpuhct.data import Data, Measured, checked
from gpuhct.errors import InputError, warn
from gpuhct.hints import Client, PathLike, Paths, State
from gpuhct.patterns.options import Options, OptionWords
from gpuhct.readers.options import ReadingOptions

Kind = TypeVar("Kind", bound=Result)


def reconstruct(
    data: Data | Paths,
    dim: int | Literal["auto"],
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
    client: Client | None = None,
    stream: bool = False,
    allow_partial: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 60.0,
    **reading: Unpack[ReadingOptions],
) -> Reconstruction:
    """The pattern-function estimate of the density matrix, with error bars.

    data: `Quadratures`, a `Sinogram`, parts, or files with `load`'s options in `reading`.
    dim: the number of Fock states, or "auto".
    bins: None for the unbinned estimator, or the number of bins of the paper's binned one.
    blocks: take the errors from so many statistical blocks. The default is the variance formula,
        which is exact for random phases and errs on the high side for fixed ones.
    balance_phases: weight the samples so that the phases count evenly. False weights them equally.
    max_offset: keep only |m - n| up to this. The other elements and their errors are 0.
    efficiency: the detector's, above 0.5. The loss is undone, in double precision.
    max_memory: bytes, or text such as "4GB", in the back end's memory.
    client: a Dask client. Files reduce, and diagonals contract, on its workers.
    stream: read files in bounded memory. Large ones are streamed anyway.
    allow_partial: merge parts that are only some of the shares of a list of files.
    checkpoint: a folder in which to save progress, every `checkpoint_every` seconds and on
        SIGTERM. The same call resumes from it.

    >>> import gpuhct
    >>> data = gpuhct.simulate(gpuhct.states.fock(4, 1), phases=8, shots=50_000, seed=1)
    >>> result = reconstruct(data, 4)
    >>> bool(abs(result.rho[1, 1] - 1) < 4 * result.error[1, 1].real)
    True
    """
    settings = _stated(
        reconstruct,
        bins=bins,
        blocks=blocks,
        errors=errors,
        balance_phases=balance_phases,
        max_offset=max_offset,
        efficiency=efficiency,
        precision=precision,
    )
    machine = Machine(
        backend=backend,
        device=device,
        max_memory=max_memory,
        client=client,
        checkpoint=None if checkpoint is None else Path(checkpoint),
        checkpoint_every=checkpoint_every,
    )
    request = Request.on(
        data,
        dict(reading),
        dim=dim,
        settings=settings,
        stream=stream,
        allow_partial=allow_partial,
        machine=machine,
    )
    return announced(pipeline.run(request).result)


def reconstruct_many(
    sets: Iterable[Data], dim: int, *, client: Client | None = None, **options: Unpack[OptionWords]
) -> list[Reconstruction]:
    """`reconstruct` for each data set, such as a time series. They share the pattern functions."""
    checked_sets = [checked(data) for data in sets]
    if not checked_sets:
        raise InputError("sets is empty. Give at least one data set.")
    results = pipeline.linear_estimates(checked_sets, Options(dim, **options), Venue(client))
    return [announced(result) for result in results]


def maximum_likelihood(
    data: Measured | Paths,
    dim: int | Literal["auto"],
    *,
    efficiency: float = 1.0,
    rank: int | Literal["auto"] | None = None,
    tol: float = 1.0,
    max_iterations: int = 5000,
    start: State | None = None,
    bins: int | None = None,
    backend: str = "auto",
    device: int | None = None,
    progress: bool = True,
    stream: bool = False,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 60.0,
    **reading: Unpack[ReadingOptions],
) -> MaximumLikelihood:
    """The physical state that makes the data most likely.

    data, dim, checkpoint: as in `reconstruct`. Data may also be `Heterodyne` or `DisplacedParity`.
    efficiency: the detector's, anywhere in (0, 1]. The result is the state before the loss.
    rank: an upper limit, or "auto" for the least that the data call for. By default it grows
        until the maximum over all states is reached.
    tol: stop once no state can have a total log-likelihood higher by more than this.
    start: a state to start from, in place of the linear estimate.
    bins: fit a histogram with so many bins, in place of the samples.
    stream: read files in bounded memory, and fit a fine summary. `origin` says what that costs.
    progress: show the gap on standard error, once a run has lasted a second.
    """
    settings = _stated(
        maximum_likelihood,
        efficiency=efficiency,
        rank=rank,
        tol=tol,
        max_iterations=max_iterations,
        start=start,
        bins=bins,
    )
    machine = Machine(
        backend=backend,
        device=device,
        checkpoint=None if checkpoint is None else Path(checkpoint),
        checkpoint_every=checkpoint_every,
    )
    request = Request.on(
        data,
        dict(reading),
        method="maxlik",
        dim=dim,
        settings=settings,
        stream=stream,
        machine=machine,
    )
    with display.shown(progress):
        return announced(pipeline.run(request).result)


def announced(result: Kind) -> Kind:
    """A new result, once its warnings have been raised as warnings."""
    warn(result.warnings)
    return result


def _stated(function: Any, **values: Any) -> dict[str, Any]:
    """The keywords that differ from the function's defaults. Parts bring their own for the rest."""
    usual = function.__kwdefaults__
    return {
        name: value
        for name, value in values.items()
        if type(value) is not type(usual[name]) or value != usual[name]
    }
