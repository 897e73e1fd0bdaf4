"""Data in gpuhct's own formats, which record their units."""

from pathlib import Path

import numpy as np

from gpuhct import checks
from gpuhct.data import Measured, Quadratures, Scanned, checked, scanfiles
from gpuhct.errors import InputError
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
    """Write samples as .h5 or .csv, or any other data as .h5. The file records their units."""
    if isinstance(data, Scanned | Traces):
        if is_text(path):
            raise InputError(f"{path}: {type(data).__name__} is saved as .h5.")
        if isinstance(data, Traces):
            held = {"traces": data.values, "phase_rad": data.phase}
            store.write(path, "traces", {"dt": data.dt}, held, overwrite)
        else:
            scanfiles.save(data, path, overwrite)
        return
    data = checked(data)
    if isinstance(data, Quadratures):
        arrays = {"phase_rad": checks.to_host(data.phase), "x": checks.to_host(data.x)}
    else:
        arrays = {
            "phase_rad": data.phases,
            "edges": data.edges,
            "counts": checks.to_host(data.counts),
        }
    if not is_text(path):
        meta = {
            "vacuum_variance": data.vacuum_variance,
            "doubts": data.origin.warnings,
            "origin": data.origin.plain(),
        }
        store.write(path, "data", meta, arrays, overwrite)
        return
    if not isinstance(data, Quadratures):
        raise InputError(f"{path}: a sinogram is saved as .h5.")
    import pyarrow
    import pyarrow.csv

    with writing(path, overwrite) as file:
        label = store.text_label(data.vacuum_variance)
        file.write(f"{label}\nphase_rad,x\n".encode())
        table = pyarrow.table({name: np.asarray(array, float) for name, array in arrays.items()})
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
