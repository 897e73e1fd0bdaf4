from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuhct import pattern_function
from tests import oracles


@pytest.mark.parametrize(("precision", "bound"), [("double", 1e-9), ("single", 2e-5)])
@pytest.mark.slow
def test_reference_table(shared, backend, precision, bound):
    table = np.loadtxt(shared / "reference/pattern_functions.csv", delimiter=",", skiprows=1)
    assert table[:, 1].max() == 9999
    for (n, m), rows in groupby(sorted(table.tolist()), lambda row: row[:2]):
        x, expected = np.array(list(rows))[:, 2:].T
        found = pattern_function(int(n), int(m), x, precision=precision, backend=backend)
        np.testing.assert_allclose(found, expected, rtol=0, atol=bound)


@pytest.mark.parametrize(("n", "m"), [(0, 0), (1, 4), (6, 6), (3, 20)])
def test_high_precision_sum(backend, n, m):
    x = [-9.5, -1.25, 0.0, 0.3, 4.0, 300.0]
    expected = [oracles.exact_pattern(n, m, value) for value in x]
    np.testing.assert_allclose(pattern_function(n, m, x, backend=backend), expected, atol=1e-12)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(("n", "m"), [(0, 0), (0, 15), (15, 16), (0, 9999), (9999, 9999)])
def test_finite_everywhere(backend, precision, n, m):
    x = np.concatenate([[0, 5e-324, 249.99, 250.01, 999_999, 1.7e308], np.logspace(-3, 300, 102)])
    f = pattern_function(n, m, np.concatenate([x, -x]), precision=precision, backend=backend)
    assert np.abs(f).max() < 20


def test_far_tail_is_continuous():
    below, above = pattern_function(5, 5, [1e6 - 1e-3, 1e6 + 1e-3])
    assert above == pytest.approx(-0.5e-12, rel=1e-6)
    assert below == pytest.approx(above, abs=1e-14)


@oracles.quick
@given(st.integers(0, 400), st.integers(0, 400), st.floats(-60, 60))
def test_symmetry_parity_and_precision(n, m, x):
    f, mirrored = pattern_function(n, m, [x, -x])
    assert f == pattern_function(m, n, x)
    assert mirrored == pytest.approx((-1) ** (m - n) * f, abs=1e-10)
    assert pattern_function(n, m, x, precision="single") == pytest.approx(f, abs=2e-5)


@pytest.mark.parametrize(
    "arguments", [(-1, 0, 0.0), (0, 1.5, 0.0), (0, 10**9, 0.0), (0, 0, np.nan), (0, 0, 1j)]
)
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=r"must|NaN"):
        pattern_function(*arguments)
