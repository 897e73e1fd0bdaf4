"""The list of benchmarks."""

import warnings

import gpuhct
from bench import engine, files, likelihood, phasespace
from bench.harness import Row

_CASES = [
    engine.sinogram,
    engine.contraction,
    engine.unbinned,
    engine.samples,
    engine.scattered,
    engine.largest,
    engine.threads,
    files.startup,
    files.csv,
    files.stream,
    phasespace.wigner,
    likelihood.likelihood,
    likelihood.parity,
    engine.over_release,
    files.cold,
    files.traces,
    likelihood.cat_likelihood,
    likelihood.levels_likelihood,
    likelihood.large_likelihood,
    likelihood.largest_likelihood,
    engine.largest_over_release,
]
CASES = {case.__name__: case for case in _CASES}


def measure(name: str, backend: str) -> list[Row]:
    warnings.simplefilter("ignore", gpuhct.TomographyWarning)
    return list(CASES[name](backend))
