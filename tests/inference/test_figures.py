"""The figures against closed forms, on samples that the package did not draw."""

import json
import math

import numpy as np
import pytest
import qutip
from scipy import stats

import gpuhct
from bench import experiments, intervals
from bench.experiments import STATES
from gpuhct import Quadratures, figures, reconstruct
from tests import oracles


def run(state, phase, seed=1):
    return Quadratures(phase, state.draw(np.random.default_rng(seed), phase), vacuum_variance=0.25)


def fixed(samples, settings=24):
    return experiments.phases("fixed", samples, None, settings)


def holds(figure, truth):
    """Within twice its half-width, which is about four standard errors."""
    value, low, high = figure
    return 2 * low - value - 1e-9 <= truth <= 2 * high - value + 1e-9


@pytest.mark.parametrize("name", STATES)
@pytest.mark.slow
def test_a_slice_of_the_study(name):
    designs = [("fixed", 20_000, "pattern"), ("random", 20_000, "pattern")]
    found = intervals.score(name, 2, designs)
    for figure, held in found.held.items():
        assert held.count(False) <= 2, figure  # Three misses in four have a chance of 5e-4.
    held = np.concatenate([each for each in found.held.values() if each])
    assert held.mean() >= 0.75
    assert found.held["mean_photons"] and found.held["entropy"]
    assert found.claims == 0 or not STATES[name].classical


@pytest.mark.slow
def test_the_intervals_hold_at_their_level():
    designs = [("fixed", 20_000, "pattern"), ("random", 20_000, "maxlik")]
    scores = [intervals.score(name, 15, designs) for name in ("α = 2", "Photon, η = 0.6")]
    held = np.concatenate([each for found in scores for each in found.held.values() if each])
    # The figures of one run are correlated, so they count as three.
    assert held.mean() >= stats.binom.ppf(1e-3, 180, 0.95) / 180


def test_the_intervals_are_tight():
    data = run(STATES["15 dB"], fixed(24_000))
    least = figures(reconstruct(data, 4), data)["least_variance_db"]
    assert holds(least, -15) and least.error <= 0.35
    data = run(experiments.gaussian(3j, 0.25, 0.25), fixed(100_000))
    purity = figures(reconstruct(data, "auto"), data)["purity"]
    assert holds(purity, 1) and purity.error <= 0.015
    data = run(photon := STATES["Photon, η = 0.6"], fixed(100_000))
    found = figures(reconstruct(data, "auto"), data)
    assert found.negative_by >= 5
    assert 0 < found["wigner_negativity"].low <= photon.truth["wigner_negativity"]


def test_a_displaced_squeezed_photon_in_its_own_frame():
    """Every sign and angle of the frame shows in W at the origin, and in the fidelity."""
    unitary = qutip.displace(60, 0.3 + 0.25j) * qutip.squeeze(60, 0.8 * np.exp(1.1j))
    ket = (unitary * qutip.fock(60, 1)).full().ravel()
    phase = np.random.default_rng(1).uniform(0, 7, 200_000)
    data = gpuhct.simulate(ket, phases=phase, shots=1, seed=1)
    mixed = 0.7 * np.outer(ket, ket.conj()) + 0.3 * np.diag(np.eye(60)[0])
    result = reconstruct(data, 4)
    found = figures(result, data, target=ket)
    origin = qutip.wigner(qutip.Qobj(ket), [0], [0], g=2)[0, 0]
    truths = {"wigner_origin": origin, "wigner_minimum": -2 / np.pi, "fidelity": 1, "purity": 1}
    assert all(holds(found[name], truth) for name, truth in truths.items()), found
    assert found["fidelity"].error < 0.02
    bounded = figures(result, data, target=mixed)
    assert "fidelity" in bounded.bounds
    assert holds(bounded["fidelity"], np.vdot(ket, mixed @ ket).real)


def test_what_the_data_cannot_support_is_withheld_with_the_reason():
    data = run(STATES["α = 2"], np.linspace(0, np.pi / 2, 50_000))
    found = figures(reconstruct(data, 12), data)
    assert holds(found["mean_photons"], 4) and holds(found["g2"], 1)
    assert "more phases" in found.withheld["purity"]
    with pytest.raises(KeyError, match="more phases"):
        found["purity"]
    hot = run(experiments.gaussian(0j, 40, 40), fixed(5000))
    assert "--all-figures" in figures(reconstruct(hot, 4), hot).withheld["purity"]
    two = run(STATES["Vacuum"], fixed(2000, 2))
    assert not figures(reconstruct(two, 2), two)


def test_a_result_alone_gives_moments_and_linear_figures(tmp_path):
    state = STATES["Photon, η = 0.6"]
    data = run(state, fixed(50_000))
    reconstruct(data, "auto").save(tmp_path / "r.h5")
    found = figures(gpuhct.load_result(tmp_path / "r.h5"), target=state.target)
    assert {"g2", "parity", "fidelity"} <= found.keys()
    assert all(holds(figure, state.truth[name]) for name, figure in found.items())
    assert "pass the data" in found.withheld["purity"]


def test_a_histogram_gives_figures_too():
    state = STATES["Photon, η = 0.6"]
    binned = run(state, fixed(100_000)).bin(30)
    found = figures(reconstruct(binned, 5), binned)
    assert len(found) >= 9
    assert all(holds(figure, state.truth[name]) for name, figure in found.items()), found


def test_the_vacuum_runs_error_reaches_every_figure(tmp_path):
    state, scores = experiments.photon(1), []
    data = run(state, fixed(60_000, 12))
    np.save(tmp_path / "run.npy", np.c_[data.phase, data.x])
    for seed in range(20):
        vacuum = np.random.default_rng(seed).normal(0, 0.5, 300)
        loaded = gpuhct.load(tmp_path / "run.npy", vacuum=vacuum)
        found = figures(reconstruct(loaded, 4), loaded, target=state.target)
        names = "mean_photons", "least_variance_db", "fidelity"
        scores.append([(found[n].value - state.truth[n]) / found[n].error for n in names])
    # The RMS of twenty z is 1 ± 0.16. Without the vacuum run's error it would be above 10.
    assert all(0.4 < oracles.rms(column) < 1.7 for column in np.transpose(scores))


def test_w_at_points_has_the_error_of_its_kernel():
    data = run(STATES["α = 2"], np.random.default_rng(1).uniform(0, 7, 1500))
    result, alphas = reconstruct(data, 9, balance_phases=False), np.array([[0, 1 - 0.6j, 1.2j]])
    values, errors = result.wigner_at(alphas)
    kernels = oracles.kernels(9, data.phase, data.x)
    for alpha, value, error in zip(alphas[0], values[0], errors[0], strict=True):
        shift = qutip.displace(60, alpha).full()
        operator = (shift * (-1) ** np.arange(60) @ shift.conj().T)[:9, :9] * 2 / np.pi
        kernel = np.einsum("mn,nmk->k", operator, kernels).real
        assert (value, error) == pytest.approx(
            (kernel.mean(), oracles.standard_error(kernel).real), rel=1e-3
        )
    assert gpuhct.maximum_likelihood(data, 9).wigner_at(0)[1] is None


def test_the_summary_leads_with_the_answer_on_every_route(cli):
    gpuhct.save_data(run(STATES["6 dB, η = 0.8"], fixed(24_000)), "run.h5")
    status, out, err = cli("reconstruct", "run.h5")
    assert (status, "Warning" in err) == (0, False)
    assert "Squeezed by" in out.splitlines()[0]
    assert " p0 " in out and " p9 " not in out
    assert cli("reduce", "run.h5", "--dim", 12, "-o", "part.h5")[0] == 0
    routes = [("run.h5", "--dim", 12), ("run.h5", "--dim", 12, "--stream"), ("part.h5",)]
    first, *others = (json.loads(cli("reconstruct", *words, "--json")[1]) for words in routes)
    assert math.isfinite(first["figures"]["purity"]["high"])
    for other in others:
        assert other["warnings"] == first["warnings"]
        for name, figure in first["figures"].items():
            assert other["figures"][name] == pytest.approx(figure, abs=1e-5)


def test_returned_objects_have_short_reprs():
    data = run(STATES["Vacuum"], fixed(2400))
    objects = (
        gpuhct.goodness_of_fit(data, [1, 0]),
        gpuhct.bootstrap(data, 3, gpuhct.purity, replicas=50),
        gpuhct.moments(data),
        gpuhct.fit_gaussian(data),
        gpuhct.recover_phase(data.x),
    )
    assert all(len(repr(each)) < 200 for each in objects)
