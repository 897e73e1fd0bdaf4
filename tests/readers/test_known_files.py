"""The files on which release 0.2.0 was wrong, from Python and from the command line."""

import json
import re
import shlex

import h5py
import numpy as np
import pytest

import gpuhct
from tests.intervals import holds

HETERODYNE = "--measurement heterodyne --gain 1 --noise-photons 0"
PARITY = "--measurement parity"


@pytest.fixture
def faults(shared, cli, monkeypatch):
    monkeypatch.chdir(shared / "faults/0.2.0")


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


@pytest.mark.parametrize(
    ("name", "options", "count", "first", "degrees"),
    [
        ("released/tds_60deg.csv", {"x_column": 5}, 600, 0.1202, 60),
        ("released/keysight_60deg.csv", {"x_column": "1"}, 600, 0.5396, 60),
        (
            "released/labview_phase_in_volts.lvm",
            {"phase_column": 2, "x_column": 3},
            720,
            0.692,
            160,
        ),
        (
            "released/rigol_phase_in_volts.csv",
            {"phase_column": "CH1", "x_column": "CH2"},
            720,
            0.6413,
            160,
        ),
        ("released/moku_60deg.csv", {}, 600, 0.1572, 60),
        (
            "released/moku_two_channels.csv",
            {"phase_column": "Channel A", "x_column": "Channel B"},
            720,
            0.3564,
            160,
        ),
        ("released/moku_two_channels.csv", {"phase_column": 2, "x_column": 3}, 720, 0.3564, 160),
        ("released/origin_ab.dat", {}, 720, 0.0859, 160),
        ("released/origin_ab.dat", {"phase_column": 1, "x_column": 2}, 720, 0.0859, 160),
        ("released/origin_wide.dat", {}, 720, 0.886, 160),
        ("released/origin_wide.dat", {"phases": "0:160:9deg"}, 720, 0.886, 160),
        ("released/title_pi_units.csv", {}, 720, 1.0782, 160),
        ("instruments/tek_8bit_0deg.isf", {}, 2000, -0.032, 0),
        ("instruments/tek_16bit_0deg.isf", {}, 2000, -0.03106, 0),
        ("instruments/count_above_45deg.txt", {}, 400, 0.0171, 45),
        ("instruments/count_above_codes_45deg.txt", {}, 400, 130, 45),
        ("instruments/names/q_22_5deg.txt", {}, 300, 0.4, 22.5),
        ("instruments/names/q_30_0deg.txt", {}, 300, 1.083, 30),
        ("instruments/remark_multiples_of_pi.csv", {}, 1500, 1.32685, 162),
        ("instruments/attribute_units.h5", {}, 1500, 0.63047, 162),
        ("instruments/attribute_scale_factor.h5", {}, 1500, 0.259, 162),
        ("instruments/attribute_scale_factor_phase.h5", {}, 1500, -0.02771, 144),
        ("instruments/thousands_points.csv", {}, 600, 1180, 165),
        ("instruments/note_in_last_row.xlsx", {}, 500, -0.42922, None),
        ("instruments/note_far_out.xlsx", {}, 500, -0.67041, None),
    ],
)
def test_samples(faults, cli, tmp_path, name, options, count, first, degrees):
    saved = tmp_path / "saved.h5"
    assert cli("extract", name, "--vacuum-variance=0.25", *flags(options), "-o", saved)[0] == 0
    for data in (gpuhct.load(name, vacuum_variance=0.25, **options), gpuhct.load(saved)):
        assert (len(data), data.x[0]) == (count, pytest.approx(first, abs=1e-5))
        assert degrees is None or np.degrees(data.phase.max()) == pytest.approx(degrees, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "channel", "shape", "dt", "means"),
    [
        ("scope_two_channels_0deg.csv", 2, (1, 2000), 1e-9, [0]),
        ("scope_two_channels_0deg.csv", 1, (1, 2000), 1e-9, [0.33]),
        ("infiniium_segments.h5", 1, (12, 64), 2.5e-10, 0.03 + 0.02 * np.arange(12)),
        ("infiniium_segments.h5", "Channel 1", (12, 64), 2.5e-10, 0.03 + 0.02 * np.arange(12)),
        ("segments_time_restarts.csv", None, (20, 50), 2e-9, 0.01 * np.arange(1, 21)),
        ("segments_header_blocks.csv", "CH1", (20, 50), 2e-9, 0.01 * np.arange(1, 21)),
        ("time_in_ns.csv", None, (10, 40), 2e-9, None),
        ("appended.tdms", None, (1, 5000), None, None),
    ],
)
def test_traces(faults, cli, tmp_path, name, channel, shape, dt, means):
    traces = gpuhct.load_traces(f"instruments/{name}", channel=channel)
    assert (traces.values.shape, traces.dt) == (shape, dt and pytest.approx(dt))
    assert means is None or np.allclose(traces.values.mean(axis=1), means, atol=1e-3)
    options = {"mode": "box:5,1", "phases": 0, "vacuum_variance": 1, "output": tmp_path / "x.h5"}
    options |= {} if channel is None else {"channel": channel}
    assert cli("extract", f"instruments/{name}", *flags(options))[0] == 0
    with h5py.File(tmp_path / "x.h5") as saved:
        np.testing.assert_allclose(saved["x"], traces.values[:, 5], atol=1e-12)


def summary(cli, words):
    status, out, err = cli("reconstruct", *shlex.split(f"scans/{words} --json"))
    assert status == 0, err
    return json.loads(out)


def following(cli, words, *advice):
    """The refusal must offer each of these flags."""
    status, _, err = cli("reconstruct", *shlex.split(f"scans/{words}"))
    assert status == 1
    assert all(re.match(r"--[a-z-]+", each)[0] in err for each in advice), err
    return summary(cli, f"{words} {' '.join(advice)}")


def amplitude(printed):
    return complex(*printed["moments"]["amplitude"][0].values())


def test_iq_files(faults, cli):
    for pick, expected in ((0, 1), (1, -1)):
        printed = following(cli, f"iq_two_settings.npz {HETERODYNE}", f"--pick {pick}")
        assert amplitude(printed) == pytest.approx(expected, abs=0.05)
    for printed in (
        summary(cli, f"histogram_q_by_i_scales.h5 {HETERODYNE}"),
        summary(cli, f"histogram_q_by_i_named.h5 {HETERODYNE}"),
        following(cli, f"histogram_fractions.npz {HETERODYNE}", "--shots 100000"),
    ):
        assert (printed["samples"], amplitude(printed)) == (1e5, pytest.approx(1 + 0.3j, abs=0.01))
    data = gpuhct.load(
        "scans/iq_thousands_points.csv", measurement="heterodyne", gain=1e7, noise_photons=0
    )
    assert data.iq[0] == -2125.303 - 209.236j
    assert set(gpuhct.load("scans/parity_shots_thousands.csv", measurement="parity").shots) == {
        2000
    }


@pytest.mark.parametrize(
    ("words", "photons"),
    [
        ("wigner_qutip_fock1.npz", 1),
        ("wigner_qutip_fock1_noisy.npz --contrast 0.6366", 1),
        ("sixty_points.csv", 2),
    ],
)
def test_the_photons_of_a_scan(faults, cli, words, photons):
    figure = gpuhct.Figure(**summary(cli, f"{words} {PARITY}")["figures"]["mean_photons"])
    assert holds(figure, photons) and figure.error < 0.25


@pytest.mark.parametrize(
    ("name", "advice", "more"),
    [
        ("ramsey_drive_units.h5", ("--pick 2-3", "--vacuum-pick 0-1"), "--alpha-scale vacuum"),
        ("bare_wigner.npy", ("--grid=-2.5:2.5", "--axis-order im,re", "--quantity wigner"), ""),
        ("bare_wigner.csv", ("--grid=-2.5:2.5", "--axis-order im,re", "--quantity wigner"), ""),
        ("parity_with_nan.npz", ("--drop-invalid",), ""),
    ],
)
def test_a_superposition_by_following_the_advice(faults, cli, name, advice, more):
    following(cli, f"{name} {PARITY}", *advice)
    printed = summary(cli, f"{name} {PARITY} {' '.join(advice)} {more}")
    rho, ket = (
        np.array(printed["rho"]["re"]) + 1j * np.array(printed["rho"]["im"]),
        np.array([1, 1j]),
    )
    assert (ket.conj() @ rho[:2, :2] @ ket).real / 2 > 0.98
    assert set(printed["warning_codes"]) <= {"invalid-rows"}
