"""What this machine has, and whether its back end gives the reference's answers."""

import platform
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np

from gpuhct import backends, resources, simulation, states
from gpuhct.backends import clock
from gpuhct.backends.cuda import devices
from gpuhct.data.series import Correlation
from gpuhct.errors import BackendError
from gpuhct.likelihood import fit as likelihood
from gpuhct.patterns import functions as patterns
from gpuhct.patterns import linear
from gpuhct.patterns.options import Options
from gpuhct.phasespace import cartesian, polar
from gpuhct.version import __version__

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "h5py",
    "pyarrow",
    "cupy",
    "nvidia-ml-py",
    "nvidia-cuda-nvrtc",
    "distributed",
)


def environment() -> Iterator[str]:
    yield f"gpuhct {__version__}, Python {platform.python_version()}, {platform.platform()}"
    installed = {package.name or "": package.version for package in metadata.distributions()}
    yield ", ".join(
        f"{name} {version}"
        for name, version in sorted(installed.items())
        if name.startswith(_PACKAGES)
    )
    free = resources.size_text(resources.free_memory())
    yield f"{resources.threads()} thread(s), {free} of memory free"
    yield "numpy: usable"
    yield f"cpu: usable ({backends.select('cpu').workers()} thread(s))"
    try:
        count = devices.count()
    except BackendError as error:
        yield f"cuda: unusable. {error}"
        return
    for device in range(count):
        facts = {
            k: resources.size_text(v) if "memory" in k else v
            for k, v in devices.describe(device).items()
        }
        yield f"GPU {device}: " + ", ".join(f"{name} {value}" for name, value in facts.items())
        try:
            devices.open_backend(device, "cuda")
            yield f"cuda: usable on GPU {device}"
        except BackendError as error:
            yield f"cuda: unusable. {error}"


def comparisons(backend: str, device: int | None) -> Iterator[tuple[str, float, float]]:
    """For each job: its name, its largest difference from the `numpy` back end, and the bound."""
    ket, xs = states.squeezed(37, 0.2j, 1.5 + 1j), np.linspace(-4, 5, 45)
    fixed = simulation.simulate(ket, phases=74, shots=60, seed=1, backend="numpy")
    scattered = simulation.simulate(
        ket, phases=np.random.default_rng(2).uniform(0, 7, 2500), shots=1, seed=3, backend="numpy"
    )
    fixed.x[0] = 40

    def estimate(data: Any, dim: int = 37, **options: Any) -> Callable[..., np.ndarray]:
        def run(**engine: Any) -> np.ndarray:
            (result,) = linear.from_data([data], Options(dim, **options, **engine))
            return np.array([result.rho, result.error])

        return run

    jobs: dict[str, tuple[Callable[..., Any], float]] = {}
    for precision, bound in (("single", 2e-5), ("double", 1e-9)):
        jobs |= {
            f"pattern functions to index 9999, {precision}": (
                lambda p=precision, **engine: patterns.pattern_function(
                    9990, 9999, 23 * xs, precision=p, **engine
                ),
                bound,
            ),
            f"fixed phases and an outlier, {precision}": (
                estimate(fixed, precision=precision),
                bound,
            ),
            f"scattered phases, {precision}": (estimate(scattered, precision=precision), bound),
            f"bins and blocks, {precision}": (
                estimate(fixed, bins=300, blocks=3, precision=precision),
                bound,
            ),
            f"a sinogram, {precision}": (estimate(fixed, bins=300, precision=precision), bound),
        }
    matrix = states.density_matrix(ket)
    jobs |= {
        "loss correction": (estimate(fixed, dim=8, efficiency=0.9), 1e-9),
        "Wigner function": (
            lambda **engine: cartesian.wigner(matrix, xs, xs[:31], **engine),
            1e-10,
        ),
        "polar Wigner function": (
            lambda **engine: polar.wigner_polar(ket, xs[20:], 40, **engine),
            1e-10,
        ),
        "maximum likelihood": (
            lambda **engine: (
                likelihood.estimate(
                    scattered, likelihood.Search(12, tol=1e-3, **engine), Correlation()
                ).rho
            ),
            1e-3,
        ),
    }
    for name, (job, bound) in jobs.items():
        yield (
            name,
            float(np.abs(job(backend=backend, device=device) - job(backend="numpy")).max()),
            bound,
        )


@dataclass(frozen=True)
class Timing:
    """Of a run from samples to ρ with errors."""

    seconds: float
    deviation: float  # The RMS of (ρ - truth)/error.
    stages: dict[str, float]
    gemm_rate: float  # The device's own, in float32 operations a second.
    bandwidth: float  # Bytes read and written a second.
    download_rate: float | None


def benchmark(backend: str, device: int | None, dim: int) -> Timing:
    ket = states.superposition([states.fock(dim, dim * 3 // 4), states.fock(dim, dim * 7 // 8)])
    data = simulation.simulate(ket, phases=2 * dim, shots=1000, seed=1, backend="cpu")
    options, results = Options(dim, backend=backend, device=device), []
    seconds = _best(lambda: results.extend(linear.from_data([data], options)))
    with clock.recording() as stages:
        linear.from_data([data], options)
    deviation = (results[-1].rho - states.density_matrix(ket)).real / np.real(results[-1].error)  # type: ignore[arg-type]

    engine, size = options.engine(), min(4 * dim, 4096)

    def finished(_: object) -> None:
        engine.wait()

    with engine.active():
        square = engine.xp.ones((size, size), np.float32)
        product = _best(lambda: finished(square @ square))
        copy = _best(lambda: finished(square.copy()))
        download = _best(engine.fetch(square))
    return Timing(
        seconds,
        float(np.sqrt(np.mean(deviation**2))),
        dict(stages),
        2 * size**3 / product,
        8 * size**2 / copy,
        None if engine.shares_host_memory else 4 * size**2 / download,
    )


def _best(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(2):  # The first run also compiles.
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
