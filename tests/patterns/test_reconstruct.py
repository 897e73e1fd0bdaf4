"""The linear estimator against the direct sum over samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhct
from gpuhct import Quadratures, Sinogram, reconstruct, states
from tests import oracles

PHASES = {
    "whole turn": (np.arange(26) * 2 * np.pi / 26, 30),
    "odd count": (np.arange(9) * 2 * np.pi / 9, 50),
    "half turn with both ends": (np.linspace(0, np.pi, 8) + 0.3, 50),
    "arbitrary": (np.random.default_rng(0).uniform(-7, 7, 19), 30),
    "a few random": (np.random.default_rng(1).uniform(0, np.pi, 150), 1),
    "random": (np.random.default_rng(2).uniform(-7, 7, 1300), 1),
}
BOUNDS = {"double": 1e-9, "single": 1e-5}


def samples(phases, shots, seed=1):
    rng = np.random.default_rng(seed)
    phase = rng.permutation(np.repeat(phases, shots))
    return Quadratures(
        phase, np.cos(phase - 0.7) + rng.normal(0, 0.7, phase.size), vacuum_variance=0.25
    )


@pytest.mark.parametrize("precision", BOUNDS)
@pytest.mark.parametrize("kind", PHASES)
def test_direct_sum(route, precision, kind):
    data = samples(*PHASES[kind])
    data.x[:3] = 7.9, -12.0, 25.0
    kernels = oracles.kernels(13, data.phase, data.x)
    result = reconstruct(data, 13, balance_phases=False, precision=precision, backend=route)
    assert result.rho.dtype == np.complex128
    assert result.backend == route
    np.testing.assert_allclose(result.rho, kernels.mean(axis=2), rtol=0, atol=BOUNDS[precision])
    error = oracles.standard_error(kernels)
    np.testing.assert_allclose(result.error, error, rtol=0, atol=1e-3 * np.abs(error).max())
    assert result.trace_error == pytest.approx(
        oracles.standard_error(kernels.trace()).real, rel=1e-3
    )

    op = np.random.default_rng(2).normal(size=(13, 26)).view(complex)
    kernel = np.einsum("mn,nmk->k", op, kernels)
    value, sigma = result.expect(op)
    assert value == pytest.approx(kernel.mean(), abs=20 * BOUNDS[precision])
    assert sigma == pytest.approx(oracles.standard_error(kernel), rel=1e-3)


@pytest.mark.parametrize("precision", BOUNDS)
def test_direct_sum_at_a_large_dimension_in_small_tiles(route, precision):
    rng = np.random.default_rng(3)
    data = Quadratures(
        rng.integers(5, size=40) * 0.9, rng.uniform(-15, 15, 40), vacuum_variance=0.25
    )
    result = reconstruct(
        data, 131, balance_phases=False, precision=precision, backend=route, max_memory="6MB"
    )
    for n, m in [(0, 0), (0, 130), (15, 16), (63, 64), (64, 129), (128, 130), (130, 130), (77, 20)]:
        kernel = np.exp(-1j * (m - n) * data.phase) * gpuhct.pattern_function(
            n, m, data.x, backend="numpy"
        )
        assert result.rho[n, m] == pytest.approx(kernel.mean(), abs=BOUNDS[precision])
        assert result.error[n, m] == pytest.approx(
            oracles.standard_error(kernel), abs=1e-3 * np.abs(result.error).max()
        )


@oracles.quick
@given(
    st.integers(1, 20),
    st.lists(st.tuples(st.floats(-10, 10), st.floats(-25, 25)), min_size=1, max_size=9),
    st.floats(0.01, 100),
)
def test_any_few_samples_in_any_units(dim, pairs, variance):
    phase, x = np.array(pairs).T
    data = Quadratures(phase, x * 2 * np.sqrt(variance), vacuum_variance=variance)
    expected = oracles.kernels(dim, phase, x).mean(axis=2)
    for precision, bound in BOUNDS.items():
        found = reconstruct(data, dim, balance_phases=False, precision=precision).rho
        np.testing.assert_allclose(found, expected, rtol=0, atol=bound)


@pytest.mark.parametrize("kind", ["whole turn", "random"])
def test_binned_estimator_moves_samples_to_their_centres(route, kind):
    data = samples(*PHASES[kind])
    edges = np.linspace(-np.abs(data.x).max(), np.abs(data.x).max(), 41)
    centres = (edges[1:] + edges[:-1])[np.digitize(data.x, edges[1:-1])] / 2
    kernels = oracles.kernels(9, data.phase, centres)
    options = {"balance_phases": False, "precision": "double", "backend": route}
    for result in (
        reconstruct(data, 9, bins=40, **options),
        reconstruct(data.bin(40, backend=route), 9, **options),
    ):
        np.testing.assert_allclose(result.rho, kernels.mean(axis=2), atol=1e-9)
        np.testing.assert_allclose(result.error, oracles.standard_error(kernels), atol=1e-6)


def test_sinogram_with_uneven_bins_far_bins_and_an_empty_phase(route):
    counts = np.random.default_rng(4).integers(9, size=(5, 6))
    counts[2] = 0
    sinogram = Sinogram(
        counts, [0, 0.5, 1, 2, 4], [-40, -2, -1, 0.2, 1, 3, 30], vacuum_variance=0.25
    )
    row, column = (index.ravel().repeat(counts.ravel()) for index in np.indices(counts.shape))
    expected = oracles.kernels(4, sinogram.phases[row], sinogram.centres[column]).mean(axis=2)
    found = reconstruct(sinogram, 4, balance_phases=False, precision="double", backend=route)
    np.testing.assert_allclose(found.rho, expected, atol=1e-9)


def test_blocks_are_each_an_estimate_from_every_phase(route):
    phases = np.arange(7) * np.pi / 7
    data = samples(phases, 40)
    order = np.argsort(data.phase, stable=True)
    data = Quadratures(data.phase[order], data.x[order], vacuum_variance=0.25)
    kernels = oracles.kernels(6, data.phase, data.x)
    blocks = kernels.reshape(6, 6, -1, 4).mean(axis=2)
    options = {"precision": "double", "backend": route}
    result = reconstruct(data, 6, blocks=4, **options)
    np.testing.assert_allclose(result.rho, kernels.mean(axis=2), atol=1e-9)
    np.testing.assert_allclose(result.error, oracles.standard_error(blocks), atol=1e-9)
    assert result.trace_error == pytest.approx(oracles.standard_error(blocks.trace()).real)
    assert result.expect(np.eye(6, k=1))[1] == pytest.approx(
        oracles.standard_error(blocks.trace(-1))
    )
    layered = reconstruct(data.bin(50, blocks=4, backend=route), 6, **options)
    np.testing.assert_allclose(
        layered.error, reconstruct(data, 6, bins=50, blocks=4, **options).error, atol=1e-9
    )


def test_loss_is_undone_as_by_the_fourier_integral(backend):
    data = samples(*PHASES["whole turn"])
    kernels = oracles.kernels(7, data.phase, data.x, efficiency=0.75)
    result = reconstruct(data, 7, efficiency=0.75, backend=backend)
    np.testing.assert_allclose(result.rho, kernels.mean(axis=2), atol=1e-8)
    np.testing.assert_allclose(result.error, oracles.standard_error(kernels), rtol=1e-4, atol=1e-8)
    assert result.trace_error == pytest.approx(
        oracles.standard_error(kernels.trace()).real, rel=1e-4
    )


def test_max_offset_and_no_errors(route):
    data = samples(*PHASES["arbitrary"])
    whole, band = (
        reconstruct(data, 20, backend=route),
        reconstruct(data, 20, max_offset=3, errors=False, backend=route),
    )
    np.testing.assert_allclose(band.rho, np.triu(np.tril(whole.rho, 3), -3), atol=1e-5)
    assert band.error is band.trace_error is band.expect(np.eye(20))[1] is None
    with pytest.raises(ValueError, match="max_offset"):
        band.expect(np.eye(20, k=4))


@pytest.mark.parametrize("blocks", [None, 3])
def test_many_sets_equal_single_ones(route, blocks):
    sets = [samples(*PHASES[kind], seed=i) for i, kind in enumerate(PHASES)]
    sets[1].x[0] = 50
    for data, shared in zip(
        sets, gpuhct.reconstruct_many(sets, 18, blocks=blocks, backend=route), strict=True
    ):
        alone = reconstruct(data, 18, blocks=blocks, precision="double", backend="numpy")
        np.testing.assert_allclose(shared.rho, alone.rho, atol=1e-5)
        np.testing.assert_allclose(shared.error, alone.error, atol=1e-3 * np.abs(alone.error).max())


def test_gkp_experiment(shared, route):
    data = gpuhct.load(shared / "data/gkp/*.npy", vacuum_variance=0.5)
    n, m, re, im = np.loadtxt(shared / "reference/gkp_rho.csv", delimiter=",", skiprows=1).T
    with pytest.warns(gpuhct.TomographyWarning, match=r"resolve only \|m - n\| < 6"):
        result = reconstruct(data, 12, backend=route)
    np.testing.assert_allclose(result.rho[n.astype(int), m.astype(int)], re + 1j * im, atol=1e-5)
    equal = reconstruct(data, 12, balance_phases=False, backend=route)
    np.testing.assert_allclose(
        equal.rho.diagonal()[:4], [0.390168, 0.207349, 0.218136, 0.099435], atol=2e-6
    )
    np.testing.assert_allclose(
        equal.error.diagonal()[:4], [0.002639, 0.003470, 0.003772, 0.003929], atol=2e-6
    )


@pytest.mark.parametrize("engine", [pytest.param("numpy", marks=pytest.mark.study), "cpu"])
@pytest.mark.slow
def test_single_precision_holds_at_1e8_samples(engine):
    """Repeating the same samples is the worst case: their rounding errors do not average out."""
    few = samples(np.arange(4) * np.pi / 4, 25)
    chunk = Quadratures(np.tile(few.phase, 5000), np.tile(few.x, 5000), vacuum_variance=0.25)
    total = gpuhct.Accumulator(8, balance_phases=False, backend=engine)
    for _ in range(200):
        total.add(chunk)
    assert total.samples == 1e8
    np.testing.assert_allclose(
        total.reconstruct().rho, oracles.kernels(8, few.phase, few.x).mean(axis=2), atol=1e-5
    )


def test_a_stray_is_counted_and_does_not_enlarge_the_grid(backend):
    data = samples(*PHASES["whole turn"])
    rest = oracles.kernels(6, data.phase[1:], data.x[1:]).sum(axis=2)
    data.x[0] = 1e6
    with pytest.warns(gpuhct.TomographyWarning, match="1 of 780 samples are out of range"):
        result = reconstruct(data, 6, balance_phases=False, backend=backend)
    np.testing.assert_allclose(result.rho, rest / len(data), atol=1e-5)
    assert result.spread.parts[0].nodes.max() < 20
    binned = data.bin(4000, backend=backend)
    assert binned.counts.sum() == len(data)
    np.testing.assert_allclose(
        reconstruct(binned, 6, balance_phases=False).rho, result.rho, atol=2e-3
    )


@pytest.mark.parametrize("dtype", ["f4", "i2", ">f8"])
def test_other_number_types(backend, dtype):
    data = samples(*PHASES["whole turn"])
    x = np.rint(data.x * 1000)
    found = reconstruct(
        Quadratures(list(data.phase), x.astype(dtype), vacuum_variance=250_000), 5, backend=backend
    )
    np.testing.assert_allclose(
        found.rho, oracles.kernels(5, data.phase, x / 1000).mean(axis=2), atol=1e-5
    )


@pytest.mark.parametrize(
    ("phase", "x", "variance", "cause"),
    [
        ([0, 1], [0, np.nan], 1, "NaN"),
        ([np.inf, 1], [0, 1], 1, "infinite"),
        ([0, 1], [0], 1, "equal length"),
        ([], [], 1, "empty"),
        ([0], [1j], 1, "real"),
        ([0], [0], 0, "vacuum_variance"),
        ([0], np.ma.array([0], mask=[1]), 1, "masked"),
    ],
)
def test_bad_samples(phase, x, variance, cause):
    with pytest.raises(ValueError, match=cause):
        Quadratures(phase, x, vacuum_variance=variance)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dim": 0}, "dim"),
        ({"dim": 2.5}, "dim"),
        ({"dim": True}, "dim"),
        ({"dim": 10**6}, "20000"),
        ({"dim": 20_000, "blocks": 30}, "memory"),
        ({"max_memory": 1000}, "memory"),
        ({"blocks": 1}, "blocks"),
        ({"blocks": 100}, "fewer blocks"),
        ({"efficiency": 0.5}, "maximum likelihood"),
        ({"efficiency": 80}, "0.8"),
        ({"precision": "half"}, "precision"),
        ({"backend": "tpu"}, "backend"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        reconstruct(samples(*PHASES["whole turn"]), **{"dim": 5} | options)


def test_bad_sinograms():
    for counts, edges in (
        ([[1, -1]], [0, 1, 2]),
        ([[0, 0]], [0, 1, 2]),
        ([[1, 1]], [0, 1]),
        ([[1, 1]], [2, 1, 0]),
    ):
        with pytest.raises(ValueError, match=r"counts|edges"):
            Sinogram(counts, [0], edges, vacuum_variance=1)


def test_physical_is_the_nearest_state():
    result = reconstruct(gpuhct.simulate(states.cat(14, 1.2j), phases=28, shots=300, seed=1), 14)
    nearest = result.physical()
    assert np.linalg.eigvalsh(nearest).min() > -1e-14 > np.linalg.eigvalsh(result.rho).min()
    assert nearest.trace() == pytest.approx(1)
    # The condition for a projection onto a convex set, at its worst extreme point.
    gradient = result.rho - nearest
    assert np.linalg.eigvalsh(gradient).max() <= np.vdot(gradient, nearest).real + 1e-12


def test_the_narrower_band_for_many_samples_keeps_the_errors(monkeypatch):
    monkeypatch.setattr("gpuhct.patterns.layout._NARROWED_FROM", 1)
    data = gpuhct.simulate(states.cat(40, 4.5j), phases=80, shots=51_000, seed=1)
    narrow = reconstruct(data, 40)
    monkeypatch.setattr("gpuhct.patterns.layout._NARROWED_FROM", 1000)
    wide = reconstruct(data, 40)
    assert narrow.spread.parts[0].nodes.size < 0.85 * wide.spread.parts[0].nodes.size
    np.testing.assert_allclose(narrow.rho, wide.rho, atol=1e-6)
    np.testing.assert_allclose(narrow.error, wide.error, atol=1e-3 * np.abs(wide.error).max())
