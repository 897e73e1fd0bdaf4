"""Random sweeps: how many are accepted, and how far off:  python -m bench.sweeps [COUNT]"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import gpuhct
from gpuhct.data.origin import Origin
from gpuhct.options.reading import SWEEPS


def drive(shape: str, rng: np.random.Generator, count: int) -> np.ndarray:
    t = np.arange(count) / count
    cycle = (t * rng.uniform(1.2, 8) + rng.random()) % 1
    rise = 1 - rng.choice([0, rng.uniform(0.01, 0.15)])
    s = {
        "ramp": t,
        "triangle": 1 - np.abs(2 * cycle - 1),
        "sine": np.sin(np.pi * cycle) ** 2,
        "sawtooth": np.where(cycle < rise, cycle / rise, (1 - cycle) / max(1 - rise, 1e-9)),
    }[shape]
    loop = rng.uniform(0, 0.05) * np.sign(cycle - 0.5) * (shape in ("triangle", "sine"))
    bent = s + (rng.uniform(-0.25, 0.25) + loop + rng.uniform(-0.1, 0.1) * s) * s * (1 - s)
    span = rng.uniform(1, 8 if shape == "ramp" else 3.5) * 2 * np.pi
    return rng.uniform(0, 7) + rng.choice([-1, 1]) * span * bent


def experiment(seed: int) -> tuple[str, np.ndarray, float, float]:
    """What it is, x in engine units, and the true photon number and least variance in dB."""
    rng = np.random.default_rng(seed)
    shape, kind = SWEEPS[1 + seed % 4], ("coherent", "squeezed", "cat", "both")[seed // 4 % 4]
    phase = drive(shape, rng, int(10 ** rng.uniform(4.3, 5.2)))
    if kind == "cat":
        alpha = rng.uniform(1, 2.5)
        x = gpuhct.simulate(gpuhct.states.cat(30, alpha), phases=phase, shots=1, seed=seed).x
        photons = alpha**2 * np.tanh(alpha**2)
        return f"{kind} {shape}", x, photons, 10 * np.log10(1 + 2 * photons - 2 * alpha**2)
    alpha = rng.uniform(0.7, 4) * (kind != "squeezed")
    r = rng.uniform(0.3, 1) * (kind != "coherent")
    variance = (np.cosh(2 * r) - np.sinh(2 * r) * np.cos(2 * phase)) / 4
    x = rng.normal(alpha * np.cos(phase - rng.uniform(0, 7)), np.sqrt(variance))
    return f"{kind} {shape}", x, alpha**2 + np.sinh(r) ** 2, -20 * r / np.log(10)


def trial(seed: int, asked: str) -> float | None:
    """The larger error of the two figures, in standard errors, or None if the fit is refused."""
    warnings.simplefilter("ignore")
    _, x, photons, least = experiment(seed)
    try:
        sweep = gpuhct.recover_phase(x, asked)
    except gpuhct.InputError:
        return None
    kept, origin = sweep.kept, Origin(phase_errors=sweep.errors)
    data = gpuhct.Quadratures(sweep.phase[kept], x[kept], vacuum_variance=0.25, origin=origin)
    found = gpuhct.moments(data)
    pairs = (found.mean_photons, photons), (found.least_variance_db, least)
    return max(abs(value - truth) / error for (value, error), truth in pairs)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    print("| Shape asked for | Accepted | Worst error, in standard errors |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for asked in sys.argv[2:] or SWEEPS:
            scores = [s for s in pool.map(trial, range(count), [asked] * count) if s is not None]
            print(f"| {asked} | {len(scores)} of {count} | {max(scores):.1f} |", flush=True)
