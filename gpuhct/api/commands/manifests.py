"""Which of a manifest's jobs are done. An output counts only if this very job made it."""

import hashlib
from pathlib import Path
from typing import Any

from gpuhct.errors import InputError
from gpuhct.readers.options import Reading
from gpuhct.storage import store
from gpuhct.storage.paths import expand, fingerprint

# These change where a job runs and what it writes, but no number.
_INCIDENTAL = (
    "output report export overwrite json backend device max_memory scheduler workers stream "
    "checkpoint checkpoint_every"
)


def _listed(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list) else [value])]


def _inputs(job: dict[str, Any]) -> list[Path]:
    if "output" not in job or "files" not in job:
        raise InputError("Every job needs files and output.")
    named = Reading(vacuum=job.get("vacuum"), phases=job.get("phases")).files()
    states = [Path(name) for key in ("target", "mode") for name in _listed(job.get(key, []))]
    return [*expand(_listed(job["files"])), *named, *filter(Path.is_file, states)]


def stamp(job: dict[str, Any]) -> str:
    options = {key.replace("-", "_"): value for key, value in job.items()}
    deciding = sorted(item for item in options.items() if item[0] not in _INCIDENTAL.split())
    contents = [(path.name, fingerprint(path)) for path in _inputs(job)]
    return hashlib.sha256(repr((deciding, contents)).encode()).hexdigest()


def remaining(job: dict[str, Any]) -> dict[str, Any] | None:
    """The stamped job without the outputs that it has written, or None if that is all of them."""
    output = Path(str(job["output"]))
    if not output.exists():
        return job
    meta = store.read(output, "result", arrays=False)[0]
    if not (
        meta["stamp"] == job["stamp"] if meta.get("stamp") else _seems_current(job, meta, output)
    ):
        if job.get("overwrite"):
            return job
        raise InputError(
            f"{output} was made with other options, or its inputs have changed since. Remove it "
            "and this job's other outputs, or pass --overwrite."
        )
    missing = {
        key: [name for name in _listed(job.get(key, [])) if not Path(name).exists()]
        for key in ("report", "export")
    }
    return job | missing | {"output": []} if any(missing.values()) else None


def _seems_current(job: dict[str, Any], meta: dict[str, Any], output: Path) -> bool:
    """For a result with no stamp: by the settings that it records, and by the files' times."""
    recorded = meta["settings"] | {"method": meta["method"]}
    stated = {key.replace("-", "_"): value for key, value in job.items() if value != "auto"}
    compared = (recorded.keys() & stated.keys()) - {
        *_INCIDENTAL.split(),
        *["efficiency"] * ("clearance" in job),
    }
    if any(
        str(recorded[key]) != str(stated[key]) and recorded[key] != stated[key] for key in compared
    ):
        return False
    return all(path.stat().st_mtime <= output.stat().st_mtime for path in _inputs(job))
