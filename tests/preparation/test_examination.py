"""The checks of the data: what they catch, and that they stay quiet on good data."""

import json

import numpy as np
import pytest

import gpuhct
from bench import alarms
from bench.experiments import STATES
from gpuhct import Quadratures, reconstruct
from gpuhct.data import sums
from gpuhct.inference import dimension
from tests.inference.test_figures import fixed, run
from tests.intervals import assert_figures_cover, holds


@pytest.mark.parametrize("fault", alarms.FAULTS)
def test_each_fault_is_named(fault):
    spoil, words, name = alarms.FAULTS[fault]
    assert words in " ".join(alarms.warnings_of(STATES[name], "random", 1, spoil))


@pytest.mark.parametrize("name", STATES)
@pytest.mark.slow
def test_good_data_draw_no_warning(name):
    assert not alarms.warnings_of(STATES[name], "fixed", 1, alarms.eight_bits)
    assert not alarms.warnings_of(STATES[name], "random", 2)


@pytest.mark.slow
def test_the_codes_of_squeezed_light_do_not_raise_the_dimension():
    rng = np.random.default_rng(388)
    phase = rng.uniform(0, 2 * np.pi, 24_000)
    x = STATES["15 dB"].draw(rng, phase)
    exact, coded = (
        dimension.choose(Quadratures(phase, values, vacuum_variance=0.25))
        for values in (x, alarms.eight_bits(phase, x, rng)[1])
    )
    assert coded < 1.1 * exact


@pytest.mark.parametrize("step", [1 / 32, 1 / 6])
def test_a_digitiser_does_not_spoil_the_fit(step):
    data = run(STATES["Photon, η = 0.6"], fixed(100_000))
    data.x[:] = np.rint(data.x / step) * step
    assert not gpuhct.maximum_likelihood(data, 6).warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "blocks"),
    [
        (5, None),
        (50, 20),
        pytest.param(5, 20, marks=pytest.mark.study),
        pytest.param(50, None, marks=pytest.mark.study),
    ],
)
def test_errors_allow_for_correlation(times, blocks):
    ratios = alarms.scatter_ratios(times, blocks, runs=15)
    # Three hundred runs give the true scatter to 4%.
    assert ratios.min() > 0.8 and ratios.max() < 1.2


def test_every_route_and_estimator_checks_the_data():
    phase = fixed(24_000)
    x = alarms.oversampled(np.random.default_rng(1), phase.size, 10) + 0.3
    data, total = Quadratures(phase, x, vacuum_variance=0.25), gpuhct.Accumulator(6)
    for piece in np.array_split(np.arange(x.size), 5):
        total.merge(
            gpuhct.Accumulator(6).add(Quadratures(phase[piece], x[piece], vacuum_variance=0.25))
        )
    whole, merged = reconstruct(data, 6), total.reconstruct()
    np.testing.assert_allclose(merged.error, whole.error, atol=1e-4)
    for result in (whole, merged, gpuhct.maximum_likelihood(data, 6)):
        assert all(word in " ".join(result.warnings) for word in ("correlated", "has an offset"))


def test_a_long_record_is_probed_in_stretches(monkeypatch):
    monkeypatch.setattr(sums, "STRETCH", 8)
    monkeypatch.setattr(sums, "PROBED", 64)
    x, probe = np.arange(1000.0), sums.Probe()
    for piece in np.split(x, [3, 70, 71, 500]):
        probe.add(0 * piece, piece)
    np.testing.assert_array_equal(probe.x, x[x % 128 < 8])


@pytest.mark.parametrize("flags", [(), ("--stream",)])
def test_an_offset_is_fitted_and_its_error_counted(cli, flags):
    data = run(STATES["α = 2"], fixed(24_000))
    np.save("run.npy", np.c_[data.phase, data.x + 0.15])
    words = "reconstruct", "run.npy", "--vacuum-variance", 0.25, "--json", *flags
    plain, fitted, given = (
        json.loads(cli(*words, *more)[1]) for more in ((), ("--offset", "fit"), ("--offset", 0.15))
    )
    assert "--offset fit" in " ".join(plain["warnings"])
    assert not fitted["warnings"] and not given["warnings"]
    wide, narrow = (gpuhct.Figure(**each["figures"]["mean_photons"]) for each in (fitted, given))
    assert wide.error > 1.3 * narrow.error
    np.save("two.npy", np.c_[fixed(24_000, 2), data.x])
    assert "cannot tell" in cli("reconstruct", "two.npy", *words[2:], "--offset", "fit")[2]


@pytest.mark.parametrize("offset", ["fit", 0.15])
def test_the_intervals_hold_once_an_offset_is_removed(tmp_path, offset):
    runs = []
    for seed in range(30):
        data = run(STATES["α = 2"], fixed(6000), seed)
        np.save(tmp_path / "run.npy", np.c_[data.phase, data.x + 0.15])
        loaded = gpuhct.load(tmp_path / "run.npy", vacuum_variance=0.25, offset=offset)
        runs.append(gpuhct.figures(reconstruct(loaded, 14)))
    assert_figures_cover(runs, {"mean_photons": 4})


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x, t: x + 0.5 * t, "offset drifts"),
        (lambda x, t: x + 0.3 * np.sin(20 * t), "offset drifts"),
        (lambda x, t: x * (1 + 0.1 * t), "gain drifts"),
        (lambda x, t: 2 * np.tanh(x / 2), "saturate"),
    ],
)
def test_the_vacuum_run_is_checked_too(spoil, words):
    x = np.random.default_rng(1).normal(0, 0.5, 20_000)
    assert not gpuhct.calibrate(x).warnings
    found = gpuhct.calibrate(spoil(x, np.linspace(-1, 1, x.size)))
    assert [words in warning for warning in found.warnings] == [True]
    if words == "offset drifts":
        assert found.variance == pytest.approx(0.25, abs=4 * found.variance_error)


def test_a_histogram_that_is_cut_off():
    data = run(STATES["Thermal, 20"], fixed(50_000))
    for reach, cut in ((8, True), (16, False)):
        edges = np.linspace(-reach, reach, 200)
        counts = [np.histogram(row, edges)[0] for row in data.x.reshape(24, -1)]
        binned = gpuhct.Sinogram(counts, fixed(24), edges, vacuum_variance=0.25)
        assert ("cut off by its range" in " ".join(reconstruct(binned, 8).warnings)) == cut


def test_the_known_faults(cli, shared):
    def found(name, *flags):
        units = () if "--vacuum" in flags else ("--vacuum-variance", 0.5)
        tree = json.loads(cli("reconstruct", shared / name, *units, "--json", *flags)[1])
        least = tree["figures"].get("least_variance_db")
        return tree, " ".join(tree["warnings"]), least and gpuhct.Figure(**least)

    for flags in ((), ("--blocks", 20)):
        tree, warned, least = found("faults/statistics/vacuum_filtered.csv", *flags)
        assert "correlated" in warned and holds(least, 0)
        assert tree["population_errors"][0] == pytest.approx(0.044, rel=0.4)
    vacuum = shared / "faults/statistics/drift_vacuum.txt"
    _, warned, least = found("faults/statistics/drift_signal.csv", "--vacuum", vacuum)
    assert "vacuum run's offset drifts" in warned
    assert least.low < -1.55 < least.high
    assert "cut off by its range" in found("faults/statistics/cut_histogram.json", "--dim", 30)[1]
    assert "has an offset" in found("data/gkp/*.npy")[1]
    assert "has an offset" not in found("data/gkp/*.npy", "--offset", "fit")[1]
