"""How often the figures' intervals hold the truth:  python -m bench.intervals [RUNS]"""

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
        done = pool.map(score, experiments.STATES, itertools.repeat(count))
        table(dict(zip(experiments.STATES, done, strict=True)))
