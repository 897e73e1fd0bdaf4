"""How files would be read, before any work is spent on them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuhct.data import Quadratures
from gpuhct.errors import InputError
from gpuhct.hints import Paths
from gpuhct.readers import containers, loading, raw
from gpuhct.readers.meaning import resolver
from gpuhct.readers.options import Reading
from gpuhct.readers.source import Source
from gpuhct.storage.paths import expand

_ROWS = 3


def describe(paths: Paths, reading: Reading) -> Iterator[tuple[bool, list[str]]]:
    """For each file: whether it can be read, and some lines about it."""
    if not raw.are_samples(expand(paths), reading):
        data = raw.load(paths, reading)
        warnings = [f"  Warning: {warning}" for warning in data.origin.warnings]
        yield True, [*data.origin.understood, f"  As {data!r}", *warnings]
        return
    for source in loading.sources(paths, reading):
        lines = []
        try:
            content = containers.read(source.path, source.reading, None)
            held = content.fields[:12]
            lines += [f"  Holds {resolver.listing(content.fields)}"]
            lines += [f"    {each}: {_some(each.probe)}" for each in held]
            if not (source.calibration or reading.vacuum_variance or content.vacuum_variance):
                source = replace(source, reading=source.reading.replace(vacuum_variance=1.0))
            lines += _read(source)
        except InputError as error:
            yield False, [f"{source.path}: refused.", *lines, f"  {error}"]
        else:
            warnings = [f"  Warning: {warning}" for warning in (*source.notes, *source.warnings)]
            pins = [f"  To pin this reading: {' '.join(source.pins)}"] * bool(source.pins)
            yield True, [*source.understood, *lines, *warnings, *pins]


def _some(values: np.ndarray) -> str:
    return ", ".join(f"{value:.6g}" for value in values[:_ROWS]) + ", ..." * (values.size > _ROWS)


def _read(source: Source) -> list[str]:
    first, ranges = None, []
    for data in source.chunks():
        phase, x = (
            (data.phase, data.x) if isinstance(data, Quadratures) else (data.phases, data.centres)
        )
        first = first or (_some(phase), _some(x))
        ranges.append([phase.min(), x.min(), phase.max(), x.max()])
    assert first is not None
    low, high = np.min(ranges, axis=0)[:2], np.max(ranges, axis=0)[2:]
    names = "phase (rad)", "x"
    return [f"  As {names[i]}: {first[i]} from {low[i]:.6g} to {high[i]:.6g}" for i in (0, 1)]
