"""How well rank="auto" chooses:  python -m bench.ranks [RUNS]"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import gpuhct
from gpuhct import states

DIM = 16
MIXTURES = [(1,), (0.98, 0.02), (0.5, 0.25, 0.15, 0.08, 0.02), (0.9, 0.04, 0.02, 0.02, 0.02)]


def lossy_cat(alpha: float, efficiency: float) -> np.ndarray:
    kets = [states.coherent(DIM, sign * alpha * efficiency**0.5) for sign in (1, -1)]
    kept = np.exp(-2 * alpha**2 * (1 - efficiency))
    rho = np.transpose(kets) @ [[1, kept], [kept, 1]] @ np.conj(kets)
    return rho / rho.trace()


MIXED = {
    **{f"Thermal, {n} photons": states.thermal(DIM, n) for n in (0.2, 0.5, 1)},
    **{f"Cat, α = 1.7, after η = {eta}": lossy_cat(1.7, eta) for eta in (0.7, 0.95)},
}


def fitted(rho: np.ndarray, shots: int, seed: int, *ranks: str | None) -> list:
    warnings.simplefilter("ignore", gpuhct.TomographyWarning)
    data = gpuhct.simulate(rho, phases=2 * DIM, shots=shots, seed=seed)
    return [gpuhct.maximum_likelihood(data, DIM, rank=rank, progress=False) for rank in ranks]


def is_found(weights: tuple, seed: int) -> bool:
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(DIM, 2 * DIM)).view(complex))[0]
    columns = basis[:, : len(weights)]
    return fitted(columns * weights @ columns.conj().T, 15_000, seed, "auto")[0].rank == len(
        weights
    )


def distance_ratio(name: str, seed: int) -> float:
    chosen, full = fitted(MIXED[name], (1000, 10_000)[seed % 2], seed, "auto", None)
    return gpuhct.trace_distance(chosen, MIXED[name]) / gpuhct.trace_distance(full, MIXED[name])


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    with ProcessPoolExecutor() as pool:
        for weights in MIXTURES:
            found = sum(pool.map(is_found, [weights] * len(seeds), seeds))
            print(f"Weights {weights}: the rank is found in {found} of {len(seeds)}", flush=True)
        for name in MIXED:
            ratios = list(pool.map(distance_ratio, [name] * len(seeds), seeds))
            mean, worst = np.mean(ratios), max(ratios)
            print(f"{name}: {mean:.2f} of the full maximum's distance, {worst:.2f} at worst")
