"""The list of benchmarks."""

import warnings

import gpuhct
from bench import engine, files, likelihood, phasespace
from bench.harness import Row

USUAL = [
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
]
CASES = {case.__name__: case for case in (*USUAL, likelihood.large_likelihood)}


def measure(name: str, backend: str) -> list[Row]:
    warnings.simplefilter("ignore", gpuhct.TomographyWarning)
    return list(CASES[name](backend))
