import numpy as np
import pytest

from gpuhct import reconstruct, simulate, states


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
