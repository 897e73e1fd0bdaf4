"""An estimate of each stage's time on an A100:  python -m bench.budget [DIM]

Device stages are counted from the plan, and put against the card's published rates. The host's
stages are timed here. No GPU is used.
"""

import sys

import numpy as np

from bench import sass
from bench.harness import timed
from gpuhct import Quadratures, backends
from gpuhct.data import phases
from gpuhct.data.record import Record
from gpuhct.inference.examination import examine
from gpuhct.patterns.layout import Layout
from gpuhct.patterns.options import Options
from gpuhct.transforms import bands

# What we assume it sustains: 80% of 9.7e12 instructions and 1.55 TB/s, and PCIe 4 when pinned.
INSTRUCTIONS, MEMORY, BUS, ATOMICS = 7.8e12, 1.25e12, 20e9, 2e10
_OPERATIONS = {"fused<float, 1, false>": 3, "fused<float, 2, true>": 5}
_PIECES = 4


def budget(dim: int) -> list[tuple[str, float, str]]:
    """With errors, for 2 × dim phases of 1000 shots."""
    samples = 2000 * dim
    layout = Layout.of(Options(dim), samples)
    nodes = [layout.nodes(band, dim**0.5).size for band in layout.bands()]
    stages = [("Upload and spread", 16 * samples / BUS + 8 * samples / ATOMICS, "counted")]
    moved = 4 * dim * (6 * layout.cells + 24 * sum(nodes)) + _PIECES * 40 * dim * sum(nodes)
    stages.append(("Filter, and FFTs over the phase", moved / MEMORY, "counted"))
    # A recurrence is serial: 2 dim steps of about 60 ns, for each slab of nodes in each piece.
    slabs = _PIECES * sum(-(-count // 4096) for count in nodes)
    stages.append(("Tables", slabs * 2 * dim * 60e-9, "counted"))
    work = 0.0
    for (kernel, operations), count in zip(_OPERATIONS.items(), nodes, strict=True):
        total, arithmetic = sass.inner_loop(kernel)
        work += operations * dim**2 / 2 * count * total / arithmetic
    stages.append(("Contraction, fused, with nothing pruned", work / INSTRUCTIONS, "counted"))
    stages.append(("Download", 16 * dim**2 * 0.6 / BUS, "counted"))

    phase = np.arange(2 * dim).repeat(1000) * (np.pi / dim)
    x = np.random.default_rng(0).normal(0, 0.5, samples)

    def check() -> None:
        data = Quadratures(phase, x, vacuum_variance=0.25)
        phases.survey(backends.select("cpu"), phase)
        examine(Record.of(data, whole=False))

    band = np.ones((dim, dim), np.complex64)
    placing = timed(lambda: bands.unfold(np.zeros((dim, dim), complex), band, 0, True), 2)[0]
    stages.append(("Host: checks of the data", timed(check, 2)[0], "timed here"))
    stages.append(("Host: writing ρ and its errors", 2 * placing, "timed here"))
    return stages


if __name__ == "__main__":
    found = budget(int(sys.argv[1]) if sys.argv[1:] else 10_000)
    print("| Stage | Seconds (an estimate) | From |\n|---|---|---|")
    for name, seconds, source in found:
        print(f"| {name} | {seconds:.2f} | {source} |")
    print(f"| All, with no overlap | {sum(seconds for _, seconds, _ in found):.1f} | |")
