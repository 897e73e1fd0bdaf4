"""What long work may ask of a checkpoint."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Contents = tuple[dict, dict]  # Metadata, and arrays.


class Saving:
    """This one saves nothing. `cluster.checkpoint.Checkpoint` is the one that does."""

    def load(self, name: str) -> Contents | None:
        return None

    def due(self) -> bool:
        """Whether `tick` would save."""
        return False

    def tick(self, name: str, contents: Callable[[], Contents], force: bool = False) -> None:
        """Save if it is time to, and raise `Terminated` if a stop was asked for."""

    def stop_if_asked(self) -> None:
        pass

    def in_use(self) -> AbstractContextManager[None]:
        """Around a run. What was saved is cleared if the run succeeds."""
        return nullcontext()

    def deferring(self) -> AbstractContextManager[None]:
        """Within this, a request to stop waits for the next `tick`."""
        return nullcontext()


UNSAVED = Saving()
