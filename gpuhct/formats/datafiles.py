"""Data in gpuhct's own formats, which record their units."""

from pathlib import Path

import numpy as np

from gpuhct import checks
from gpuhct.data import Data, Quadratures, checked
from gpuhct.errors import InputError
from gpuhct.hints import PathLike
from gpuhct.storage import store
from gpuhct.storage.atomic import writing


def is_text(path: PathLike) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix not in (".h5", ".hdf5", ".csv"):
        raise InputError(f"{path}: a data file's name must end in .h5 or .csv.")
    return suffix == ".csv"


def save_data(data: Data, path: PathLike, *, overwrite: bool = False) -> None:
    """Write samples as .h5 or .csv, or a sinogram as .h5. `load` needs no options to read them."""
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
        meta = {"vacuum_variance": data.vacuum_variance, "doubts": data.origin.doubts}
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
