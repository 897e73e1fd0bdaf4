"""A model for each kind of measurement, and which one a data set needs."""

from gpuhct.backends.protocol import Backend
from gpuhct.data import DisplacedParity, Heterodyne, Measured, Quadratures
from gpuhct.likelihood.measurement import Measurement
from gpuhct.likelihood.models.heterodyne import Husimi
from gpuhct.likelihood.models.homodyne import Bins, Samples
from gpuhct.likelihood.models.parity import Parity
from gpuhct.transforms.projection import Detector


def of(backend: Backend, data: Measured, dim: int, efficiency: float) -> Measurement:
    if isinstance(data, Heterodyne):
        return Husimi(backend, data, dim, efficiency)
    if isinstance(data, DisplacedParity):
        return Parity(backend, data, dim, efficiency)
    detector = Detector(backend, dim, efficiency)
    if isinstance(data, Quadratures):
        return Samples(detector, data, dim)
    return Bins(detector, data, dim)
