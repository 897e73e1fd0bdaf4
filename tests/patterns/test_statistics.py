"""Error bars against the scatter of simulated experiments, and the warnings."""

import math

import numpy as np
import pytest

import gpuhct
from gpuhct import Quadratures, reconstruct, simulate, states
from tests import oracles

DIM = 6
RHO = oracles.random_state(DIM, 2, seed=1)
LOWERING = np.diag(np.sqrt(np.arange(1, DIM)), 1)
# The RMS of 600 independent z has a standard deviation of 0.029, so 0.1 is 3.5 of them.
RUNS = 600


def experiments(kind, efficiency=1.0):
    if kind == "random":
        phases = np.random.default_rng(2).uniform(0, 2 * np.pi, RUNS * 1200)
        data = simulate(RHO, phases=phases, shots=1, efficiency=efficiency, seed=3)
        pairs = zip(data.phase.reshape(RUNS, -1), data.x.reshape(RUNS, -1), strict=True)
    else:
        data = simulate(RHO, phases=14, shots=RUNS * 200, efficiency=efficiency, seed=3)
        pairs = zip(data.phase.reshape(-1, RUNS).T, data.x.reshape(-1, RUNS).T, strict=True)
    return [Quadratures(phase, x, vacuum_variance=0.25) for phase, x in pairs]


@pytest.mark.parametrize(
    ("engine", "kind", "blocks", "efficiency"),
    [
        ("cpu", "random", None, 1),
        pytest.param("numpy", "random", None, 1, marks=pytest.mark.study),
        pytest.param("cpu", "fixed", 20, 1, marks=pytest.mark.study),
        pytest.param("numpy", "fixed", 20, 1, marks=pytest.mark.study),
        pytest.param("cpu", "random", None, 0.8, marks=pytest.mark.study),
        pytest.param("cpu", "fixed", 20, 0.8, marks=pytest.mark.study),
    ],
)
@pytest.mark.slow
def test_errors_are_calibrated(engine, kind, blocks, efficiency):
    results = gpuhct.reconstruct_many(
        experiments(kind, efficiency), DIM, blocks=blocks, efficiency=efficiency, backend=engine
    )
    student = math.sqrt((blocks - 1) / (blocks - 3)) if blocks else 1
    lowered = [result.expect(LOWERING) for result in results]
    scores = {
        "elements": [oracles.z_scores(r.rho, RHO, r.error) for r in results],
        "trace": [(r.trace - 1) / r.trace_error for r in results],
        "expect": [
            oracles.z_scores(value, np.trace(RHO @ LOWERING), error) for value, error in lowered
        ],
    }
    for name, z in scores.items():
        assert 0.9 < oracles.rms(z) / student < 1.1, name
    assert sum(bool(result.warnings) for result in results) <= 0.01 * RUNS


@pytest.mark.parametrize(
    ("ket", "phases"),
    [
        (states.superposition([states.fock(800, 600), states.fock(800, 700)]), 1600),
        (states.cat(300, 13), 800),
    ],
    ids=["600+700", "cat"],
)
@pytest.mark.slow
def test_the_papers_large_states(ket, phases):
    result = reconstruct(
        simulate(ket, phases=phases, shots=10_000, seed=1), ket.size, backend="cpu"
    )
    z = oracles.z_scores(result.rho, np.outer(ket, ket.conj()), result.error)
    assert 0.9 < oracles.rms(z) < 1.1
    assert np.abs(z).max() < 6  # The chance of that among 640,000 is 0.1%.
    peaks = np.argsort(np.abs(ket))[-2:]
    assert (
        np.abs(result.rho[peaks, peaks] - np.abs(ket[peaks]) ** 2)
        < 3.5 * result.error[peaks, peaks].real
    ).all()
    assert result.error.real.max() < 1e-3  # The bias of 8000 bins is five times this.
    assert not result.warnings


@pytest.mark.parametrize("kind", ["piezo", "step", "unequal counts", "arbitrary settings"])
def test_weights_fix_uneven_phases(kind):
    t, rng = np.linspace(0, 1, 300_000), np.random.default_rng(1)
    phases = {
        "piezo": 1.9 * np.sin(np.pi * (t - 0.5)),
        "step": 4.2 * t,
        "unequal counts": np.floor(12 * t**2) * np.pi / 12,
        "arbitrary settings": rng.choice(
            (np.arange(30) + rng.uniform(-0.4, 0.4, 30)) * np.pi / 30
            + np.cos(np.arange(30) * np.pi / 15) / 5,
            t.size,
        ),
    }[kind][:-1]
    ket = states.coherent(12, 1 + 0.8j)
    data = simulate(ket, phases=phases, shots=1, seed=2)
    worst = {}
    for balance in (True, False):
        result = reconstruct(data, 12, balance_phases=balance)
        worst[balance] = np.abs(
            oracles.z_scores(result.rho, np.outer(ket, ket.conj()), result.error)
        ).max()
        assert any("uneven" in warning for warning in result.warnings) != balance
    assert worst[True] < 4.5 < 10 < worst[False]


@pytest.mark.slow
def test_blocks_calibrate_an_uneven_sweep():
    phases, z = 4.2 * np.linspace(0, 1, 20_000) ** 1.5, []
    for seed in range(40):
        result = reconstruct(simulate(RHO, phases=phases, shots=1, seed=seed), DIM, blocks=20)
        z.append(oracles.z_scores(result.rho, RHO, result.error))
    assert 0.9 < oracles.rms(z) / math.sqrt(19 / 17) < 1.1


def warnings_of(data, dim, **options):
    with pytest.warns(gpuhct.TomographyWarning) as caught:
        result = reconstruct(data, dim, **options)
    assert [str(warning.message) for warning in caught] == result.warnings
    assert caught[0].filename == __file__
    return " ".join(result.warnings)


@pytest.mark.parametrize("jitter", [0, 1e-3])
@pytest.mark.slow
def test_blocks_in_step_with_a_repeating_sweep_are_reported(jitter):
    ket = states.superposition([states.fock(26, 0), states.fock(26, 24)])
    sweeps = np.tile(np.arange(2400) * (np.pi / 1200), 100)
    sweeps += np.random.default_rng(1).normal(0, jitter, sweeps.size)
    data = simulate(ket, phases=sweeps, shots=1, seed=1)
    # Each of 100 blocks sees the same 24 phases in every sweep, but each of 101 sees them all.
    assert "24 diagonals" in warnings_of(data, 26, blocks=100)
    coprime, formula = reconstruct(data, 26, blocks=101), reconstruct(data, 26)
    assert not coprime.warnings
    # The formula errs high, and 101 blocks give an error to 7%, of which this allows five times.
    assert (coprime.error.real < 1.35 * formula.error.real).all()


def test_warnings_say_what_to_do():
    ket = states.coherent(20, 2j)
    good = simulate(ket, phases=40, shots=3000, seed=1)
    assert not reconstruct(good, 20).warnings
    for options in ({}, {"errors": False}, {"blocks": 10}):
        assert "raise dim above 6" in warnings_of(good, 6, **options)
    assert "max_offset=19" in warnings_of(good, 30)
    assert not reconstruct(good, 30, max_offset=19).warnings
    assert "more bins" in warnings_of(good, 20, bins=30)
    assert "uncertainty relation" in warnings_of(
        Quadratures(good.phase, good.x, vacuum_variance=0.5), 20
    )
    assert "gap in the phases" in warnings_of(
        simulate(ket, phases=np.linspace(0, 2, 50), shots=100, seed=1), 20
    )
    assert "gap in the phases" in warnings_of(
        simulate(ket, phases=np.linspace(0, 2, 5000), shots=1, seed=1), 20
    )
    assert "degrees" in warnings_of(
        Quadratures(np.degrees(good.phase).round(), good.x, vacuum_variance=0.25), 20
    )


def test_strong_squeezing_is_no_violation():
    assert not reconstruct(
        simulate(states.squeezed(90, 1.2j), phases=200, shots=500, seed=1), 90
    ).warnings
