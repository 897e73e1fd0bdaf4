import numpy as np
import pytest

import gpuhct
from gpuhct import states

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
