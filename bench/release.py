"""Timing the last release beside this one, each in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

COMMIT = "fa4dddd"
ROOT = Path(__file__).parents[1]
_SCRIPT = """
import json, resource, sys, time, warnings
import numpy as np
import gpuhct

warnings.simplefilter("ignore")
path, name, dim, options, repeats = json.loads(sys.argv[1])
data, estimator = gpuhct.Quadratures(*np.load(path), vacuum_variance=0.25), getattr(gpuhct, name)
few = gpuhct.Quadratures(data.phase[::20], data.x[::20] / dim**0.5 * 5, vacuum_variance=0.25)
estimator(few, 100, **options | ({"max_iterations": 2} if "rank" in options else {}))
best = float("inf")
for _ in range(repeats):
    result, start = None, time.perf_counter()
    result = estimator(data, dim, **options)
    best = min(best, time.perf_counter() - start)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
value = getattr(result, "log_likelihood", None) or abs(result.rho[::100]).max()
print(json.dumps([best, peak, value]))
"""


def _checkout() -> Path:
    folder = ROOT / "build" / COMMIT
    if not folder.is_dir():
        archive = subprocess.check_output(["git", "archive", COMMIT, "gpuhct"], cwd=ROOT)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")  # noqa: SIM115
    return folder


def timed(data, name: str, dim: int, options: dict, *, released: bool, repeats: int = 1) -> list:
    """Seconds, peak GB, and the log-likelihood or an element of ρ. A small job compiles first."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/data.npy", [data.phase, data.x])
        job = json.dumps([path, name, dim, options, repeats])
        env = os.environ | {"PYTHONPATH": str(_checkout() if released else ROOT)}
        return json.loads(
            subprocess.check_output([sys.executable, "-c", _SCRIPT, job], env=env, cwd=folder)
        )
