"""Reading, streaming and starting up."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import gpuhct
from bench.harness import Row, check, peak_gb, reset_peak, timed

GKP = Path(__file__).parents[2] / "shared/data/gkp"


def _vacuum(count: int, seed: int = 0) -> gpuhct.Quadratures:
    phase = np.arange(200).repeat(count // 200) * (np.pi / 100)
    return gpuhct.Quadratures(
        phase, np.random.default_rng(seed).normal(0, 0.5, count), vacuum_variance=0.25
    )


def csv(backend: str) -> Iterator[Row]:
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10**6, 10**7):
            path = Path(folder, f"{rows}.csv")
            gpuhct.save_data(_vacuum(rows), path)
            took, data = timed(partial(gpuhct.load, path), 5)
            seconds.append(took)
        theirs, table = timed(lambda: np.loadtxt(path, delimiter=",", skiprows=2), 2)
    check(np.array_equal(table.T, [data.phase, data.x]), "not loadtxt's numbers")
    yield Row(
        "CSV of 1e7 rows: speed over loadtxt",
        theirs / took,
        f"{took:.2f} s against {theirs:.1f} s",
        least=3,
    )
    yield Row(
        "CSV: time of 1e7 rows over 1e6", took / seconds[0], f"{seconds[0]:.3f} s for 1e6", 5, 13
    )


def stream(backend: str) -> Iterator[Row]:
    """Ten or a hundred .npy files of 1e7 samples. Each is made, streamed and removed in turn."""
    total, seconds, peak = gpuhct.Accumulator(64, backend=backend), [], 0.0
    gpuhct.reconstruct(_vacuum(10**7), 64, backend=backend)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(100):
            data, path = _vacuum(10**7, seed), Path(folder, "run.npy")
            np.save(path, np.c_[data.phase, data.x])
            del data
            reset_peak()
            seconds.append(timed(partial(total.add_files, path, vacuum_variance=0.25), 1)[0])
            peak = max(peak, peak_gb())
    result = total.reconstruct()
    check(
        result.samples == 1e9 and abs(result.rho[0, 0] - 1) < 4 * result.error[0, 0].real, "vacuum"
    )
    detail = f"{sum(seconds):.0f} s from 16 GB of files"
    yield Row("1e9 samples streamed, M = 64: peak memory in GB", peak, detail, most=1)
    yield Row(
        "Streaming: time of 1e9 samples over 1e8",
        sum(seconds) / sum(seconds[:10]),
        f"{sum(seconds[:10]):.1f} s for 1e8",
        7,
        13,
    )


def startup(backend: str) -> Iterator[Row]:
    if not GKP.is_dir():
        print("Skipped the GKP command: ../shared/data/gkp is absent.", file=sys.stderr)
        return
    run = partial(subprocess.run, check=True, capture_output=True)
    floor = timed(lambda: run([sys.executable, "-c", "import numpy, scipy.fft, h5py"]), 5)[0]
    with tempfile.TemporaryDirectory() as folder:
        flags = (
            "--dim",
            "12",
            "--vacuum-variance",
            "0.5",
            "--backend",
            backend,
            "--overwrite",
            "-o",
            f"{folder}/r.h5",
        )
        took = timed(
            lambda: run([sys.executable, "-m", "gpuhct", "reconstruct", f"{GKP}/*.npy", *flags]), 5
        )[0]
        check(abs(gpuhct.load_result(flags[-1]).rho[0, 0] - 0.390451) < 1e-5, "GKP")
    detail = f"{took:.2f} s; importing numpy, scipy.fft and h5py takes {floor:.2f} s"
    yield Row(
        "The GKP command: time over the greater of 3 imports and 2 s",
        took / max(3 * floor, 2),
        detail,
        most=1,
    )


def write_traces(path: Path = Path("traces_0deg.npy")) -> np.ndarray:
    """1e7 traces of 200 int16 points, which repeat the block that is returned."""
    block = np.random.default_rng(0).integers(-2000, 2000, (100_000, 200), np.int16)
    with path.open("wb") as file:
        header = {"descr": "<i2", "fortran_order": False, "shape": (10**7, 200)}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(block.data for _ in range(100))
    return block


def traces(backend: str) -> Iterator[Row]:
    """The file is in the page cache."""
    mode = np.hanning(200) / np.linalg.norm(np.hanning(200))
    with tempfile.TemporaryDirectory() as folder:
        path, buffer = Path(folder, "traces_0deg.npy"), bytearray(8 << 20)
        block = write_traces(path)

        def read() -> None:
            with path.open("rb", buffering=0) as file:
                while file.readinto(buffer):
                    pass

        def project() -> gpuhct.Quadratures:
            return gpuhct.load_traces(path).quadratures(mode, vacuum_variance=1, backend=backend)

        reading = timed(read)[0]
        reset_peak()
        (ours, data), peak = timed(project), peak_gb()
    theirs, expected = timed(lambda: block @ mode)
    check(np.abs(data.x.reshape(100, -1) - expected).max() < 1e-8, "not NumPy's projection")
    yield Row("4 GB of int16 traces: peak memory in GB", peak, f"{ours:.2f} s", most=0.5)
    yield Row(
        "The same: rate over that of just reading", reading / ours, f"{reading:.2f} s", least=0.5
    )
    yield Row(
        "The same: speed over traces @ mode",
        100 * theirs / ours,
        f"{100 * theirs:.1f} s, in memory",
        least=3,
    )


def cold(backend: str) -> Iterator[Row]:
    if not GKP.is_dir():
        return
    command = [Path(sys.executable).with_name("gpuhct"), "reconstruct", *GKP.glob("*.npy")]
    run = partial(
        subprocess.run,
        [*command, "--vacuum-variance=0.5", "--backend", backend],
        capture_output=True,
        check=True,
    )
    warm = timed(run)[0]
    with tempfile.TemporaryDirectory() as folder:
        seconds, done = timed(partial(run, env=os.environ | {"NUMBA_CACHE_DIR": folder}), 1)
    check(b"photons" in done.stdout, "the summary")
    yield Row(
        "The GKP command: time with no compiled kernels over time with them",
        seconds / warm,
        f"{seconds:.1f} s against {warm:.1f} s",
        most=1.5,
    )
