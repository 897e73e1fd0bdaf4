"""The Wigner function."""

from collections.abc import Iterator

import numpy as np

import gpuhct
from bench.harness import Row, check, peak_gb, reset_peak, timed


def _full_matrix(dim: int) -> np.ndarray:
    factor = np.random.default_rng(0).normal(size=(dim, 40)).view(complex)
    return factor @ factor.conj().T / np.vdot(factor, factor).real


def wigner(backend: str) -> Iterator[Row]:
    import qutip

    rho, xs = _full_matrix(256), np.linspace(-12, 12, 300)
    ours, found = timed(lambda: gpuhct.wigner(rho, xs, xs, backend=backend), 10)
    theirs, expected = timed(lambda: qutip.wigner(qutip.Qobj(rho), xs, xs, g=2), 1)
    check(np.abs(found - expected).max() < 1e-10, "not QuTiP's W")
    yield Row(
        "Wigner, M = 256, 300² points: speed over QuTiP",
        theirs / ours,
        f"{ours:.3f} s against {theirs:.1f} s",
        least=200,
    )

    rho, xs = _full_matrix(4000), np.linspace(-66, 66, 1000)
    reset_peak()
    seconds, found = timed(lambda: gpuhct.wigner(rho, xs, xs, backend=backend), 1)
    peak, point = peak_gb(), complex(xs[700], xs[200])
    polar = gpuhct.wigner_polar(rho, [abs(point)], [np.angle(point)], backend=backend)
    check(abs(found[200, 700] - polar[0, 0]) < 1e-10, "not the polar W")
    yield Row("Wigner, M = 4000, 1000² points: peak memory in GB", peak, f"{seconds:.0f} s", most=4)
