import numpy as np
import pytest

import gpuhct
from gpuhct import states


def test_a_vacuum_run_sets_offset_and_scale(tmp_path):
    data, vacuum = (
        gpuhct.simulate(states.fock(2, 1), phases=8, shots=5000, seed=1),
        np.random.default_rng(1).normal(0, 0.5, 80_000),
    )
    np.savetxt(tmp_path / "run.csv", np.c_[data.phase, 0.03 * data.x + 0.2], header="phase x(V)")
    np.savetxt(tmp_path / "shot_noise.csv", 0.03 * vacuum + 0.2, header="x(V)")
    loaded = gpuhct.load(tmp_path / "*.csv", vacuum=tmp_path / "shot_noise.csv")
    found = loaded.origin.calibration
    assert len(loaded) == len(data)
    assert found.variance_error / found.variance == pytest.approx(np.sqrt(2 / 80_000), rel=0.05)
    assert found.variance == pytest.approx(0.015**2, abs=4 * found.variance_error)
    assert gpuhct.reconstruct(loaded, 4).rho[1, 1] == pytest.approx(1, abs=0.03)
    np.savetxt(tmp_path / "shot_noise.csv", 30 * vacuum + 200, header="x(mV)")
    converted = gpuhct.load(tmp_path / "run.csv", vacuum=tmp_path / "shot_noise.csv")
    np.testing.assert_allclose(converted.x, loaded.x, atol=1e-12)
    with pytest.raises(ValueError, match="not Gaussian"):
        gpuhct.calibrate(np.append(vacuum, 1e3))


def test_electronic_noise_is_a_loss():
    data, noise = gpuhct.simulate(states.fock(2, 1), phases=8, shots=50_000, seed=1), 0.25 / 9
    noisy = data.x + np.random.default_rng(1).normal(0, noise**0.5, len(data))
    measured = gpuhct.Quadratures(data.phase, noisy, vacuum_variance=0.25 + noise)
    result = gpuhct.reconstruct(measured, 3, efficiency=gpuhct.electronic_efficiency(10))
    assert result.rho[1, 1] == pytest.approx(1, abs=4 * result.error[1, 1].real)
