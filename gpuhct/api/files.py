"""Reading data and results."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuhct import errors
from gpuhct.api.results import MaximumLikelihood, Reconstruction
from gpuhct.data import Data
from gpuhct.formats import results
from gpuhct.hints import PathLike, Paths
from gpuhct.preparation.traces import Traces
from gpuhct.readers import raw
from gpuhct.readers.options import Reading


def load(
    paths: Paths,
    *,
    vacuum_variance: float | None = None,
    vacuum: Paths | np.ndarray | None = None,
    phase_unit: str | float | None = None,
    phase_sign: int = 1,
    phases: PathLike | ArrayLike | None = None,
    phase_column: str | int | None = None,
    x_column: str | int | None = None,
    layout: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    drop_invalid: bool = False,
    sweep: str | None = None,
    shots: int | None = None,
    offset: float | str | None = None,
    vacuum_column: str | int | None = None,
    phase_averaged: bool = False,
    file_order: str = "natural",
    ignore_names: bool = False,
    mode: PathLike | ArrayLike | None = None,
    channel: str | int | None = None,
    dt: float | None = None,
    period: float | str | None = None,
    window: int | str | None = None,
    baseline: str | None = None,
    detrend: bool | int = False,
    interleaved: bool = False,
    piezo_column: str | int | None = None,
    monitor_column: str | int | None = None,
    measurement: str = "homodyne",
    reference: Paths | None = None,
    gain: float | None = None,
    noise_photons: float | None = None,
    contrast: float | None = None,
    error: float | None = None,
) -> Data | Any:
    """Lab files as `Quadratures`, or as a `Sinogram` if they hold histograms.

    `data.origin.understood` says how each file was read. What is ambiguous is an error.

    paths: a name, a pattern, or a list of them. Files are read in natural order.
    vacuum_variance, vacuum: the units, as a number or as a shot-noise run (files or an array).
    phase_unit: "deg", "rad", "mrad", "pi", "turn", or the radians in one unit.
    phase_sign: -1 if the lab counts the phase the other way.
    phases: one for each file, column, row, variable or sample: numbers, text such as "0:pi:20",
        or a file of any type.
    phase_column, x_column: a title, a variable's name, or a column's number from 1.
    layout: "columns" or "rows" (one for each phase), "values" (all one series), or "histogram".
    delimiter, decimal: for text in which they cannot be told.
    drop_invalid: leave bad rows out and count them, where otherwise the first is an error.
    sweep: "auto", "ramp", "triangle", "sawtooth" or "sine", to fit a phase that was swept.
    shots: the samples for each phase behind a histogram of densities.
    offset: a detector's offset to subtract, or "fit" for the constant term in the mean of x.
    vacuum_column: the shot-noise run inside the signal's own files, named as `x_column` is.
    phase_averaged: the phase was random and not recorded, so only populations are measured.
    file_order: "given" pairs `phases` with the files in the order of `paths`.
    ignore_names: take nothing from the angles and words in the names of files.
    mode: the files hold traces. "auto", weights, their file, or a shape such as "box:100,20".
    channel, dt: as in `load_traces`.
    period, window: as in `Traces.cut`, for a continuous record.
    baseline: as in `Traces.quadratures`.
    detrend: remove a slow offset. A number is the samples over which it counts as straight.
    interleaved: the files of `vacuum` alternate in time with the signal's.
    piezo_column, monitor_column: a piezo's voltage or an interference signal, for the phase.
    measurement: "heterodyne" gives a `Heterodyne`, with `reference`, `gain` and `noise_photons`.
        "parity" gives a `DisplacedParity`, with `vacuum`, `contrast`, `offset`, `error`, `shots`.
    """
    reading = Reading(**{name: value for name, value in locals().items() if name != "paths"})
    data = raw.load(paths, reading)
    errors.warn(data.origin.warnings)
    return data


def load_traces(
    paths: Paths,
    *,
    channel: str | int | None = None,
    dt: float | None = None,
    phases: PathLike | ArrayLike | None = None,
    phase_unit: str | float | None = None,
    phase_sign: int = 1,
    phase_column: str | int | None = None,
    layout: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    file_order: str = "natural",
    ignore_names: bool = False,
) -> Traces:
    """Raw traces from an instrument's files, or from arrays of two or three axes in any other.

    Phases are found as in `load`. If there are none, `.phase` is None.

    channel: a name, or a number from 1.
    dt: the seconds between points, if the files do not say.
    layout: "columns" if each column is a trace, and not each row.
    """
    reading = Reading(**{name: value for name, value in locals().items() if name != "paths"})
    found = raw.traces.read(paths, reading, channel)
    errors.warn(found.origin.warnings)
    return found


def load_result(path: PathLike) -> Reconstruction | MaximumLikelihood:
    """A result that `save` or the command line wrote, with any release up to this one."""
    fields = results.load(path)
    kind = MaximumLikelihood if fields.pop("method") == "maxlik" else Reconstruction
    return kind(**fields)
