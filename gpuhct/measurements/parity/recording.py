"""Files of displaced parities."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import kinds
from gpuhct.data.origin import Origin
from gpuhct.errors import CodedWarning, InputError
from gpuhct.measurements.parity.data import DisplacedParity
from gpuhct.preparation import screening
from gpuhct.preparation.screening import Screen
from gpuhct.preparation.stream import Notes
from gpuhct.readers import samples
from gpuhct.readers.options import Reading
from gpuhct.readers.tables import Table
from gpuhct.storage.paths import are_names

_TITLES = {
    "x": "re(al)?(alpha|beta|α)?|(alpha|beta)re(al)?|x(s|vec)?|i",
    "y": "im(ag)?(alpha|beta|α)?|(alpha|beta)im(ag)?|y(s|vec)?|p|q",
    "point": "alphas?|betas?|α|displacements?",
    "value": "parity|signal|values?|w|wigner|data",
    "error": "(parity)?(err(or)?s?|sigma|std|sem)",
    "shots": "n?shots|n|total",
    "even": "n?even(counts)?",
    "odd": "n?odd(counts)?",
    "vacuum": "vac(uum)?",
}
_KEPT = ("point", "value", "error", "shots", "vacuum")
Columns = dict[str, np.ndarray]


class ParityFiles(kinds.Recording):
    """A scan is small, so a stream of it is the scan itself."""

    streams_exactly = True

    def __init__(self, files: list[Path], reading: Reading) -> None:
        if reading.offset == "fit":
            raise InputError("A scan's offset is fitted to the vacuum's. Give that (--vacuum).")
        self.files, self.reading = samples.signal_files(files, reading), reading

    def load(self, for_likelihood: bool = False) -> DisplacedParity:
        reading, notes = self.reading, Notes()
        scan = self._scan(self.files, notes)
        vacuum: Any = scan.get("vacuum") if reading.vacuum is None else reading.vacuum
        if are_names(vacuum):
            empty = self._scan(samples.vacuum_files(vacuum, reading), notes)
            vacuum = DisplacedParity(empty["point"], empty["value"])
        return DisplacedParity(
            scan["point"],
            scan["value"],
            error=scan.get("error") if reading.error is None else reading.error,
            shots=reading.shots or scan.get("shots"),
            vacuum=vacuum,
            contrast=reading.contrast,
            offset=reading.offset,
            origin=notes.added_to(Origin()),
        )

    def _scan(self, files: list[Path], notes: Notes) -> Columns:
        parts = []
        for path in files:
            table = Table(path, self.reading, _TITLES, ("x", "y", "value"))
            columns = _columns(table, notes)
            binomial = bool(self.reading.shots) or "shots" in columns
            parts.append(_screened(table.screen, columns, binomial))
            notes.understood.append(table.statement())
            notes.warn(*table.screen.warnings())
        if any(part.keys() != parts[0].keys() for part in parts):
            raise InputError("The scans have different columns. Save them alike.")
        return {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}


def _columns(table: Table, notes: Notes) -> Columns:
    """A value of each role for each point."""
    found = table.arrays()
    if {"even", "odd"} <= found.keys():
        found["shots"] = found["even"].astype(float) + found["odd"]
    if {"even", "shots"} <= found.keys() and "value" not in found:
        found["value"] = 2 * (found["even"] / np.maximum(found["shots"], 1)) - 1
    if "value" not in found or not ("point" in found or {"x", "y"} <= found.keys()):
        raise table.unclear("re_alpha, im_alpha and parity, or even and odd for counts")
    if "point" not in found:
        found["point"] = _points(table.path, found["x"], found["y"], found["value"].shape, notes)
    columns = {role: found[role].ravel() for role in _KEPT if role in found}
    if np.iscomplexobj(columns["value"]):
        raise InputError(f"{table.path}: its parities are complex. Save the measured part.")
    for role, values in columns.items():
        if values.size != columns["value"].size:
            raise InputError(
                f"{table.path} has {columns['value'].size} parities, but {values.size} values for "
                f"the {role}. Give one for each point."
            )
    return columns


def _points(
    path: Path, x: np.ndarray, y: np.ndarray, shape: tuple[int, ...], notes: Notes
) -> np.ndarray:
    if x.shape == y.shape == shape:
        return x + 1j * y
    if shape not in ((y.size, x.size), (x.size, y.size)):
        raise InputError(
            f"{path}: values of shape {shape} do not match axes of {x.size} and {y.size}."
        )
    if x.size == y.size:
        text = (
            f"{path}: the matrix is square, and its rows were taken to go with Im α. If they do "
            "not, the state is mirrored. A table of points leaves no doubt."
        )
        notes.warn(CodedWarning("square-matrix", text))
    return x + 1j * y[:, None] if shape == (y.size, x.size) else x[:, None] + 1j * y


def _screened(screen: Screen, columns: Columns, binomial: bool) -> Columns:
    """As samples are, but an exact map and the means of a few shots may well repeat a value."""
    values, alpha = columns["value"].astype(float), columns["point"]
    signals = [values, *([columns["vacuum"].astype(float)] if "vacuum" in columns else [])]
    clearance = screening.CLEARANCE if values.size >= screening.FEWEST else np.inf
    marked = [
        screening.placeholders(each, clearance) for each in (*signals, alpha.real, alpha.imag)
    ]
    noisy = _is_noisy(values)
    # Zeros before the end may be a mask. At the end they are a scan that was broken off.
    at_the_end = np.arange(values.size) > np.flatnonzero(values).max(initial=-1)
    faults = {
        screening.NOT_FINITE: ~np.all([np.isfinite(each) for each in columns.values()], axis=0),
        screening.PLACEHOLDER: np.any(marked, axis=0),
        screening.UNWRITTEN: screening.unwritten(values) & at_the_end & noisy,
    }
    valid = ~screen.reject(faults, lambda row: f"{screen.name}, point {row + 1}")
    if not valid.any():
        raise InputError(f"{screen.name} has no valid points. Check the file.")
    if noisy and not binomial:
        screen.series().add(values[valid & (values != 0)])
    return {role: each[valid] for role, each in columns.items()}


def _is_noisy(values: np.ndarray) -> bool:
    """Noise turns back at two of three points, and a smooth map at few."""
    steps = np.diff(values[np.isfinite(values) & (values != 0)])
    return bool(steps.size > screening.FEWEST and np.mean(steps[1:] * steps[:-1] < 0) > 0.4)
