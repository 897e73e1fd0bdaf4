"""The files that labs' programs and instruments save."""

import io
import pickle
import zipfile

import h5py
import numpy as np
import pandas
import pyarrow
import pytest
from scipy.io import savemat

import gpuhct
from gpuhct.readers import containers
from gpuhct.readers.containers import streams
from gpuhct.readers.options import Reading
from tests.readers.test_meaning import DEGREES, PHASE, X, loaded, right

FRAME = pandas.DataFrame({"phase": PHASE, "x": X})
ROWS = X.reshape(6, -1)


def lines(form, head="", tail=""):
    body = "".join(
        form.format(p=p, d=np.degrees(p), x=x, i=i, t=i * 1e-6)
        for i, (p, x) in enumerate(zip(PHASE, X, strict=True))
    )
    return lambda path: path.write_text(head + body + tail)


def sheets(path):
    with pandas.ExcelWriter(path) as book:
        pandas.DataFrame({"power": [8]}).to_excel(book, sheet_name="notes")
        for d, row in zip(DEGREES, ROWS, strict=True):
            pandas.DataFrame({"x": row}).to_excel(
                book, sheet_name=f"{d}deg", startrow=2, startcol=1, index=False
            )


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("run.csv", FRAME.to_csv())


def zstandard(path):
    with pyarrow.output_stream(str(path), compression="zstd") as file:
        file.write(FRAME.to_csv().encode())


def attributes(path):
    with h5py.File(path, "w") as root:
        for k, (d, row) in enumerate(zip(DEGREES, ROWS, strict=True)):
            root[f"run{k}/x"] = row
            root[f"run{k}"].attrs["phase_deg"] = d


def cells_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as root:
        cells = [
            root.create_dataset(f"#refs#/{k}", data=row[None]).ref for k, row in enumerate(ROWS)
        ]
        root.create_dataset("x", data=[cells], dtype=h5py.ref_dtype)
        root["theta"] = np.radians(DEGREES)[:, None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def cell(rows):
    array = np.empty(len(rows), object)
    array[:] = list(rows)
    return array


def octave(path):
    parts = (
        f"# name: {n}\n# type: matrix\n# rows: {len(v)}\n# columns: {v.shape[1]}\n{pandas.DataFrame(v).to_csv(sep=' ', header=False, index=False)}\n\n"
        for n, v in (("theta", np.radians(DEGREES)[None]), ("x", ROWS))
    )
    path.write_text("# Created by Octave 8.4.0\n" + "".join(parts))


FILES = {
    "a.xlsx": FRAME.to_excel,
    "a.ods": lambda path: FRAME.to_excel(path, engine="odf"),
    "sheets.xlsx": sheets,
    "a.parquet": FRAME.to_parquet,
    "a.feather": FRAME.to_feather,
    "a.json": FRAME.to_json,
    "table.json": lambda path: FRAME.to_json(path, orient="table"),
    "a.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "a.csv.zip": zipped,
    "a.csv.zst": zstandard,
    "origin.dat": lines("{d}\t{x}\n", "Phase\tQuadrature\ndeg\tV\nset by hand\tsecond try\n"),
    "a.itx": lines("\t{d}\t{x}\n", "IGOR\nWAVES/D\tphase\tquad\nBEGIN\n", 'END\nX SetScale/P x 0,1,"", phase; SetScale d 0,0,"deg", phase\n'),
    "a.m": lambda path: path.write_text(
        "(* Created by Wolfram *)\n{" + ",\n ".join(f"{{{p:.10f}`, {x:.6e}}}".replace("e", "*^") for p, x in zip(PHASE, X, strict=True)) + "}"
    ),
    "octave.txt": octave,
    "v4.mat": lambda path: savemat(path, {"phase": PHASE, "x": X}, format="4"),
    "cells.mat": lambda path: savemat(path, {"theta": np.radians(DEGREES), "x": cell(ROWS)}),
    "structs.mat": lambda path: savemat(
        path, {"runs": np.array(list(zip(DEGREES, ROWS, strict=True)), [("phase_deg", object), ("x", object)])}
    ),
    "cells73.mat": cells_7_3,
    "attributes.h5": attributes,
    "two rows.txt": lambda path: np.savetxt(path, [PHASE, X]),
}  # fmt: skip


@pytest.mark.parametrize("name", FILES)
def test_each_container(tmp_path, name):
    FILES[name](tmp_path / name)
    right(loaded(tmp_path / name))


LVM = "LabVIEW Measurement,\nSeparator,Comma\nX_Columns,No\n***End_of_Header***,\n\nY_Unit_Label,Volts,\n***End_of_Header***,\nX_Value,Dev1/ai0,Comment\n"
EXPORTS = {
    "LabVIEW": lines(",{x}\n", LVM),
    "Rigol": lines("{i},{x},\n", "X,CH1,Start,Increment,\nSequence,Volt,-3e-4,1e-6\n"),
    "Keysight": lines("{t},{x}\n", "x-axis,1\nsecond,Volt\n"),
    "Tektronix TDS": lines("Record Length,600,,{t},{x},\n"),
    "Tektronix MSO": lines("{t},{x}\n", "Model,MSO54\nRecord Length,600\n\nTIME,CH1\n"),
    "LeCroy": lines("{t},{x}\n", "LECROYWR,1,Waveform\nSegments,1,SegmentSize,600\nSegment,TrigTime,TimeSinceSegment1\n#1,01-Jan-2026 10:00:00,0\nTime,Ampl\n"),
    "PicoScope": lines("{t},{x}\n", "Time,Channel A\n(ms),(V)\n\n"),
    "Rohde and Schwarz": lines("{t},{x}\n", "in s,C1 in V\n"),
    "Siglent": lines("{t},{x}\n", "Record Length,Analog:600\nSource,CH1\nSecond,Value\n"),
}  # fmt: skip


@pytest.mark.parametrize("maker", EXPORTS)
def test_instruments_exports(tmp_path, maker):
    EXPORTS[maker](tmp_path / "q_30deg.csv")
    data = loaded(tmp_path / "q_30deg.csv")
    right(data, np.full(X.size, np.pi / 6))
    assert not data.origin.warnings


def test_labviews_own_files(shared):
    def read(name):
        found = containers.read(shared / "data/instruments" / name, Reading(), None).fields
        return [each.title for each in found], [(each.probe[0], each.probe.size) for each in found]

    titles, values = read("labview_short.lvm")
    assert (titles[0], values) == (
        "Excitation (Trigger) (Newtons)",
        [(0.914018, 10), (1.204792, 10)],
    )
    assert read("labview_with_comments.lvm")[1] == [(0, 9), (1.833787, 9), (5.479238, 9), (0, 9)]


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
def test_a_long_line_is_read_in_pieces(tmp_path, monkeypatch, mark):
    monkeypatch.setattr(streams, "BLOCK", 1 << 20)
    x = np.random.default_rng(1).normal(size=300_000).round(5)
    (tmp_path / "x_0deg.txt").write_text("# one run\n" + mark.join(map(str, x.tolist())))
    np.testing.assert_array_equal(loaded(tmp_path / "x_0deg.txt").x, x)


def two_files():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "1"), archive.writestr("b.csv", "2")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (pickle.dumps([1.0]), "pickle"),
        (b"\x89PNG\r\n", "picture"),
        (b"%PDF-1.7", "PDF"),
        (b"SQLite format 3\0", "SQLite"),
        (b"<?xml version", "XML"),
        (two_files(), "zip archive of several"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_anything_else_is_refused_by_its_name(tmp_path, content, kind):
    (tmp_path / "run.csv").write_bytes(content)
    with pytest.raises(gpuhct.InputError, match=kind):
        loaded(tmp_path / "run.csv")
