"""Pictures of what the lab recorded: a temporal mode, a sweep, or a scan of phase space."""

import numpy as np
from matplotlib.figure import Figure

from gpuhct.data import Heterodyne, Scanned
from gpuhct.likelihood.goodness import Fit
from gpuhct.likelihood.models.heterodyne import counted


def _wide() -> Figure:
    return Figure(figsize=(10, 3.8), layout="constrained")


def preparation(curves: dict[str, list]) -> list[tuple[str, str, Figure]]:
    """The heading, the caption and the figure of each step that made the samples."""
    found = []
    if mode := curves.get("mode"):
        spectrum, (dt,), figure = curves["spectrum"], curves["dt"], _wide()
        axes = figure.subplots(1, 1 + bool(spectrum), squeeze=False)[0]
        axes[0].plot(np.arange(len(mode)) * dt, mode, color="C3")
        axes[0].set(xlabel="point" if dt == 1 else "time (s)", ylabel="weight")
        caption = "The weights of a trace."
        if spectrum:
            axes[1].plot(np.arange(len(spectrum)) + 1, spectrum, ".", color="C3")
            axes[1].axhline(1, color="k", linewidth=0.5)
            axes[1].set(xlabel="mode", ylabel="variance over the vacuum's", xscale="log")
            caption += " In the spectrum of variances, one mode should stand apart from the rest."
        found.append(("The temporal mode", caption, figure))
    if "sweep" in curves:
        (phase, x), figure = np.array(curves["sweep"], float), _wide()
        place, kept, ax = np.linspace(0, 1, x.size), np.isfinite(phase), figure.subplots()
        ax.scatter(place, x, 2, np.where(kept, "C3", "0.6").tolist(), linewidths=0)
        waves = np.array([np.ones(x.size), np.cos(phase), np.sin(phase)]).T
        mean = waves @ np.linalg.lstsq(waves[kept], x[kept])[0]
        waves = np.array([np.ones(x.size), np.cos(2 * phase), np.sin(2 * phase)]).T
        variance = waves @ np.linalg.lstsq(waves[kept], (x - mean)[kept] ** 2)[0]
        for sign in (-2, 2):
            ax.plot(place, mean + sign * np.sqrt(np.maximum(variance, 0)), "k", linewidth=0.7)
        ax.set(xlabel="position in the record", ylabel="$x$")
        twin = ax.twinx()
        twin.plot(place, phase, color="C0", linewidth=1)
        twin.set_ylabel("fitted phase (rad)", color="C0")
        found.append(
            ("The sweep", "The fit's ±2σ over the samples. Grey ones were left out.", figure)
        )
    return found


def scan(data: Scanned, fit: Fit) -> Figure:
    figure = _wide()
    left, right = figure.subplots(1, 2)
    if isinstance(data, Heterodyne):
        counts, edges = counted(data, 60)
        figure.colorbar(left.pcolormesh(*edges, counts, cmap="magma_r"), label="counts")
        (x, y), symbol = edges, "z"
    else:
        x, y, symbol = data.alpha.real, data.alpha.imag, r"\alpha"
        size, limit = 4e4 / len(data), np.abs(data.parity).max()
        dots = left.scatter(
            x,
            y,
            min(size, 60),
            data.parity,
            marker="s",
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            lw=0,
        )
        figure.colorbar(dots, label="parity")
    extent = x.min(), x.max() + 1e-9, y.min(), y.max() + 1e-9
    image = right.imshow(
        fit.by_phase, cmap="RdBu_r", vmin=-5, vmax=5, origin="lower", extent=extent
    )
    figure.colorbar(image, label="residual (σ)")
    right.set(title=f"p = {fit.p_value:.2g}", facecolor="0.85")
    for ax in (left, right):
        ax.set(xlabel=f"Re ${symbol}$", ylabel=f"Im ${symbol}$", aspect="equal")
    return figure
