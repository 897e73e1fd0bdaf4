"""One lab file as samples or a sinogram: its container, then the resolver, then the screen."""

import itertools
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import resources
from gpuhct.data import Data, Quadratures, Sinogram, phases
from gpuhct.data.origin import Calibration, Origin
from gpuhct.errors import CodedWarning, InputError
from gpuhct.readers import containers, fields, histograms
from gpuhct.readers.fields import Chunk, Content
from gpuhct.readers.meaning import evidence, names, pairing, resolver
from gpuhct.readers.meaning.pairing import Listed
from gpuhct.readers.meaning.phasing import Phasing
from gpuhct.readers.meaning.resolver import Resolver, Roles
from gpuhct.readers.options import Reading
from gpuhct.readers.screening import Screen


@dataclass
class Source:
    """One file, with all that is needed to read it on its own, on any machine."""

    path: Path
    reading: Reading
    listed: Listed | None = None  # Its share of the phases that the user listed.
    calibration: Calibration | None = None
    vacuums: list[Calibration] = field(default_factory=list, kw_only=True)  # If interleaved.
    want: str = "signal"  # Or "vacuum".
    signal_unit: str | None = None  # Such as "mV", once a title has named it.
    objection: str | None = None  # To going by the files' names.
    alone: bool = True  # Whether it is the only file.
    notes: list[CodedWarning] = field(default_factory=list)  # Warnings about the files as a set.
    share: dict[str, Any] = field(default_factory=dict)  # The list that it was shared from.
    # These are complete once the file has been read.
    understood: list[str] = field(default_factory=list)
    warnings: list[CodedWarning] = field(default_factory=list)
    saved: Origin | None = None  # How the samples were made, if our own file records it.
    pins: list[str] = field(default_factory=list)  # The options that give this reading.

    def chunks(self, whole: bool = False) -> Iterator[Data]:
        """The file in pieces of bounded size. If they are to be held `whole`, they must fit."""
        self.understood, self.warnings = [], []
        with containers.readable(self.path):
            yield from _Pass(self).run(whole)

    def warn(self, warning: CodedWarning) -> None:
        self.warnings += [warning] * (warning not in self.warnings)


class _Pass:
    """One reading of a source."""

    def __init__(self, source: Source) -> None:
        self.source, self.reading, self.name = source, source.reading, str(source.path)
        self.said: dict[str, None] = {}
        listed = None if source.listed is None else source.listed.values.size
        self.content: Content = containers.read(source.path, self.reading, listed)
        found = self.content.fields
        if self.reading.layout == "histogram":
            found = histograms.from_matrix(self.name, found)
        single = bool(pairing.angles_of(source.path))
        self.roles: Roles = Resolver(self.name, self.reading, listed, single, source.want).roles(
            found
        )
        self.screen = Screen(
            self.name, self.reading.drop_invalid, bool(self.content.vacuum_variance)
        )
        self.phasing = Phasing(
            source.path,
            self.reading,
            self.content.remarks,
            source.listed,
            source.objection,
            # Not this object's own methods: a cycle would keep the file's first chunk in memory.
            self.said.setdefault,
            source.warn,
        )
        self.unrecorded = source.want == "vacuum" or self.reading.unrecorded

    def say(self, statement: str) -> None:
        self.said[statement] = None

    def run(self, whole: bool) -> Iterator[Data]:
        source, roles = self.source, self.roles
        source.warnings += [*self.content.warnings, *filter(None, [roles.warning])]
        if saved := self.content.meta.get("origin"):
            source.saved = Origin.from_plain(saved)
        if whole:
            needed = 24 * sum(each.size for each in roles.x)
            resources.require(
                needed, f"Loading {self.name}", "Stream it: see Accumulator and --stream."
            )
        self._describe()
        if roles.count is not None:
            yield self._histogram()
        else:
            yield from self._paired() if self._has_phase_for_each_sample() else self._settings()
            if not self.screen.samples:
                raise InputError(f"{self.name} has no valid samples. Check the file.")
            self.say(f"{self.screen.samples:,} samples")
        source.warnings += self.screen.warnings()
        source.understood = [f"{self.name}: {'; '.join([self.content.form, *self.said])}."]
        source.pins = self._pins()

    def _describe(self) -> None:
        roles, source = self.roles, self.source
        for each in roles.x:
            unit = names.signal_unit(each.title or roles.label)
            if unit and source.signal_unit and unit != source.signal_unit:
                raise InputError(
                    f"{self.name} gives x in {unit}, and other data are in {source.signal_unit}. "
                    "Convert one."
                )
            source.signal_unit = unit or source.signal_unit
        if len(roles.x) == 1 and (roles.unused or roles.phase):
            self.say(f"x is {roles.x[0]}")
        if roles.phase is not None:
            role = "phase" if self.reading.drive is None else self.reading.drive_kind
            self.say(f"the {role} is {roles.phase}")
        if ignored := [each for each in roles.unused if each.title and each.title != roles.label]:
            self.say(f"not used: {resolver.listing(ignored)}")

    def _pins(self) -> list[str]:
        roles, pins = self.roles, []
        kinds = {resolver.family_of(each) for each in roles.x}
        if len(roles.x) == 1 and resolver.handle(roles.x[0]):
            pins.append(resolver.choices("x-column", roles.x))
        elif name := roles.label.split(" (")[0] or (len(kinds) == 1 and kinds.pop()):
            pins.append(f"--x-column {shlex.quote(name)}")
        if phase := roles.phase or roles.settings:
            role = "phase" if self.reading.drive is None else self.reading.drive_kind
            pins.append(resolver.choices(f"{role}-column", [phase]))
        if len(roles.x) > 1 and not roles.x[0].title and (roles.settings or self.source.listed):
            pins.append(f"--layout {resolver.direction(roles.x[0])}")
        return [*pins, f"--phase-unit {self.phasing.unit}"] if self.phasing.unit else pins

    @property
    def variance(self) -> float:
        calibration, own = self.source.calibration, self.content.vacuum_variance
        given = calibration.variance if calibration else self.reading.vacuum_variance
        if self.source.want == "vacuum":
            return 1.0
        if given is None and own is None:
            inside = [each for each in self.roles.unused if names.role(each.title) == "vacuum"]
            kinds = sorted({resolver.family_of(each) or resolver.handle(each) for each in inside})
            here = "".join(
                f" It holds one itself: --vacuum-column {shlex.quote(k)}." for k in kinds[:1]
            )
            raise InputError(
                f"The units of {self.name} are unknown. Pass vacuum_variance (--vacuum-variance: "
                "0.5 in most labs and in QuTiP, 0.25 in the paper), or a shot-noise run as "
                f"vacuum (--vacuum).{here}"
            )
        if own and given and not calibration and abs(given / own - 1) > 1e-9:
            raise InputError(
                f"{self.name} records the vacuum variance {own:g}, not {given:g}. Leave "
                "vacuum_variance out."
            )
        if given is None:
            self.say(f"vacuum variance {own:g}, as it records")
        return given or own or 1.0

    @property
    def offset(self) -> float:
        return self.source.calibration.offset if self.source.calibration else 0.0

    def _samples(self, phase: np.ndarray | None, x: np.ndarray) -> Iterator[Quadratures]:
        if not x.size:
            return
        if phase is None:
            averaged = self.reading.phase_averaged
            phase = (
                phases.averaged(x.size, self.screen.samples)
                if averaged
                else np.broadcast_to(0.0, x.size)
            )
        self.screen.watch(x)
        made = self.source.saved or Origin()
        calibration = self.source.calibration or made.calibration
        origin = Origin(calibration=calibration, uncertainty=made.uncertainty)
        yield Quadratures(
            phase,
            x - self.offset if self.offset else x,
            vacuum_variance=self.variance,
            origin=origin,
        )

    def _has_phase_for_each_sample(self) -> bool:
        listed = self.source.listed
        if self.roles.phase is not None and listed is not None:
            raise self.phasing.miscounted()
        many = listed is not None and listed.values.size > 1 and len(self.roles.x) == 1
        return self.roles.phase is not None or (many and not self.unrecorded)

    def _paired(self) -> Iterator[Quadratures]:
        roles, listed = self.roles, self.source.listed
        if roles.phase is not None:
            chunks, unit = (
                fields.chunks(self.name, [roles.x[0], roles.phase]),
                names.unit(roles.phase.title),
            )
        else:
            assert listed is not None
            chunks, unit = self._beside(listed), listed.unit
        low, high = np.inf, -np.inf
        for chunk in chunks:
            x, phase = self.screen.rows(chunk, 0, 1)
            if x.size:
                phase = self.phasing.radians(phase, unit)
                if roles.by_convention:
                    low, high = min(low, phase.min()), max(high, phase.max())
                yield from self._samples(phase, x)
        if roles.by_convention and roles.phase is not None and not self.reading.phase_unit:
            self._check_unnamed_phase(roles.phase, high - low)

    def _beside(self, listed: Listed) -> Iterator[Chunk]:
        """The samples, with a phase for each from the list."""
        x, done = self.roles.x[0], 0
        if (
            len(x.axes) > 1
            and listed.shape != tuple(x.shape[axis] for axis in x.axes)
            and not self.reading.layout
        ):
            raise self.phasing.miscounted()
        for chunk in fields.chunks(self.name, [x]):
            size = chunk.columns[0].size
            if done + size > listed.values.size:
                raise self.phasing.miscounted()
            yield Chunk([chunk.columns[0], listed.values[done : done + size]], chunk.where)
            done += size
        if done != listed.values.size:
            raise self.phasing.miscounted()

    def _check_unnamed_phase(self, phase: fields.Field, span: float) -> None:
        """A column that only its place makes the phase may be a time or a temperature."""
        count, pin = self.screen.samples, resolver.choices("phase-column", [phase])
        if count < 100 or span == 0 or evidence.spans_a_turn(span, count):
            return
        if span < 0.5 and self.source.alone:
            raise InputError(
                f"{self.name}: {phase} spans only {span:.3g}, so it looks like a time. If it is "
                f"the phase, pass {pin}. Otherwise list the phase (--phases), or pass "
                "--sweep auto or --phase-averaged."
            )
        if span < 0.5 or evidence.is_clock(phase) or evidence.is_bell_shaped(phase):
            self.source.warn(
                CodedWarning(
                    "guessed-columns",
                    f"{self.name}: {phase} is the phase in radians only by its place and "
                    f"values. If that is right, {pin} says so.",
                )
            )

    def _settings(self) -> Iterator[Quadratures]:
        """Each series has one phase."""
        series, headed = self.roles.x, False
        angles: list[float | None] = [None] * len(series)
        if self.source.want == "vacuum" and len(series) > 1:
            headed = self.phasing.has_titles(self.roles)
        if not self.unrecorded:
            found, headed = self.phasing.of_settings(self.roles, len(series))
            angles = found.tolist()
            one = f"phase {np.degrees(found[0]):g}°"
            self.say(f"{len(series)} series, one for each phase" if len(series) > 1 else one)
        elif self.reading.phase_averaged:
            self.say("phase averaged")
        pairs = zip(series, angles, strict=True)
        for _, group in itertools.groupby(pairs, lambda pair: pair[0].table or pair[0]):
            together, own = zip(*group, strict=True)
            self.screen.next_table()
            for index, chunk in enumerate(fields.chunks(self.name, together)):
                chunk = chunk.after_first_row() if headed and not index else chunk
                if len(together) == 1:
                    x = self.screen.rows(chunk)[0]
                    yield from self._samples(
                        None if self.unrecorded else np.broadcast_to(own[0], x.size), x
                    )
                    continue
                parts = [self.screen.setting(chunk, i) for i in range(len(together))]
                phase = None if self.unrecorded else np.repeat(own, [part.size for part in parts])
                yield from self._samples(phase, np.concatenate(parts))

    def _histogram(self) -> Sinogram:
        roles, (x,) = self.roles, self.roles.x
        assert roles.count is not None
        if self.reading.whole:
            raise InputError(
                "sweep and detrend need samples in the order they were taken, and this is a "
                "histogram. Leave them out."
            )
        if roles.count.is_series:
            columns = [x, roles.count, *filter(None, [roles.phase])]
            rows = [
                self.screen.rows(c, None, 2 if roles.phase else None)
                for c in fields.chunks(self.name, columns)
            ]
            centres, counts, *phase = np.concatenate(rows, axis=1)
            if roles.phase and not self.unrecorded:
                angles = self.phasing.radians(phase[0], names.unit(roles.phase.title))
            else:
                angles = self._histogram_phases(1).repeat(centres.size)
        else:
            known = roles.settings.size if roles.settings else None
            values, centres = (
                histograms.oriented(roles.count, x.size, known, self.reading.layout),
                x.whole().ravel(),
            )
            angles = self._histogram_phases(values.shape[-2])
        variance = self.variance
        try:
            if roles.count.is_series:
                values, angles, centres = histograms.pivoted(angles, centres, counts)
            if self.reading.phase_averaged:
                values, angles = histograms.spread_evenly(values)
            found = histograms.sinogram(
                values,
                angles,
                centres - self.offset,
                roles.count.title,
                self.reading.shots,
                variance,
            )
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from error
        kind = "counts" if (values % 1 == 0).all() else "densities"
        self.say(f"a histogram of {kind}, {found.phases.size} phases by {found.centres.size} bins")
        return found

    def _histogram_phases(self, count: int) -> np.ndarray:
        return (
            np.zeros(count) if self.unrecorded else self.phasing.of_settings(self.roles, count)[0]
        )
