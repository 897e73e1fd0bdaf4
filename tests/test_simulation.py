import numpy as np
import pytest
import qutip
from scipy import stats

import gpuhct
from gpuhct import states
from tests import oracles


def test_states_match_qutip():
    alpha, z, big = 1.1 - 0.7j, 0.3 + 0.4j, 120
    pairs = [
        (states.coherent(60, alpha), qutip.coherent(big, alpha)),
        (
            states.squeezed(60, z, alpha),
            qutip.displace(big, alpha) * qutip.squeeze(big, z) * qutip.basis(big),
        ),
        (
            states.cat(60, alpha, 0.5),
            (qutip.coherent(big, alpha) + np.exp(0.5j) * qutip.coherent(big, -alpha)).unit(),
        ),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs.full()[:60, 0], atol=1e-7)
    np.testing.assert_allclose(
        states.thermal(60, 1.5), qutip.thermal_dm(60, 1.5).full(), atol=1e-12
    )
    np.testing.assert_allclose(
        states.mixture([[1, 0], qutip.fock_dm(2, 1)], [1, 3]), np.diag([0.25, 0.75])
    )


def test_states_at_dimension_10000():
    n = np.arange(10_000)
    np.testing.assert_allclose(
        np.abs(states.coherent(n.size, 95j)) ** 2, stats.poisson.pmf(n, 95**2), atol=1e-11
    )
    for ket, photons in (
        (states.cat(n.size, 90), 8100),
        (states.squeezed(n.size, 2.5, 40j), 1600 + np.sinh(2.5) ** 2),
    ):
        assert n @ np.abs(ket) ** 2 == pytest.approx(photons, rel=1e-9)


def test_truncation_is_reported():
    with pytest.warns(gpuhct.TomographyWarning, match="Raise dim"):
        states.coherent(10, 3)
    with pytest.raises(ValueError, match="Raise dim"):
        states.coherent(10, 30)


@pytest.mark.parametrize("efficiency", [1, 0.6, 0.02])
def test_marginals(backend, efficiency):
    rho, xs, phases = oracles.random_state(9, 3, 1), np.linspace(-5, 4, 37), np.array([0, 0.4, 4])
    lossy = sum(k @ rho @ k.T for k in oracles.loss_operators(9, efficiency))
    bra = np.exp(-1j * np.outer(phases, np.arange(9)))[..., None] * oracles.wavefunctions(9, xs)
    expected = np.einsum("pnx,nm,pmx->px", bra, lossy, bra.conj()).real
    np.testing.assert_allclose(
        gpuhct.marginals(rho, phases, xs, efficiency=efficiency, backend=backend),
        expected,
        atol=1e-10,
    )


def test_marginals_of_a_bright_coherent_state(backend):
    alpha, phases, xs = 90 * np.exp(0.5j), np.array([0.5, 2.0]), np.linspace(-100, 100, 801)
    expected = stats.norm.pdf(xs, (alpha * np.exp(-1j * phases)).real[:, None], 0.5)
    np.testing.assert_allclose(
        gpuhct.marginals(states.coherent(10_000, alpha), phases, xs, backend=backend),
        expected,
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("phases", "shots"), [(7, 10_000), (np.random.default_rng(0).uniform(-7, 7, 40_000), 1)]
)
def test_samples_of_a_lossy_coherent_state(backend, phases, shots):
    alpha = 1 + 2j
    data = gpuhct.simulate(
        states.coherent(40, alpha),
        phases=phases,
        shots=shots,
        efficiency=0.64,
        seed=1,
        backend=backend,
    )
    assert np.unique(data.x).size == len(data)
    assert (
        stats.kstest((data.x - 0.8 * (alpha * np.exp(-1j * data.phase)).real) * 2, "norm").pvalue
        > 1e-3
    )


def test_samples_keep_the_finest_fringes():
    x = gpuhct.simulate(states.fock(41, 40), phases=1, shots=2_000_000, seed=1).x
    fine = np.linspace(-6, 6, 60_001)
    mass = (
        (oracles.wavefunctions(41, (fine[1:] + fine[:-1]) / 2)[40] ** 2)
        .reshape(1000, -1)
        .sum(axis=1)
    )
    seen = np.histogram(x, fine[::60])[0]
    assert stats.chisquare(seen, mass / mass.sum() * seen.sum()).pvalue > 1e-3


def test_counts_from_marginals():
    ket, xs = states.cat(20, 1.5), np.linspace(-5, 5, 600)
    sinogram = gpuhct.simulate_counts(
        gpuhct.marginals(ket, 40, xs), 40, xs, shots=1000, blocks=20, seed=1
    )
    assert (sinogram.counts.sum(axis=2) == 1000).all()
    result = gpuhct.reconstruct(sinogram, 20)
    assert result.block_rho.shape == (20, 20, 20)
    assert 0.85 < oracles.rms(oracles.z_scores(result.rho, np.outer(ket, ket), result.error)) < 1.25


def test_seeds_and_bad_states():
    a, b, c = (gpuhct.simulate([0, 1], phases=3, shots=5, seed=seed).x for seed in (1, 1, 2))
    assert (a == b).all()
    assert (a != c).all()
    for state, cause in (
        ([1, 1], "Normalise"),
        (np.diag([1.5, -0.5]), "not physical"),
        (np.ones((2, 3)), "square"),
    ):
        with pytest.raises(ValueError, match=cause):
            gpuhct.simulate(state, phases=3, shots=5)
    with pytest.raises(ValueError, match="memory"):
        gpuhct.simulate([1], phases=1000, shots=10**10)
