"""From raw traces to quadratures. The traces are made here, without `simulate_traces`."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import gpuhct
from gpuhct import InputError, TomographyWarning, Traces, find_mode
from tests import oracles
from tests.intervals import Z95

pytestmark = pytest.mark.usefixtures("in_a_folder")


def shape(points, centre=0.5):
    t = np.arange(points) / points - centre
    mode = np.exp(-np.abs(t) * np.where(t > 0, 12, 25))
    return mode / np.linalg.norm(mode)


def photon(rng, count, efficiency):
    lit = rng.random(count) < efficiency
    return np.sqrt(rng.chisquare(1 + 2 * lit)) * rng.choice([-0.5, 0.5], count)


def traces(rng, x, mode, memory=0.0):
    values = rng.standard_normal((x.size, mode.size), np.float32) / 2
    values += np.outer(x - values @ mode, mode)
    if memory:
        values = lfilter([1 - memory], [1, -memory], values) + rng.normal(0, 0.005, values.shape)
    return 0.03 * values + 0.01 * np.sin(np.arange(mode.size))  # A gain, and pick-up.


def vacuum(rng, count, mode, memory=0.0):
    return traces(rng, rng.normal(0, 0.5, count), mode, memory)


@pytest.mark.parametrize("memory", [0, 0.6])
@pytest.mark.slow
def test_a_photon_in_an_unknown_mode(memory):
    rng, count, mode = np.random.default_rng(1), 100_000, shape(200)
    signal = Traces(traces(rng, photon(rng, count, 0.7), mode, memory), rng.uniform(0, 7, count))
    empty = Traces(vacuum(rng, count, mode, memory))
    found = find_mode(signal, empty)
    optical = lfilter([1], [1, -memory], found.values[::-1])[::-1]  # What the weights pick out.
    assert (optical @ mode) ** 2 / (optical @ optical) > 0.98
    assert found.spectrum[0] == pytest.approx(2.4, abs=0.08)
    result = gpuhct.reconstruct(signal.quadratures(found, vacuum=empty), 5)
    assert result.rho[1, 1].real == pytest.approx(0.7, abs=0.015)
    assert not result.warnings


@pytest.mark.parametrize(("decibels", "phases"), [(6, 12), (1, 12), (6, 1)])
def test_squeezing_in_an_unknown_mode(decibels, phases):
    rng, count, mode = np.random.default_rng(2), 60_000, shape(60)
    phase, squeeze = np.arange(count) % phases * np.pi / phases, 10 ** (decibels / 10)
    x = rng.normal(0, np.sqrt(np.cos(phase) ** 2 / squeeze + np.sin(phase) ** 2 * squeeze) / 2)
    data = Traces(traces(rng, x, mode), phase).quadratures("auto", vacuum=vacuum(rng, count, mode))
    least = data.x[phase == 0].var() / data.vacuum_variance
    exact = x[phase == 0].var() * 4
    assert 10 * np.log10(least / exact) == pytest.approx(0, abs=0.2)


def test_a_found_mode_does_not_inflate_the_variance():
    ratios, mode = [], shape(100) * np.random.default_rng(0).choice([-1, 1], 100)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.normal(0, 0.75, 3000)
        data = Traces(traces(rng, x, mode), 0).quadratures("auto", vacuum=vacuum(rng, 3000, mode))
        seen = (np.array(data.origin.curves["mode"]) @ mode) ** 2
        ratios.append(data.x.var() / data.vacuum_variance / (1 + seen * (4 * x.var() - 1)))
    # Fitted to the traces that it projects, the mode would give 1.18.
    assert np.mean(ratios) == pytest.approx(1, abs=4 * np.std(ratios) / 12**0.5)


@pytest.mark.parametrize("amplitude", [1, 3])
def test_a_found_mode_knows_its_loss(amplitude):
    """The stated loss is taken for a standard error, so the true one must be within its reach."""
    mode, losses = shape(60), []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        phase = rng.uniform(0, 2 * np.pi, 4000)
        signal = Traces(traces(rng, rng.normal(amplitude * np.cos(phase), 0.5), mode), phase)
        fitted = find_mode(signal, vacuum(rng, 4000, mode))
        overlaps = fitted.held_out @ mode / np.linalg.norm(fitted.held_out, axis=1)
        losses.append((1 - np.mean(overlaps**2), fitted.loss))
    true, stated = np.mean(losses, axis=0)
    assert stated / Z95 < true < stated * Z95


def test_no_mode_and_two():
    mode, other = shape(40, 0.25), shape(40, 0.75)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        signal = Traces(vacuum(rng, 4000, mode, 0.5), rng.uniform(0, 7, 4000))
        with pytest.raises(InputError, match="No temporal mode"):
            find_mode(signal, vacuum(rng, 2000, mode, 0.5))
    both = np.vstack([traces(rng, photon(rng, 5000, 1), each) for each in (mode, other)])
    with pytest.warns(TomographyWarning, match="More than one temporal mode"):
        find_mode(Traces(both), vacuum(rng, 10_000, mode))


@pytest.mark.parametrize("kind", ["i1", ">i2", "u2", "f4"])
def test_integer_traces_on_every_back_end(backend, kind):
    rng = np.random.default_rng(3)
    values, mode = rng.integers(0, 120, (3, 50, 37)).astype(kind), shape(37)
    data = Traces(values, [0, 1, 2]).quadratures(mode * 5, vacuum_variance=1, backend=backend)
    np.testing.assert_allclose(data.x, (values @ mode).ravel(), rtol=1e-13)
    np.testing.assert_array_equal(data.phase, np.repeat([0, 1, 2], 50))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("box:10,5", lambda t: abs(t) < 2.5),
        ("gaussian:20ns,6ns", lambda t: np.exp(-(t**2) / 18)),
        ("exponential:10,-3", lambda t: np.exp(-abs(t) / 3) * (t <= 0)),
        ("two-sided:10,3", lambda t: np.exp(-abs(t) / 3)),
    ],
)
def test_shapes(text, expected):
    weights = expected(np.arange(21) - 10)
    data = Traces(np.eye(21), 0, dt=2e-9).quadratures(text, vacuum_variance=1)
    np.testing.assert_allclose(data.x, weights / np.linalg.norm(weights), atol=1e-9)


def train(rng, x, period, delay, tail):
    t = np.arange(int(x.size * period))
    pulse, within = np.divmod(t - delay, period)
    record = x[pulse.astype(int) % x.size] * np.exp(-((within - period / 2) ** 2) / 8)
    return lfilter([1], [1, -tail], record) + rng.normal(0, 0.01, t.size)


@oracles.quick
@given(st.floats(14, 40), st.floats(0, 13))
def test_a_pulse_train_is_cut_at_its_own_rate(period, delay):
    rng = np.random.default_rng(4)
    x = rng.normal(0, 0.5, 3000)
    cut = Traces(train(rng, x, period, delay, 0), 0).cut("auto", 11)
    found = cut.quadratures("gaussian:5,2", vacuum_variance=1).x
    assert x.size - 2 <= found.size <= x.size
    assert max(np.corrcoef(found, np.roll(x, k)[: found.size])[0, 1] for k in (-1, 0, 1)) > 0.995


@pytest.mark.parametrize("tail", [0, 0.9])
def test_overlapping_pulses(tail):
    rng = np.random.default_rng(5)
    signal, empty = (
        Traces(train(rng, rng.normal(size=9000), 16, d, tail), 0).cut(16) for d in (2, 9)
    )
    warned = signal.quadratures("box:8,10", vacuum=empty).origin.warnings
    assert any("pulses overlap" in warning for warning in warned) == bool(tail)


def test_a_wandering_baseline():
    rng, mode = np.random.default_rng(6), np.pad(np.ones(10), (90, 0)) / 10**0.5
    x = photon(rng, 5000, 1)
    signal = traces(rng, x, mode) + rng.normal(0, 0.1, (5000, 1))
    data = Traces(signal, 0).quadratures(mode, vacuum_variance=1, baseline="0:90")
    assert np.corrcoef(data.x, x)[0, 1] ** 2 == pytest.approx(3 / (3 + 1 / 9), abs=0.005)
    assert "loss of 10.0%" in " ".join(data.origin.understood)


@pytest.mark.parametrize("stepped", [False, True])
def test_detrending_keeps_a_displacement_or_says_that_it_went(stepped):
    rng, t = np.random.default_rng(7), np.arange(60_000)
    phase = (t // 5000 if stepped else t % 12) * np.pi / 6
    x = np.cos(phase) + rng.normal(0, 0.5, t.size) + 0.6 * np.sin(t / 2500) + t / 1e5
    np.savez("run.npz", phase=phase, x=x)
    data = gpuhct.load("run.npz", vacuum_variance=0.25, detrend=True)
    found = gpuhct.moments(data)
    assert found.mean_photons[0] == pytest.approx(
        0 if stepped else 1, abs=4 * found.mean_photons[1]
    )
    assert abs(found.least_variance_db[0]) < 4 * found.least_variance_db[1]
    assert ("displacement too" in " ".join(data.origin.warnings)) == stepped
    assert "Detrending removed" in " ".join(data.origin.understood)


@pytest.mark.parametrize("raw", [False, True])
def test_interleaved_vacuum_runs(raw):
    rng, mode = np.random.default_rng(8), shape(8)
    for k in range(13):
        x = rng.normal(np.cos(k // 2 * np.pi / 6) * (k % 2), 0.5, 20_000)
        name = f"signal_{k // 2 * 30}deg.npy" if k % 2 else f"vacuum_{k // 2}.npy"
        np.save(name, (traces(rng, x, mode) if raw else 0.03 * x) * (1 + k / 30) + k / 100)
    options = {"mode": mode} if raw else {}
    data = gpuhct.load("signal*.npy", vacuum="vacuum*.npy", interleaved=True, **options)
    truth = 2 * np.cos(data.phase)
    # The test's drift comes in steps, and so stands still within a run. The line does not.
    assert np.abs((data.x - truth).reshape(6, -1).mean(axis=1)).max() < 0.05


@pytest.mark.slow
def test_extract_and_reconstruct_agree_and_the_report_draws_the_mode(cli):
    rng, mode = np.random.default_rng(9), shape(30)
    for degrees in range(0, 180, 30):
        np.save(f"run_{degrees}deg.npy", traces(rng, photon(rng, 3000, 0.7), mode))
    np.save("vacuum.npy", vacuum(rng, 20_000, mode))
    options = "run_*.npy", "--vacuum", "vacuum.npy", "--mode"
    assert cli("extract", *options, "auto", "-o", "saved.h5")[0] == 0
    assert "exists" in cli("extract", *options, "auto", "-o", "saved.h5")[2]
    direct, later = (
        json.loads(cli("reconstruct", *source, "--dim", 5, "--json", "--report", f"{k}.html")[1])
        for k, source in enumerate([(*options, "auto"), ("saved.h5",)])
    )
    assert direct["figures"] == later["figures"]
    assert "found from the data" in " ".join(later["origin"])
    assert "The temporal mode" in Path("1.html").read_text()
    again = gpuhct.load("run_*.npy", vacuum="vacuum.npy", mode="saved.h5")
    assert np.corrcoef(again.x, gpuhct.load("saved.h5").x)[0, 1] > 0.999


def test_simulated_traces_hold_their_state():
    options = {"phases": 8, "shots": 4000, "points": 40, "response": 1.0}
    signal, empty = (
        gpuhct.simulate_traces(gpuhct.states.fock(2, n), "gaussian:20,4", seed=n, **options)
        for n in (1, 0)
    )
    value, error = gpuhct.moments(signal.quadratures("auto", vacuum=empty)).mean_photons
    assert abs(value - 1) < 4 * error
