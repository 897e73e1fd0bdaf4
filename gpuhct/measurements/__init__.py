"""A folder for each kind of measurement. `gpuhct.kinds` says what each supplies."""

from pathlib import Path
from typing import Any

from gpuhct import kinds
from gpuhct.data import Measured
from gpuhct.errors import InputError
from gpuhct.formats import datafiles
from gpuhct.readers.options import Reading


def kind_of(files: list[Path], reading: Reading) -> kinds.Kind:
    """As a file that we saved records it, or else as the user says."""
    return datafiles.kind_of_scan(files[0]) or kinds.named(reading.measurement)


def opened(files: list[Path], reading: Reading, **engine: Any) -> kinds.Recording:
    if saved := datafiles.kind_of_scan(files[0]):
        stated = reading.stated()
        if "measurement" in stated and reading.measurement != saved.name:
            raise InputError(f"{files[0]} holds {saved.name} data. Leave --measurement out.")
        if len(files) > 1 or set(stated) - {"measurement"}:
            raise InputError(f"{files[0]} records its calibration. Give it alone, with no options.")
        return _Saved(files[0])
    return kinds.named(reading.measurement).open(files, reading, **engine)


class _Saved(kinds.Recording):
    def __init__(self, path: Path) -> None:
        self.path = path

    def load(self, for_likelihood: bool = False) -> Measured:
        return datafiles.load_scan(self.path)
