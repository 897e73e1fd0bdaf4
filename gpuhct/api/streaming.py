"""Reducing files to a part, in bounded memory."""

import itertools

from gpuhct import progress
from gpuhct.data import Data, Quadratures
from gpuhct.data.origin import Origin
from gpuhct.errors import InputError
from gpuhct.formats import parts
from gpuhct.patterns.grid import Tally
from gpuhct.patterns.options import Options
from gpuhct.patterns.part import Part
from gpuhct.readers import loading
from gpuhct.readers.source import Source
from gpuhct.storage.paths import fingerprint
from gpuhct.storage.saving import UNSAVED, Contents, Saving


def reduce(part: Part, sources: list[Source], checkpoint: Saving = UNSAVED) -> Part:
    """`part` with the files added, or the part that the checkpoint holds with the rest added."""
    if part.options.bins is not None or any(source.reading.sweep for source in sources):
        raise InputError(
            "bins and sweep need all the samples at once, so they cannot be streamed. Leave them "
            "out."
        )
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
            part.grid.tally.add(Tally(notes=list(origin.doubts), origin=list(origin.understood)))
            if part.record is not None:
                part.record.calibrated(origin.calibration)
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
