"""Units wherever they are written, marks between thousands, and what stands beside the data."""

import json
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet
from scipy.io import savemat

import gpuhct
from gpuhct import InputError, load_traces, units
from gpuhct.readers.meaning import names
from tests import oracles

pytestmark = pytest.mark.usefixtures("in_a_folder")

PHASE = np.radians(np.arange(6) * 30).repeat(50)
X = np.random.default_rng(0).normal(np.cos(PHASE), 0.5).round(4)


def loaded(path, **options):
    return gpuhct.load(
        path, **({"vacuum_variance": 0.25} if "vacuum" not in options else {}), **options
    )


def text(head, *columns, name="run.csv", form="%.10g", mark=","):
    np.savetxt(name, np.transpose(columns), form, mark, header=head, comments="", encoding="utf-8")
    return name


@oracles.quick
@given(
    st.sampled_from(
        [
            ("", 0),
            ("m", -3),
            ("milli", -3),
            ("µ", -6),
            ("μ", -6),
            ("u", -6),
            ("n", -9),
            ("pico", -12),
            ("k", 3),
        ]
    ),
    st.sampled_from(
        [("s", "time"), ("sec", "time"), ("V", "voltage"), ("volts", "voltage"), ("rad", "angle")]
    ),
    st.sampled_from([str, str.upper, str.lower, str.title]),
    st.sampled_from(["a ({})", "a [{}]", "a/{}", "a_{}", "a in {}", "run/a ({})"]),
)
def test_any_prefix_in_any_place_and_case(prefix, base, case, place):
    title = place.format(case(prefix[0] + base[0]))
    unit = units.named(names.stated_unit(names.leaf(title)), base[1])
    assert unit.size == pytest.approx(10.0 ** prefix[1])


def attribute(key, unit, on="phase"):
    with h5py.File("run.h5", "w") as root:
        root["phase"], root["x"] = PHASE / np.pi, X
        root[on].attrs[key] = unit
    return "run.h5"


def beside(save, name, unit):
    save(name, {"phase": PHASE / np.pi, "x": X, "phase_unit": unit})
    return name


def arrow_field(unit):
    schema = pyarrow.schema([pyarrow.field("phase", "f8", metadata={"unit": unit}), ("x", "f8")])
    parquet.write_table(pyarrow.table([PHASE / np.pi, X], schema=schema), "run.parquet")
    return "run.parquet"


def as_json(name, arrays):
    Path(name).write_text(json.dumps({k: np.asarray(v).tolist() for k, v in arrays.items()}))


PLACES = {
    "title": lambda unit: text(f"phase ({unit}),x", PHASE / np.pi, X),
    "remark": lambda unit: text(f"# phase in {unit}\nphase,x", PHASE / np.pi, X),
    "setting": lambda unit: text(f"Phase Unit,{unit}\nphase,x", PHASE / np.pi, X),
    "attribute": lambda unit: attribute("UNITS", np.bytes_(unit)),
    "the file's attribute": lambda unit: attribute("phase_units", unit, "/"),
    "npz": lambda unit: beside(lambda name, held: np.savez(name, **held), "run.npz", unit),
    "MATLAB": lambda unit: beside(savemat, "run.mat", unit),
    "JSON": lambda unit: beside(as_json, "run.json", unit),
    "Parquet": arrow_field,
}


@pytest.mark.parametrize("place", PLACES)
def test_a_phase_unit_is_read_wherever_it_stands(place):
    for spelling in ("pi", "PI", "units of pi", "multiples of pi"):
        np.testing.assert_allclose(loaded(PLACES[place](spelling)).phase, PHASE, atol=1e-8)


@pytest.mark.parametrize("place", PLACES)
def test_a_unit_that_is_not_understood_is_never_radians(place):
    path = PLACES[place]("gradians")
    for options in ({}, {"phase_column": "phase"}):
        with pytest.raises(InputError, match=r"'gradians'.*--phase-unit"):
            loaded(path, **options)
    np.testing.assert_allclose(loaded(path, phase_unit="pi").phase, PHASE, atol=1e-8)


@pytest.mark.parametrize(
    ("head", "dt"),
    [
        ("Time (ps),CH1", 2e-12),
        ("time_ns,CH1", 2e-9),
        ("Time,CH1\n(µs),(V)", 2e-6),
        ("# time in ms\nt,CH1", 2e-3),
        ("Horizontal Units,NS\nTIME,CH1", 2e-9),
        ("Time,CH1", None),
        ("Time (ticks),CH1", None),
        ("# Sampling rate: 250 MSa/s\nindex,CH1", 4e-9),
    ],
)
def test_the_time_step_is_stated_or_unknown(head, dt):
    traces = load_traces(text(head, 2 * np.arange(X.size), X))
    assert traces.dt == (dt and pytest.approx(dt))


def test_a_mode_in_seconds_needs_a_step_that_resolves_it():
    np.save("run.npy", X.reshape(10, 30))
    options = {"phases": "0", "mode": "gaussian:60ns,10ns"}
    with pytest.raises(InputError, match=r"time step is unknown.*--dt"):
        loaded("run.npy", **options)
    with pytest.raises(InputError, match="narrower than a point"):
        loaded("run.npy", dt=4e-6, **options)
    timed, counted = (
        loaded("run.npy", dt=4e-9, **options),
        loaded("run.npy", phases="0", mode="gaussian:15,2.5"),
    )
    np.testing.assert_allclose(timed.x, counted.x)
    gpuhct.save_data(load_traces("run.npy"), "saved.h5")
    assert load_traces("saved.h5").dt is None


@pytest.mark.parametrize("stream", [False, True])
def test_files_in_millivolts_are_converted_to_the_first_files_unit(stream):
    vacuum = np.random.default_rng(1).normal(0, 0.5, 400)
    text("x (V)", vacuum, name="empty.csv")
    text("x [mV]", 1000 * vacuum, name="empty_milli.csv")
    text("phase,x (V)", PHASE, X, name="a1.csv")
    text("phase,x (V)", PHASE, X[::-1], name="a2.csv")
    text("phase,x_mV", PHASE, 1000 * X[::-1], name="b2.csv")
    same, mixed = (
        gpuhct.reconstruct(["a1.csv", second], 3, vacuum=empty, stream=stream, precision="double")
        for second, empty in (("a2.csv", "empty.csv"), ("b2.csv", "empty_milli.csv"))
    )
    np.testing.assert_allclose(mixed.rho, same.rho, atol=1e-9)


def test_traces_and_iq_samples_in_millivolts():
    traces = X.reshape(30, 10)
    for name, unit, size in (("a_0deg.h5", "V", 1), ("b_90deg.h5", "mV", 1000)):
        with h5py.File(name, "w") as root:
            root["traces"] = traces * size
            root["traces"].attrs["units"] = unit
    np.testing.assert_allclose(load_traces("*.h5").values, np.vstack([traces, traces]))
    with pytest.raises(InputError, match="different units"):
        loaded("*.h5", mode="box:5,4")
    text("I (mV),Q (V)", 1000 * X, X[::-1], name="signal.csv")
    text("I/V,Q/V", X[::-1], -X, name="off.csv")
    data = gpuhct.load("signal.csv", measurement="heterodyne", reference="off.csv", noise_photons=0)
    np.testing.assert_allclose(
        [data.iq, data.reference], [1000 * (X + 1j * X[::-1]), 1000 * (X[::-1] - 1j * X)]
    )


def test_packed_values_and_their_fill_value():
    codes = np.rint((X - 0.3) / 1e-4).astype(np.int32)
    codes[7] = -32767
    with h5py.File("run.h5", "w") as root:
        root["phase"], root["x"] = PHASE, codes
        root["x"].attrs.update(scale_factor=1e-4, add_offset=0.3, _FillValue=-32767)
    with pytest.raises(InputError, match="row 8"):
        loaded("run.h5")
    np.testing.assert_allclose(loaded("run.h5", drop_invalid=True).x, np.delete(X, 7), atol=1e-12)


def grouped(values, group, decimal=".", digits=0):
    marks = str.maketrans({",": group, ".": decimal})
    return [f"{value:,.{digits}f}".translate(marks) for value in values]


@pytest.mark.parametrize("digits", [0, 2])
@pytest.mark.parametrize(("group", "decimal"), [".,", ",.", "'.", " ,", "\u202f,"])
def test_marks_between_thousands(group, decimal, digits):
    values = (X * 2000).round(digits)
    path = text(
        "phase (deg);x",
        np.degrees(PHASE).round().astype(int),
        grouped(values, group, decimal, digits),
        form="%s",
        mark=";",
    )
    np.testing.assert_allclose(loaded(path).x, values)


def test_three_decimals_are_not_thousands():
    for values, form in ((X + 4, "%.3f"), ((X + 4).round(3), "%g")):
        path = text("phase (deg);x", np.degrees(PHASE), values, form=["%.0f", form], mark=";")
        np.testing.assert_allclose(loaded(path).x, values, atol=5.1e-4)


def test_a_stray_comma_among_small_values_is_a_bad_row():
    cells = [f"{value:.3f}" for value in X]
    cells[200] = "1,234"
    with pytest.raises(InputError, match="line 202"):
        loaded(text("phase;x", PHASE, cells, form="%s", mark=";"))


def test_a_thousand_that_comes_late_is_not_read_as_one():
    values = np.append(np.random.default_rng(2).integers(-900, 900, 1000), 1180)
    path = text("phase;x", [0] * values.size, grouped(values, "."), form="%s", mark=";")
    with pytest.raises(InputError, match=r"line 1002.*--decimal ,"):
        loaded(path)
    np.testing.assert_array_equal(loaded(path, decimal=",").x, values)


@pytest.mark.parametrize("size", [40, 5000])
@pytest.mark.parametrize("scale", [0.5, 3000])
def test_a_count_above_the_samples(size, scale):
    values = np.random.default_rng(3).normal(0, scale, size).round(3 * (scale < 1))
    np.testing.assert_array_equal(loaded(text("", [size, *values], name="q_0deg.txt")).x, values)
    assert len(loaded(text("", [size + 5, *values], name="q_0deg.txt"))) == size + 1


@pytest.mark.parametrize(
    ("stems", "degrees"),
    [
        ("q_0_0deg q_22_5deg q_45_0deg", [0, 22.5, 45]),
        ("q_0deg q_7_5deg q_15deg", [0, 7.5, 15]),
        ("theta_22_5deg", [22.5]),
        ("q_0_25pi q_0_5pi", [45, 90]),
        ("q_1_0deg q_2_20deg q_3_40deg", [0, 20, 40]),
        ("q_25_0deg q_25_50deg", [0, 50]),
        ("run_12_5deg run_17_0deg", [5, 0]),
        ("q_11_25deg q_22_50deg q_45_00deg", None),
        ("q_30_0deg", None),
    ],
)
def test_an_underscore_as_a_decimal_mark(stems, degrees):
    for index, stem in enumerate(stems.split()):
        np.save(stem, X[index::3])
    if degrees is None:
        with pytest.raises(InputError, match=r"two angles.*--phases"):
            loaded("*.npy")
    else:
        np.testing.assert_allclose(np.unique(np.degrees(loaded("*.npy").phase)), sorted(degrees))


@pytest.mark.parametrize("cell", ["A1048576", "XFD3", "XFD1048576"])
def test_a_cell_far_from_the_table_is_left_out(cell):
    book = openpyxl.Workbook()
    for row in [("phase", "x"), *zip(PHASE, X, strict=True)]:
        book.active.append(row)
    book.active[cell] = "checked"
    book.save("run.xlsx")
    data = loaded("run.xlsx")
    np.testing.assert_allclose(data.x, X)
    assert [(each.code, cell in each) for each in data.origin.warnings] == [("far-cells", True)]


def test_a_far_cell_of_an_open_document_is_refused():
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    gap = '<table:table-cell table:number-columns-repeated="16000"/>'
    rows = f"<table:table-row>{cell}</table:table-row>"
    rows += '<table:table-row table:number-rows-repeated="900000"/>'
    with zipfile.ZipFile("run.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr(
            "content.xml", f"<table:table>{rows}<table:table-row>{gap}{cell}</table:table-row>"
        )
    with pytest.raises(InputError, match="row 900,002 and column 16,001"):
        loaded("run.ods")
