"""The steps that supply a phase that was not recorded."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpuhct.data import phases
from gpuhct.errors import CodedWarning
from gpuhct.preparation.stream import Chunk, Run, Step, as_one, chunks_of
from gpuhct.preparation.sweep import recover_phase

_HISTOGRAM_PHASES = 256
_POINTS_SHOWN = 3000  # In the report's picture of a sweep.


class AveragedPhase(Step):
    """Gives the samples phases that cover a turn evenly, and have nothing to do with x."""

    def __init__(self, starts: dict[str, int]) -> None:
        """Where their `starts` are known, runs continue one another's sequence."""
        super().__init__()
        self.starts = starts

    def apply(self, run: Run) -> Iterator[Chunk]:
        done = self.starts.get(run.name, 0)
        for chunk in run.chunks():
            chunk = chunk.uncertain(chunk.origin.uncertainty.for_new_phases())
            if chunk.counts is not None:
                angles = np.arange(_HISTOGRAM_PHASES) * (np.pi / _HISTOGRAM_PHASES)
                yield replace(chunk, phase=angles, counts=_dealt(chunk.counts))
            else:
                yield replace(chunk, phase=phases.averaged(chunk.x.size, done))
                done += chunk.x.size


def _dealt(counts: np.ndarray) -> np.ndarray:
    """A histogram's counts, dealt at random to equispaced phases."""
    total = counts.reshape(-1, counts.shape[-1]).sum(axis=0)
    if (total % 1).any():
        return np.tile(total, (_HISTOGRAM_PHASES, 1))
    chances = np.full(_HISTOGRAM_PHASES, 1 / _HISTOGRAM_PHASES)
    return np.random.default_rng(0).multinomial(total.astype(np.int64), chances).T


class SweptPhase(Step):
    """Fits the phase of a sweep, and keeps the samples that it explains."""

    workspace = 160

    def __init__(self, shape: str, sign: int, drive: str | None) -> None:
        """`drive` is "piezo" or "monitor", if the chunks have one."""
        super().__init__()
        self.shape, self.sign, self.drive = shape, sign, drive
        self.option = f"--{drive}-column" if drive else "--sweep"
        self.obstacle = f"{self.option} fits the phase to the whole record at once"

    def learn(self, signal: Sequence[Run], vacuum: Sequence[Run]) -> None:
        data, self.places = as_one(signal, self.option)
        drives = [chunk.drive for chunk in chunks_of(signal) if chunk.drive is not None]
        beside = {self.drive: np.concatenate(drives)} if self.drive else {}
        sweep = recover_phase(data.x, self.shape, **beside)
        self.phase, self.kept, self.curves = self.sign * sweep.phase, sweep.kept, {}
        self.uncertainty = sweep.uncertainty if self.sign > 0 else sweep.uncertainty.mirrored()
        fitted, left_out = sweep.signal != "none", np.count_nonzero(~sweep.kept)
        self.notes.warn(
            CodedWarning("fitted-phase" if fitted else "phase-averaged", sweep.ambiguity)
        )
        if left_out:
            self.notes.warn(
                CodedWarning(
                    "sweep-dropped-samples",
                    f"The sweep does not explain {left_out:,} of the {len(data):,} samples, such "
                    "as those in a flyback or at a turn. They were left out.",
                )
            )
        if not fitted:
            return
        source = "the monitor" if self.drive == "monitor" else f"the running {sweep.signal}"
        form = "a function of the piezo's voltage" if self.drive == "piezo" else f"a {sweep.shape}"
        self.notes.understood.append(
            f"Phase fitted to {source}: {form} over {sweep.span:.2f} rad, χ²/dof "
            f"{sweep.misfit:.2f}."
        )
        step = len(data) // _POINTS_SHOWN + 1
        shown = np.where(self.kept, self.phase, np.nan)[::step].round(3), data.x[::step]
        self.curves = {"sweep": np.array(shown).tolist()}

    def apply(self, run: Run) -> Iterator[Chunk]:
        for chunk, place in zip(run.chunks(), self.places[run.name], strict=True):
            kept, uncertainty = self.kept[place], chunk.origin.uncertainty.for_new_phases()
            for own in zip(self.uncertainty.nuisances, self.uncertainty.shares, strict=True):
                uncertainty = uncertainty.adding(*own)
            if kept.any():
                swept = replace(chunk, x=chunk.x[kept], phase=self.phase[place][kept], drive=None)
                yield swept.uncertain(uncertainty, curves=chunk.origin.curves | self.curves)
