"""Reducing files to a part or to a fine histogram, in bounded memory."""

import itertools
import math
from dataclasses import replace

import numpy as np

from gpuhct import checks, progress, resources
from gpuhct.data import Data, Quadratures, Sinogram
from gpuhct.data.origin import Origin
from gpuhct.data.record import Record
from gpuhct.errors import InputError
from gpuhct.formats import parts
from gpuhct.patterns.options import Options
from gpuhct.patterns.part import Part
from gpuhct.readers import loading
from gpuhct.readers.source import Source
from gpuhct.storage.paths import fingerprint
from gpuhct.storage.saving import UNSAVED, Contents, Saving
from gpuhct.transforms.bandlimit import bandwidth

_UNSTREAMED = (
    "bins, sweep, detrend and mode need all the samples at once, so they cannot be streamed. "
    "Leave them out, or save the quadratures first."
)


def reduce(part: Part, sources: list[Source], checkpoint: Saving = UNSAVED) -> Part:
    """`part` with the files added, or the part that the checkpoint holds with the rest added."""
    if part.options.bins is not None or any(source.reading.whole for source in sources):
        raise InputError(_UNSTREAMED)
    files_done = chunks_done = 0
    if saved := checkpoint.load("grid"):
        files_done, chunks_done = saved[0]["position"]
        part = parts.restore(*saved, part.grid.backend, **vars(part.options))

    def state() -> tuple[dict, dict]:
        meta, arrays = parts.contents(part)
        return meta | {"position": (files_done, chunks_done)}, arrays

    with checkpoint.deferring(), progress.task("Reducing files", len(sources)) as advance:
        advance(files_done)
        for source in sources[files_done:]:
            identity = {
                "name": str(source.path),
                "fingerprint": fingerprint(source.path),
            } | source.share
            part.refuse_repeat(identity, identity["name"])
            for chunk in itertools.islice(source.chunks(), chunks_done, None):
                part.add(chunk)
                chunks_done += 1
                advance(0, f"({part.grid.tally.samples:,.0f} samples)")
                checkpoint.tick("grid", state)
            origin = loading.origin_of([source])
            part.record.origin = part.record.origin.saying(*origin.understood).with_warnings(
                *origin.warnings
            )
            part.include(identity | {"unit": source.signal_unit}, identity["name"])
            files_done, chunks_done = files_done + 1, 0
            advance()
            checkpoint.tick("grid", state)
    return part


def reduce_group(options: Options, sources: list[Source]) -> Contents:
    """What a worker does with its files."""
    return parts.contents(reduce(Part.empty(options), sources))


def thinned(sources: list[Source], samples: int = 4_000_000) -> Data:
    """About so many samples from all through the files, which is enough to choose a dimension."""
    step = sum(source.path.stat().st_size for source in sources) // (8 * samples) | 1
    pieces = [
        Quadratures(
            chunk.phase[::step].copy(),
            chunk.x[::step].copy(),
            vacuum_variance=chunk.vacuum_variance,
        )
        if isinstance(chunk, Quadratures)
        else chunk
        for source in sources
        for chunk in source.chunks()
    ]
    return loading.joined(pieces, Origin())


def summarised(sources: list[Source], dim: int) -> tuple[Sinogram, Record]:
    """A histogram so fine that maximum likelihood at `dim` loses next to nothing by it."""
    if any(source.reading.whole for source in sources):
        raise InputError(_UNSTREAMED)
    rows, reach = max(8 * dim, 1024), math.sqrt(dim + 0.5) + 6
    bins = max(math.ceil(4 * reach * bandwidth(dim) / math.pi), 2048)
    resources.require(16 * rows * bins, f"A summary for dim {dim:,}", "Lower dim.")
    counts, (shots, shifts) = np.zeros(rows * bins, np.int64), np.zeros((2, rows))
    record, width, step = Record(), 2 * reach / bins, math.pi / rows
    with progress.task("Summarising files", len(sources)) as advance:
        for source in sources:
            for chunk in source.chunks():
                if not isinstance(chunk, Quadratures):
                    raise InputError(f"{source.path} is a histogram already. Leave --stream out.")
                record.add(chunk)
                nearest = np.rint(chunk.phase.astype(float) / step)
                turns, row = np.divmod(nearest.astype(np.int64), rows)
                x = chunk.x * checks.unit_scale(chunk.vacuum_variance) * (1 - 2 * (turns % 2))
                column = np.clip((x + reach) / width, 0, bins - 1).astype(np.int64)
                np.add.at(counts, row * bins + column, 1)
                shots += np.bincount(row, minlength=rows)
                shifts += np.bincount(row, chunk.phase - nearest * step, rows)
            advance()
    used, origin = np.flatnonzero(shots), loading.origin_of(sources)
    cost = (
        f"The fit is of a summary: bins of {2 * width:.2g} vacuum standard deviations, which widen "
        f"errors by at most {(width * bandwidth(dim)) ** 2 / 24:.1%}, and phases within "
        f"{step / 2:.1g} rad taken as one, which shrinks a coherence by at most "
        f"{(dim * step) ** 2 / 8:.2%}."
    )
    summary = Sinogram(
        counts.reshape(rows, bins)[used],
        used * step + shifts[used] / shots[used],
        np.linspace(-reach, reach, bins + 1),
        vacuum_variance=0.25,
        origin=replace(origin, understood=(*origin.understood, cost), binned_here=True),
    )
    return summary, record
