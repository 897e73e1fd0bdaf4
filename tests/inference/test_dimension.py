import numpy as np
import pytest

import gpuhct
from bench import experiments
from gpuhct import reconstruct, simulate, states
from tests.inference.test_figures import fixed, run


@pytest.mark.parametrize(
    "state",
    [
        states.fock(3, 0),
        states.cat(40, 3),
        states.thermal(80, 3),
        states.superposition([states.fock(70, 0), states.fock(70, 60)], [1, 0.2]),
    ],
)
def test_automatic_dimension(state):
    data = simulate(state, phases=200, shots=1000, seed=1)
    data.x[0] = 1e6
    result, tail = reconstruct(data, "auto"), 1 - states.populations(state).cumsum()
    assert tail[min(result.dim, tail.size) - 1] < 3 * result.trace_error
    assert result.dim <= np.flatnonzero(tail < 1e-4)[0] + 8


@pytest.mark.parametrize("estimator", [reconstruct, gpuhct.maximum_likelihood])
def test_the_coherences_of_squeezing_are_kept_or_missed_aloud(estimator):
    data = run(experiments.squeezed(6), fixed(24_000))
    result = estimator(data, "auto")
    exact = states.squeezed(80, 0.3 * np.log(10))
    assert np.abs(exact[result.dim :]).max() < 2 / np.sqrt(len(data))
    assert not result.warnings
    data = run(experiments.squeezed(6), fixed(96_000))  # ρ_08 is then 10 standard errors.
    assert "dim 7 cuts the state off" in " ".join(estimator(data, 7).warnings)
