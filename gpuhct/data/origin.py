"""Where data came from."""

from dataclasses import dataclass, replace

from gpuhct.data.calibration import Calibration


@dataclass(frozen=True)
class Origin:
    understood: tuple[str, ...] = ()  # How the files were read, a statement to a line.
    doubts: tuple[str, ...] = ()  # Every result made from the data repeats these as warnings.
    calibration: Calibration | None = None

    def doubting(self, doubt: str) -> "Origin":
        return replace(self, doubts=tuple(dict.fromkeys([*self.doubts, doubt])))
