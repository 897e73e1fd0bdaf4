"""Text as people save it gives the same samples as the clean file, or a clear error."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhct
from gpuhct.readers.containers import streams
from tests import oracles

DEGREES = np.repeat([0, 22.5, 45, 90, 135], 8)
X = np.random.default_rng(0).normal(size=DEGREES.size).round(5)


def table(row="{p},{x}", head="phase_deg,x\n", end="\n"):
    rows = (
        row.format(p=p, x=x, i=i, r=np.radians(p))
        for i, (p, x) in enumerate(zip(DEGREES, X, strict=True))
    )
    return head + end.join(rows) + end


CLEAN = table()
FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows code page": table(head="Phase (°),Spannung (µV)\n").encode("cp1252"),
    "dos code page": table(head="Phase (°),x\n").encode("cp850"),
    "greek": table(head="φ [°],X\n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": table("  {p:8.2f}  {x:12.5f}  ", "  phase (deg)   x (V)\n"),
    "padded commas": CLEAN.replace(",", " , "),
    "semicolons, decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs, decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces, decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted": table('"{p}","{x}"', '"phase_deg","x"\n'),
    "quoted decimal commas": table('"{p}","{x}"').replace(".", ","),
    "fortran": table("{p:.8E} {x:+.8E}", "phase_deg x\n").replace("E", "D"),
    "typographic minus": CLEAN.replace("-", "−"),
    "comments": table(
        "{p},{x} # ok", "# run 7\n% by the night shift\nphase_deg,x\n", "\n# pause\n"
    ),
    "header in a comment": table("{p} {x}", "# phase_deg x\n"),
    "unit in a comment": table(head="# phases are in degrees\n"),
    "title": "Squeezing run 12, second try\n\n" + CLEAN,
    "preamble": "sep=,\nModel,DS 4000\nSample rate,1e6\nRecord length,40\n1000,2\n\n" + CLEAN,
    "preamble, no header": table("{r},{x}", "Model,DS 4000\nSample rate,1e6\n"),
    "units row": table(head="phase,x\ndeg,V\n"),
    "units row with a 1": table(head="phase,x\ndeg,1\n"),
    "empty rows": table(end="\n\n,\n \n"),
    "trailing delimiter": table("{p},{x},", "phase_deg,x,\n"),
    "index column": table("{i},{p},{x}", ",phase_deg,x\n"),
    "index column, no header": table("{i},{r},{x}", ""),
    "unnamed data frame": table("{i},{r},{x}", ",0,1\n"),
    "row names": table('"{i}" {p} {x}', '"phase_deg" "x"\n'),
    "swapped": table("{x},{p}", "quadrature,theta (degrees)\n"),
    "swapped, no header": table("{x},{r}", ""),
    "no header": table("{r},{x}", ""),
    "other columns": table(
        "2026-01-02 10:00:{i:02},{x},21.5,{p},ok", "time,X,temperature,LO phase [deg],status\n"
    ),
    "dates in words": table("2 Jan 2026 10:00:{i:02},{p},{x}", "time,phase_deg,x\n"),
    "dates in words, tabs": table("2 Jan 2026 10:00\t{p}\t{x}", "time\tphase_deg\tx\n"),
    "numbers in a remark": table('"at 4 K, 16 mW, 3 dB",{p},{x}', "remark,phase_deg,x\n"),
    "numbers in a remark, tabs": table("at 4 K 16 mW 3 dB\t{p}\t{x}", "remark\tphase_deg\tx\n"),
    "a label like a total": table("average,{p},{x}", "mode,phase_deg,x\n"),
    "joined files": "\n".join([*CLEAN.splitlines()[:21], "phase_deg,x", *CLEAN.splitlines()[21:]]),
}


def load(folder, content, name="run.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return gpuhct.load(folder / name, **{"vacuum_variance": 0.5} | options)


@pytest.mark.parametrize("block", [8 << 20, 256])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(tmp_path, monkeypatch, form, block):
    monkeypatch.setattr(streams, "BLOCK", block)
    data = load(tmp_path, FORMS[form])
    np.testing.assert_array_equal(data.x, X)
    np.testing.assert_allclose(data.phase, np.radians(DEGREES), rtol=1e-15)
    assert ["values alone" in warning for warning in data.origin.warnings] == [True] * (
        form == "swapped, no header"
    )


@oracles.quick
@given(
    st.lists(st.tuples(st.floats(-6, 6), st.floats(-1e30, 1e30)), min_size=1, max_size=30),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("  ", "."), ("|", ".")]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["utf-8", "utf-16", "utf-8-sig"]),
)
def test_any_numbers_round_trip(tmp_path, rows, marks, end, encoding):
    lines = [
        marks[0].join(("phase", "x")),
        *(marks[0].join(f"{v:.17e}".replace(".", marks[1]) for v in row) for row in rows),
    ]
    data = load(tmp_path, end.join(lines).encode(encoding))
    assert list(zip(data.phase, data.x, strict=True)) == rows


def test_compressed_text(tmp_path):
    np.testing.assert_array_equal(load(tmp_path, gzip.compress(CLEAN.encode()), "run.csv.gz").x, X)
    with pytest.raises(ValueError, match="damaged"):
        load(tmp_path, gzip.compress(CLEAN.encode())[:-30], "run.csv.gz")


@pytest.mark.parametrize("line", [2, 3, 25, 41])
@pytest.mark.parametrize(
    "row",
    [
        "0,nan",
        "0,",
        ",0.5",
        "0,abc",
        "0",
        "0,1,2",
        "0,inf",
        "n/a,0.5",
        "-999,0.5",
        "0,1.2.3",
        "0,#N/A",
        "about 0,0.5",
        "about 0,1",
    ],
)
def test_a_bad_row_is_named_or_counted(tmp_path, monkeypatch, row, line):
    monkeypatch.setattr(streams, "BLOCK", 200)
    lines = CLEAN.splitlines()
    lines[line - 1] = row
    with pytest.raises(ValueError, match=rf"run.csv, line {line} .*drop-invalid"):
        load(tmp_path, "\n".join(lines))
    with pytest.warns(gpuhct.TomographyWarning, match=rf"1 invalid row.*line {line}\."):
        np.testing.assert_array_equal(
            load(tmp_path, "\n".join(lines), drop_invalid=True).x, np.delete(X, line - 2)
        )


@pytest.mark.parametrize(
    ("content", "cause", "fix"),
    [
        (table(head="phase,x\n"), "phase-unit", {"phase_unit": "deg"}),
        (table("{r},7.5,{x}", ""), "x-column", {"phase_column": 1, "x_column": 3}),
        (table("{p},1.5,{x}", "phase_deg,ch1,ch2\n"), "x-column", {"x_column": "ch2"}),
        (
            table("{p},{x}", "setting,x\n"),
            "phase-column",
            {"phase_column": "setting", "phase_unit": "deg"},
        ),
    ],
)
def test_what_is_ambiguous_names_the_option(tmp_path, content, cause, fix):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, content)
    data = load(tmp_path, content, phase_sign=-1, **fix)
    np.testing.assert_allclose([data.phase, data.x], [-np.radians(DEGREES), X])


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("about 0.5,0.25\n" + table("{r},{x}", ""), 1),
        (table("run,{p},{x}", "label,phase_deg,x\n") + "Total,2340,1.5\n", 42),
        (table("run,{p},{x}", "label,phase_deg,x\n") + "Total,2340,1.5\n" + "\n" * 3000, 42),
        *(  # These have a d, which the reading of Fortran exponents turns into an e.
            (table("run,{p},{x}", "label,phase_deg,x\n") + f"{label},60,1.5\n", 42)
            for label in ("Median", "Std", "STDEV", "Grand total")
        ),
    ],
)
def test_odd_first_and_last_rows_are_named(tmp_path, content, line):
    with pytest.raises(ValueError, match=f"line {line} "):
        load(tmp_path, content)
    np.testing.assert_array_equal(load(tmp_path, content, drop_invalid=True).x, X)


def test_one_column_with_decimal_commas(tmp_path):
    np.testing.assert_array_equal(
        load(tmp_path, table("{x}", "").replace(".", ","), "x_30deg.txt").x, X
    )
    with pytest.raises(ValueError, match="two whole numbers"):
        load(tmp_path, "1,25\n2,5\n1,75\n", "x_30deg.txt")
    assert list(load(tmp_path, "1,25\n2,5\n1,75\n", delimiter=",").x) == [25, 5, 75]
    for mark in ",.":
        with pytest.raises(ValueError, match="thousands"):
            load(tmp_path, f"phase\tx\n0\t1{mark}250\n1\t-300\n2\t12{mark}000\n")


@pytest.mark.parametrize(
    "content", [b"", b"\n\n", b"phase,x\n", b"just words\n", bytes(range(256))]
)
def test_files_with_no_data(tmp_path, content):
    with pytest.raises(ValueError, match=r"run\.csv"):
        load(tmp_path, content)


def test_units_are_never_guessed(tmp_path):
    with pytest.raises(ValueError, match="vacuum-variance"):
        load(tmp_path, CLEAN, vacuum_variance=None)


def test_clipping_and_doubtful_phases_are_reported(tmp_path):
    rng = np.random.default_rng(1)
    phase, x = rng.uniform(0, 6, 3000), rng.normal(size=3000)

    def warnings_of(phase, x):
        return " ".join(
            load(
                tmp_path, "".join(f"{p},{v}\n" for p, v in zip(phase, x, strict=True))
            ).origin.warnings
        )

    assert not warnings_of(phase, (x * 8).round())
    assert "clipping" in warnings_of(phase, x.clip(-2, 2))
    assert "clipping" in warnings_of(phase, (x * 30).round().clip(-64, 63))
    assert "phase -1, which looks like a placeholder" in warnings_of(
        np.where(phase < 0.01, -1, phase), x
    )
    assert "phase 0, which looks like a placeholder" in warnings_of(
        np.where(phase < 0.3, 0, phase), x
    )
