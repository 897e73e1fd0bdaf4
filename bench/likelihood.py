"""Maximum likelihood."""

import math
import sys
from collections.abc import Iterator
from functools import partial

import gpuhct
from bench import baselines
from bench.files import GKP
from bench.harness import Row, check, peak_gb, reset_peak, timed, two_levels
from gpuhct import states


def likelihood(backend: str) -> Iterator[Row]:
    if not GKP.is_dir():
        print("Skipped maximum likelihood: ../shared/data/gkp is absent.", file=sys.stderr)
        return
    data = gpuhct.load(GKP / "*.npy", vacuum_variance=0.5)
    ours, result = timed(
        lambda: gpuhct.maximum_likelihood(data, 26, backend=backend, progress=False), 8
    )
    theirs, (rho, steps) = timed(lambda: baselines.r_rho_r(data, 26, 1.0), 1)
    check(result.gap <= 1 and abs(result.rho - rho).diagonal().max() < 1e-3, "not RρR's state")
    detail = f"{ours:.2f} s against {theirs:.0f} s for {steps} steps"
    yield Row(
        "Maximum likelihood on GKP to a gap of 1: speed over RρR", theirs / ours, detail, least=50
    )


def large_likelihood(backend: str) -> Iterator[Row]:
    cases = {
        "thermal, 20 photons, M = 150": (states.thermal(150, 20), 300, math.inf),
        "cat, α = 13, M = 300": (states.cat(300, 13), 800, 0.005),
        "levels 600 and 700, M = 800": (two_levels(800), 1600, 0.01),
    }
    for name, (state, phases, most) in cases.items():
        data = gpuhct.simulate(state, phases=phases, shots=10_000, seed=1)
        reset_peak()
        seconds, result = timed(
            partial(gpuhct.maximum_likelihood, data, len(state), backend=backend, progress=False), 1
        )
        check(result.converged and peak_gb() < 8, f"gap {result.gap}, {peak_gb()} GB")
        detail = f"{seconds:.0f} s and {peak_gb():.1f} GB to a gap of 1: {phases} × 1e4 samples, "
        detail += f"rank {result.rank}, {result.iterations} iterations"
        yield Row(
            f"Maximum likelihood, {name}: infidelity",
            1 - gpuhct.fidelity(result, state),
            detail,
            most=most,
        )
