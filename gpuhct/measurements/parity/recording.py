"""Files of displaced parities."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import kinds
from gpuhct.data.origin import Origin
from gpuhct.errors import InputError
from gpuhct.measurements.parity import conventions, points
from gpuhct.measurements.parity.data import DisplacedParity
from gpuhct.preparation.stream import Notes
from gpuhct.readers import samples
from gpuhct.readers.options import Reading
from gpuhct.readers.tables import Table
from gpuhct.storage.paths import are_names


class ParityFiles(kinds.Recording):
    """A scan is small, so a stream of it is the scan itself."""

    streams_exactly = True

    def __init__(self, files: list[Path], reading: Reading) -> None:
        if reading.offset == "fit":
            raise InputError("A scan's offset is fitted to the vacuum's. Give that (--vacuum).")
        self.files, self.reading = samples.signal_files(files, reading), reading

    def load(self, for_likelihood: bool = False) -> DisplacedParity:
        reading, notes = self.reading, Notes()
        scan, table = self._scan(self.files, notes, is_vacuum=False)
        vacuum: Any = scan.get("vacuum") if reading.vacuum is None else reading.vacuum
        if are_names(vacuum):
            empty = self._scan(samples.vacuum_files(vacuum, reading), notes, is_vacuum=True)[0]
            vacuum = DisplacedParity(empty["point"], empty["value"])
        units = conventions.of(table, scan, vacuum is not None, notes)
        return DisplacedParity(
            scan["point"],
            scan["value"],
            error=scan.get("error") if reading.error is None else reading.error,
            shots=scan.get("shots"),
            vacuum=vacuum,
            contrast=units.contrast,
            offset=reading.offset,
            alpha_scale=units.alpha_scale,
            origin=notes.added_to(Origin()),
        )

    def _scan(
        self, files: list[Path], notes: Notes, is_vacuum: bool
    ) -> tuple[points.Columns, Table]:
        """All the files' points, and the last of the files."""
        parts, reading = [], self.reading
        is_stated = (
            not is_vacuum and (reading.contrast, reading.offset, reading.error) != (None,) * 3
        )
        for path in files:
            table = Table(path, reading, points.VOCABULARY)
            notes.unit = table.in_unit(notes.unit, is_stated)
            parts.append(points.columns_of(table, is_vacuum))
            notes.understood.append(table.statement())
            notes.warn(*table.warnings())
        if any(part.keys() != parts[0].keys() for part in parts):
            raise InputError("The scans have different columns. Save them alike.")
        return {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}, table
