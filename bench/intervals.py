"""How often the figures' intervals hold the truth:  python -m bench.intervals [RUNS] [scans]"""

import itertools
import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np

import gpuhct
from bench import experiments
from bench.experiments import Experiment
from gpuhct.inference.intervals import NAMES

DESIGNS = list(itertools.product(("fixed", "random"), (20_000, 200_000), ("pattern", "maxlik")))


@dataclass
class Score:
    runs: int = 0
    claims: int = 0  # Of negativity.
    held: dict[str, list[bool]] = field(default_factory=lambda: defaultdict(list))
    widths: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))

    def add(self, figures: gpuhct.Figures, truth: dict[str, float]) -> None:
        self.runs += 1
        self.claims += figures.negative_by is not None
        for name, (value, low, high) in figures.items():
            exact = truth[name]
            if name == "squeezing_angle" and math.isfinite(exact):
                exact += math.pi * round((value - exact) / math.pi)
            self.held[name].append(low - 1e-12 <= exact <= high + 1e-12)
            self.widths[name].append(high - low)


def homodyne(state: Experiment, design: tuple[str, int, str], seed: int) -> gpuhct.Figures:
    (kind, samples, method), rng = design, np.random.default_rng(seed)
    phase = experiments.phases(kind, samples, rng)
    data = gpuhct.Quadratures(phase, state.draw(rng, phase), vacuum_variance=0.25)
    if method == "pattern":
        result: gpuhct.Result = gpuhct.reconstruct(data, "auto", efficiency=state.efficiency)
    else:
        # No figure uses the fitted matrix, so a long search would only slow the study.
        result = gpuhct.maximum_likelihood(
            data, "auto", efficiency=state.efficiency, max_iterations=3, progress=False
        )
    return gpuhct.figures(result, data, target=state.target)


def score(name: str, runs: int, designs: Iterable[tuple[str, int, str]] = DESIGNS) -> Score:
    warnings.simplefilter("ignore", gpuhct.TomographyWarning)
    state, found = experiments.STATES[name], Score()
    first = 100_000 * list(experiments.STATES).index(name)
    for seed, (design, _) in enumerate(itertools.product(designs, range(runs)), first):
        found.add(homodyne(state, design, seed), state.truth)
    return found


SCANNED = {
    f"{kind}: {name}": (kind, state)
    for kind in ("Heterodyne", "Parity")
    for name, state in {
        "α = 0.7": experiments.gaussian(0.7 * np.exp(2j), 0.25, 0.25),
        "4 dB, η = 0.8": experiments.squeezed(4, 0.8, 1.0),
        "photon, η = 0.8": experiments.photon(0.8),
    }.items()
}


def scanned(name: str, runs: int) -> Score:
    """2e5 IQ samples behind one noise photon, or 31² points of 1000 shots. Each has its vacuum."""
    warnings.simplefilter("ignore", gpuhct.TomographyWarning)
    (kind, state), found, axis = SCANNED[name], Score(), np.linspace(-3, 3, 31)
    alpha = axis + 1j * axis[:, None]
    for seed in range(runs):
        rng = np.random.default_rng([seed, list(SCANNED).index(name)])
        if kind == "Heterodyne":
            noise = rng.normal(0, 0.5**0.5, (2, 400_000)).view(complex)
            iq = state.husimi(rng, 200_000) + noise[0]
            data = gpuhct.Heterodyne(iq, reference=2**0.5 * noise[1], gain=1)
        else:
            exact = np.array([np.pi / 2 * state.wigner(alpha), np.exp(-2 * abs(alpha) ** 2)])
            signal, vacuum = rng.binomial(1000, (1.03 + 0.85 * exact) / 2) / 500 - 1
            data = gpuhct.DisplacedParity(alpha, signal, shots=1000, vacuum=vacuum)
        result = gpuhct.maximum_likelihood(data, "auto", progress=False)
        found.add(gpuhct.figures(result, data, target=state.target), state.truth)
    return found


def cell(found: Score, name: str) -> str:
    """The share of the intervals that held, their median width, and the share withheld."""
    if not found.held[name]:
        return "withheld"
    withheld = 1 - len(found.held[name]) / found.runs
    text = f"{np.mean(found.held[name]):.0%}, {np.median(found.widths[name]):.2g}"
    return f"{text} ({withheld:.0%})" if withheld else text


def table(scores: dict[str, Score]) -> None:
    print(f"| Figure | {' | '.join(scores)} |\n|{'---|' * (1 + len(scores))}")
    for name in NAMES:
        print(f"| `{name}` | {' | '.join(cell(found, name) for found in scores.values())} |")
    claims = (f"{found.claims / found.runs:.0%}" for found in scores.values())
    print(f"| W claimed negative | {' | '.join(claims)} |")
    held = [each for found in scores.values() for each in found.held.values() if each]
    print(
        f"\nOf {sum(map(len, held)):,} intervals {np.concatenate(held).mean():.1%} held. The worst "
        f"state and figure: {min(map(np.mean, held)):.0%}."
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 15
    with ProcessPoolExecutor() as pool:
        study, names = (scanned, SCANNED) if "scans" in sys.argv else (score, experiments.STATES)
        table(dict(zip(names, pool.map(study, names, itertools.repeat(count)), strict=True)))
