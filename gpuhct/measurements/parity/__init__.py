"""A cavity's displaced parity."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import checks, states
from gpuhct.backends.protocol import Backend
from gpuhct.data.origin import Origin
from gpuhct.measurements.parity.data import DisplacedParity, Readout
from gpuhct.measurements.parity.model import Parity
from gpuhct.measurements.parity.recording import ParityFiles
from gpuhct.measurements.parity.simulation import simulate_parity
from gpuhct.measurements.scanning import Scanning
from gpuhct.readers.options import Reading
from gpuhct.storage.saving import Contents


class ParityScan(Scanning):
    name, observations, symbol = "parity", "displaced parities", r"\alpha"
    simulation_options = ("shots", "points")
    check_the_units = "Check the units of α, or give dim."

    def open(self, files: list[Path], reading: Reading, **engine: Any) -> ParityFiles:
        return ParityFiles(files, reading)

    def contents(self, data: DisplacedParity) -> Contents:
        arrays = {
            "alpha": data.alpha,
            "parity": data.signal,
            "error": data.error,
            "shots": data.shots,
        }
        arrays["readout_covariance"] = data.readout.covariance
        return {"contrast": data.contrast, "offset": data.offset}, arrays

    def restore(
        self, meta: dict[str, Any], arrays: dict[str, Any], origin: Origin
    ) -> DisplacedParity:
        covariance = np.array(arrays.pop("readout_covariance"))
        data = DisplacedParity(**arrays, origin=origin)
        data._calibrate(Readout(meta["contrast"], meta["offset"], covariance))
        return data

    def levels(self, data: DisplacedParity, efficiency: float) -> int:
        """From the outermost ring in which the scan stands above its noise."""
        radii = np.abs(data.alpha)
        ring = (np.minimum(radii, 1e3) / 0.2).astype(int)
        count, power = np.bincount(ring), np.bincount(ring, (data.parity / data.noise()) ** 2)
        loud = np.flatnonzero(power > 1.25 * count + 6 * np.sqrt(2 * count) + 8)
        reach = (loud.max(initial=4) + 1) * 0.2
        return max(math.floor(min((reach + 0.5) ** 2 + 3, radii.max() ** 2 + 0.5)), 2)

    def inverted_levels(self, above: np.ndarray) -> int:
        return min(int((above > 1e-4).sum()) + 1, above.size)

    def model(self, backend: Backend, data: DisplacedParity, dim: int, efficiency: float) -> Parity:
        return Parity(backend, data, dim, efficiency)

    def calibration(self, data: DisplacedParity) -> str:
        return f"Contrast {data.contrast:.5g}, offset {data.offset:.4g}."

    def simulate(self, state: np.ndarray, **options: Any) -> DisplacedParity:
        top = np.flatnonzero(states.populations(state) > 1e-6)[-1]
        points = checks.integer("points", options.pop("points"), 2, 4000)
        axis = np.linspace(-1, 1, points) * (math.sqrt(top) + 2.5)
        return simulate_parity(state, axis + 1j * axis[:, None], **options)

    def draw(self, data: DisplacedParity, ax: Any) -> tuple[np.ndarray, np.ndarray]:
        x, y, limit = data.alpha.real, data.alpha.imag, np.abs(data.parity).max()
        colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        dots = ax.scatter(x, y, min(4e4 / len(data), 60), data.parity, marker="s", lw=0, **colours)
        ax.figure.colorbar(dots, label="parity")
        return x, y


KIND = ParityScan()
