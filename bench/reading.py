"""Whether the time and the memory of reading go in proportion to the file."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas
from scipy.io import savemat

from bench import scopes
from bench.harness import Row, check

_POINTS = 2500  # In a segment.
_SCALES = scopes.Scales()
# A process of its own reads a small file first, so that no import is counted.
_SCRIPT = """
import json, sys, warnings
import gpuhct
from bench.harness import peak_gb, reset_peak, timed

def read(path):
    if path.endswith((".parquet", ".xlsx")):
        return gpuhct.load(path, vacuum_variance=1).x.sum()
    traces = gpuhct.load_traces(path)
    traces = traces if len(traces) > 1 else traces.cut(2500)
    return traces.quadratures([1.0] * 2500, vacuum_variance=1, backend="numpy").x.sum() * 50

warnings.simplefilter("ignore")
read(sys.argv[1])
reset_peak()
before = peak_gb()
seconds, total = timed(lambda: read(sys.argv[2]), 2)
print(json.dumps([seconds, peak_gb() - before, total]))
"""


def _hdf5(path: Path, codes: np.ndarray, scales: scopes.Scales) -> None:
    with h5py.File(path, "w") as root:
        root["traces"] = codes
        root["traces"].attrs.update(scale_factor=scales.gain, add_offset=scales.offset)


def _frame(codes: np.ndarray, scales: scopes.Scales) -> pandas.DataFrame:
    return pandas.DataFrame({"phase": 0.0, "x": scales.volts(codes).ravel()})


# For each format: a name, what writes it, and the segments of a usual file.
_FORMATS = {
    "LeCroy": ("a.trc", scopes.lecroy, 2000),
    "Tektronix .isf": (
        "a.isf",
        lambda path, codes, scales: scopes.isf(path, codes.reshape(1, -1), scales),
        2000,
    ),
    "Tektronix .wfm": ("a.wfm", scopes.tektronix, 2000),
    "Keysight .bin": ("a.bin", scopes.keysight, 2000),
    "Infiniium HDF5": ("a.h5", scopes.infiniium, 2000),
    "TDMS": ("a.tdms", scopes.tdms, 2000),
    "HDF5": ("a.h5", _hdf5, 2000),
    ".npy": ("a.npy", lambda path, codes, scales: np.save(path, scales.volts(codes)), 2000),
    ".npz": ("a.npz", lambda path, codes, scales: np.savez(path, scales.volts(codes)), 2000),
    "MATLAB": (
        "a.mat",
        lambda path, codes, scales: savemat(path, {"v": scales.volts(codes)}),
        2000,
    ),
    "Parquet": ("a.parquet", lambda path, *given: _frame(*given).to_parquet(path), 400),
    ".xlsx": ("a.xlsx", lambda path, *given: _frame(*given).to_excel(path, index=False), 8),
}


def _read(small: Path, path: Path) -> list[float]:
    command = [sys.executable, "-c", _SCRIPT, str(small), str(path)]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def formats(backend: str) -> Iterator[Row]:
    block = np.random.default_rng(0).normal(0, 25, (4, _POINTS)).astype(np.int16)
    for title, (name, write, usual) in _FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            write(small := Path(folder, f"small_{name}"), block, _SCALES)
            runs = []
            for count in (usual, 10 * usual):
                write(
                    path := Path(folder, f"{count}_{name}"),
                    np.tile(block, (count // 4, 1)),
                    _SCALES,
                )
                seconds, memory, total = _read(small, path)
                expected = _SCALES.volts(block).sum() * count / 4
                check(abs(total / expected - 1) < 2e-3, f"{title}: {total}, and not {expected}")
                runs.append((seconds, memory))
            size = path.stat().st_size / 1e9
        (short, little), (long, much) = runs
        detail = f"{long:.2g} s for {size * 1000:.0f} MB; {little:.2f} and {much:.2f} GB of memory"
        yield Row(f"{title}: time at ten times the size", long / short, detail, most=13)
        check(much < 13 * max(little, 0.02), f"{title} takes {much} GB, after {little} GB")


def far_cell(backend: str) -> Iterator[Row]:
    x = np.random.default_rng(0).normal(0, 0.5, 5000)
    with tempfile.TemporaryDirectory() as folder:
        book = openpyxl.Workbook()
        for row in [("phase", "x"), *((0.0, value) for value in x)]:
            book.active.append(row)
        book.save(small := Path(folder, "plain.xlsx"))
        book.active["XFD1048576"] = "checked"
        book.save(path := Path(folder, "noted.xlsx"))
        seconds, memory, total = _read(small, path)
    check(abs(total - x.sum()) < 1e-9, "the table")
    yield Row(
        "A spreadsheet with a note in its last cell: seconds", seconds, f"{memory:.2f} GB", most=2
    )
