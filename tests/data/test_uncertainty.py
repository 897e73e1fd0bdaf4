"""The uncertainty merges in any order, and stays with data that are binned or saved."""

import json
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhct
from gpuhct import Accumulator, Quadratures
from gpuhct.data.origin import Origin
from gpuhct.data.sums import by_sector, sector_of
from gpuhct.data.uncertainty import Nuisance, Uncertainty
from tests import oracles


def with_gain_error(name, error):
    return Uncertainty().adding(Nuisance.independent(name, gain=error))


@oracles.quick
@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 50)), min_size=2), st.randoms())
def test_a_share_is_that_of_the_samples_at_each_phase_however_they_are_merged(runs, random):
    rng = np.random.default_rng(1)
    sets = [(with_gain_error(name, 0.1), rng.integers(0, 5, size) * 0.7) for name, size in runs]
    names = np.repeat([name for name, _ in runs], [size for _, size in runs])
    phase = np.concatenate([each for _, each in sets])
    while len(sets) > 1:
        random.shuffle(sets)
        parts, phases = zip(sets.pop(), sets.pop(), strict=True)
        merged = Uncertainty.merged(parts, [partial(by_sector, each) for each in phases])
        sets.append((merged, np.concatenate(phases)))
    total = Uncertainty.from_plain(json.loads(json.dumps(sets[0][0].plain())))
    errors = total.standard_errors(["gain"])[:, 0, sector_of(phase)]
    expected = [
        [0.1 * np.mean(names[phase == at] == name) for at in phase] for name in sorted(set(names))
    ]
    np.testing.assert_allclose(errors, expected, atol=1e-14)


def test_a_shared_vacuum_run_counts_in_full_and_separate_ones_average():
    rng, phase = np.random.default_rng(2), np.arange(20_000) * 0.37

    def error(names):
        total = Accumulator(2)
        for name in names:
            origin = Origin(uncertainty=with_gain_error(name, 0.1))
            x = rng.normal(0, 0.5, phase.size)
            total.add(Quadratures(phase, x, vacuum_variance=0.25, origin=origin))
        return gpuhct.figures(total.reconstruct())["mean_photons"].error

    # <n> + 1/2 goes with the square of the gain. Shot noise adds 0.003 in quadrature.
    assert error("aaaa") == pytest.approx(0.1, rel=0.02)
    assert error("abcd") == pytest.approx(0.05, rel=0.02)


def test_runs_in_units_of_their_own_are_concatenated():
    rng, phase = np.random.default_rng(5), np.arange(20_000) * 0.37
    runs = [
        Quadratures(
            phase,
            rng.normal(0, gain, phase.size),
            vacuum_variance=gain**2,
            origin=Origin(uncertainty=with_gain_error(name, error)),
        )
        for name, gain, error in (("a", 3.0, 0.12), ("b", 0.01, 0.16))
    ]
    for order in (runs, reversed(runs)):
        both = gpuhct.concatenate(order)
        assert both.x.var() / both.vacuum_variance == pytest.approx(1, abs=4 / 20_000**0.5)
        # Each error touches half of the samples.
        assert gpuhct.moments(both).mean_photons[1] == pytest.approx(0.1, rel=0.02)
    with pytest.raises(gpuhct.InputError, match="given twice"):
        gpuhct.concatenate([runs[0], runs[0]])
    with pytest.raises(gpuhct.InputError, match="mix samples with histograms"):
        gpuhct.concatenate([runs[0], runs[1].bin(50)])


def uncertain_vacuum():
    x = np.random.default_rng(6).normal(0, 0.5, 6000)
    origin = Origin(uncertainty=with_gain_error("a", 0.05))
    return Quadratures(np.arange(x.size) % 12 * np.pi / 6, x, vacuum_variance=0.25, origin=origin)


def test_text_cannot_hold_the_uncertainty_and_says_so(tmp_path):
    with pytest.warns(gpuhct.TomographyWarning) as caught:
        gpuhct.save_data(uncertain_vacuum(), tmp_path / "run.csv")
    assert [each.message.code for each in caught] == ["uncertainty-not-saved"]


def test_a_second_calibration_replaces_the_error_of_the_first_and_is_reported(tmp_path):
    rng, phase = np.random.default_rng(7), np.arange(12_000) % 12 * np.pi / 6
    np.savez(tmp_path / "raw.npz", phase=phase, x=rng.normal(0, 3, phase.size))
    first = gpuhct.load(tmp_path / "raw.npz", vacuum=rng.normal(0, 3, 200))
    gpuhct.save_data(first, tmp_path / "saved.h5")
    in_its_units = rng.normal(0, first.x.std(), 1_000_000)
    second = gpuhct.load(tmp_path / "saved.h5", vacuum=in_its_units)
    assert [warning.code for warning in second.origin.warnings] == ["calibrated-twice"]
    assert gpuhct.moments(second).mean_photons[1] == pytest.approx(24_000**-0.5, rel=0.1)


@pytest.mark.parametrize("bins", [None, 150])
@pytest.mark.parametrize("method", ["linear", "maxlik"])
def test_a_bootstrap_includes_the_calibration(method, bins):
    data = uncertain_vacuum()
    hot = Quadratures(data.phase, data.x * 1.2, vacuum_variance=0.25, origin=data.origin)

    def vacuum_population(rho):
        return rho[0, 0].real

    interval = gpuhct.bootstrap(hot, 6, vacuum_population, method=method, bins=bins, replicas=60)
    # A thermal state with v times the vacuum's variance has p0 = 2/(1 + v).
    from_the_gain = 2 / (1 + 1.44) ** 2 * 1.44 * 2 * 0.05
    shot_noise = gpuhct.reconstruct(hot, 6).error[0, 0].real
    assert shot_noise < from_the_gain / 3
    expected = np.hypot(from_the_gain, shot_noise)
    assert interval.error == pytest.approx(expected, rel=3.3 / np.sqrt(2 * 60))


def test_a_histogram_keeps_the_correlation_time_when_it_is_saved(tmp_path):
    x = np.random.default_rng(3).normal(0, 0.5, 6000).repeat(10)
    data = Quadratures(np.arange(12).repeat(5000) * np.pi / 6, x, vacuum_variance=0.25)
    gpuhct.save_data(data.bin(200), tmp_path / "binned.h5")
    for binned in (data.bin(200), gpuhct.load(tmp_path / "binned.h5")):
        # The variance of 6000 independent samples gives <n> to 1/√12,000.
        assert gpuhct.moments(binned).mean_photons[1] == pytest.approx(12_000**-0.5, rel=0.1)


@pytest.mark.parametrize("chunks", [7, 400])
def test_codes_are_spread_alike_however_the_samples_are_added(backend, chunks):
    rng, step, dim = np.random.default_rng(4), 0.27, 30
    phase, x = (
        rng.integers(0, 30, 2000) * np.pi / 30,
        np.rint(rng.normal(0, 0.5, 2000) / step) * step,
    )
    options = {"precision": "double", "balance_phases": False, "backend": backend}
    total = Accumulator(dim, **options)
    for rows in np.array_split(rng.permutation(x.size), chunks if backend == "cpu" else 3):
        total.add(Quadratures(phase[rows], x[rows], vacuum_variance=0.25))
    whole = gpuhct.reconstruct(Quadratures(phase, x, vacuum_variance=0.25), dim, **options)
    oracles.same(total.reconstruct(), whole)

    nodes, weights = np.polynomial.legendre.leggauss(16)
    codes, counts = np.unique(x, return_counts=True)
    patterns = oracles.fourier_patterns(dim, (codes[:, None] + nodes * step / 2).ravel())
    expected = patterns.diagonal().T @ np.outer(counts / x.size, weights / 2).ravel()
    np.testing.assert_allclose(whole.rho.diagonal(), expected, atol=1e-8)
