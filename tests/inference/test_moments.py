import math

import numpy as np
import pytest

import gpuhct
from bench.experiments import gaussian
from gpuhct import simulate, states
from tests import oracles
from tests.inference.test_figures import run
from tests.patterns.test_statistics import LOWERING, RHO, experiments


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pytest.param("fixed", marks=pytest.mark.study), "random"])
def test_moments_are_calibrated(kind):
    a, z = LOWERING, []
    photons = np.trace(RHO @ a.T @ a).real
    mean, square = np.trace(RHO @ a), np.trace(RHO @ a @ a)
    greatest = 10 * np.log10(1 + 2 * (photons - abs(mean) ** 2) + 2 * abs(square - mean**2))
    g2, third = np.trace(RHO @ a.T @ a.T @ a @ a).real / photons**2, np.trace(RHO @ a.T @ a @ a)
    for data in experiments(kind, 0.7):
        found = gpuhct.moments(data, efficiency=0.7)
        pairs = [
            (found.amplitude, mean),
            (found.mean_photons, photons),
            (found.g2, g2),
            (found.greatest_variance_db, greatest),
            (gpuhct.moment(data, 1, 2, efficiency=0.7), third),
        ]
        z.append(
            np.concatenate(
                [oracles.z_scores(value, truth, error) for (value, error), truth in pairs]
            )
        )
    assert all(
        0.88 < oracles.rms(column) < 1.12 for column in np.transpose(z)
    )  # 4 σ, for 7 figures.


def test_squeezing_in_decibels():
    found = gpuhct.moments(simulate(states.squeezed(60, 0.6j, 1), phases=12, shots=50_000, seed=1))
    for (value, error), sign in ((found.least_variance_db, -1), (found.greatest_variance_db, 1)):
        assert value == pytest.approx(sign * 12 / math.log(10), abs=4 * error)
        assert error < 0.1


def test_moments_ignore_a_gap():
    alpha = 2 * np.exp(0.25j * np.pi)
    data = run(gaussian(alpha, 0.25, 0.25), np.linspace(0, np.pi / 2, 9).repeat(20_000))
    found = gpuhct.moments(data)
    pairs = (found.mean_photons, 4), (found.g2, 1), (gpuhct.moment(data, 1, 2), 4 * alpha)
    for (value, error), truth in pairs:
        assert np.abs(oracles.z_scores(value, truth, error)).max() < 4
    with pytest.warns(gpuhct.TomographyWarning, match="cannot resolve"):
        assert np.isnan(gpuhct.moment(data, 5, 5)[0])
