import numpy as np
import pytest

import gpuhct
from bench import sweeps
from gpuhct import states
from tests.intervals import Z95, assert_covers

T = np.linspace(0, 1, 200_000)


def triangle(legs, start, span):
    cycle = (T * legs + start + 1) % 2 - 1
    s = np.abs(cycle)
    return span * (s + 0.15 * s * (1 - s)) + 0.3 * np.sign(cycle) * s * (1 - s)


SWEEPS = {
    "bent ramp": ("ramp", 1 + 14 * (T + 0.3 * T**2 - 0.1 * T**3)),
    "falling ramp": ("ramp", -5 * (T + 0.2 * T**2)),
    "long ramp": ("ramp", 150 * (T - 0.2 * T**2)),
    "one turn": ("triangle", triangle(1.7, 0.1, 9)),
    "many legs": ("triangle", triangle(7.3, 0.4, 8)),
}


@pytest.mark.parametrize("alpha", [1.2j, 0])
@pytest.mark.parametrize("sweep", SWEEPS)
def test_phase_recovery(sweep, alpha):
    shape, phase = SWEEPS[sweep]
    x = gpuhct.simulate(
        states.squeezed(30, 0.4, alpha), phases=phase, shots=1, efficiency=0.8, seed=1
    ).x
    found = gpuhct.recover_phase(x, shape)
    assert found.signal == ("mean" if alpha else "variance")
    assert min(np.std(found.phase - sign * phase) for sign in (1, -1)) < (0.02 if alpha else 0.05)


def test_no_phase_dependence_and_no_fit():
    x = gpuhct.simulate(states.fock(2, 1), phases=1, shots=T.size, seed=1).x
    assert gpuhct.recover_phase(x).signal == "none"
    with pytest.raises(ValueError, match="triangle"):
        gpuhct.recover_phase(x + 2 * np.cos(SWEEPS["many legs"][1]))


@pytest.mark.slow
def test_volts_to_a_displaced_squeezed_state(cli, tmp_path):
    ket = states.squeezed(30, 0.35 * np.exp(0.9j), 0.9 * np.exp(2j))
    x = gpuhct.simulate(ket, phases=SWEEPS["bent ramp"][1], shots=1, efficiency=0.8, seed=1).x
    np.savetxt(
        "scope.csv",
        np.c_[T, 0.04 * x - 0.11],
        delimiter=",",
        header="Time (s),CH1 (V)",
        comments="",
    )
    np.save("vacuum.npy", np.random.default_rng(2).normal(-0.11, 0.02, 500_000))
    common = (
        "reconstruct",
        "scope.csv",
        "--vacuum",
        "vacuum.npy",
        "--sweep",
        "ramp",
        "--efficiency",
        0.8,
    )
    turned = ket * np.exp(-2j * np.arange(30))  # Phase 0 is where the mean is greatest.
    for method, bound in (("pattern", 0.04), ("maxlik", 0.02)):
        status, out, err = cli(*common, "--method", method, "-o", f"{method}.h5")
        assert status == 0
        assert "rotated or mirrored" in err
        assert "from the vacuum run" in out
        result = gpuhct.load_result(f"{method}.h5")
        assert result.expect(states.density_matrix(turned[: result.dim]))[0] == pytest.approx(
            1, abs=bound
        )


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_auto_accepts_every_shape_and_kind(seed):
    assert sweeps.short_trial("auto", seed).worst < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    ["ramp", *(pytest.param(shape, marks=pytest.mark.study) for shape in ("triangle", "sine"))],
)
def test_a_wrong_shape_is_refused_or_right(asked):
    trials = [sweeps.short_trial(asked, seed) for seed in range(100, 112)]
    accepted = [trial for trial in trials if trial]
    assert len(accepted) >= 3  # A quarter of the records have the shape.
    assert all(trial.worst < 5 for trial in accepted)


@pytest.mark.slow
def test_a_triangle_that_errs_a_little_in_every_cycle_is_not_taken():
    assert sweeps.short_record(150).name == "squeezed sawtooth"
    assert sweeps.short_trial("triangle", 150).worst < 4


@pytest.mark.slow
@pytest.mark.parametrize("legs", [3.5, 35, 100])
@pytest.mark.parametrize("shape", ["sawtooth", "triangle"])
def test_a_long_sweep_fits_as_well_as_a_short_one(shape, legs):
    time = np.linspace(0, legs, round(legs * 8000))
    position = time % 1 if shape == "sawtooth" else abs(time % 2 - 1)
    phase = 10 * position + 3 * position**2
    x = np.random.default_rng(int(legs)).normal(1.5 * np.cos(phase), 0.5)
    found = gpuhct.recover_phase(x, "auto")
    assert found.kept.mean() > 0.95
    # A coherent state is its own mirror image, so only the cosine of the phase is fixed.
    misfit = (np.cos(found.phase) - np.cos(phase))[found.kept]
    # With p parameters in a leg of n samples, noise leaves a misfit of (0.5 / 1.5) sqrt(p / n).
    assert np.sqrt(np.mean(misfit**2)) < 0.5 / 1.5 * np.sqrt(30 / 8000)


@pytest.mark.slow
def test_a_sine_that_turns_on_the_squeezed_phase_does_not_deepen_the_squeezing():
    rng, time = np.random.default_rng(0), np.linspace(0, 100, 300_000)
    phase = 3 * np.pi * np.sin(np.pi * time / 2) ** 2
    x = rng.normal(0, np.sqrt(np.cos(phase) ** 2 / 5 + np.sin(phase) ** 2 * 5) / 2)
    decibels = 10 * np.log10(5)
    record = sweeps.Experiment("squeezed sine", x, (5 + 1 / 5 - 2) / 4, -decibels, decibels)
    assert sweeps.trial(record, "auto").worst < 3.3  # Three figures pass it 99.7% of the time.


@pytest.mark.slow
def test_the_intervals_of_a_fitted_phase_cover_the_truth():
    trials = [sweeps.long_trial(3, seed) for seed in range(9000, 9048)]
    assert all(trials)
    for scores in zip(*(trial.scores for trial in trials), strict=True):
        assert_covers([abs(score) < Z95 for score in scores])


@pytest.mark.slow
def test_a_wandering_phase_is_refused():
    rng = np.random.default_rng(1)
    with pytest.raises(gpuhct.InputError, match="No smooth sweep"):
        gpuhct.recover_phase(
            rng.normal(2 * np.cos(rng.normal(0, 0.03, 30_000).cumsum()), 0.5), "auto"
        )


@pytest.mark.parametrize("drive", ["triangle", "sawtooth", "random", "monitor"])
@pytest.mark.slow
def test_the_phase_from_a_piezo_or_a_monitor(cli, drive):
    rng, cycle = np.random.default_rng(2), T[::4] * 9.3 % 1
    volts = {"sawtooth": np.interp(cycle, [0, 0.9, 1], [0, 1, 0]), "random": rng.random(cycle.size)}
    volts = volts.get(drive, 1 - abs(2 * cycle - 1))
    phase = (
        9 * volts
        + 2 * volts**2
        + (drive == "triangle") * np.sign(cycle - 0.5) * volts * (1 - volts)
    )
    if drive == "sawtooth":
        phase[cycle > 0.9] += 1  # The piezo lags in the flyback.
    x = rng.normal(0, np.sqrt(np.cosh(1) - np.sinh(1) * np.cos(2 * phase + 1)))
    other = 1 + np.cos(phase) if drive == "monitor" else 5 * volts + rng.normal(0, 0.002, x.size)
    np.savetxt("scope.csv", np.c_[x, other], delimiter=",", header="CH1 (V),CH2 (V)", comments="")
    option = "--monitor-column" if drive == "monitor" else "--piezo-column"
    common = "scope.csv", option, "CH2", "--vacuum-variance", 1
    status, _, err = cli("extract", *common, "-o", "saved.h5")
    assert status == 0, err
    assert ("left out" in err) or drive != "sawtooth"
    data = gpuhct.load("saved.h5")
    value, error = gpuhct.moments(data).least_variance_db
    assert abs(value + 10 / np.log(10)) < 4 * error < 0.4
    assert data.origin.phase_errors
    if drive == "sawtooth":
        assert cli("reconstruct", "saved.h5", "--report", "sweep.html")[0] == 0
