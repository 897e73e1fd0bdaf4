"""The outputs of one command, which belong together.

A command that was stopped must find its own outputs when it runs again, and take no others for its
own. So each is noted in the checkpoint before it takes its name.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

from gpuhct.storage import atomic
from gpuhct.storage.saving import Saving


def _identity(path: Path) -> list[int] | None:
    """What stays the same when a file is renamed, but not when it is replaced or changed."""
    try:
        status = path.stat()
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


class Publication:
    def __init__(
        self, paths: Sequence[Path], overwrite: bool, checkpoint: Saving, name: str
    ) -> None:
        """`name` stands for the options that shape the outputs, besides the checkpoint's own."""
        self.paths, self.overwrite = paths, overwrite
        self._checkpoint, self._name = checkpoint, f"outputs-{name}"
        saved = checkpoint.load(self._name)
        self._written: dict[str, list[int] | None] = saved[0] if saved else {}

    def has(self, path: Path) -> bool:
        """Whether this very command wrote it, before it was stopped."""
        return path.exists() and self._written.get(str(path)) == _identity(path)

    def adopt(self, path: Path) -> None:
        """Take a file that is there as this command's own."""
        self._written[str(path)] = _identity(path)

    def check(self) -> None:
        """Refuse now what would be refused after the work."""
        for path in self.paths:
            atomic.check_target(path, self.overwrite or self.has(path))

    def write(self, path: Path, writer: Callable[..., None]) -> None:
        """Call `writer(path, overwrite=...)`, unless the file is there already."""

        def before_naming(draft: Path) -> None:
            self._written[str(path)] = _identity(draft)
            self._checkpoint.tick(self._name, lambda: (self._written, {}), force=True)
            # An old report must never stand beside a new result, even if the run stops here.
            for other in self.paths if self.overwrite else ():
                if other != path and not self.has(other):
                    other.resolve().unlink(missing_ok=True)

        if self.has(path):
            atomic.remove_orphans(path.resolve())
            return
        with atomic.watching(path, before_naming):
            writer(path, overwrite=self.overwrite)
