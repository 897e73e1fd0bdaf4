"""Files of any measurement as data: samples, traces, IQ samples or a parity scan."""

from pathlib import Path
from typing import Any

from gpuhct.data import Measured
from gpuhct.hints import Paths
from gpuhct.readers import loading
from gpuhct.readers.options import Reading
from gpuhct.readers.raw import scans, traces
from gpuhct.storage import store
from gpuhct.storage.paths import expand


def are_samples(files: list[Path], reading: Reading) -> bool:
    """Whether they are homodyne quadratures already."""
    homodyne = reading.measurement == "homodyne" and reading.mode is None
    return homodyne and store.kind_of(files[0]) != "scan"


def load(paths: Paths, reading: Reading, **engine: Any) -> Measured:
    if are_samples(files := expand(paths), reading):
        return loading.load(loading.sources(paths, reading))
    if reading.mode is not None:
        return traces.quadratures(paths, reading, **engine)
    return scans.load(files, reading)
