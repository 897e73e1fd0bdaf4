"""CONTRIBUTING.md says that a kind of measurement is one folder, and one line that registers it."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpuhct
from gpuhct import kinds


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(kinds.REGISTERED, "counting", "tests.api.counting")


def succeeds(cli, *words):
    status, out, err = cli(*words)
    assert status == 0, err
    return out


def test_it_is_read_saved_fitted_and_reported(cli):
    np.savetxt("counts.txt", np.repeat([0, 1, 2], [500, 300, 200]))
    assert "Clicks" in succeeds(cli, "inspect", "counts.txt", "--measurement", "counting")
    succeeds(cli, "extract", "counts.txt", "--measurement", "counting", "-o", "saved.h5")
    outputs = "-o", "result.h5", "--report", "report.html", "--json"
    summary = json.loads(succeeds(cli, "reconstruct", "saved.h5", "--bootstrap", 50, *outputs))
    chances = np.array([0.5, 0.3, 0.2])
    errors = np.sqrt(chances * (1 - chances) / 1000)
    assert (np.abs(summary["populations"] - chances) < errors).all()
    np.testing.assert_allclose(summary["population_errors"], errors, rtol=4 / np.sqrt(2 * 50))
    assert summary["figures"]["mean_photons"]["value"] == pytest.approx(0.7)
    assert gpuhct.load_result("result.h5").measurement == "counting"
    assert "1,000 counts" in Path("report.html").read_text()


def test_it_is_simulated_and_refuses_the_options_of_others(cli):
    succeeds(cli, "simulate", "fock:2", "--measurement", "counting", "--shots", 50, "-o", "two.h5")
    fit = gpuhct.maximum_likelihood("two.h5", "auto", tol=0.01)
    assert fit.rho[2, 2].real == pytest.approx(1, abs=1e-3)
    np.savetxt("counts.txt", [0, 1])
    with pytest.raises(gpuhct.InputError, match="counting does not take --vacuum-variance"):
        gpuhct.load("counts.txt", measurement="counting", vacuum_variance=1)
