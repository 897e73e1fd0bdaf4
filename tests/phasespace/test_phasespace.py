import mpmath
import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import gpuhct
from gpuhct import backends, husimi, plot, states, wigner, wigner_polar
from gpuhct.phasespace.operators import WignerGrid
from tests import oracles

XS, YS = np.linspace(-4, 5, 23), np.array([-30, -2.5, -0.1, 0, 0.7, 3])
BOUNDS = {"double": 1e-9, "single": 1e-4}


@pytest.mark.parametrize("variance", [0.25, 0.5])
@pytest.mark.parametrize("dim", [1, 2, 17, 32])
def test_against_qutip(backend, dim, variance):
    g, options = variance**-0.5, {"vacuum_variance": variance, "backend": backend}
    unphysical = 2 * oracles.random_state(dim, 1, 2) - oracles.random_state(dim, 3, 3)
    for state in (np.linalg.eigh(unphysical)[1][:, 0], unphysical):
        theirs = qutip.Qobj(np.pad(states.density_matrix(state), (0, 1)))
        np.testing.assert_allclose(
            wigner(state, XS, YS, **options), qutip.wigner(theirs, XS, YS, g=g), rtol=0, atol=1e-10
        )
        radii, angles = np.array([0, 0.6, 2.1, 4]), np.arange(5) * 2 * np.pi / 5
        expected = [
            [qutip.wigner(theirs, [r * np.cos(t)], [r * np.sin(t)], g=g)[0, 0] for t in angles]
            for r in radii
        ]
        for method in (1, 2):
            np.testing.assert_allclose(
                wigner_polar(state, radii, 5, method=method, **options),
                expected,
                rtol=0,
                atol=1e-10,
            )
        np.testing.assert_allclose(
            wigner_polar(state, radii, angles[[3, 1]], **options),
            np.array(expected)[:, [3, 1]],
            rtol=0,
            atol=1e-10,
        )
    rho = qutip.Qobj(oracles.random_state(max(dim, 2), 2, 4))
    np.testing.assert_allclose(
        husimi(rho, XS, YS, **options), qutip.qfunc(rho, XS, YS, g=g), rtol=0, atol=1e-10
    )


def coherent_case():
    alpha = 60 * np.exp(0.5j)
    return (
        states.coherent(4400, alpha),
        alpha,
        lambda z: 2 / np.pi * np.exp(-2 * np.abs(z - alpha) ** 2),
    )


def cat_case():
    def exact(z):
        blobs = np.exp(-2 * np.abs(z - 30) ** 2) + np.exp(-2 * np.abs(z + 30) ** 2)
        return (blobs + 2 * np.exp(-2 * np.abs(z) ** 2) * np.cos(120 * z.imag)) / np.pi

    return states.cat(1300, 30), 30, exact


def fock_case(n):
    def exact(z):
        x = 4 * mpmath.mpf(abs(z)) ** 2
        with mpmath.workdps(30):
            below, value = 0, mpmath.exp(-x / 2)
            for k in range(n):
                below, value = value, ((2 * k + 1 - x) * value - k * below) / (k + 1)
        return 2 / np.pi * (-1) ** n * float(value)

    return states.fock(n + 1, n), n**0.5, np.vectorize(exact)


CASES = {
    "coherent": coherent_case,
    "cat": cat_case,
    "800": lambda: fock_case(800),
    "9999": lambda: fock_case(9999),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "case"),
    [
        pytest.param(name, case, marks=[pytest.mark.study] * (case == "9999" and name != "cpu"))
        for name in ("numpy", "cpu", "cuda")
        for case in CASES
    ],
    indirect=["backend"],
)
def test_closed_forms(backend, case):
    ket, centre, exact = CASES[case]()
    xs, ys = (
        np.array([0, 0.013, np.real(centre) - 0.3, 1e9]),
        np.array([0.004, np.imag(centre) + 0.2]),
    )
    radii, angles = (
        np.array([0, 1e-3, 0.41, abs(centre) - 0.2]),
        np.array([np.angle(centre) + 0.004]),
    )
    cartesian, polar = exact(xs[:3] + 1j * ys[:, None]), exact(radii[:, None] * np.exp(1j * angles))
    for precision, bound in BOUNDS.items():
        options = {"precision": precision, "backend": backend}
        np.testing.assert_allclose(
            wigner(ket, xs, ys, **options), np.pad(cartesian, ((0, 0), (0, 1))), rtol=0, atol=bound
        )
        np.testing.assert_allclose(
            wigner_polar(ket, radii, angles, **options), polar, rtol=0, atol=bound
        )


@pytest.mark.parametrize("precision", BOUNDS)
def test_a_large_density_matrix(precision):
    ket, _, exact = cat_case()
    xs, ys = np.linspace(-40, 40, 161), np.linspace(-2, 1, 50)
    found = wigner(np.outer(ket, ket), xs, ys, precision=precision)
    np.testing.assert_allclose(found, exact(xs + 1j * ys[:, None]), rtol=0, atol=BOUNDS[precision])


@pytest.mark.parametrize(("size", "dim"), [(13, 340), (60, 4400)])
def test_husimi_of_bright_states(backend, size, dim):
    alpha = size * np.exp(2j)
    xs, ys = alpha.real + XS, alpha.imag + YS
    expected = np.exp(-(np.abs(xs + 1j * ys[:, None] - alpha) ** 2)) / np.pi
    np.testing.assert_allclose(
        husimi(states.coherent(dim, alpha), xs, ys, backend=backend), expected, rtol=0, atol=1e-10
    )


@oracles.quick
@given(st.integers(1, 60), st.integers(0, 99), st.floats(0, 9), st.floats(-7, 7))
def test_the_two_algorithms_agree(dim, seed, radius, angle):
    rho = oracles.random_state(dim, 2, seed)
    point = wigner(rho, radius * np.cos(angle), radius * np.sin(angle))
    assert point == pytest.approx(wigner_polar(rho, [radius], [angle]), abs=1e-11)


def test_radon_and_back(backend):
    ket, positions, errors = states.coherent(40, 1 + 2j), np.linspace(-6, 6, 241), []
    exact = gpuhct.marginals(ket, 60, positions)
    for points in (16, 31, 91):
        xs, ys = np.linspace(-3, 5, points), np.linspace(-2, 6, points + 7)
        errors.append(
            np.abs(
                gpuhct.radon(wigner(ket, xs, ys), xs, ys, 60, positions, backend=backend) - exact
            ).max()
        )
    assert errors[0] > 100 * errors[1] > 1e4 * errors[2]
    assert errors[2] < 1e-10
    xs, ys = np.linspace(-1, 3, 21), np.linspace(0, 3, 16)
    for name, bound in {
        "ramp": 1e-4,
        "shepp-logan": 2e-3,
        "cosine": 3e-3,
        "hamming": 6e-3,
        "hann": 6e-3,
    }.items():
        back = gpuhct.iradon(exact, 60, positions, xs, ys, filter=name, backend=backend)
        np.testing.assert_allclose(
            back, 2 / np.pi * np.exp(-2 * np.abs(xs + 1j * ys[:, None] - 1 - 2j) ** 2), atol=bound
        )


def test_bad_input():
    for function in (wigner, husimi, wigner_polar):
        for state, cause in (
            (np.ones((2, 3)), "square"),
            ([[1, 0], [0, np.nan]], "NaN"),
            ([[1, 1], [0, 0]], "Hermitian"),
        ):
            with pytest.raises(ValueError, match=cause):
                function(state, [0.0], [0.0])
        with pytest.raises(ValueError, match="memory"):
            function([1], np.zeros(10**6), np.zeros(10**6))
    with pytest.raises(ValueError, match="method=1"):
        wigner_polar(states.fock(33, 32), [1], 4, method=2)


def test_plots_show_what_they_are_given():
    axes = Figure().subplots(1, 4)
    ket = states.superposition([states.fock(800, 600), states.fock(800, 700)], [1, -1])
    image = plot.density_matrix(ket, ax=axes[0]).images[0]
    assert image.get_array().shape == (160, 160)
    assert (image.get_array().min(), image.get_array().max()) == pytest.approx(image.get_clim())
    image = plot.wigner(
        states.coherent(30, 1 + 2j),
        np.linspace(-3, 3, 7),
        np.linspace(0, 3, 4),
        ax=axes[1],
        window=0.5,
    ).images[0]
    assert image.get_clim() == pytest.approx((-1 / np.pi, 1 / np.pi))
    assert np.unravel_index(image.get_array().argmax(), (4, 7)) == (2, 4)
    data = gpuhct.simulate(states.fock(2, 1), phases=8, shots=500, seed=1)
    result = gpuhct.reconstruct(data, 3)
    assert [bar.get_height() for bar in plot.populations(result, ax=axes[2]).patches] == list(
        result.rho.diagonal().real
    )
    assert plot.sinogram(data, ax=axes[3], bins=30).collections[0].get_array().shape == (30, 8)


def test_a_grid_and_its_adjoint(backend):
    rho, xs, ys = oracles.random_state(9, 2, 1), np.linspace(-3, 4, 12), np.linspace(-2, 1, 7)
    engine, values = backends.select(backend), np.random.default_rng(1).normal(size=(7, 12))
    with engine.active():
        grid = WignerGrid(engine, 9, xs, ys)
        forward = engine.to_host(grid.forward(engine.asarray(rho)))
        adjoint = engine.to_host(grid.adjoint(engine.asarray(values)))
    np.testing.assert_allclose(forward, qutip.wigner(qutip.Qobj(rho), xs, ys, g=2), atol=1e-10)
    assert np.vdot(adjoint, rho).real == pytest.approx(np.vdot(values, forward), abs=1e-11)
