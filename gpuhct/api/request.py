"""What a run is asked to do, checked before any work starts."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpuhct import checks
from gpuhct.data import Measured, checked, measured
from gpuhct.errors import InputError
from gpuhct.hints import Client
from gpuhct.patterns.options import Options
from gpuhct.readers.options import Reading
from gpuhct.storage.paths import expand

# The settings that each method takes, besides the efficiency.
SETTINGS = {
    "pattern": ("bins", "blocks", "errors", "balance_phases", "max_offset", "precision"),
    "maxlik": ("bins", "rank", "tol", "max_iterations", "start"),
}
_HARMLESS = ("errors", "balance_phases")  # Maximum likelihood has neither, and so obeys them.


@dataclass(frozen=True, kw_only=True)
class Machine:
    """Where a run works, and where it saves its progress."""

    backend: str = "auto"
    device: int | None = None
    max_memory: float | str | None = None
    client: Client | None = None
    scheduler: str | None = None
    workers: int | None = None
    checkpoint: Path | None = None
    checkpoint_every: float = 60.0

    def __post_init__(self) -> None:
        if self.scheduler and self.workers is not None:
            raise InputError(
                "--scheduler joins a cluster and --workers starts one. Give one of them."
            )

    @property
    def remote(self) -> bool:
        return bool(self.client or self.scheduler) or self.workers is not None

    @property
    def engine(self) -> dict[str, Any]:
        return {"backend": self.backend, "device": self.device}


@dataclass(frozen=True, kw_only=True)
class Request:
    """Either `files`, which are lab files or parts, or `data`."""

    files: list[Path] = field(default_factory=list)
    data: Measured | None = None
    reading: Reading = field(default_factory=Reading)
    method: str = "pattern"
    dim: int | str = "auto"
    settings: dict[str, Any] = field(default_factory=dict)  # Only those that were stated.
    stream: bool = False
    allow_partial: bool = False  # Whether some shares of a list of files may be missing.
    resampled: bool = False  # Whether a bootstrap will want the samples afterwards.
    machine: Machine = field(default_factory=Machine)

    @classmethod
    def on(cls, source: Any, reading: dict[str, Any], **rest: Any) -> "Request":
        """From a public function's `data`, which may name files, and `load`'s options."""
        items = source if isinstance(source, list | tuple) else [source]
        if items and all(isinstance(item, str | os.PathLike) for item in items):
            return cls(files=expand(items, "given"), reading=Reading(**reading), **rest)
        if reading:
            raise TypeError(f"{', '.join(reading)} is no option for data in memory.")
        return cls(data=(measured if rest.get("method") == "maxlik" else checked)(source), **rest)

    def __post_init__(self) -> None:
        """A setting that would have no effect is refused, so that nobody believes it had one."""
        checks.choice("--method", self.method, SETTINGS)
        checks.efficiency(self.efficiency)
        if not self.automatic:
            checks.dimension(self.dim)
        taken = (*SETTINGS[self.method], *_HARMLESS, "efficiency")
        unused = [name for name in self.settings if name not in taken]
        if self.method == "maxlik":
            idle = ("max_memory", *("scheduler", "workers") * (not self.resampled))
            unused += [name for name in idle if getattr(self.machine, name) is not None]
        if unused:
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in unused)
            raise InputError(f"--method {self.method} does not take {flags}. Leave that out.")
        if self.method == "pattern":
            self.options(1)

    @property
    def automatic(self) -> bool:
        return isinstance(self.dim, str) and self.dim == "auto"

    @property
    def efficiency(self) -> float:
        return self.settings.get("efficiency", 1.0)

    @property
    def needs_samples(self) -> bool:
        resampled = self.resampled and self.method == "pattern"
        return "bins" in self.settings or self.reading.whole or resampled

    def options(self, dim: int) -> Options:
        machine = self.machine
        return Options(dim, max_memory=machine.max_memory, **machine.engine, **self.settings)

    def inputs(self) -> list[Path]:
        """Every file that the run reads."""
        return [*self.files, *self.reading.files()]
