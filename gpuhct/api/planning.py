"""Simulated traces, IQ samples and parity scans, to plan an experiment or to try an analysis."""

import math
from typing import Any

import numpy as np

from gpuhct import checks, resources, simulation, states
from gpuhct.data import DisplacedParity, Heterodyne
from gpuhct.errors import InputError
from gpuhct.hints import Numbers, Seed, State
from gpuhct.likelihood.fit import Search
from gpuhct.phasespace.cartesian import husimi
from gpuhct.preparation import modes
from gpuhct.preparation.traces import Traces


def simulate_traces(
    state: State,
    mode: Numbers | str,
    *,
    phases: Numbers,
    shots: int,
    points: int = 200,
    efficiency: float = 1.0,
    response: float = 0.0,
    noise: float = 0.0,
    seed: Seed = None,
) -> Traces:
    """Traces with the state in one temporal mode, and vacuum in all others. See `simulate`.

    mode: weights, or a shape such as "gaussian:100,15" on so many `points`.
    response: the detector's time constant, in points.
    noise: electronic noise at each point, in standard deviations of the vacuum.
    """
    from scipy.signal import lfilter

    size = (
        checks.integer("points", points) if isinstance(mode, str) else np.size(checks.to_host(mode))
    )
    weights, rng = modes.given(mode, size, 1.0).values, np.random.default_rng(seed)
    data = simulation.simulate(state, phases=phases, shots=shots, efficiency=efficiency, seed=rng)
    resources.require(32 * len(data) * size, "These traces", "Lower shots, phases or points.")
    values = rng.normal(0, 0.5, (len(data), size))
    values += np.outer(data.x - values @ weights, weights)
    if response:
        memory = math.exp(-1 / checks.positive("response", response))
        values = lfilter([1 - memory], [1, -memory], values)
    if noise:
        values += rng.normal(0, checks.positive("noise", noise) / 2, values.shape)
    return Traces(values.astype(np.float32), data.phase)


def simulate_heterodyne(
    state: State, *, shots: int, noise_photons: float = 0.0, gain: float = 1.0, seed: Seed = None
) -> Heterodyne:
    """So many IQ samples of the state behind an amplifier, with a reference run as long."""
    rho, rng = states.density_matrix(states.normalised(state)), np.random.default_rng(seed)
    resources.require(96 * checks.integer("shots", shots), f"{shots:,} samples", "Lower shots.")
    if checks.finite("noise_photons", noise_photons) < 0:
        raise InputError(f"noise_photons is {noise_photons}. Give 0 or more.")
    step, radius = 0.02, math.sqrt(len(rho)) + 4.5
    axis = np.arange(-radius, radius, step)
    chances = np.maximum(husimi(rho, axis, axis), 0).ravel()
    row, column = np.divmod(rng.choice(chances.size, shots, p=chances / chances.sum()), axis.size)
    within = rng.uniform(-step / 2, step / 2, 2 * shots).view(complex)

    def noise(photons: float) -> np.ndarray:
        return rng.normal(0, math.sqrt(photons / 2), 2 * shots).view(complex)

    root = math.sqrt(checks.positive("gain", gain))
    signal = root * (axis[column] + 1j * axis[row] + within + noise(noise_photons))
    return Heterodyne(signal, reference=root * noise(1 + noise_photons), gain=gain)


def simulate_parity(
    state: State,
    alpha: Numbers,
    *,
    shots: int | None = None,
    error: float | None = None,
    seed: Seed = None,
) -> DisplacedParity:
    """The parity at complex points: means of `shots` outcomes, with Gaussian `error`, or exact."""
    rho, rng = states.density_matrix(states.normalised(state)), np.random.default_rng(seed)
    blank = DisplacedParity(
        alpha, np.zeros(np.shape(checks.to_host(alpha))), shots=shots, error=error
    )
    with Search(len(rho)).measuring(blank) as model:
        values = model.backend.to_host(model.forward(model.backend.asarray(rho)))
    if shots is not None:
        values = 2 * rng.binomial(shots, np.clip((1 + values) / 2, 0, 1)) / shots - 1
    elif error is not None:
        values = rng.normal(values, error)
    return DisplacedParity(blank.alpha, values, shots=shots, error=error)


def experiment(
    state: np.ndarray,
    measurement: str,
    mode: str | None,
    phases: int,
    shots: int,
    points: int,
    efficiency: float,
    response: float,
    noise_photons: float,
    seed: Seed,
) -> Any:
    """What `gpuhct simulate` writes."""
    checks.choice("--measurement", measurement, ("homodyne", "heterodyne", "parity"))
    if measurement != "homodyne" and (mode or efficiency != 1):
        raise InputError("--mode and --efficiency are for homodyne data. Leave them out.")
    if measurement == "heterodyne":
        return simulate_heterodyne(state, shots=shots, noise_photons=noise_photons, seed=seed)
    if measurement == "parity":
        levels = np.flatnonzero(states.populations(state) > 1e-6)
        axis = np.linspace(-1, 1, checks.integer("points", points, 2, 4000)) * (
            levels[-1] ** 0.5 + 2.5
        )
        return simulate_parity(state, axis + 1j * axis[:, None], shots=shots, seed=seed)
    shared: Any = {"phases": phases, "shots": shots, "efficiency": efficiency, "seed": seed}
    if mode is None:
        return simulation.simulate(state, **shared)
    return simulate_traces(state, mode, points=points, response=response, **shared)
