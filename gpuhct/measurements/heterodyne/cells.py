"""IQ samples counted in cells so small that they lose 0.2% of the information."""

import math

import numpy as np

CELL = 0.1  # In z, whose noise has the standard deviation 0.71.
_MOST_HALF = 1500  # Cells from the centre to the rim. No dimension that is allowed reaches so far.
_MARGIN = 8  # Empty cells around the data, which tell the fit that nothing lies there.


class Cells:
    """counts[Im z, Re z] in a square about 0, which grows as it must."""

    def __init__(self) -> None:
        self.counts = np.zeros((2, 2))

    @property
    def half(self) -> int:
        return len(self.counts) // 2

    def add(self, z: np.ndarray, counts: np.ndarray | None) -> None:
        places = np.floor(np.clip(z.view(float) / CELL, -_MOST_HALF, _MOST_HALF - 1)).astype(int)
        needed = max(-int(places.min()), int(places.max()) + 1)
        if needed > self.half:
            self.counts = np.pad(self.counts, min(needed + 16, _MOST_HALF) - self.half)
        places += self.half
        flat = places[1::2] * len(self.counts) + places[::2]
        np.add.at(self.counts.reshape(-1), flat, 1.0 if counts is None else counts.astype(float))

    def within(self, reach: float) -> tuple[np.ndarray, list[np.ndarray]]:
        """The counts that matter, and their edges in Re z and Im z. The rim takes all beyond."""
        half = math.ceil(reach / CELL)
        places = np.clip(np.argwhere(self.counts) - self.half, -half, half - 1)
        low = np.maximum(places.min(axis=0) - _MARGIN, -half)
        high = np.minimum(places.max(axis=0) + _MARGIN + 1, half)
        table = np.zeros(high - low)
        np.add.at(table, tuple((places - low).T), self.counts[self.counts > 0])
        return table, [np.arange(low[axis], high[axis] + 1) * CELL for axis in (1, 0)]

    def radius(self, share: float) -> float:
        """The |z| beyond which this share of the samples lies."""
        centres = (np.argwhere(self.counts) - self.half + 0.5) * CELL
        weights = self.counts[self.counts > 0]
        radii = np.hypot(*centres.T)
        return float(np.quantile(radii, 1 - share, weights=weights, method="inverted_cdf"))
