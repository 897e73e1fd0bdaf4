"""Reading data and results."""

from typing import Any, Unpack

from gpuhct import errors, measurements
from gpuhct.api.results import MaximumLikelihood, Reconstruction
from gpuhct.data import Data
from gpuhct.formats import results
from gpuhct.hints import PathLike, Paths
from gpuhct.options.keywords import takes
from gpuhct.options.reading import ReadingOptions, TraceOptions
from gpuhct.preparation.traces import Traces
from gpuhct.readers import traces
from gpuhct.readers.options import Reading
from gpuhct.storage.paths import expand


@takes(ReadingOptions)
def load(paths: Paths, **options: Unpack[ReadingOptions]) -> Data | Any:
    """Read lab files, and prepare them for an estimator. What is ambiguous is an error.

    Parameters
    ----------
    paths : str, path or iterable of them
        Names or patterns. The files are read in natural order.
    {options}

    Returns
    -------
    Quadratures, Sinogram, Heterodyne or DisplacedParity
        The data. Their `origin.understood` says how each file was read.
    """
    reading = Reading(**options)
    unused = reading.review()
    data = measurements.opened(expand(paths, "given"), reading).load()
    data.origin = data.origin.with_warnings(*unused)
    errors.warn(data.origin.warnings)
    return data


@takes(TraceOptions)
def load_traces(paths: Paths, **options: Unpack[TraceOptions]) -> Traces:
    """Read raw traces from an instrument's files, or from arrays of two or three axes in any other.

    Parameters
    ----------
    paths : str, path or iterable of them
        Names or patterns. The files are read in natural order.
    {options}

    Returns
    -------
    Traces
        They stay in their files where the format allows. If no phases are found, `phase` is None.
    """
    reading = Reading(**options)
    opened = traces.read(expand(paths, "given"), reading)
    errors.warn(opened.origin.warnings)
    return opened


def load_result(path: PathLike) -> Reconstruction | MaximumLikelihood:
    """A result that `save` or the command line wrote, with any release up to this one."""
    fields = results.load(path)
    kind = MaximumLikelihood if fields.pop("method") == "maxlik" else Reconstruction
    return kind(**fields)
