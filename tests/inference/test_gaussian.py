import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpuhct
from bench import experiments
from gpuhct.inference.gaussian import Gaussian
from tests import oracles
from tests.inference.test_figures import fixed, run


def exact(mean, covariance):
    return Gaussian(np.array(mean), np.array(covariance), None, None, 1.0)


@oracles.quick
@given(st.complex_numbers(max_magnitude=2), st.floats(0, 0.6), st.floats(0, 3), st.floats(0.01, 1))
def test_the_matrix_is_qutips(alpha, r, angle, photons):
    unitary = qutip.displace(120, alpha) * qutip.squeeze(120, r * np.exp(2j * angle))
    expected = (unitary * qutip.thermal_dm(120, photons) * unitary.dag()).full()
    axes = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    covariance = axes * np.exp([-2 * r, 2 * r]) @ axes.T * (2 * photons + 1) / 4
    found = exact([alpha.real, alpha.imag], covariance).rho(25)
    np.testing.assert_allclose(found, expected[:25, :25], atol=1e-8)


@pytest.mark.parametrize(("alpha", "r", "dim"), [(30j, 0, 1200), (6 + 5j, 0.5, 250), (0, 1.7, 400)])
def test_the_matrix_of_a_large_pure_state(alpha, r, dim):
    ket = gpuhct.states.squeezed(dim, r, alpha)
    found = exact([alpha.real, alpha.imag], np.diag(np.exp([-2 * r, 2 * r])) / 4).rho(dim)
    np.testing.assert_allclose(found, np.outer(ket, ket.conj()), atol=1e-8)


@pytest.mark.parametrize("phase", [np.repeat([0.2, 0.7, 1.3], 1000), np.linspace(0, 1.5, 3000)])
def test_errors_and_p_values_are_calibrated_with_a_gap(phase):
    state, z, p = experiments.gaussian(1 - 2j, 0.1, 0.9), [], []
    for seed in range(100):
        fit = gpuhct.fit_gaussian(run(state, phase, seed))
        z.append(
            [
                *(fit.mean - [1, -2]) / fit.mean_error,
                *((fit.covariance - np.diag([0.1, 0.9])) / fit.covariance_error).ravel(),
            ]
        )
        p.append(fit.p_value)
    assert all(0.72 < oracles.rms(column) < 1.28 for column in np.transpose(z))  # 4 σ.
    assert stats.kstest(p, "uniform").pvalue > 1e-3


def test_loss_is_undone_and_a_photon_is_not_gaussian():
    fit = gpuhct.fit_gaussian(run(experiments.squeezed(6, 0.4), fixed(200_000)), efficiency=0.4)
    assert (
        np.abs(fit.covariance - np.diag([10**-0.6, 10**0.6]) / 4) < 4 * fit.covariance_error
    ).all()
    assert gpuhct.fit_gaussian(run(experiments.photon(0.4), fixed(20_000))).p_value < 1e-9
    with pytest.raises(gpuhct.InputError, match="three"):
        gpuhct.fit_gaussian(run(experiments.photon(1), fixed(100, 2)))
