"""Statistical studies behind docs/estimators.md:  python -m bench.studies"""

import warnings

import numpy as np

import gpuhct
from gpuhct import states

DIM, PHASES, SHOTS = 8, 16, 600
_CAT = states.cat(DIM, 0.9j, np.pi)
STATES = {
    "pure": states.density_matrix(_CAT),
    "mixed": states.mixture([_CAT, states.thermal(DIM, 0.6)]),
}


def experiment(rho: np.ndarray, seed: int) -> gpuhct.Quadratures:
    return gpuhct.simulate(rho, phases=PHASES, shots=SHOTS, seed=seed)


def bias_and_error(runs: int = 400) -> None:
    print(
        "| State | Estimator | Bias of ρ | RMS error of ρ | Bias of purity |\n|---|---|---|---|---|"
    )
    for name, rho in STATES.items():
        found: dict[str, list[np.ndarray]] = {
            "pattern functions": [],
            "nearest state": [],
            "maximum likelihood": [],
        }
        for seed in range(runs):
            data = experiment(rho, seed)
            linear, likely = (
                gpuhct.reconstruct(data, DIM),
                gpuhct.maximum_likelihood(data, DIM, tol=0.1, progress=False),
            )
            for series, estimate in zip(
                found.values(), (linear.rho, linear.physical(), likely.rho), strict=True
            ):
                series.append(estimate)
        for estimator, series in found.items():
            deviation = np.array(series) - rho
            bias, error = (
                np.linalg.norm(deviation.mean(axis=0)),
                np.linalg.norm(deviation) / runs**0.5,
            )
            purity = np.mean([gpuhct.purity(estimate) for estimate in series]) - gpuhct.purity(rho)
            print(
                f"| {name} | {estimator} | {bias:.3f} | {error:.3f} | {purity:+.3f} |", flush=True
            )


def coverage(runs: int = 60, replicas: int = 100) -> None:
    figures = {
        "fidelity": lambda rho: gpuhct.fidelity(_CAT, rho),
        "purity": gpuhct.purity,
        "entropy": gpuhct.entropy,
        "parity": gpuhct.parity,
    }
    print(f"\n| State | Method | {' | '.join(figures)} |\n|{'---|' * (2 + len(figures))}")
    for name, rho in STATES.items():
        for method in ("pattern", "maxlik"):
            hits = np.zeros((2, len(figures)))
            for seed in range(runs):
                found = gpuhct.bootstrap(
                    experiment(rho, seed), DIM, figures, method=method, replicas=replicas, seed=seed
                )
                for column, (figure, interval) in enumerate(found.items()):
                    truth, (low, high) = (
                        figures[figure](rho),
                        np.quantile(interval.replicas, [0.025, 0.975]),
                    )
                    hits[:, column] += interval.low <= truth <= interval.high, low <= truth <= high
            cells = (f"{basic:.0%} ({percentile:.0%})" for basic, percentile in hits.T / runs)
            print(f"| {name} | {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpuhct.TomographyWarning)
    bias_and_error()
    coverage()
