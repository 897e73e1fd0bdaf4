"""The benchmark that drives a back end directly works with device arrays. No time is tested."""

import pytest

from bench import engine
from gpuhct.backends.numpy import patterns


@pytest.mark.slow
def test_the_contraction_benchmark_checks_its_answer(gpu, monkeypatch):
    monkeypatch.setattr(engine, "_NODES", 4)
    engine._contraction(gpu, 2, 35)
    monkeypatch.setattr(patterns.Factors, "diagonal", lambda self, offset: self.regular[0] * 0)
    with pytest.raises(AssertionError, match="wrong answer"):
        engine._contraction(gpu, 2, 35)
