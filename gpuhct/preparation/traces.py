"""A detector's raw traces, and the way from them to quadratures."""

import copy
import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import checks, errors, resources
from gpuhct.backends.protocol import spans
from gpuhct.data import Quadratures
from gpuhct.data.origin import Origin
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import Numbers
from gpuhct.preparation import steps
from gpuhct.preparation.screening import Screen
from gpuhct.preparation.stream import Chunk, Notes, Prepared, Run
from gpuhct.preparation.temporal import finding, modes, pulses
from gpuhct.preparation.temporal.levels import Levels
from gpuhct.preparation.temporal.modes import Mode
from gpuhct.preparation.temporal.segments import Block, Segments

CHUNK_TRACES = 1 << 21
_NO_PHASE = CodedWarning(
    "phase-averaged",
    "The traces have no phases, so the state is taken as phase averaged. Only its populations are "
    "measured, and only if the phase was in fact random.",
)


class Traces:
    """Raw records, `values[trace, time]`, or `values[setting, trace, time]`. They are not copied.

    `phase` is in radians: one for each trace, for each setting, or for all. `dt` is the time
    between two points. For a file that does not give it, it is None.
    """

    def __init__(
        self, values: Numbers, phase: Numbers | None = None, *, dt: float | None = 1.0
    ) -> None:
        array = np.asarray(checks.to_host(values))
        if array.dtype.kind not in "iuf" or not 1 <= array.ndim <= 3 or not array.size:
            raise InputError(
                f"values must be real numbers as [trace, time], not {array.dtype} of shape "
                f"{array.shape}. A third axis, for the settings, may come first."
            )
        stack = array.reshape((1,) * (3 - array.ndim) + array.shape)
        self.parts = [Segments(lambda *at, own=own: own[at], *own.shape) for own in stack]
        self.dt = None if dt is None else checks.positive("dt", dt)
        self.origin = Origin()
        self.phase = None if phase is None else self._for_each(phase)
        self.was_cut = False
        self._array: np.ndarray | None = array if array.ndim == 2 else None

    @classmethod
    def stored(
        cls, parts: list[Segments], phase: Any, dt: float | None, origin: Origin
    ) -> "Traces":
        """Traces that stay in their files."""
        traces = cls([[0.0]], dt=dt)
        traces.parts, traces.origin, traces._array = parts, origin, None
        traces.phase = None if phase is None else traces._for_each(phase)
        return traces

    def _for_each(self, phase: Any) -> np.ndarray:
        angles = checks.axis("phase", np.ravel(checks.to_host(phase)))
        if angles.size in (1, len(self)):
            return np.broadcast_to(angles, len(self))
        if angles.size != len(self.parts):
            raise InputError(
                f"phase has {angles.size} values for {len(self):,} traces. Give one for each "
                "trace, for each setting, or for all."
            )
        return angles.repeat([part.count for part in self.parts])

    def __len__(self) -> int:
        return sum(part.count for part in self.parts)

    def __repr__(self) -> str:
        dt = "unknown" if self.dt is None else f"{self.dt:g}"
        return f"Traces({len(self):,} of {self.points:,} points, dt={dt})"

    @property
    def points(self) -> int:
        """The length of a trace."""
        return self.parts[0].points

    @property
    def values(self) -> np.ndarray:
        """All of them as [trace, time], in volts where a file says. This loads them."""
        if self._array is not None:
            return self._array
        resources.require(16 * len(self) * self.points, "These traces", "Use .quadratures.")
        return np.concatenate([part.volts(slice(0, part.count)) for part in self.parts])

    def cut(self, period: float | str = "auto", window: int | str | None = None) -> "Traces":
        """A continuous record as pulses or windows. Give the vacuum's record the same.

        period: in points, as a time such as "12.5ns", or "auto" to find it from the pulses.
        window: the points that are kept of each, by default all.
        """
        found = period == "auto"
        step = pulses.period_of(self, period)
        whole = math.floor(step + 1e-3)
        points = whole if window is None else round(modes.in_points(window, self.dt, "window"))
        other = copy.copy(self)
        other.parts = [each for part in self.parts for each in pulses.cut(part, step, points)]
        other.phase = None if self.phase is None else other._for_each(self.phase)
        other._array, other.was_cut = None, True
        other.origin = self.origin.saying(
            f"Cut into {len(other):,} windows of {points} points, one every {step:.8g}"
            f"{', as found from the pulses' * found}."
        )
        return other

    def quadratures(
        self,
        mode: Numbers | Mode | str,
        *,
        vacuum: "Traces | Numbers | None" = None,
        vacuum_variance: float | None = None,
        baseline: str | None = None,
        detrend: bool | int = False,
        drop_invalid: bool = False,
        backend: str = "auto",
        device: int | None = None,
    ) -> Quadratures:
        """x = Σ_t mode[t] trace[t], calibrated by the vacuum's traces through the same mode.

        mode: an array, what `find_mode` returns, "auto", or a shape such as "gaussian:100,15".
        vacuum_variance: that of x for a mode of unit norm, in place of `vacuum`.
        baseline: points such as "0:40" that hold no signal. Their mean is taken off each trace.
        detrend, drop_invalid: as in `load`.
        """
        options = {
            "mode": mode,
            "vacuum_variance": vacuum_variance,
            "baseline": baseline,
            "detrend": detrend,
            "phase_averaged": self.phase is None,
        }
        signal = [TraceRun.of(self, drop_invalid)]
        empty = [] if vacuum is None else [TraceRun.of_vacuum(vacuum, self.dt, drop_invalid)]
        plan = steps.planned(options, signal, empty, held=True, backend=backend, device=device)
        data = Prepared(signal, empty, plan).load()
        assert not data.binned
        if self.phase is None:
            data.origin = data.origin.with_warnings(_NO_PHASE)
        errors.warn(data.origin.warnings)
        return data


class TraceRun(Run):
    """The traces of one file or array. `opened` gives them, and may read the file each time."""

    def __init__(
        self,
        name: str,
        opened: Callable[[], Traces],
        drop_invalid: bool,
        *,
        path: Path | None = None,
        is_vacuum: bool = False,
        drive: Callable[[], Traces] | None = None,
        whole: bool = True,
    ) -> None:
        """If it is to be held `whole`, each set of traces is one chunk."""
        traces = opened()
        self.name, self.path, self.is_vacuum = name, path, is_vacuum
        self._opened, self._drive, self._drop_invalid, self._whole = (
            opened,
            drive,
            drop_invalid,
            whole,
        )
        self._sizes, self.parts = [part.count for part in traces.parts], len(traces.parts)
        self.points, self.dt, self.was_cut = traces.points, traces.dt, traces.was_cut
        self.has_phases, self.description = traces.phase is not None, repr(traces)
        self.notes = Notes(list(traces.origin.understood), list(traces.origin.warnings))
        if is_vacuum:  # Its errors go together, through whichever mode it is projected.
            first = traces.parts[0].volts(slice(0, 1), slice(0, 4096))
            self.identity = f"vacuum traces {hashlib.sha256(first.tobytes()).hexdigest()[:16]}"

    @classmethod
    def of(cls, traces: Traces, drop_invalid: bool = False) -> "TraceRun":
        return cls("The signal", partial(copy.copy, traces), drop_invalid)

    @classmethod
    def of_vacuum(cls, vacuum: Any, dt: float | None, drop_invalid: bool = False) -> "TraceRun":
        traces = vacuum if isinstance(vacuum, Traces) else Traces(vacuum, dt=dt)
        return cls("The vacuum run", partial(copy.copy, traces), drop_invalid, is_vacuum=True)

    def sizes(self) -> list[int]:
        return self._sizes

    def expected_samples(self) -> float:
        return sum(self._sizes)

    def chunks(self) -> Iterator[Chunk]:
        traces, screen, first = self._opened(), Screen(self.name, self._drop_invalid), 0
        drives = self._drive().parts if self._drive else [None] * self.parts
        for index, (part, drive) in enumerate(zip(traces.parts, drives, strict=True)):
            rails = screen.series(part.gain, part.offset)
            for rows in spans(part.count, part.count if self._whole else CHUNK_TRACES):
                phase = None if traces.phase is None else traces.phase[first:][rows]
                block = Block(part, rows, screen, rails, first, drive)
                yield Chunk(np.empty(0), phase, traces=block, part=index)
            first += part.count
        self.notes = replace(self.notes, warnings=[*traces.origin.warnings, *screen.warnings()])


def find_mode(traces: Traces, vacuum: Traces | Numbers) -> Mode:
    """The temporal mode in which the traces differ most from the vacuum's.

    It is an error if none stands above the noise, and a warning if several do.
    """
    signal = TraceRun.of(traces if isinstance(traces, Traces) else Traces(traces))
    empty = TraceRun.of_vacuum(vacuum, signal.dt)
    steps.check_alike(signal, empty)
    mode = finding.found(Levels.of([signal], [empty], paired=False), [signal], [empty])
    errors.warn([*signal.notes.warnings, *empty.notes.warnings, *mode.warnings])
    return mode
