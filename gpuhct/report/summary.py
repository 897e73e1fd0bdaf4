"""An analysis as rows of text, and as JSON."""

import json
import math
from dataclasses import asdict
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpuhct.report.analysis import Analysis

_POPULATION_ROWS = 32
_JSON_MATRIX_DIM = 256
_MOMENTS = {
    "mean_photons": "Mean photon number",
    "g2": "g²(0)",
    "least_variance_db": "Least variance (dB)",
    "greatest_variance_db": "Greatest variance (dB)",
}
Rows = list[tuple[str, str]]


def measured(value: float, error: float | None) -> str:
    """A value with its error, to at least two digits of the error.

    >>> measured(0.390451, 0.00264)
    '0.3905 ± 0.0026'
    """
    if not math.isfinite(value):
        return "undefined"
    if error is None or not 0 < error < math.inf:
        return f"{value:.6f}"
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def title(analysis: Analysis) -> str:
    result = analysis.result
    method = "Maximum-likelihood" if result.method == "maxlik" else "Pattern-function"
    source = f"{result.samples:,.0f} samples" if result.counted else "densities"
    return f"{method} estimate, dim {result.dim}, from {source} ({result.backend} back end)"


def sections(analysis: Analysis) -> dict[str, Rows]:
    """Rows of a name and a value, under their headings."""
    result, likely = analysis.result, analysis.result.method == "maxlik"
    found = {"Estimate": [("Trace", measured(result.trace, getattr(result, "trace_error", None)))]}
    if likely:
        fit = SimpleNamespace(**result.facts())
        state = "converged" if fit.converged else "NOT converged"
        found["Estimate"] += [
            (
                "Log-likelihood",
                f"{fit.log_likelihood:.2f} ({fit.log_likelihood / result.samples:.6f} a sample)",
            ),
            (
                "Gap",
                f"{fit.gap:.3g}, {state} at rank {fit.rank} after {fit.iterations} iterations",
            ),
        ]
    if analysis.efficiency < 1:
        found["Estimate"].append(("Corrected for efficiency", f"{analysis.efficiency:.4g}"))
    if analysis.overlap:
        found["Estimate"].append(("Fidelity to the target", measured(*analysis.overlap)))
    if analysis.moments:
        (value, error), rows = (
            analysis.moments.amplitude,
            found.setdefault("From the samples, with no cutoff", []),
        )
        rows += [
            ("Re <a>", measured(value.real, error.real)),
            ("Im <a>", measured(value.imag, error.imag)),
        ]
        rows += [
            (label, measured(*getattr(analysis.moments, name))) for name, label in _MOMENTS.items()
        ]
        if analysis.calibration_photons:
            rows.append(
                (
                    "Error of the photon number from the vacuum run",
                    f"± {analysis.calibration_photons:.2g} more",
                )
            )
    for name, figure in analysis.merit.items():
        interval = analysis.intervals.get(name)
        cell = f"{figure:.4f}" + (
            f"  (95%: {interval.low:.4f} to {interval.high:.4f})" if interval else ""
        )
        cell += (
            f"  (its square root, as in QuTiP: {math.sqrt(max(figure, 0)):.4f})"
            if name == "fidelity"
            else ""
        )
        heading = "Figures of merit" if likely else "Of the nearest physical state"
        found.setdefault(heading, []).append((name.replace("_", " ").capitalize(), cell))

    values, errors = result.rho.diagonal().real, getattr(result, "error", None)
    shown = np.sort(np.argsort(-values)[:_POPULATION_ROWS])
    heading = (
        "Populations" if shown.size == values.size else f"The {shown.size} largest populations"
    )
    found[heading] = [
        (f"p{n}", measured(values[n], None if errors is None else errors[n, n].real)) for n in shown
    ]
    return found


def text(analysis: Analysis, with_warnings: bool = True) -> str:
    lines = [title(analysis)]
    for heading, rows in sections(analysis).items():
        width = max(len(name) for name, _ in rows)
        lines += [
            "",
            heading,
            *(f"  {name:<{width}}  {'' if cell[0] == '-' else ' '}{cell}" for name, cell in rows),
        ]
    warnings = analysis.result.warnings if with_warnings else []
    return "\n".join(lines + [f"\nWarning: {warning}" for warning in warnings])


def as_json(analysis: Analysis) -> str:
    """Undefined numbers are null, and complex ones are {"re", "im"}."""
    result, error = analysis.result, getattr(analysis.result, "error", None)
    calibration = analysis.data.origin.calibration if analysis.data is not None else None
    small = result.dim <= _JSON_MATRIX_DIM
    tree = result.facts() | {
        "format_version": 1,
        "dim": result.dim,
        "trace": result.trace,
        "populations": result.rho.diagonal().real,
        "population_errors": None if error is None else error.diagonal().real,
        "rho": result.rho if small else None,
        "error": error if small else None,
        "moments": analysis.moments and asdict(analysis.moments),
        "merit": analysis.merit,
        "intervals": {name: (found.low, found.high) for name, found in analysis.intervals.items()},
        "overlap": analysis.overlap,
        "calibration": calibration and asdict(calibration),
    }
    return json.dumps(_plain(tree), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if np.iscomplexobj(value):
        return {"re": _plain(value.real), "im": _plain(value.imag)}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
