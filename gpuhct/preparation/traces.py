"""A detector's raw traces, and the way from them to quadratures."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpuhct import checks, errors, resources
from gpuhct.data import Quadratures, phases
from gpuhct.data.origin import Origin
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import Numbers
from gpuhct.preparation import drift, modes, pulses, segments
from gpuhct.preparation.calibration import calibrate
from gpuhct.preparation.modes import Mode
from gpuhct.preparation.segments import Segments

_NO_PHASE = CodedWarning(
    "phase-averaged",
    "The traces have no phases, so the state is taken as phase averaged. Only its populations are "
    "measured, and only if the phase was in fact random.",
)


class Traces:
    """Raw records, `values[trace, time]`, or `values[setting, trace, time]`. They are not copied.

    `phase` is in radians: one for each trace, for each setting, or for all. `dt` is the time
    between two points.
    """

    def __init__(self, values: Numbers, phase: Numbers | None = None, *, dt: float = 1.0) -> None:
        array = np.asarray(checks.to_host(values))
        if array.dtype.kind not in "iuf" or not 1 <= array.ndim <= 3 or not array.size:
            raise InputError(
                f"values must be real numbers as [trace, time], not {array.dtype} of shape "
                f"{array.shape}. A third axis, for the settings, may come first."
            )
        stack = array.reshape((1,) * (3 - array.ndim) + array.shape)
        self.parts = [Segments(lambda *at, own=own: own[at], *own.shape) for own in stack]
        self.dt, self.origin = checks.positive("dt", dt), Origin()
        self.phase = None if phase is None else self._for_each(phase)
        self.was_cut = False
        self._array: np.ndarray | None = array if array.ndim == 2 else None

    @classmethod
    def stored(cls, parts: list[Segments], phase: Any, dt: float, origin: Origin) -> "Traces":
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
        return f"Traces({len(self):,} of {self.points:,} points, dt={self.dt:g})"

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
        step = (
            pulses.repetition(self.parts[0])
            if found
            else modes.in_points(period, self.dt, "period")
        )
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
        backend: str = "auto",
        device: int | None = None,
    ) -> Quadratures:
        """x = Σ_t mode[t] trace[t], calibrated by the vacuum's traces through the same mode.

        mode: an array, what `find_mode` returns, "auto", or a shape such as "gaussian:100,15".
        vacuum_variance: that of x for a mode of unit norm, in place of `vacuum`.
        baseline: points such as "0:40" that hold no signal. Their mean is taken off each trace.
        detrend: remove a slow offset, as in `load`.
        """
        engine = {"backend": backend, "device": device}
        data = projected(self, mode, vacuum, vacuum_variance, baseline, bool(detrend), **engine)
        if self.phase is None:
            data.origin = data.origin.with_warnings(_NO_PHASE)
        data = drift.detrended(data, detrend) if detrend else data
        errors.warn(data.origin.warnings)
        return data


def _like(traces: Traces, vacuum: Any) -> Traces:
    other = vacuum if isinstance(vacuum, Traces) else Traces(vacuum, dt=traces.dt)
    stepped = 1 not in (other.dt, traces.dt) and not math.isclose(other.dt, traces.dt, rel_tol=1e-4)
    if other.points != traces.points or stepped:
        raise InputError(
            f"The signal is {traces!r}, and the vacuum is {other!r}. Record and cut both alike."
        )
    return other


def find_mode(traces: Traces, vacuum: Traces | Numbers) -> Mode:
    """The temporal mode in which the traces differ most from the vacuum's.

    It is an error if none stands above the noise, and a warning if several do.
    """
    signal = traces if isinstance(traces, Traces) else Traces(traces)
    mode = modes.found(signal.parts, _like(signal, vacuum).parts, signal.phase)
    errors.warn(mode.warnings)
    return mode


def projected(
    traces: Traces,
    mode: Any,
    vacuum: Any,
    vacuum_variance: float | None,
    baseline: str | None,
    steadied: bool,
    **engine: Any,
) -> Quadratures:
    """`Traces.quadratures` before any detrending. The vacuum's drift goes if it is `steadied`."""
    automatic = isinstance(mode, str) and mode == "auto"
    if (vacuum is None) == (vacuum_variance is None) or (automatic and vacuum is None):
        raise InputError(
            "Traces need the vacuum's traces (--vacuum). With a given mode, vacuum_variance "
            "(--vacuum-variance) may stand for them. Give one of the two."
        )
    vacuum = None if vacuum is None else _like(traces, vacuum)
    chosen = (
        modes.found(traces.parts, vacuum.parts, traces.phase)
        if automatic
        else modes.given(mode, traces.points, traces.dt)
    )
    weights = chosen.values[None] if chosen.held_out is None else chosen.held_out
    origin, warnings = traces.origin.saying(chosen.understood), [*chosen.warnings]
    if baseline is not None:
        weights, line = _without_baseline(weights, baseline, traces.dt)
        origin = origin.saying(line)
    x = segments.projected(traces.parts, weights, **engine)
    if vacuum is not None:
        empty = segments.projected(vacuum.parts, weights, **engine)
        calibration = calibrate(drift.steadied(empty) if steadied else empty)
        x -= calibration.offset
        vacuum_variance = calibration.variance
        origin = replace(origin.saying(f"Vacuum run: {calibration}."), calibration=calibration)
        warnings += [*vacuum.origin.warnings, *calibration.warnings]
    if traces.was_cut and (vacuum is not None or traces.phase is None):
        warnings += pulses.overlap(x if vacuum is None else empty)
    curves = {
        "mode": chosen.values.tolist(),
        "dt": [traces.dt],
        "spectrum": chosen.spectrum.tolist(),
    }
    origin = replace(origin, warnings=(*origin.warnings, *warnings), curves=curves)
    phase = phases.averaged(x.size) if traces.phase is None else traces.phase
    return Quadratures(phase, x, vacuum_variance=vacuum_variance or 0.0, origin=origin)


def _without_baseline(weights: np.ndarray, text: str, dt: float) -> tuple[np.ndarray, str]:
    ends = [round(modes.in_points(end, dt, "baseline")) for end in str(text).split(":")]
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= weights.shape[1]:
        raise InputError(f"baseline is {text!r}. Give a range within the trace, such as 0:40.")
    changed = weights.copy()
    changed[:, ends[0] : ends[1]] -= weights.sum(axis=1, keepdims=True) / (ends[1] - ends[0])
    kept = (changed[0] @ weights[0]) ** 2 / (changed[0] @ changed[0]) / (weights[0] @ weights[0])
    line = (
        f"The mean of points {ends[0]} to {ends[1] - 1} was taken off each trace. If their noise "
        f"is shot noise, that acts as a loss of {1 - kept:.1%}."
    )
    return changed / np.linalg.norm(changed[0]), line
