"""The time step of a record, and where its segments start. What is not said is unknown."""

import re

import numpy as np

from gpuhct import units
from gpuhct.readers.fields import Field
from gpuhct.readers.meaning import names, prose

_LONGEST_BARE_STEP = 1e-2  # A longer step with no unit is in ns, µs or points, and not in seconds.
_SHORTEST_SEGMENT = 4
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?"
_STEP = (
    r"(?:sampl(?:e|ing)|time|horiz(?:ontal)?)[ _]?(?:interval|period|step|spacing|increment)|"
    r"sampl(?:e|ing)[ _]?time|dt|delta[ _]?t|[xt][ _]?inc(?:rement|r)?|t_?interval"
)
_RATE = r"(?:sampl(?:e|ing)|acquisition)[ _]?(?:rate|frequency|freq)|fs"
_STATEMENT = re.compile(
    rf"(?<![a-z_])(?:(?P<step>{_STEP})|{_RATE})(?:[ _]*[(\[]?(?P<before>[a-zμµ/]+)[)\]]?)?"
    rf"""(?P<marks>["' \t]*[:=,;\t][ \t"',]*)(?P<number>{_NUMBER})[ \t,]*(?P<after>[a-zμµ/]*)"""
)
_SEGMENT_SIZE = re.compile(
    r"(?i)(?:segment ?size|record length|points per (?:frame|segment))\W+(\d+)(?![\d.])"
)


def step_in(remarks: str) -> float | None:
    """In seconds, from a remark such as "Sample Interval,4e-8" or "sampling rate: 2.5 GS/s"."""
    for said in _STATEMENT.finditer(remarks.lower()):
        number = said["number"].partition(",")[0] if "," in said["marks"] else said["number"]
        value, written = float(number.replace(",", ".")), said["before"] or said["after"]
        unit = units.named(written, "time" if said["step"] else "rate")
        if value > 0:
            size = value * (unit.size if unit else 1)
            step = size if said["step"] else 1 / size
            if unit or (not written and step < _LONGEST_BARE_STEP):
                return step
    return None


def is_clock(series: Field, may_restart: bool = False) -> bool:
    """Whether it holds the points' times. A ramp restarts too, so that takes more evidence."""
    steps = np.diff(series.probe) if series.is_series else np.empty(0)
    if not steps.size:
        return False
    if steps.min() >= 0 and names.role(series.title) == "other":
        return True
    usual = np.median(steps)
    even = np.abs(steps - usual) < 0.05 * usual
    if names.is_time(series.title) or names.is_index(series.title):
        return bool(steps.size > 2 and (even.mean() > 0.7 or np.mean(steps > 0) > 0.9))
    return bool(steps.size > 2 and even.mean() > (0.7 if may_restart else 0.999))


def step_of(clock: Field, remarks: str) -> float | None:
    """In seconds, if the clock's title, a remark or the size of its steps gives the unit."""
    if clock.probe.size < 2 or names.is_index(clock.title):
        return None
    # The mean over the longest stretch undoes the rounding of each time.
    lengths = restarts(clock.probe)[0]
    times = np.split(clock.probe, lengths.cumsum())[lengths.argmax()]
    step = float(f"{np.ptp(times) / max(times.size - 1, 1):.9g}")
    stated = names.stated_unit(names.leaf(clock.title))
    stated = stated or prose.column_unit(remarks, clock.title, "time")
    if unit := units.named(stated, "time"):
        return step * unit.size or None
    return step if not stated and 0 < step < _LONGEST_BARE_STEP else None


def restarts(times: np.ndarray) -> tuple[np.ndarray, bool]:
    """The lengths of the stretches between the jumps of a clock, and whether it ever jumps back."""
    steps = np.diff(np.where(np.isfinite(times), times, np.nan))
    rising = steps[steps > 0]
    if not rising.size:
        return np.array([times.size]), False
    jumps = np.flatnonzero((steps < 0) | (steps > 3 * np.median(rising)))
    return np.diff([0, *(jumps + 1), times.size]), bool((steps < 0).any())


def size_in(remarks: str) -> int | None:
    """The points of a segment, if a remark gives them."""
    said = _SEGMENT_SIZE.search(remarks)
    return int(said[1]) if said and int(said[1]) >= _SHORTEST_SEGMENT else None
