"""Python and the command line take the same steps."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuhct
from gpuhct.errors import Terminated
from gpuhct.likelihood.ascent import Ascent
from gpuhct.patterns import linear
from tests.oracles import same


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in range(3):
        data = gpuhct.simulate([0.6, 0.8j], phases=12, shots=200, seed=seed)
        gpuhct.save_data(data, f"run{seed}.h5")
    return "run*.h5"


def test_the_gkp_call_is_the_same_from_python(cli, shared):
    pattern = shared / "data/gkp/*.npy"
    flags = "--dim", 12, "--vacuum-variance", 0.5, "--backend", "cpu"
    assert cli("reconstruct", pattern, *flags, "-o", "r.h5")[0] == 0
    command = gpuhct.load_result("r.h5")
    python = gpuhct.reconstruct(pattern, 12, vacuum_variance=0.5, backend="cpu")
    np.testing.assert_array_equal([python.rho, python.error], [command.rho, command.error])
    assert python.facts() == command.facts()
    n, m, re, im = np.loadtxt(shared / "reference/gkp_rho.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(command.rho[n.astype(int), m.astype(int)], re + 1j * im, atol=1e-5)


def test_python_takes_files_and_parts(files):
    data = gpuhct.load(files)
    for seed in range(3):
        gpuhct.Accumulator(4, precision="double").add_files(f"run{seed}.h5").save(f"part{seed}.h5")
    same(gpuhct.reconstruct("part*.h5", "auto"), gpuhct.reconstruct(data, 4, precision="double"))
    with pytest.raises(gpuhct.InputError, match="dim 4, not 5"):
        gpuhct.reconstruct("part*.h5", 5)
    same(gpuhct.reconstruct(files, 4, bins=50), gpuhct.reconstruct(data, 4, bins=50))
    np.testing.assert_allclose(
        gpuhct.maximum_likelihood(files, 4).rho, gpuhct.maximum_likelihood(data, 4).rho, atol=1e-9
    )


@pytest.mark.parametrize(
    ("estimator", "options", "owner", "step"),
    [
        (gpuhct.reconstruct, {"stream": True}, linear, "add"),
        (gpuhct.maximum_likelihood, {"tol": 1e-4}, Ascent, "_stage"),
    ],
)
def test_python_resumes_from_a_checkpoint(files, monkeypatch, estimator, options, owner, step):
    expected, work = estimator(files, 4, **options), getattr(owner, step)
    with monkeypatch.context() as patch, pytest.raises(Terminated):
        patch.setattr(owner, step, lambda *a: signal.raise_signal(signal.SIGTERM) or work(*a))
        estimator(files, 4, checkpoint="saved", **options)
    assert list(Path("saved").iterdir())
    resumed = estimator(files, 4, checkpoint="saved", **options)
    np.testing.assert_allclose(resumed.rho, expected.rho, atol=1e-3)
    assert not Path("saved").exists()


def test_a_plain_run_loads_nothing_of_the_cluster_layer(files):
    code = f"import sys, gpuhct; gpuhct.reconstruct({files!r}, 4, stream=True); print(*sys.modules)"
    assert "gpuhct.cluster" not in subprocess.check_output([sys.executable, "-c", code], text=True)
