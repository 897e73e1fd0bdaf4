import numpy as np
import pytest

import gpuhct
from gpuhct import errors, simulate, states


@pytest.mark.parametrize("binned", [False, True])
def test_bootstrap_reproduces_a_known_error(binned):
    data = simulate(states.thermal(12, 0.5), phases=24, shots=400, seed=1)
    data = data.bin(200) if binned else data
    value, error = gpuhct.reconstruct(data, 6).expect(np.diag([1, -1] * 3))
    interval = gpuhct.bootstrap(data, 6, gpuhct.parity, method="linear", replicas=200, seed=1)
    assert interval.value == pytest.approx(value, abs=1e-5)
    assert interval.error == pytest.approx(error, rel=4 / np.sqrt(400))
    assert interval.low < value - error < value + error < interval.high
    again = [
        gpuhct.bootstrap(data, 6, {"p": gpuhct.purity}, method="maxlik", replicas=3, seed=s)[
            "p"
        ].replicas
        for s in (1, 1, 2)
    ]
    assert (again[0] == again[1]).all()
    assert (again[0] != again[2]).all()


def test_bootstrap_warns_where_projection_is_biased():
    pure = simulate(states.fock(8, 1), phases=16, shots=600, seed=1)
    with pytest.warns(gpuhct.TomographyWarning, match="biased in purity"):
        gpuhct.bootstrap(pure, 8, {"purity": gpuhct.purity}, replicas=100)
    mixed = simulate(np.diag([0.6, 0.3, 0.1]), phases=16, shots=600, seed=1)
    with errors.collected() as warned:
        gpuhct.bootstrap(mixed, 3, gpuhct.purity, replicas=100)
    assert not warned
