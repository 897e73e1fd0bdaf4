"""Instruments' own files, and traces in the other containers."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import gpuhct
from gpuhct import InputError, load_traces
from tests.conftest import SHARED

pytestmark = pytest.mark.usefixtures("in_a_folder")

FOLDER = SHARED / "data" / "instruments"
shared = pytest.mark.skipif(not FOLDER.is_dir(), reason="the data are not here")
VALUES = np.random.default_rng(0).integers(-99, 99, (3, 40, 25)).astype(np.int16)


@shared
@pytest.mark.parametrize(
    ("name", "channel", "shape", "dt", "mean"),
    [
        ("lecroy_sequence.trc", None, (20, 502), 1e-9, 0.00869304),
        ("tektronix_fastframe.wfm", None, (100, 2500), 0.16e-9, None),
        ("keysight_two_channels.bin", None, (2, 4000), None, None),
        ("keysight_two_channels.bin", 1, (1, 4000), None, -0.0662312),
        ("keysight_two_channels.bin", "CH2", (1, 4000), None, -0.0268543),
        ("rs_rtp_01.bin", None, (1, 4000), None, 0.506514),
        ("rigol_ds1054z.wfm", 2, (1, 60_256), 4e-8, None),
        ("labview.tdms", None, (7, 2000), 2e-5, None),
        ("labview.tdms", 1, (1, 2000), 2e-5, 0.0647082),
        ("labview_short.lvm", 2, (1, 10), None, 1.2138708),
        ("labview_with_comments.lvm", "Volume", (1, 9), None, 79.841467),
    ],
)
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # RigolWFM leaves a file open.
def test_the_listed_shapes_and_values(name, channel, shape, dt, mean):
    found = load_traces(FOLDER / name, channel=channel)
    assert found.values.shape == shape
    assert dt is None or found.dt == pytest.approx(dt)
    assert mean is None or found.values.mean() == pytest.approx(mean, rel=2e-6)


@shared
@pytest.mark.parametrize(
    "name",
    ["lecroy_sequence.trc", "tektronix_fastframe.wfm", "keysight_two_channels.bin", "labview.tdms"],
)
def test_a_file_that_is_cut_short_is_refused(name):
    whole = (FOLDER / name).read_bytes()
    Path(name).write_bytes(whole[: len(whole) * 4 // 5])
    with pytest.raises(InputError, match="truncated"):
        load_traces(name)


@shared
def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match=r"gpuhct\[instruments\]"):
        load_traces(FOLDER / "labview.tdms")


def test_three_axes_with_their_phases():
    np.save("a.npy", VALUES)
    np.savez("a.npz", traces=VALUES, phase_deg=[0, 60, 120])
    np.savez("b.npz", **{f"{60 * k}deg": each for k, each in enumerate(VALUES)})
    savemat("a.mat", {"traces": VALUES, "theta": np.radians([0, 60, 120]).repeat(40)})
    with h5py.File("a.h5", "w") as root:
        root["scope/traces"], root["phase_deg"] = VALUES, [0, 60, 120]
    expected = gpuhct.Traces(VALUES, np.radians([0, 60, 120]), dt=1e-9)
    gpuhct.save_data(expected, "own.h5")
    assert load_traces("own.h5").dt == 1e-9
    found = [load_traces(name) for name in ("a.npz", "b.npz", "a.mat", "a.h5", "own.h5")]
    for each in [*found, load_traces("a.npy", phases="0,60,120deg")]:
        np.testing.assert_array_equal(each.values, expected.values)
        np.testing.assert_allclose(each.phase, expected.phase)
    assert load_traces("a.npy").phase is None
    with pytest.raises(InputError, match="2 phases"):
        load_traces("a.npy", phases="0,60deg")


@pytest.mark.parametrize("table", [VALUES[0], VALUES[0].T])
def test_a_table_of_traces(table):
    np.savetxt("rows.csv", table, delimiter=",")
    np.savetxt("timed.csv", np.c_[np.arange(table.shape[1]) * 4e-9, table.T], delimiter=",")
    np.testing.assert_array_equal(load_traces("rows.csv").values, table)
    np.testing.assert_array_equal(load_traces("rows.csv", layout="columns").values, table.T)
    np.testing.assert_array_equal(load_traces("timed.csv").values, table)
    assert load_traces("timed.csv").dt == pytest.approx(4e-9)


@shared
def test_the_faults_of_preparation():
    folder = SHARED / "faults" / "preparation"
    half = {"vacuum_variance": 0.5}
    for data, decibels in (
        (gpuhct.load(folder / "flyback_coherent.txt", sweep="ramp", **half), 0),
        (gpuhct.load(folder / "flyback_coherent.txt", sweep="auto", **half), 0),
        (
            gpuhct.load(
                folder / "piezo_signal.csv",
                vacuum=folder / "piezo_vacuum.csv",
                piezo_column="Input 2",
            ),
            -3.01,
        ),
    ):
        value, error = gpuhct.moments(data).least_variance_db
        assert abs(value - decibels) < 3 * error < 1
    result = gpuhct.reconstruct(
        folder / "traces/photon_*.npy", 4, mode=folder / "traces/mode.npy", **half
    )
    assert result.rho[1, 1].real == pytest.approx(0.73, abs=0.03)
