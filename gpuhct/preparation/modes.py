"""Temporal modes: given by a shape, or found from the traces against the vacuum's.

A state in one mode changes the traces' covariance by a matrix of rank one. After whitening by the
vacuum's covariance its eigenvector is the best weighting, whatever the detector's response.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuhct import checks
from gpuhct.errors import CodedWarning, InputError
from gpuhct.preparation.segments import Segments, folds, pieces

SHAPES = {
    "box": lambda t: np.clip(0.5 - np.abs(t), 0, 1e-9) * 1e9 + 0.5 * (np.abs(t) == 0.5),
    "gaussian": lambda t: np.exp(-(t**2) / 2),
    "exponential": lambda t: np.exp(-np.abs(t)) * (t >= 0),
    "two-sided": lambda t: np.exp(-np.abs(t)),
}
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
_FOLDS = 8
_MOST_TERMS = 768  # Cosines in a mode that is found.
_MOST_TRACES = 500_000


@dataclass(frozen=True, eq=False)
class Mode:
    """`values` weight a trace, and have unit norm.

    `spectrum` has the variance of every mode over the vacuum's, the greatest first. `held_out` has
    the mode as found without each fold of the traces. Those project that fold, so that a mode is
    never fitted to the noise that it measures.
    """

    values: np.ndarray
    spectrum: np.ndarray = field(default_factory=lambda: np.empty(0))
    held_out: np.ndarray | None = None
    understood: str = "The temporal mode is as given."
    warnings: tuple[CodedWarning, ...] = ()

    @property
    def doubts(self) -> tuple[CodedWarning, ...]:
        """Another name for `warnings`."""
        return self.warnings

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Mode({self.values.size} points)"


def in_points(text: str | float, dt: float, name: str) -> float:
    """A plain number counts points, and one with a unit such as ns is a time."""
    match = re.fullmatch(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*([pnuµm]?s)?\s*", str(text))
    if not match:
        raise InputError(f"{name} has {text!r}. Give a number of points, or a time such as 20ns.")
    if match[2] and dt == 1:
        raise InputError(f"{name} is a time, but the traces' time step is unknown. Give it (--dt).")
    return checks.finite(name, match[1]) * (_SECONDS[match[2]] / dt if match[2] else 1)


def given(mode: Any, points: int, dt: float) -> Mode:
    """From an array, a `Mode`, or text such as "gaussian:100,15"."""
    if isinstance(mode, str):
        name, _, numbers = mode.lower().partition(":")
        if name not in SHAPES or numbers.count(",") != 1:
            raise InputError(
                f"mode {mode!r} is no file or shape. Give auto, a file, or a shape with its place "
                f"and width, such as gaussian:100,15. The shapes are {', '.join(SHAPES)}."
            )
        place, width = (in_points(number, dt, "mode") for number in numbers.split(","))
        if not width or not 0 <= place < points:
            raise InputError(
                f"mode {mode!r} needs a width, and a place within the {points} points."
            )
        mode = SHAPES[name]((np.arange(points) - place) / width)
    values = checks.axis("mode", np.squeeze(checks.to_host(getattr(mode, "values", mode))))
    if values.size != points or not values.any():
        raise InputError(
            f"The mode has {values.size} points, and each trace has {points}. They must be as "
            "many, and the mode must not be all 0."
        )
    return mode if isinstance(mode, Mode) else Mode(values / np.linalg.norm(values))


class _Scatter:
    """For each fold: Σ g y yᵀ for g = 1 and the parts of e^{2iφ}. y are cosines' coefficients."""

    def __init__(self, parts: list[Segments], terms: int, phase: np.ndarray | None) -> None:
        from scipy.fft import dct

        turns = _turning(phase)
        self.sums = np.zeros((_FOLDS, 1 + len(turns), terms + 1, terms + 1))
        step, centre = sum(part.count for part in parts) // _MOST_TRACES + 1, None
        for part, rows, place in pieces(parts):
            cosines = dct(part.volts(rows)[::step], norm="ortho")[:, :terms]
            centre = cosines.mean(axis=0) if centre is None else centre
            rows_of = np.column_stack([cosines - centre, np.ones(len(cosines))])
            fold = folds(place, _FOLDS)[::step]
            for k in range(_FOLDS):
                own = rows_of[fold == k]
                self.sums[k, 0] += own.T @ own
                for j, turn in enumerate(turns, 1):
                    self.sums[k, j] += own.T @ (own * turn[place][::step][fold == k, None])
        if not np.isfinite(self.sums).all():
            raise InputError("The traces have values that are not numbers. Fix or remove them.")
        self.count = float(self.sums[:, 0, -1, -1].sum())

    def covariances(self, without: int | None = None) -> np.ndarray:
        """The covariance, and then the parts of it that turn with the phase."""
        sums = self.sums.sum(axis=0) - (0 if without is None else self.sums[without])
        sums /= sums[0, -1, -1]
        centring = np.column_stack([np.eye(len(sums[0]) - 1), -sums[0, -1, :-1]])
        found = centring @ sums @ centring.T
        found[1:] -= sums[1:, -1, -1, None, None] * found[0]
        return found


def _turning(phase: np.ndarray | None) -> np.ndarray:
    """Uncorrelated mixes of cos 2φ and sin 2φ, of zero mean and unit variance."""
    if phase is None:
        return np.empty((0, 0))
    waves = np.array([np.cos(2 * phase), np.sin(2 * phase)])
    waves -= waves.mean(axis=1, keepdims=True)
    sizes, mixes = np.linalg.eigh(waves @ waves.T / phase.size)
    return mixes[:, sizes > 0.05].T @ waves / np.sqrt(sizes[sizes > 0.05, None])


class _Contrast:
    """How the signal's covariances differ from the vacuum's, whitened, in units of their noise.

    The whitening is triangular, so a leading block is the same problem with fewer cosines.
    """

    def __init__(self, signal: _Scatter, vacuum: _Scatter, without: int | None = None) -> None:
        from scipy.linalg import solve_triangular

        changes, (base,) = signal.covariances(without), vacuum.covariances(without)
        changes[0] -= base
        if not base.trace() > 0:
            raise InputError("The vacuum's traces do not vary. Give a shot-noise run.")
        root = np.linalg.cholesky(base + 1e-5 * base.trace() / len(base) * np.eye(len(base)))
        self.whitening = solve_triangular(root, np.eye(len(base)), lower=True)
        self.counts = signal.count, vacuum.count
        self.noise = np.full(len(changes), signal.count**-0.5)
        self.noise[0] = math.sqrt(1 / signal.count + 1 / vacuum.count)
        self.matrices = self.whitening @ changes @ self.whitening.T / self.noise[:, None, None]

    def standing(self, terms: int) -> tuple[np.ndarray, np.ndarray]:
        """[matrix, mode]: each eigenvalue over the most that noise gives, and the eigenvectors."""
        values, vectors = np.linalg.eigh(self.matrices[:, :terms, :terms])
        # The edges of Wachter's law, moved out by the scatter of an extreme eigenvalue.
        reach = (math.sqrt(terms) + 2.4 * terms ** (-1 / 6)) ** 2
        a, b = (min(reach / count, 0.5) for count in self.counts)
        low, high = (((1 + sign * math.sqrt(a + b - a * b)) / (1 - b)) ** 2 - 1 for sign in (-1, 1))
        scores = np.abs(values) / (2 * math.sqrt(reach) * (1 + high / 2))
        scores[0] = values[0] * self.noise[0] / np.where(values[0] > 0, high, low)
        return scores, vectors

    def best(self, mix: np.ndarray, terms: int) -> tuple[float, np.ndarray]:
        from scipy.linalg import eigh

        matrix = np.tensordot(mix, self.matrices[:, :terms, :terms], 1)
        value, vector = eigh(matrix, subset_by_index=[terms - 1, terms - 1])
        return float(value[0]), vector[:, 0]

    def along(self, vector: np.ndarray) -> np.ndarray:
        return self.matrices[:, : vector.size, : vector.size] @ vector @ vector

    def weights(self, vector: np.ndarray, points: int) -> np.ndarray:
        """For a trace, such that the vacuum's variance is 1."""
        from scipy.fft import idct

        return idct(vector @ self.whitening[: vector.size], n=points, norm="ortho")


def found(signal: list[Segments], vacuum: list[Segments], phase: np.ndarray | None) -> Mode:
    points, fewest = signal[0].points, min(sum(p.count for p in ps) for ps in (signal, vacuum))
    if fewest < 200:
        raise InputError(
            f"Finding a mode takes at least 200 traces of the signal and of the vacuum, and there "
            f"are {fewest}. Cut a continuous record first (--period), or give the mode."
        )
    most = min(points, fewest // 8, _MOST_TERMS)
    scatters = _Scatter(signal, most, phase), _Scatter(vacuum, most, None)
    whole = _Contrast(*scatters)
    ladder = np.unique(np.geomspace(min(3, most), most, 20).round().astype(int)).tolist()
    scores, vectors = max(map(whole.standing, ladder[::-3]), key=lambda pair: pair[0].max())
    if scores.max() < 1:
        raise InputError(
            "No temporal mode stands above the noise: the traces vary as the vacuum's do. Record "
            "more of both, check the trigger, or give the mode."
        )
    matrix, column = np.unravel_index(scores.argmax(), scores.shape)
    vector = vectors[matrix, :, column]
    for _ in range(3):  # How far the state shows in each matrix is how much that one should count.
        shown = whole.along(vector)
        mix = shown / np.linalg.norm(shown)
        vector = whole.best(mix, vector.size)[1]
    # Noise adds to an eigenvalue in the fit as much as it takes from it on new traces.
    swelling = max(1 + shown[0] * whole.noise[0], 1)
    tops = [whole.best(mix, terms)[0] for terms in ladder]
    merits = [top - 2 * swelling * k / max(top, 1) for top, k in zip(tops, ladder, strict=True)]
    terms = ladder[int(np.argmax(merits))]
    vector = whole.best(mix, terms)[1]
    weights = whole.weights(vector, points)
    weights *= np.sign(weights[np.abs(weights).argmax()])
    others = [_Contrast(*scatters, k) for k in range(_FOLDS)]
    held_out = np.array([each.weights(each.best(mix, terms)[1], points) for each in others])
    held_out *= np.sign(held_out @ weights)[:, None] / np.linalg.norm(weights)

    lost = min(swelling * terms / tops[ladder.index(terms)] ** 2 * _FOLDS / (_FOLDS - 1), 1)
    line = (
        f"The temporal mode was found from the data, as {terms} cosines. Its noise acts as a loss "
        f"of about {lost:.2%}."
    )
    spectrum = 1 + np.linalg.eigvalsh(whole.matrices[0])[::-1] * whole.noise[0]
    warnings = _warnings(int((scores > 1.1).sum(axis=1).max()), lost, terms == most < points)
    return Mode(weights / np.linalg.norm(weights), spectrum, held_out, line, warnings)


def _warnings(standing: int, lost: float, cut: bool) -> tuple[CodedWarning, ...]:
    said = []
    if standing > 1:
        said.append(
            CodedWarning(
                "several-modes",
                f"More than one temporal mode stands above the noise: {standing} do, and the "
                "strongest was taken. The source has several modes, the trigger jitters, or the "
                "vacuum run had another gain. If you know the mode, give it.",
            )
        )
    if lost > 0.03 or cut:
        said.append(
            CodedWarning(
                "noisy-mode",
                f"The temporal mode is poorly known, which acts as a loss of {lost:.0%} or more. "
                "Record more traces, shorten them, or give the mode.",
            )
        )
    return tuple(said)
