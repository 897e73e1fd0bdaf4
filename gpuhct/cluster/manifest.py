"""Manifests of jobs, and one process's share of a list."""

import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from gpuhct.errors import InputError

Item = TypeVar("Item")


def read(path: Path) -> list[dict[str, Any]]:
    """Each [[job]] table, over the [defaults] table."""
    try:
        tree = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}. Fix it.") from error
    defaults, jobs = tree.pop("defaults", {}), tree.pop("job", None)
    if (
        tree
        or not jobs
        or not isinstance(jobs, list)
        or not all(isinstance(t, dict) for t in [defaults, *jobs])
    ):
        extra = f" It also has {', '.join(tree)}." if tree else ""
        raise InputError(f"{path} must hold [[job]] tables, and at most a [defaults] table.{extra}")
    merged = [defaults | job for job in jobs]
    outputs = [os.path.normpath(str(job["output"])) for job in merged if "output" in job]
    if repeated := next((name for name in outputs if outputs.count(name) > 1), None):
        raise InputError(f"{path}: two jobs write {repeated}. Give each its own output.")
    return merged


def share(items: Sequence[Item], spec: str | None) -> list[Item]:
    """Run K of N consecutive runs, for "K/N". "slurm" takes K and N from the job array."""
    index, count = which_share(spec)
    return list(items[(index - 1) * len(items) // count : index * len(items) // count])


def which_share(spec: str | None) -> tuple[int, int]:
    if spec is None:
        return 1, 1
    match = re.fullmatch(r"(\d+)/(\d+)", _from_slurm() if spec == "slurm" else spec)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--share is {spec!r}. Give K/N with K from 1 to N, or 'slurm'.")
    return int(match[1]), int(match[2])


def _from_slurm() -> str:
    try:
        task, low, high, count = (
            int(os.environ[f"SLURM_ARRAY_TASK_{n}"]) for n in ("ID", "MIN", "MAX", "COUNT")
        )
    except (KeyError, ValueError):
        raise InputError(
            "--share slurm works only in a Slurm job array. Use sbatch --array, or give K/N."
        ) from None
    step = int(os.environ.get("SLURM_ARRAY_TASK_STEP", 1))
    if high != low + (count - 1) * step:
        raise InputError(
            "--share slurm needs a job array with evenly spaced indices. Give K/N instead."
        )
    return f"{(task - low) // step + 1}/{count}"
