"""Files of IQ samples, or of their histograms."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import kinds, resources
from gpuhct.data import Sinogram
from gpuhct.data.origin import Origin
from gpuhct.errors import InputError
from gpuhct.measurements.heterodyne.data import LOW_ORDER, Heterodyne, check_units
from gpuhct.measurements.heterodyne.runs import Run, Samples, Sequential
from gpuhct.preparation.stream import Notes
from gpuhct.readers import samples
from gpuhct.readers.fields import Field
from gpuhct.readers.options import Reading
from gpuhct.readers.tables import Table
from gpuhct.storage.paths import are_names
from gpuhct.storage.saving import Saving

_TITLES = {
    "x": "i|re|real|inphase|x|i(edges|centres|centers|bins)|(edges|bins)i",
    "y": "q|im|imag|quadrature|y|p|q(edges|centres|centers|bins)|(edges|bins)q",
    "point": "iq|s|signal|samples|data|z",
    "value": "counts?|hist(ogram)?",
    "reference": "ref(erence)?|vac(uum)?|off",
}
_LOADED_BYTES = 40  # For each sample: in chunks, and then in one array.
_MIXED = "The histograms have different bins, or are mixed with samples. Bin them alike."


def _table(path: Path, reading: Reading) -> Table:
    return Table(path, reading, _TITLES, ("x", "y"))


def _is_histogram(table: Table) -> bool:
    return all(role in table for role in ("value", "x", "y"))


class Streamed(Sequential):
    """The samples of some files. `inside` takes the reference that they hold beside the signal."""

    def __init__(self, files: list[Path], reading: Reading, inside: bool = False) -> None:
        self.files, self.inside, self.notes = files, inside, Notes()
        self.reading = reading.replace(vacuum=None, reference=None)

    def columns(self, table: Table) -> list[Field]:
        if _is_histogram(table):
            raise InputError(_MIXED)
        if self.inside and "reference" not in table:
            return []
        if self.inside or "point" in table:
            return table.parts("reference" if self.inside else "point")
        if "x" in table and "y" in table and table.side_by_side("x", "y"):
            return [table.roles["x"], table.roles["y"]]
        raise table.unclear("I and Q, with counts for a histogram, or save I + iQ")

    def chunks(self) -> Iterator[np.ndarray]:
        for path in self.files:
            table = _table(path, self.reading)
            if columns := self.columns(table):
                yield from (i + 1j * q for i, q in table.samples(columns))
            self.notes.understood.append(table.statement())
            self.notes.warn(*table.screen.warnings())

    @cached_property
    def count(self) -> int:
        return sum(chunk.size for chunk in self.chunks())

    def loaded(self) -> Samples:
        sizes, room = [path.stat().st_size for path in self.files], resources.free_memory()
        advice = "Stream them with --stream, which changes no result."
        if _LOADED_BYTES * sum(sizes) > room:
            table = _table(self.files[sizes.index(max(sizes))], self.reading)
            each = sum(table.content.length(part, table.path) for part in self.columns(table)[:1])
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

        def run_of(files: list[Path], inside: bool = False) -> Any:
            """Counts with their edges, or a run of samples and None."""
            if _is_histogram(_table(files[0], reading)):
                return _histograms(files, reading, "reference" if inside else "value", notes)
            streamed = Streamed(files, reading, inside)
            run = taken(streamed)
            if run.count:  # By now the files have been read.
                notes.understood += streamed.notes.understood
                notes.warn(*streamed.notes.warnings)
            return run, None

        inside = "reference" in _table(self.files[0], reading)
        check_units(inside or self.reference is not None, reading.gain, reading.noise_photons)
        (signal, edges), reference = run_of(self.files), self.reference
        if are_names(reference):
            reference, own = run_of(samples.vacuum_files(reference, reading))
            if edges is not None and own is not None and not _same(own, edges):
                raise InputError("The reference has other bins than the signal. Bin them alike.")
            edges = edges or own
        elif reference is None and inside:
            reference = run_of(self.files, inside=True)[0]
        units = {"gain": reading.gain, "noise_photons": reading.noise_photons}
        origin = notes.added_to(Origin())
        return Heterodyne(signal, reference=reference, edges=edges, origin=origin, **units)


def _same(a: Any, b: Any) -> bool:
    return all(map(np.array_equal, a, b))


def _histograms(files: list[Path], reading: Reading, role: str, notes: Notes) -> tuple[Any, Any]:
    """The sum of the files' counts, and their edges."""
    total, edges = 0, None
    for path in files:
        table = _table(path, reading)
        if not (_is_histogram(table) and role in table):
            raise InputError(_MIXED)
        found = table.arrays()
        if np.iscomplexobj(found[role]):  # Samples of the reference, beside the signal's counts.
            return found[role], None
        counts, own = _histogram(path, found[role], [found["x"], found["y"]])
        if edges is not None and not _same(edges, own):
            raise InputError(_MIXED)
        total, edges = total + counts, own
        notes.understood.append(table.statement())
        notes.warn(*table.screen.warnings())
    return total, edges


def _histogram(
    path: Path, counts: np.ndarray, axes: list[np.ndarray]
) -> tuple[Any, list[np.ndarray]]:
    """As NumPy's histogram2d has it, counts[I, Q], or as a table of bins."""
    if counts.ndim == 1 and counts.size == axes[0].size == axes[1].size:
        (x, row), (y, column) = (np.unique(each, return_inverse=True) for each in axes)
        counts = np.bincount(row * y.size + column, counts, x.size * y.size).reshape(x.size, -1)
        axes = [x, y]
    for table in (counts, counts.T) if counts.ndim == 2 else ():
        extra = {each.size - size for each, size in zip(axes, table.shape, strict=True)}
        if extra in ({0}, {1}):
            return table, axes if extra == {1} else [Sinogram.edges_around(each) for each in axes]
    raise InputError(f"{path}: counts of shape {counts.shape} do not match the axes of I and Q.")
