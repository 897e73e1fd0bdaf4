"""Scopes' channels, segments and modes of acquisition, in files that are written here."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhct
from bench import scopes
from gpuhct import InputError, load_traces
from tests import oracles

pytestmark = pytest.mark.usefixtures("in_a_folder")

CODES = np.random.default_rng(0).integers(-99, 99, (12, 25)).astype(np.int16)
SCALES = scopes.Scales(gain=4e-3, offset=-0.07, dt=2.5e-10, channel=3)
VOLTS, TIME = SCALES.volts(CODES), np.arange(25) * SCALES.dt


def right(traces, volts=VOLTS, warned=()):
    np.testing.assert_allclose(traces.values, volts, atol=1e-7)
    assert traces.dt == pytest.approx(SCALES.dt)
    assert tuple(warning.code for warning in traces.origin.warnings) == warned


def lines(*columns):
    return "".join(",".join(f"{v:.9g}" for v in row) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize("channel", [None, 3, "3", "CH3", "C3", "Channel 3"])
@pytest.mark.parametrize("write", [scopes.lecroy, scopes.isf, scopes.infiniium, scopes.keysight])
def test_segments_in_order_with_their_scales(write, channel):
    write(Path("run"), CODES, SCALES)
    right(load_traces("run", channel=channel))


@pytest.mark.parametrize("write", [scopes.lecroy, scopes.isf, scopes.infiniium, scopes.keysight])
def test_a_channel_that_is_not_there_is_refused(write):
    write(Path("run"), CODES, SCALES)
    with pytest.raises(InputError, match="channel is 2"):
        load_traces("run", channel=2)


@oracles.quick
@given(
    st.binary(min_size=2, max_size=40),
    st.sampled_from(["i1", "u1", ">i2", "<u2", "ascii"]),
    st.booleans(),
)
def test_an_isf_file_may_hold_any_bytes(tmp_path_factory, content, kind, short):
    path = tmp_path_factory.mktemp("isf") / "run.isf"
    codes = np.frombuffer(content + b"\r\n", "i1")[None]
    scopes.isf(path, codes, SCALES, kind, short)
    right(load_traces(path), SCALES.volts(codes))


def test_an_isf_file_that_is_cut_short():
    scopes.isf(Path("run.isf"), CODES[:1], SCALES)
    Path("run.isf").write_bytes(Path("run.isf").read_bytes()[:-9])
    with pytest.raises(InputError, match=r"truncated.*lacks 9 bytes"):
        load_traces("run.isf")


def test_two_channels_of_an_infiniium_scope():
    scopes.infiniium(Path("run.h5"), CODES[::-1], replace(SCALES, channel=1))
    scopes.infiniium(Path("run.h5"), CODES, SCALES, floats=True)
    right(load_traces("run.h5", channel=3))
    with pytest.raises(InputError, match="--channel 'Channel 1' or --channel 'Channel 3'"):
        gpuhct.load("run.h5", mode="box:9,4", vacuum_variance=1, phases="0")


def tektronix_extremes(path, codes, scales):
    scopes.tektronix(path, codes, scales)
    right(load_traces(path), VOLTS.reshape(1, -1))
    whole = bytearray(path.read_bytes())
    struct.pack_into("<i", whole, 244, 1)
    path.write_bytes(whole)


def text_of_extremes(path, codes, scales):
    path.write_text("Waveform Type,ANALOG\nPoint Format,ENV\nTIME,CH1\n" + lines(TIME, codes[0]))


@pytest.mark.parametrize(
    ("name", "write", "variation", "named"),
    [
        ("a.trc", scopes.lecroy, {"record_type": 9}, "peak-detect"),
        ("a.trc", scopes.lecroy, {"record_type": 6}, "envelope"),
        ("a.trc", scopes.lecroy, {"record_type": 2}, "histogram"),
        ("a.isf", scopes.isf, {"points": "ENV", "mode": "Envelope"}, "envelope"),
        ("a.isf", scopes.isf, {"points": "ENV", "mode": "Pk Detect"}, "peak-detect"),
        ("a.h5", scopes.infiniium, {"kind": 2}, "peak-detect"),
        ("a.bin", scopes.keysight, {"kind": 2}, "peak-detect"),
        ("a.wfm", tektronix_extremes, {}, "peak-detect"),
        ("a.csv", text_of_extremes, {}, "envelope"),
    ],
)
def test_records_that_hold_no_samples_are_refused_by_name(name, write, variation, named):
    write(Path(name), CODES, SCALES, **variation)
    with pytest.raises(InputError, match=f"{named}.*normal"):
        load_traces(name)


def test_an_average_is_read_with_a_warning():
    scopes.isf(Path("a.isf"), CODES, SCALES, mode="Average")
    right(load_traces("a.isf"), warned=("averaged-record",))


@pytest.mark.parametrize(
    ("variation", "warned"), [({"stale": True}, ()), ({"unfinished": True}, ("unfinished-file",))]
)
def test_a_tdms_file_that_was_appended_to_or_never_closed(variation, warned, capfd):
    scopes.tdms(Path("run.tdms"), CODES, SCALES, **variation)
    right(load_traces("run.tdms"), VOLTS.reshape(1, -1), warned)
    assert not capfd.readouterr().err


def test_the_segments_of_a_tdms_file_are_listed_once(monkeypatch):
    import nptdms

    scopes.tdms(Path("run.tdms"), CODES, SCALES)
    traces = load_traces("run.tdms").cut(25)
    monkeypatch.delattr(nptdms.TdmsFile, "open")
    right(traces)


def infiniium_pairs():
    head = "," + "Channel 3," * len(CODES) + f"\nType:,raw\nXInc:,{SCALES.dt}\nTime Tags,\n"
    return head + lines(*(column for row in VOLTS for column in (TIME, row)))


SEGMENTED = {
    "restarts": "t,CH3\n" + "".join(lines(TIME, row) for row in VOLTS),
    "untitled": "".join(lines(TIME, row) for row in VOLTS),
    "jumps": "Time,Ampl\n" + "".join(lines(TIME + k * 1e-7, row) for k, row in enumerate(VOLTS)),
    "a stated size": "LECROYWR,Waveform\nSegments,12,SegmentSize,25\nTime,Ampl\n"
    + lines(np.arange(VOLTS.size) * SCALES.dt, VOLTS.ravel()),
    "headers alone": "".join(
        f"Frame {k}\ndt = 250 ps\n" + lines(row) for k, row in enumerate(VOLTS)
    ),
    "a column of numbers": "segment,time (ns),V\n"
    + "".join(lines([k] * 25, TIME * 1e9, row) for k, row in enumerate(VOLTS)),
    "pairs of columns": infiniium_pairs(),
}


@pytest.mark.parametrize("name", SEGMENTED)
def test_segments_in_text(name):
    Path("run.csv").write_text(SEGMENTED[name])
    right(load_traces("run.csv"))
    right(load_traces("run.csv").cut(25))


def test_a_segment_that_was_broken_off_is_named():
    Path("run.csv").write_text(SEGMENTED["restarts"] + lines(TIME[:9], VOLTS[0, :9]))
    with pytest.raises(InputError, match="segment 13 has 9 points"):
        load_traces("run.csv")


def test_damaged_text_is_named():
    Path("run.csv").write_text("Time (s),CH1\n" + "".join(f"{t},0.1 V\n" for t in TIME))
    with pytest.raises(InputError, match="only the times"):
        load_traces("run.csv")
    Path("run.csv").write_text(SEGMENTED["restarts"] + "end of record\n")
    with pytest.raises(InputError, match="line 302"):
        load_traces("run.csv")
    Path("run.csv").write_text(SEGMENTED["restarts"].replace(f",{VOLTS[0, 0]:.9g}\n", ",?\n", 1))
    assert "line 2 " in load_traces("run.csv").origin.warnings[0]


def test_a_sawtooth_on_a_channel_does_not_cut_the_record():
    time, ramp = np.arange(VOLTS.size) * SCALES.dt, np.tile(np.arange(25.0), 12)
    Path("run.csv").write_text("TIME,CH1,CH2\n" + lines(time, VOLTS.ravel(), ramp))
    right(load_traces("run.csv", channel=1), VOLTS.reshape(1, -1))
    right(load_traces("run.csv", channel=2), ramp[None])


def test_a_header_with_another_phase_is_not_skipped():
    blocks = (f"Segment,{k}\nphase,{30 * k}deg\nt,x\n" + lines(TIME, VOLTS[k]) for k in range(3))
    Path("run.csv").write_text("".join(blocks))
    with pytest.raises(InputError, match="line 30"):
        gpuhct.load("run.csv", vacuum_variance=1, phases="0")


def test_the_volts_of_a_rigol_file_are_said_to_be_approximate(shared):
    path = shared / "data/instruments/rigol_ds1054z.wfm"
    assert "approximate" in load_traces(path, channel=1).origin.understood[0]
    data = gpuhct.load(path, x_column="CH1", phases="0", vacuum_variance=1)
    assert "approximate-volts" in [warning.code for warning in data.origin.warnings]
