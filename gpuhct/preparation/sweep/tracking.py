"""A sweep of any shape, followed through the record as smooth legs with anything between them.

The likeliest path through phases and speeds (Viterbi's algorithm) finds the legs. Then each is
fitted as a polynomial in time, with the state's mean and variance in common.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from gpuhct.preparation.sweep.running import Guess, Leg, Running, design

_STEPS_IN_A_FRINGE = 12
_USUAL_SPEED, _TOP_SPEED, _TOP_CHANGE = 12, 30, 6  # In the grid's phases for each step.
# In log-likelihood: a unit change of speed, a fresh start, and a step that nothing explains.
_CHANGE, _JUMP, _LOST = 0.6, 11.0, 3.0
_MOST_DEGREE = 24


@dataclass
class _Piece:
    """Windows from `start` to `stop`, with the phase as a Legendre series over them."""

    start: int
    stop: int
    ends: tuple[float, float]
    series: np.ndarray

    def place(self, t: np.ndarray) -> np.ndarray:
        return 2 * (t - self.ends[0]) / (self.ends[1] - self.ends[0]) - 1

    def __call__(self, t: np.ndarray) -> np.ndarray:
        return legendre.legval(np.clip(self.place(t), -1.2, 1.2), self.series)

    @property
    def rise(self) -> float:
        return float(np.diff(legendre.legval([-1, 1], self.series))[0])


def _fringes(record: Running) -> float:
    """About how many times the leading signal swings."""
    power = record.power(record.harmonics[0])
    loud = np.where(power > 6, power, 0).cumsum()
    return max(float(np.searchsorted(loud, 0.6 * loud[-1])), 1.0)


def _path(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For costs[step, phase]: each step's phase (-1 if it is lost), speed, and any fresh start."""
    count, size = costs.shape
    speeds, changes = (
        np.arange(-_TOP_SPEED, _TOP_SPEED + 1),
        np.arange(-_TOP_CHANGE, _TOP_CHANGE + 1),
    )
    before = (np.arange(size) - speeds[:, None]) % size
    sources = before + size * np.arange(speeds.size)[:, None]  # In a flattened table.
    totals, lost = np.empty((count, speeds.size, size), np.float32), np.empty(count)
    previous, astray = np.zeros_like(totals[0]), 0.0
    for step in range(count):
        reached = previous.copy()
        for _ in range(_TOP_CHANGE):
            np.minimum(reached[1:], reached[:-1] + _CHANGE, out=reached[1:])
            np.minimum(reached[:-1], reached[1:] + _CHANGE, out=reached[:-1])
        least = min(float(previous.min()), astray)
        previous = np.minimum(reached.take(sources), least + _JUMP) + costs[step]
        totals[step], astray = previous, least + _LOST
        lost[step] = astray

    def best(step: int) -> tuple[int, int]:
        row, column = np.unravel_index(totals[step].argmin(), totals.shape[1:])
        return (
            (int(row), int(column)) if totals[step, row, column] < lost[step] else (_TOP_SPEED, -1)
        )

    phases, moving, fresh = np.empty(count, int), np.empty(count, int), np.ones(count, bool)
    row, column = best(count - 1)
    for step in range(count - 1, -1, -1):
        phases[step], moving[step] = column, speeds[row]
        if step == 0:
            break
        rows, origin = np.clip(row + changes, 0, speeds.size - 1), before[row, column]
        ways = totals[step - 1, rows, origin] + _CHANGE * np.abs(changes)
        anew = min(float(totals[step - 1].min()), lost[step - 1]) + _JUMP
        fresh[step] = column < 0 or anew < ways.min()
        row, column = best(step - 1) if fresh[step] else (int(rows[ways.argmin()]), int(origin))
    return phases, moving, fresh


def _pieces(record: Running, signals: dict[int, np.ndarray] | None) -> list[_Piece]:
    """`signals` has each harmonic's coefficients. Without them, a guess from its range does."""
    lead, windows, fringes = record.harmonics[0], record.t.size, _fringes(record)
    count = int(np.clip(_STEPS_IN_A_FRINGE * fringes, 30, windows))
    edges = np.linspace(0, windows, count + 1).round().astype(int)
    sizes, unit = np.diff(edges), 2 * np.pi / lead / min(round(_USUAL_SPEED * count / fringes), 400)
    means = {h: np.add.reduceat(record.values[h], edges[:-1]) / sizes for h in (1, 2)}
    if signals is None:
        low, high = np.quantile(means[lead], [0.02, 0.98])
        signals = {lead: np.array([(high + low) / 2, (high - low) / 2, 0])}
    grid = np.arange(round(2 * np.pi / min(signals) / unit)) * unit
    costs = np.zeros((count, grid.size), np.float32)
    for harmonic, terms in signals.items():
        fitted = design(grid, harmonic) @ terms
        level = fitted if harmonic == 2 else means[2][:, None]
        samples = np.add.reduceat(record.sizes, edges[:-1])[:, None]
        noise = level / samples if harmonic == 1 else 2 * level**2 / samples
        # The grid is coarse, so no step may count as more exact than this.
        noise = noise + (0.07 * harmonic / lead * np.hypot(*terms[1:])) ** 2
        costs += np.minimum((means[harmonic][:, None] - fitted) ** 2 / noise / 2, 12)
    phases, speeds, fresh = _path(costs)

    # A leg also ends where the sweep turns or nearly stops.
    slow, turning = np.abs(speeds) <= 3, np.zeros(count, bool)
    turning[1:] = (speeds[1:] * speeds[:-1] < 0) & ~slow[1:] & ~slow[:-1]
    for start, stop in np.flatnonzero(np.diff(slow, prepend=False, append=False)).reshape(-1, 2):
        turning[(start + stop - 1) // 2] |= start > 1 and stop < count - 1
    found, middles = [], np.add.reduceat(record.t, edges[:-1]) / sizes
    for start, stop in pairwise([*np.flatnonzero(fresh | turning).tolist(), count]):
        path = (phases[start] + np.append(0, speeds[start + 1 : stop].cumsum())) * unit
        if phases[start] < 0 or stop - start < 5 or np.ptp(path) * lead < 1.5:
            continue
        # The step in which a leg ends holds some of what comes next.
        first = edges[start] + (sizes[start] * 2 // 3 + 1) * (start > 0)
        last = edges[stop] - (sizes[stop - 1] * 2 // 3 + 1) * (stop < count)
        if last - first < 8:
            continue
        piece = _Piece(first, last, (record.t[first], record.t[last - 1]), np.empty(0))
        found.append(_shaped(piece, middles[start:stop], path, 0.15 / lead))
    return found


def _guess(record: Running, pieces: list[_Piece], allowed: np.ndarray, extra: int = 0) -> Guess:
    borders = [(left.ends[1] + right.ends[0]) / 2 for left, right in pairwise(pieces)]

    def at(t: np.ndarray, _: np.ndarray) -> np.ndarray:
        parts = np.split(t, np.searchsorted(t, borders))
        return np.concatenate([piece(part) for piece, part in zip(pieces, parts, strict=True)])

    legs = []
    for piece in pieces:
        index = piece.start + np.flatnonzero(allowed[piece.start : piece.stop])
        degree = piece.series.size - 1 + extra
        legs.append(Leg(index, legendre.legvander(piece.place(record.t[index]), degree)))
    return Guess("ramp", at(record.t, record.t), legs, at)


def _polish(record: Running, pieces: list[_Piece], allowed: np.ndarray) -> Guess:
    """Fit the series, and lengthen each while that explains more than noise would."""
    guess = _guess(record, pieces, allowed)
    for _ in range(25):
        record.reweigh(guess.phase, guess.kept)
        steps, moves = record.newton(guess)[0], []
        for piece, leg, step in zip(pieces, guess.legs, steps, strict=True):
            moves.append(float(np.abs(leg.basis @ step).max()))
            piece.series = piece.series + step * min(1, 0.3 / max(moves[-1], 1e-9))
        guess = _guess(record, pieces, allowed)
        if np.median(moves) < 0.01:
            residuals, slopes, _ = record.linearised(guess)
            longer = False
            for piece, leg in zip(pieces, _guess(record, pieces, allowed, 2).legs, strict=True):
                own = (slopes[:, leg.index, None] * leg.basis).reshape(-1, leg.basis.shape[1])
                explained = np.linalg.qr(own)[0].T @ residuals[:, leg.index].ravel()
                most = min(_MOST_DEGREE, 5 + abs(piece.rise) / 2, leg.index.size / 4)
                if explained[-2:] @ explained[-2:] > 10 and piece.series.size <= most:
                    piece.series, longer = np.pad(piece.series, (0, 2)), True
            if not longer and max(moves) < 0.02:
                break
            guess = _guess(record, pieces, allowed)
    return guess


def _split(record: Running, piece: _Piece, residuals: np.ndarray) -> list[_Piece]:
    """A piece that hides a kink or a small jump, as two. A polynomial fits worst right there."""
    own, size = residuals[:, piece.start : piece.stop], 9
    summed = np.array([np.convolve(row, np.ones(size), "same") for row in own])
    scores = (summed**2).sum(axis=0) / size / max(float(np.mean(np.diff(own) ** 2)) / 2, 1e-9)
    if scores.mean() < len(own) * (1 + 4 * (size / scores.size) ** 0.5) and scores.max() < 30:
        return [piece]
    cut, parts = piece.start + int(scores.argmax()), []
    for start, stop in ((piece.start, cut - size), (cut + size, piece.stop)):
        t = record.t[start : max(stop, start)]
        if t.size > 2 * size and np.ptp(piece(t)) * record.harmonics[0] > 1.5:
            part = _Piece(start, stop, (t[0], t[-1]), np.empty(0))
            parts.append(_shaped(part, t, piece(t), 0.05 / record.harmonics[0]))
    return parts


def _shaped(piece: _Piece, t: np.ndarray, phase: np.ndarray, tolerance: float) -> _Piece:
    """With the shortest series that follows these phases."""
    places = piece.place(t)
    for degree in range(2, min(_MOST_DEGREE, t.size // 2) + 1):
        piece.series = legendre.legfit(places, phase, degree)
        if np.std(legendre.legval(places, piece.series) - phase) < tolerance:
            break
    return piece


def _oriented(
    record: Running, pieces: list[_Piece], allowed: np.ndarray, asked: str
) -> tuple[str, str]:
    """Name the shape, and give the legs its directions where the record cannot tell them."""
    if len(pieces) == 1:
        return "ramp", ""
    lead, guess = record.harmonics[0], _guess(record, pieces, allowed)
    _, cosine, sine = record.regress(guess.phase, lead, guess.kept)[0]
    axis, paces, gaps = np.arctan2(sine, cosine) / lead, [], []
    for left, right in pairwise(pieces):
        middle = np.array([(left.ends[1] + right.ends[0]) / 2])
        folded = [np.abs(np.angle(np.exp(1j * lead * (p(middle) - axis)))) for p in (left, right)]
        gaps.append(abs(folded[0] - folded[1])[0])
        paces.append(abs(2 * legendre.legval(1, legendre.legder(left.series)) / left.rise))
    # A sawtooth's legs all start alike, and those of the others end where the next starts.
    joined = bool(np.mean(np.array(gaps) < 0.5) > 0.7)
    joined = {"sawtooth": False, "triangle": True, "sine": True}.get(asked, joined)
    shape = "sawtooth" if not joined else "sine" if np.median(paces) < 0.55 else "triangle"
    original, sign = [piece.series for piece in pieces], np.sign(pieces[0].rise)
    for k, piece in enumerate(pieces):
        if np.sign(piece.rise) != sign * (-1 if joined and k % 2 else 1):
            piece.series = legendre.legsub([2 * axis], piece.series)
    costs = [
        np.sum(record.linearised(each)[0][:, each.kept] ** 2)
        for each in (guess, _guess(record, pieces, allowed))
    ]
    if costs[1] < costs[0] + 9:
        return (
            shape,
            f" Its legs were given the directions of a {shape}, which the record cannot check.",
        )
    for piece, series in zip(pieces, original, strict=True):
        piece.series = series
    return shape, ""


def _legs(record: Running) -> tuple[list[_Piece], np.ndarray]:
    """The pieces that fit, and the windows that are no strays."""
    allowed, pieces = np.ones(record.t.size, bool), _pieces(record, None)
    if not pieces:
        return pieces, allowed
    # Only the other harmonic tells a leg from its mirror image, so the longest leg goes first.
    several = len(record.harmonics) == 2
    longest = max(pieces, key=lambda piece: piece.stop - piece.start)
    rough = _polish(record, [longest] if several else pieces, allowed)
    signals = {h: record.regress(rough.phase, h, rough.kept)[0] for h in record.harmonics}
    pieces = _pieces(record, signals) or pieces
    for turn in range(8):
        pieces = [
            p for p in pieces if p.stop - p.start > 8 and allowed[p.start : p.stop].mean() > 0.6
        ]
        if not pieces:
            break
        guess = _polish(record, pieces, allowed)
        strays, _, fits = record.judged(guess)
        if turn == 7 or (fits and not strays.any()):
            break
        residuals = record.linearised(guess)[0] * guess.kept
        whole, pieces = pieces, [part for p in pieces for part in _split(record, p, residuals)]
        if list(map(id, pieces)) == list(map(id, whole)):
            if not strays.any():
                break
            allowed &= np.convolve(strays, np.ones(3), "same") == 0
    return pieces, allowed


def followed(record: Running, asked: str) -> Guess | None:
    pieces, allowed = _legs(record)
    if not pieces:
        return None
    shape, caveat = _oriented(record, pieces, allowed, asked)
    guess = _guess(record, pieces, allowed)
    guess.shape, guess.caveat, guess.looser = shape, caveat, []
    for piece, leg in zip(pieces, guess.legs, strict=True):
        # A turn near the signal's extreme looks like no turn, and the series then only nearly fits.
        swings = abs(piece.rise) * record.harmonics[0] / np.pi
        degree = min(piece.series.size + round(2 * swings), 100, leg.index.size // 4)
        places = piece.place(record.t[leg.index])
        guess.looser.append(Leg(leg.index, legendre.legvander(places, degree)))
    return guess
