"""One lab file as samples or a sinogram, with a record of what was understood."""

import itertools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct.data import Data, Quadratures, Sinogram
from gpuhct.data.origin import Calibration
from gpuhct.errors import InputError
from gpuhct.readers import angles, columns, containers, names
from gpuhct.readers.screening import Screen
from gpuhct.readers.tables import Chunk, Histogram, Reading, Table


@dataclass
class Source:
    """One file, with all that is needed to read it on its own, on any machine."""

    path: Path
    reading: Reading
    phases: np.ndarray | None = None  # Its share of those that the user listed.
    listed_unit: str | None = None
    calibration: Calibration | None = None
    signal_only: bool = False
    signal_unit: str | None = None  # Such as "mV", once a title has named it.
    understood: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    _said: dict[str, None] = field(default_factory=dict)

    def chunks(self) -> Iterator[Data]:
        """The file in pieces of bounded size. `understood` and `doubts` are complete at the end."""
        self.understood, self.doubts, self._said = [], [], {}
        try:
            listed = None if self.phases is None else self.phases.size
            self._content = content = containers.read(self.path, self.reading, listed)
            self.doubts += content.doubts
            self._variance = self._units(content.vacuum_variance)
            self._screen, self._used = Screen(str(self.path), self.reading.drop_invalid), 0
            if content.histogram:
                yield self._sinogram(content.histogram)
            for index, table in enumerate(content.tables):
                yield from self._table(table, index)
        except (EOFError, zlib.error) as error:
            raise InputError(
                f"{self.path} is truncated or damaged ({error}). Copy it again."
            ) from error
        if listed is not None and self._used != listed:
            raise self._miscounted()
        if self._screen.samples:
            self._say(f"{self._screen.samples:,} samples")
        elif "a histogram" not in " ".join(self._said):
            raise InputError(f"{self.path} has no valid samples. Check the file.")
        self.doubts += self._screen.doubts()
        self.understood = [f"{self.path}: {'; '.join([content.form, *self._said])}."]
        del self._content, self._screen

    def _say(self, statement: str) -> None:
        self._said[statement] = None

    def _miscounted(self) -> InputError:
        count = 0 if self.phases is None else self.phases.size
        return InputError(
            f"{self.path} does not hold one series of samples for each of the {count} phase(s) "
            "given. Give one phase for each file, or for each column, row or variable. A file "
            "with a phase column needs none."
        )

    def _units(self, own: float | None) -> float:
        given = self.calibration.variance if self.calibration else self.reading.vacuum_variance
        if self.signal_only:
            return 1.0
        if given is None and own is None:
            raise InputError(
                f"The units of {self.path} are unknown. Pass vacuum_variance (--vacuum-variance: "
                "0.5 in most labs and in QuTiP, 0.25 in the paper), or a shot-noise run as "
                "vacuum (--vacuum)."
            )
        if own and given and not self.calibration and abs(given / own - 1) > 1e-9:
            raise InputError(
                f"{self.path} records the vacuum variance {own:g}, not {given:g}. Leave "
                "vacuum_variance out."
            )
        if given is None:
            self._say(f"vacuum variance {own:g}, as it records")
        return given or own or 1.0

    def _radians(self, values: np.ndarray, stated: str | None) -> np.ndarray:
        asked = self.reading.phase_unit
        if asked and stated and asked != stated:
            doubt = (
                f"{self.path} gives its phases in {stated}, but they were read in {asked}, as "
                "asked."
            )
            self.doubts += [doubt] * (doubt not in self.doubts)
        unit = asked or stated or names.unit_in_prose(self._content.remarks)
        unit = unit or (
            None if names.phase_in(names.stem(self.path)) else names.unit(names.stem(self.path))
        )
        if self.signal_only:
            return np.zeros_like(values)
        result = angles.radians(values, unit, str(self.path))
        self._say(f"phases in {unit}" if unit else "phases within ±2π, so radians")
        return result if self.reading.phase_sign == 1 else -result

    def _listed(self, count: int) -> np.ndarray | None:
        if self.phases is None:
            return None
        self._used += count
        if self._used > self.phases.size:
            raise self._miscounted()
        return self._radians(self.phases[self._used - count : self._used], self.listed_unit)

    def _named(self, name: str, siblings: list[str]) -> np.ndarray | None:
        found = names.phase_in(name, siblings)
        if found is None:
            return None
        if (
            found[0]
            and found[0] % 1 == 0
            and not (found[1] or self.reading.phase_unit or self.signal_only)
        ):
            raise InputError(
                f"{self.path}: the {found[0]:g} in {name!r} could be degrees, radians or a serial "
                "number. Pass phase_unit (--phase-unit), or list the phases (--phases)."
            )
        return self._radians(np.array(found[:1]), found[1])

    def _settings(self, table: Table, chosen: list[int], first: Chunk) -> tuple[np.ndarray, Chunk]:
        """The phase of each column of samples, and the first chunk without any row of phases."""
        if self.signal_only or self.reading.sweep:
            return np.zeros(len(chosen)), first
        if (listed := self._listed(len(chosen))) is not None:
            return listed, first
        if table.phases is not None:
            if table.phases.size != len(chosen):
                raise InputError(
                    f"{table.name}: {table.phase_title!r} has {table.phases.size} phases for "
                    f"{len(chosen)} series of samples."
                )
            return self._radians(table.phases, names.unit(table.phase_title)), first
        labels = [*table.titles, *(other.label for other in self._content.tables)]
        found = [self._named(table.titles[i] or table.label, labels) for i in chosen]
        if all(phase is not None for phase in found):
            return np.concatenate(found), first  # type: ignore[arg-type]
        if self.reading.layout in ("columns", "rows"):
            self._say("the first value of each series is its phase")
            rest = Chunk(
                [c[1:] for c in first.columns],
                lambda row: first.where(row + 1),
                {i: b[1:] for i, b in first.blank.items()},
            )
            return self._radians(np.array([first.columns[i][0] for i in chosen]), None), rest
        if len(chosen) == len(self._content.tables) == 1:
            folder = self.path.parent
            phase = self._named(names.stem(self.path), _stems(folder, folder.stat().st_mtime_ns))
            if phase is not None:
                return phase, first
        raise InputError(
            f"{table.name}: no phase was found in a column, a title or the file's name. Pass "
            "phases (--phases) or phase_column (--phase-column), or sweep (--sweep ramp or "
            "triangle) if it was swept and not recorded."
        )

    def _table(self, table: Table, index: int) -> Iterator[Data]:
        chunks = table.chunks()
        first = next(chunks, None)
        if first is None:
            return
        known = self.phases if self.phases is not None else table.phases
        single = self.reading.sweep or names.phase_in(names.stem(self.path))
        settings = known.size if known is not None else 1 if single else None
        choice = columns.choose(table, first, self.reading, settings, self.signal_only)
        self._check_unit(table.titles[choice.x[0]])
        if len(table.titles) > 1 and len(choice.x) == 1:
            self._say(f"x is {columns.describe(table, choice.x[0])}")
        if choice.phase is not None and not self.reading.sweep:
            self._say(
                f"the phase is {columns.describe(table, choice.phase)}"
                + ", going by its values" * choice.by_values
            )
            yield from self._paired(table, itertools.chain([first], chunks), choice, choice.phase)
            return
        phases, first = self._settings(table, choice.x, first)
        series = len(choice.x) * len(self._content.tables)
        if not (self.signal_only or self.reading.sweep):
            self._say(
                f"{series} series, one for each phase"
                if series > 1
                else f"phase {np.degrees(phases[0]):g}°"
            )
        if choice.count is not None:
            rows = [
                self._screen.rows(c, [choice.x[0], choice.count], None)
                for c in itertools.chain([first], chunks)
            ]
            x, counts = np.concatenate(rows, axis=1)
            yield self._pivoted(phases.repeat(x.size), x, counts, table.titles[choice.count])
            return
        for chunk in itertools.chain([first], chunks):
            if len(choice.x) > 1:
                parts = [self._screen.setting(chunk, i, index) for i in choice.x]
            else:
                parts = self._screen.rows(chunk, choice.x, None)
            yield from self._samples(
                phases.repeat([part.size for part in parts]), np.concatenate(parts)
            )

    def _paired(
        self, table: Table, chunks: Iterator[Chunk], choice: columns.Choice, column: int
    ) -> Iterator[Data]:
        unit, binned = names.unit(table.titles[column]), []
        for chunk in chunks:
            wanted = [column, choice.x[0]] + ([] if choice.count is None else [choice.count])
            phase, x, *counts = self._screen.rows(
                chunk, wanted, None if self.signal_only else column
            )
            if x.size and counts:
                binned.append([self._radians(phase, unit), x, *counts])
            elif x.size:
                yield from self._samples(self._radians(phase, unit), x)
        if binned and choice.count is not None:
            phase, x, totals = np.concatenate(binned, axis=1)
            yield self._pivoted(phase, x, totals, table.titles[choice.count])

    def _check_unit(self, title: str) -> None:
        unit = names.signal_unit(title)
        if unit and self.signal_unit and unit != self.signal_unit:
            raise InputError(
                f"{self.path} gives x in {unit}, and another file gives it in {self.signal_unit}. "
                "Convert one."
            )
        self.signal_unit = unit or self.signal_unit

    def _samples(self, phase: np.ndarray, x: np.ndarray) -> Iterator[Quadratures]:
        if x.size:
            self._screen.watch(x)
            yield Quadratures(
                phase,
                x - self.calibration.offset if self.calibration else x,
                vacuum_variance=self._variance,
            )

    def _pivoted(
        self, phase: np.ndarray, x: np.ndarray, counts: np.ndarray, title: str
    ) -> Sinogram:
        """A histogram written as rows of phase, bin centre and count."""
        (phases, row), (centres, column) = (np.unique(v, return_inverse=True) for v in (phase, x))
        if phases.size * centres.size > 100 * x.size:
            raise InputError(
                f"{self.path}: the column {title!r} makes it a histogram, but its phases share no "
                "bins. If its rows are samples, rename or remove that column."
            )
        values = np.zeros((phases.size, centres.size))
        np.add.at(values, (row, column), counts)
        return self._binned(values, phases, centres, "count" not in title.lower())

    def _sinogram(self, histogram: Histogram) -> Sinogram:
        phases = self._listed(histogram.values.shape[-2])
        if phases is None and histogram.phases is None:
            raise InputError(f"{self.path} has a histogram but no phases. Pass phases (--phases).")
        if phases is None and histogram.phases is not None:
            phases = self._radians(histogram.phases, names.unit(histogram.phase_title))
        return self._binned(histogram.values, phases, histogram.positions, histogram.densities)

    def _binned(
        self, values: np.ndarray, phases: Any, positions: np.ndarray, densities: bool
    ) -> Sinogram:
        try:
            if positions[0] > positions[-1]:
                values, positions = values[..., ::-1], positions[::-1]
            edges = (
                Sinogram.edges_around(positions)
                if positions.size == values.shape[-1]
                else positions
            )
            edges = edges - (self.calibration.offset if self.calibration else 0)
            sinogram = Sinogram(values, phases, edges, vacuum_variance=self._variance)
            self._say(
                f"a histogram of {'counts' if sinogram.counted else 'densities'}, {len(phases)} "
                f"phases by {edges.size - 1} bins"
            )
            if sinogram.counted:
                return sinogram
            mass = values * np.diff(edges) if densities else values
            mass = mass / np.maximum(mass.sum(axis=-1, keepdims=True), 1e-300)
            if self.reading.shots:  # Rounding the running sum keeps every row's total exact.
                mass = np.diff(np.rint(mass.cumsum(axis=-1) * self.reading.shots), prepend=0)
            return Sinogram(mass, phases, edges, vacuum_variance=self._variance)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from error


@lru_cache(4)
def _stems(folder: Path, modified: int) -> list[str]:
    """Every name in the folder, so that a name reads the same whichever files are asked for."""
    return [names.stem(path) for path in folder.iterdir()]
