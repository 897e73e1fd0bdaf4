"""The six figures of Mosco and Maccone's paper at its own parameters, and two comparisons.

python examples/figures.py [--small] [--overwrite] [-o FOLDER] [NAME...]
"""

import argparse
import sys
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gpuhct
from gpuhct import plot, states
from gpuhct.storage.atomic import check_target


@dataclass(frozen=True)
class Experiment:
    """A state and how it is measured. `shots` is for each phase and block."""

    state: str  # "cat", with `size` as α, or "levels" |6 size> + |7 size>.
    size: float
    dim: int
    reach: float
    bins: int
    phases: int
    shots: int
    blocks: int

    @property
    def ket(self) -> np.ndarray:
        if self.state == "cat":
            return states.cat(self.dim, self.size)
        return states.superposition([states.fock(self.dim, n) for n in self.levels])

    @property
    def levels(self) -> list[int]:
        return [int(6 * self.size), int(7 * self.size)]

    @property
    def title(self) -> str:
        if self.state == "cat":
            return rf"cat, $\alpha$ = {self.size:g}"
        return " + ".join(rf"$|{n}\rangle$" for n in self.levels)


@cache
def measured(run: Experiment) -> gpuhct.Reconstruction:
    xs = np.linspace(-run.reach, run.reach, run.bins)
    # Averaging over each bin gives the counts the bias that binning real samples has.
    points, weights = np.polynomial.legendre.leggauss(3)
    densities = sum(
        weight / 2 * gpuhct.marginals(run.ket, run.phases, xs + point * (xs[1] - xs[0]) / 2)
        for point, weight in zip(points, weights, strict=True)
    )
    counts = gpuhct.simulate_counts(
        densities, run.phases, xs, shots=run.shots, blocks=run.blocks, seed=1
    )
    return gpuhct.reconstruct(counts, run.dim)


def panels(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(5 * columns, 3.9 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def large_states(small: bool) -> list[Experiment]:
    if small:
        return [
            Experiment("levels", 5, 40, 8, 500, 80, 1000, 10),
            Experiment("cat", 4, 40, 7, 400, 80, 1000, 10),
        ]
    return [
        Experiment("levels", 100, 800, 28, 8000, 1600, 1000, 10),
        Experiment("cat", 13, 300, 16, 6000, 800, 1000, 10),
    ]


def phases(small: bool) -> Figure:
    """Figure 1: the populations converge as the number of phases grows."""
    figure, axes = panels(2, 2)
    for ax, count in zip(axes.flat, (20, 50, 100, 200), strict=True):
        run = Experiment("cat", 5, 64, 8, 400, count, 1000, 4 if small else 100)
        plot.populations(measured(run), ax=ax, reference=run.ket).set_title(f"{count} phases")
    return figure


def bins(small: bool) -> Figure:
    """Figure 2: they converge with the number of bins, and stay right when most are empty."""
    figure, axes = panels(2, 2)
    ket = states.cat(64, 5)
    data = gpuhct.simulate(ket, phases=128 if small else 800, shots=100 * 10, seed=1)
    for ax, count in zip(axes.flat, (50, 100, 400, 4000), strict=True):
        result = gpuhct.reconstruct(data, 64, bins=count, blocks=10)
        plot.populations(result, ax=ax, reference=ket).set_title(f"{count} bins")
    return figure


def cat(small: bool) -> Figure:
    """Figure 3: the Wigner function of a reconstructed cat with α = 10."""
    run = large_states(True)[1] if small else Experiment("cat", 10, 256, 13, 1000, 800, 10**4, 100)
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    xs, ys = np.linspace(-run.reach, run.reach, 1301), np.linspace(-4, 4, 801)
    plot.wigner(measured(run), xs, ys, ax=figure.subplots(), window=1).set_title(run.title)
    return figure


def matrices(small: bool) -> Figure:
    """Figure 4: two large density matrices, and their diagonals."""
    figure, axes = panels(2, 2)
    for (left, right), run in zip(axes, large_states(small), strict=True):
        plot.density_matrix(measured(run), ax=left).set_title(run.title)
        plot.populations(measured(run), ax=right, reference=run.ket)
        found, exact = measured(run).rho.diagonal().real.max(), np.abs(run.ket).max() ** 2
        right.set_title(f"highest peak {found:.4f}, exact {exact:.4f}")
    return figure


def wigners(small: bool) -> Figure:
    """Figure 5: their Wigner functions, with a window for contrast, and a detail of each."""
    figure, axes = panels(2, 2)
    for (whole, detail), run in zip(axes, large_states(small), strict=True):
        result = measured(run)
        plot.wigner(result, ax=whole, window=0.08 if run.state == "levels" else 0.3)
        whole.set_title(run.title)
        centre = np.sqrt(run.levels[0]) - 1 if run.state == "levels" else 0
        near = np.linspace(-2.5, 2.5, 401)
        plot.wigner(result, centre + near, near, ax=detail).set_title("detail")
    return figure


def example(small: bool) -> Figure:
    """Figure 6: the cat of listing.py."""
    run = Experiment("cat", 3, 64, 5, 600, 300, 1000, 10)
    figure, (left, right) = panels(1, 2)
    plot.populations(measured(run), ax=left, reference=run.ket)
    plot.wigner(measured(run), np.linspace(-5, 5, 100 if small else 600), ax=right)
    return figure


def binning(small: bool) -> Figure:
    """Bins lower the peaks of two Fock levels. The unbinned estimate of the same samples holds."""
    run = large_states(small)[0]
    data = gpuhct.simulate(run.ket, phases=run.phases, shots=4 * run.shots * run.blocks, seed=1)
    counts = [run.bins // 2, run.bins * 3 // 4, run.bins, 2 * run.bins, None]
    results = [gpuhct.reconstruct(data, run.dim, bins=count) for count in counts]
    figure, axes = panels(1, 2)
    labels = [f"{count} bins" if count else "unbinned" for count in counts]
    for ax, n in zip(axes, run.levels, strict=True):
        values, errors = np.real([(r.rho[n, n], r.error[n, n]) for r in results]).T
        ax.errorbar(labels, values, errors, fmt=".", color="#c0392b", capsize=3)
        ax.axhline(0.5, color="#1f5fa8", linewidth=0.8, label="exact")
        ax.set(ylabel=rf"$\rho_{{{n},{n}}}$", title=run.title)
        ax.legend(frameon=False)
    return figure


def backprojection(small: bool) -> Figure:
    """With most bins empty, back-projection needs a tuned cutoff. Pattern functions need none."""
    ket, xs = states.cat(16, 2), np.linspace(-4, 4, 61 if small else 241)
    data = gpuhct.simulate(ket, phases=200, shots=500, seed=1)
    sinogram = data.bin(4000)
    rows = sinogram.densities(), sinogram.phases, sinogram.centres
    pictures = {
        "pattern functions": gpuhct.wigner(gpuhct.reconstruct(sinogram, 16), xs, xs),
        "back-projection": gpuhct.iradon(*rows, xs, filter="hann"),
        "back-projection, cutoff 14": gpuhct.iradon(*rows, xs, cutoff=14),
    }
    figure, axes = panels(1, 3)
    figure.suptitle(f"{(sinogram.counts == 0).mean():.0%} of the bins are empty")
    exact = gpuhct.wigner(ket, xs, xs)
    for ax, (name, values) in zip(axes, pictures.items(), strict=True):
        limit = np.abs(values).max()
        mesh = ax.pcolormesh(xs, xs, values, cmap="RdBu_r", vmin=-limit, vmax=limit)
        figure.colorbar(mesh, ax=ax, label="$W$")
        error = np.sqrt(np.mean((values - exact) ** 2))
        ax.set(title=f"{name}: RMS error {error:.2g}", xlabel="$x$", ylabel="$y$", aspect="equal")
    return figure


def main() -> None:
    makers = (phases, bins, cat, matrices, wigners, example, binning, backprojection)
    figures = {maker.__name__: maker for maker in makers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(figures))
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"), metavar="FOLDER")
    parser.add_argument("--small", action="store_true", help="reduced sizes, for a quick look")
    parser.add_argument("--overwrite", action="store_true", help="replace figures that exist")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(figures):
        parser.error(f"no such figure: {', '.join(unknown)}. Choose from {', '.join(figures)}.")
    arguments.output.mkdir(parents=True, exist_ok=True)
    paths = {name: arguments.output / f"{name}.png" for name in arguments.names or figures}
    for path in paths.values():
        check_target(path, arguments.overwrite)
    for name, path in paths.items():
        plot.save(figures[name](arguments.small), path, overwrite=arguments.overwrite)
        print(f"Wrote {path}.", flush=True)


if __name__ == "__main__":
    # Several figures use too few phases or bins on purpose.
    warnings.simplefilter("ignore", gpuhct.TomographyWarning)
    try:
        main()
    except (gpuhct.InputError, OSError) as error:
        sys.exit(f"Error: {error}")
