"""How often each check warns, on good data and on bad:  python -m bench.alarms [RUNS]"""

import itertools
import sys
import warnings
from collections.abc import Callable

import numpy as np

import gpuhct
from bench import experiments
from bench.experiments import STATES, Experiment

Spoiler = Callable[[np.ndarray, np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]


def oversampled(rng: np.random.Generator, samples: int, times: int) -> np.ndarray:
    """The vacuum, as a running mean over `times` samples."""
    total = rng.normal(0, 0.5, samples + times).cumsum()
    return (total[times:] - total[:-times]) / np.sqrt(times)


def _along(x: np.ndarray) -> np.ndarray:
    return np.linspace(-1, 1, x.size)


# A fault, the words of its warning, and the state that shows it.
FAULTS: dict[str, tuple[Spoiler, str, str]] = {
    "An offset of 0.1 σ": (lambda p, x, _: (p, x + 0.05), "has an offset", "Vacuum"),
    "The offset drifts by ±0.2 σ": (
        lambda p, x, _: (p, x + 0.1 * _along(x)),
        "offset drifts",
        "α = 2",
    ),
    "The gain drifts by ±10%": (
        lambda p, x, _: (p, x * (1 + 0.1 * _along(x))),
        "gain drifts",
        "Vacuum",
    ),
    "Saturation by 12% at 3": (lambda p, x, _: (p, 4.5 * np.tanh(x / 4.5)), "saturate", "α = 2"),
    "Oversampled twice": (
        lambda p, x, rng: (p, oversampled(rng, x.size, 2)),
        "correlated",
        "Vacuum",
    ),
    "Degrees as radians": (lambda p, x, _: (np.degrees(p) * 0.999, x), "degrees", "α = 2"),
    "The variance overstated by 10%": (lambda p, x, _: (p, x * 0.95), "uncertainty", "Vacuum"),
}


def warnings_of(state: Experiment, kind: str, seed: int, spoil: Spoiler | None = None) -> list[str]:
    rng = np.random.default_rng(seed)
    phase = experiments.phases(kind, 24_000, rng, settings=240)
    x = state.draw(rng, phase)
    phase, x = spoil(phase, x, rng) if spoil else (phase, x)
    data = gpuhct.Quadratures(phase, x, vacuum_variance=0.25)
    return gpuhct.reconstruct(data, "auto", efficiency=state.efficiency).warnings


def eight_bits(phase: np.ndarray, x: np.ndarray, _: np.random.Generator) -> tuple:
    step = 1.25 * np.abs(x).max() / 128
    return phase, np.rint(x / step) * step


def scatter_ratios(times: int, blocks: int | None, runs: int, samples: int = 24_000) -> np.ndarray:
    """The mean error of each element of ρ over its true scatter, for oversampled vacuum."""
    phase, rng = experiments.phases("fixed", samples, None, 12), np.random.default_rng(times)
    sets = [
        gpuhct.Quadratures(phase, oversampled(rng, samples, times), vacuum_variance=0.25)
        for _ in range(20 * runs)
    ]
    scatter = np.std([r.rho.real for r in gpuhct.reconstruct_many(sets, 4, errors=False)], axis=0)
    errors = [gpuhct.reconstruct(data, 4, blocks=blocks).error.real for data in sets[:runs]]
    return np.mean(errors, axis=0) / scatter


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpuhct.TomographyWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    cases = itertools.product(STATES, ("fixed", "random"), (None, eight_bits), range(count))
    clean = [
        (name, warnings_of(STATES[name], kind, seed, spoil))
        for seed, (name, kind, spoil, _) in enumerate(cases)
    ]
    alarms = [(name, found) for name, found in clean if found]
    print(f"Clean data: {len(alarms)} of {len(clean)} runs warned.", *alarms, sep="\n")
    for fault, (spoil, words, name) in FAULTS.items():
        caught = [
            words in " ".join(warnings_of(STATES[name], "random", s, spoil)) for s in range(count)
        ]
        print(f"{fault}: caught in {sum(caught)} of {count}.")
    for times, blocks in itertools.product((5, 20, 50), (None, 20)):
        ratios = scatter_ratios(times, blocks, count)
        print(f"Oversampled {times}×, blocks={blocks}: {ratios.min():.2f} to {ratios.max():.2f}.")
