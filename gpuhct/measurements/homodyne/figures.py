"""The figures of homodyne data: the moments from all the samples, and the rest from blocks."""

import numpy as np

from gpuhct.data import Data
from gpuhct.data.record import Record
from gpuhct.inference import blocks, figures, sampling
from gpuhct.inference.examination import examine
from gpuhct.inference.frame import Frame
from gpuhct.inference.intervals import Figures
from gpuhct.inference.moments import LowMoments


def add(found: Figures, asked: figures.Asked, data: Data) -> None:
    record = Record.of(data)
    findings, low = examine(record), figures.stored_moments(asked.result)
    if not asked.excerpt or low is None:
        low = LowMoments.of(record, findings).before_loss(asked.efficiency)
        found.notes += findings.warnings
    found.moments = low
    if not asked.result.counted:
        found.withhold(figures.NEEDS_COUNTS, *asked.names)
        return
    figures.add_moments(found, low)
    if not np.isnan(low.values[:5]).any():
        samples = sampling.independent(data, findings.correlation.span)
        frame = Frame.fitting(low, asked.efficiency)
        try:
            estimates = sampling.blocks_of(samples, record, frame, asked.costly, **asked.engine)
        except sampling.UnsupportedError as reason:
            of_blocks = [name for name in asked.names if name in (*blocks.NAMES, "fidelity")]
            found.withhold(str(reason), *of_blocks)
            if isinstance(reason, sampling.CostlyError):
                figures.add_linear(found, asked.result, asked.target)
        else:
            figures.add_blocks(found, asked, estimates)
    figures.add_entropy(found, low)
    found.withhold("it takes three phases", *asked.names)
