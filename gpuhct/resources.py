"""The cores and the memory that this process may use."""

import os
from collections.abc import Iterator
from pathlib import Path

from gpuhct.errors import InputError, TooLargeError

STREAM_FROM = 1 << 30  # Bytes of data.
# Per cgroup version: the controller's folder, its limit, its usage, and its reclaimable part.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def threads() -> int:
    """GPUHCT_THREADS if it is set, or else the number of cores in the CPU affinity mask."""
    asked = os.environ.get("GPUHCT_THREADS")
    if asked:
        if not asked.isdecimal() or int(asked) < 1:
            raise InputError(f"GPUHCT_THREADS must be a whole number above 0, not {asked!r}.")
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cgroup_headroom(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """The bytes left under each memory limit, from this process's cgroup up to the root."""
    if not membership.exists():
        return
    for line in membership.read_text().splitlines():
        _, controller, name = line.split(":", 2)
        if controller not in _CGROUP_FILES:
            continue
        mount, limit, usage, cache = _CGROUP_FILES[controller]
        group = Path(name.lstrip("/"))
        for folder in (root / mount / level for level in (group, *group.parents)):
            try:
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            except (OSError, ValueError):  # No such level, or its limit is "max".
                continue
            yield left + int(stats.get(cache, 0))


def free_memory() -> int:
    """The bytes of host memory that this process can still take."""
    import psutil

    limits = [psutil.virtual_memory().available, *cgroup_headroom()]
    if hasattr(psutil, "RLIMIT_AS"):  # As ulimit -v and some batch systems set it.
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(cap - process.memory_info().vms)
    return min(limits)


def size_text(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def require(needed: float, job: str, fix: str, available: int | None = None) -> None:
    """Refuse a job that needs more than `available` bytes, by default the host's free memory."""
    available = free_memory() if available is None else available
    if needed > available:
        raise TooLargeError(
            f"{job} needs about {size_text(needed)} of memory, but {size_text(available)} is "
            f"available. {fix}"
        )
