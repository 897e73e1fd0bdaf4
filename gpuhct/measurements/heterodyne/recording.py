"""Files of IQ samples, or of their histograms."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuhct import kinds, resources
from gpuhct.data.origin import Origin
from gpuhct.errors import InputError
from gpuhct.measurements.heterodyne import arrays
from gpuhct.measurements.heterodyne.data import LOW_ORDER, Heterodyne, check_units
from gpuhct.measurements.heterodyne.runs import Run, Samples, Sequential
from gpuhct.preparation.stream import Notes
from gpuhct.readers import samples
from gpuhct.readers.fields import Field
from gpuhct.readers.options import Reading
from gpuhct.readers.tables import Table
from gpuhct.storage.paths import are_names
from gpuhct.storage.saving import Saving

_LOADED_BYTES = 40  # For each sample: in chunks, and then in one array.
_MIXED = "The histograms have different bins, or are mixed with samples. Bin them alike."


class Role(NamedTuple):
    is_reference: bool = False
    inside: bool = False  # Whether it is a reference in the signal's own files.


def _table(path: Path, reading: Reading, unit: str | None) -> Table:
    table = Table(path, reading, arrays.VOCABULARY)
    table.in_unit(unit, is_stated=False)
    return table


class Streamed(Sequential):
    """The samples of some files, in the `unit` of the signal's first."""

    def __init__(self, files: list[Path], reading: Reading, role: Role, unit: str | None) -> None:
        self.files, self.role, self.unit, self.notes = files, role, unit, Notes()
        self.reading = reading.replace(vacuum=None, reference=None)

    def opened(self, path: Path) -> tuple[Table, list[Field]]:
        table = _table(path, self.reading, self.unit)
        if arrays.is_histogram(table):
            raise InputError(_MIXED)
        if self.role.inside and not arrays.holds_its_reference(table):
            return table, []
        return table, arrays.columns(table, *self.role)

    def chunks(self) -> Iterator[np.ndarray]:
        for path in self.files:
            table, columns = self.opened(path)
            if columns:
                yield from (i + 1j * q for i, q in table.samples(columns))
            self.notes.understood.append(table.statement())
            self.notes.warn(*table.warnings())

    @cached_property
    def count(self) -> int:
        return sum(chunk.size for chunk in self.chunks())

    def loaded(self) -> Samples:
        sizes, room = [path.stat().st_size for path in self.files], resources.free_memory()
        advice = "Stream them with --stream, which changes no result."
        if _LOADED_BYTES * sum(sizes) > room:
            table, columns = self.opened(self.files[sizes.index(max(sizes))])
            each = sum(table.content.length(part, table.path) for part in columns[:1])
            count = each * sum(sizes) / max(sizes)
            resources.require(
                _LOADED_BYTES * count, f"Loading about {count:.2g} samples", advice, room
            )
        chunks, count = [np.empty(0, complex)], 0
        for chunk in self.chunks():
            chunks.append(chunk)
            count += chunk.size
            resources.require(_LOADED_BYTES * count, "Loading these files", advice, room)
        return Samples(np.concatenate(chunks))


class HeterodyneFiles(kinds.Recording):
    streams_exactly = True

    def __init__(self, files: list[Path], reading: Reading) -> None:
        self.files, self.reading = samples.signal_files(files, reading), reading
        self.reference = reading.vacuum if reading.reference is None else reading.reference
        self.size = sum(path.stat().st_size for path in (*self.files, *reading.files()))

    def load(self, for_likelihood: bool = False) -> Heterodyne:
        return self._data(Streamed.loaded)

    def summary(self, dimension: Callable[[Any], int], checkpoint: Saving) -> kinds.Summary:
        data = self._data(lambda run: run)
        for run in filter(None, [data.vacuum]):  # Then nothing needs the files again.
            data.powers(run, LOW_ORDER)
        _ = data._cells
        return kinds.Summary(data, dimension(lambda: data))

    def _data(self, taken: Callable[[Streamed], Run]) -> Heterodyne:
        reading, notes = self.reading, Notes()
        first = Table(self.files[0], reading, arrays.VOCABULARY)
        unit = first.in_unit(None, is_stated=False)

        def run_of(files: list[Path], role: Role) -> Any:
            """Counts with their edges, or a run of samples and None."""
            if arrays.is_histogram(Table(files[0], reading, arrays.VOCABULARY)):
                return _histograms(files, reading, role, unit, notes)
            streamed = Streamed(files, reading, role, unit)
            run = taken(streamed)
            if run.count:  # By now the files have been read.
                notes.understood += streamed.notes.understood
                notes.warn(*streamed.notes.warnings)
            return run, None

        inside = arrays.holds_its_reference(first)
        check_units(inside or self.reference is not None, reading.gain, reading.noise_photons)
        (signal, edges), reference = run_of(self.files, Role()), self.reference
        if are_names(reference):
            reference, own = run_of(samples.vacuum_files(reference, reading), Role(True))
            if edges is not None and own is not None and not _same(own, edges):
                raise InputError("The reference has other bins than the signal. Bin them alike.")
            edges = edges or own
        elif reference is None and inside:
            reference = run_of(self.files, Role(True, inside=True))[0]
        units = {name: getattr(reading, name) for name in ("gain", "noise_photons", "shots")}
        origin = notes.added_to(Origin())
        return Heterodyne(signal, reference=reference, edges=edges, origin=origin, **units)


def _same(a: Any, b: Any) -> bool:
    """But for the rounding of a change of unit."""
    pairs = zip(a, b, strict=True)
    return all(x.size == y.size and np.allclose(x, y, 0, 1e-9 * np.ptp(x)) for x, y in pairs)


def _histograms(
    files: list[Path], reading: Reading, role: Role, unit: str | None, notes: Notes
) -> tuple[Any, Any]:
    """The sum of the files' counts, and their edges."""
    total, edges = 0, None
    for path in files:
        table = _table(path, reading, unit)
        if not arrays.is_histogram(table) or (
            role.inside and not arrays.holds_its_reference(table)
        ):
            raise InputError(_MIXED)
        counts, own = arrays.histogram(table, *role)
        if own is None:
            return counts, None
        if edges is not None and not _same(edges, own):
            raise InputError(_MIXED)
        total, edges = total + counts, own
        notes.understood.append(table.statement())
        notes.warn(*table.warnings())
    return total, edges
