"""Data in gpuhct's own formats, which record their units and their uncertainty."""

from pathlib import Path

from gpuhct import errors, kinds
from gpuhct.data import Measured, measured
from gpuhct.data.origin import Origin
from gpuhct.errors import CodedWarning, InputError
from gpuhct.hints import PathLike
from gpuhct.preparation.traces import Traces
from gpuhct.storage import store
from gpuhct.storage.atomic import writing


def is_text(path: PathLike) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix not in (".h5", ".hdf5", ".csv"):
        raise InputError(f"{path}: a data file's name must end in .h5 or .csv.")
    return suffix == ".csv"


def save_data(data: Measured | Traces, path: PathLike, *, overwrite: bool = False) -> None:
    """Write samples as .h5 or .csv, or any other data as .h5. The file records their units.

    Only .h5 also records how the data were made, and the errors of their calibration.
    """
    if isinstance(data, Traces):
        if is_text(path):
            raise InputError(f"{path}: Traces is saved as .h5.")
        held = {"traces": data.values, "phase_rad": data.phase}
        store.write(path, "traces", {"dt": data.dt}, held, overwrite)
    elif is_text(path):
        with writing(path, overwrite) as file:
            measured(data).kind.text(data, file)
        if data.origin.uncertainty.nuisances or data.origin.warnings:
            text = (
                f"{path} is text, and so lacks the errors of the calibration and the warnings. "
                "Results from it will lack them too. Save the data as .h5."
            )
            errors.warn([CodedWarning("uncertainty-not-saved", text)])
    else:
        meta, arrays = measured(data).kind.contents(data)
        meta |= {"measurement": data.measurement, "origin": data.origin.plain()}
        store.write(path, data.kind.format, meta, arrays, overwrite)


def kind_of_scan(path: PathLike) -> kinds.Kind | None:
    """The kind of measurement in a file of the "scan" format, or None for any other file."""
    if store.kind_of(path) != "scan":
        return None
    return kinds.named(store.read(path, "scan", arrays=False, verify=False)[0]["measurement"])


def load_scan(path: PathLike) -> Measured:
    meta, arrays = store.read(path, "scan")
    return kinds.named(meta["measurement"]).restore(meta, arrays, Origin.from_plain(meta["origin"]))
