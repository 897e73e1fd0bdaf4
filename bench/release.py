"""Timing the last release beside this checkout, each in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

from bench.harness import Row, check
from bench.jobs import JOBS

COMMIT = "31e6d0d"
ROOT = Path(__file__).parents[1]
_NO_SLOWER = 0.9  # The same code, timed twice in this way, differs by up to a tenth.


def _checkout() -> Path:
    folder = ROOT / "build" / COMMIT
    if not folder.is_dir():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")  # noqa: SIM115
    return folder


def _timed(name: str, backend: str, source: Path) -> list[float]:
    """Seconds, peak GB, and the job's answer. The jobs are this checkout's in either case."""
    script = (
        f"import sys; sys.path.insert(0, {str(source)!r}); import gpuhct; "
        f"sys.path.insert(0, {str(ROOT)!r}); from bench import jobs; jobs.serve(*sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, name, backend]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)})
    return json.loads(output)


def compared(name: str, backend: str) -> Iterator[Row]:
    """The two take turns, so that a change in the machine's speed touches both."""
    job, sources = JOBS[name], (_checkout(), ROOT)
    if job.needs and not job.needs.is_dir():
        print(f"Skipped {job.title}: its data are not beside the checkout.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        job.write()
        turns = [[_timed(name, backend, source) for source in sources] for _ in range(job.turns)]
    (old, old_peak, expected), (new, peak, answer) = map(min, zip(*turns, strict=True))
    check(abs(answer - expected) <= job.tolerance, f"{answer}, and not the release's {expected}")
    detail = f"{new:.3g} s and {peak:.2f} GB, against {old:.3g} s and {old_peak:.2f} GB"
    yield Row(f"{job.title}: speed over {COMMIT}", old / new, detail, least=job.least or _NO_SLOWER)
