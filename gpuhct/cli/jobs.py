"""Carrying out `reconstruct` and `reduce`: checking flags, choosing a route, writing outputs."""

import math
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpuhct import checks, errors, resources
from gpuhct.cli.console import say
from gpuhct.cli.options import EstimatorFlags, MachineFlags, MethodFlags, OutputFlags, ReadingFlags
from gpuhct.cluster import manifest, running, streaming, workers
from gpuhct.cluster.checkpoint import Checkpoint
from gpuhct.data import Data
from gpuhct.data.calibration import electronic_efficiency
from gpuhct.errors import InputError
from gpuhct.estimators import dimension
from gpuhct.estimators.options import Options
from gpuhct.estimators.results import Estimate
from gpuhct.io import atomic, loading, names, parts, results, store, targets
from gpuhct.io.tables import Reading
from gpuhct.report import analysis, summary
from gpuhct.version import __version__

_STREAM_FROM = 1 << 30  # Bytes of input.
_LINES_SHOWN = 12


@dataclass
class Job:
    files: list[str]
    reading: ReadingFlags
    estimator: EstimatorFlags
    machine: MachineFlags

    @property
    def dim(self) -> int | None:
        """None for auto."""
        text = self.estimator.dim
        return None if text == "auto" else checks.dimension(int(text) if text.isdecimal() else text)

    @property
    def efficiency(self) -> float:
        optical, clearance = self.estimator.efficiency, self.estimator.clearance
        return checks.efficiency(1.0 if optical is None else optical) * (
            1 if clearance is None else electronic_efficiency(clearance)
        )

    @property
    def engine(self) -> dict[str, Any]:
        return {"backend": self.machine.backend, "device": self.machine.device}

    def options(self, dim: int, **more: Any) -> Options:
        flags = self.estimator
        given: dict[str, Any] = {
            "blocks": flags.blocks,
            "errors": flags.errors,
            "max_offset": flags.max_offset,
            "precision": flags.precision or "single",
        }
        return Options(
            dim,
            efficiency=self.efficiency,
            max_memory=self.machine.max_memory,
            **given | self.engine | more,
        )

    @contextmanager
    def running(self, output: Path | None, *more: Any) -> Iterator[tuple[Any, Checkpoint]]:
        """A Dask client if one was asked for, and a checkpoint that is cleared on success."""
        machine = self.machine
        if machine.scheduler and machine.workers is not None:
            raise InputError(
                "--scheduler joins a cluster and --workers starts one. Give one of them."
            )
        read = names.expand(self.files) + (
            names.expand(self.reading.vacuum) if self.reading.vacuum else []
        )
        read += [Path(p) for p in [self.reading.phases] if p and len(p) < 250 and Path(p).is_file()]
        stamps = [(path.resolve(), path.stat().st_size, path.stat().st_mtime_ns) for path in read]
        folder = machine.checkpoint or (output and output.with_name(f"{output.name}.checkpoint"))
        if folder and not folder.is_dir():
            atomic.check_target(folder, overwrite=False)
        checkpoint = Checkpoint(
            folder,
            repr((__version__, stamps, self.reading, self.estimator, more)),
            machine.checkpoint_every,
        )
        with ExitStack() as stack:
            client = None
            if machine.scheduler:
                client = stack.enter_context(workers.connected(machine.scheduler))
            elif machine.workers is not None:
                client = stack.enter_context(workers.local(machine.workers, machine.backend))
            stack.callback(
                signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, checkpoint.stop)
            )
            yield client, checkpoint
        checkpoint.clear()

    def check_outputs(self, paths: list[Path], overwrite: bool) -> None:
        inputs = {
            path.resolve()
            for path in names.expand(self.files)
            + (names.expand(self.reading.vacuum) if self.reading.vacuum else [])
        }
        for path in paths:
            if (
                path.resolve() in inputs
                or [other.resolve() for other in paths].count(path.resolve()) > 1
            ):
                raise InputError(
                    f"{path} is also an input or another output of this command. Choose another "
                    "name."
                )
            atomic.check_target(path, overwrite)


def reduce(job: Job, output: Path, share: str | None, overwrite: bool) -> None:
    if job.dim is None:
        raise InputError("reduce needs --dim, since every part must have the same.")
    options = job.options(job.dim)
    job.check_outputs([output], overwrite)
    sources = manifest.share(loading.sources(job.files, Reading(**vars(job.reading))), share)
    with job.running(output, [source.path for source in sources]) as (client, checkpoint):
        part = running.reduce(sources, options, client, checkpoint)
        parts.save(part, output, overwrite)
    _say_understood(part.grid.tally.origin)
    errors.warn(part.grid.tally.notes)
    say(f"Wrote {output}: {part.grid.tally.samples:,.0f} samples from {len(sources)} file(s).")


def reconstruct(job: Job, method: MethodFlags, outputs: OutputFlags) -> None:
    _check_method(job, method)
    exports = outputs.export or []
    written = [path for path in (outputs.output, outputs.report, *exports) if path]
    job.check_outputs(written, outputs.overwrite)
    for path in exports:
        results.export_format(path)
    if outputs.output and outputs.output.suffix.lower() in (
        *results.EXPORTS,
        ".html",
        ".json",
        ".png",
        ".npy",
    ):
        raise InputError(
            f"-o writes HDF5, so {outputs.output} would mislead. Name it .h5, or use --export or "
            "--report."
        )
    target = None if outputs.target is None else targets.read(outputs.target)

    with job.running(outputs.output, method) as (client, checkpoint):
        result, data = _estimate(job, method, bool(outputs.bootstrap), client, checkpoint)
        if outputs.output:
            results.save(result, outputs.output, outputs.overwrite)
    for path in exports:
        results.export(result, path, outputs.overwrite)
    found = analysis.analyse(result, data, target, outputs.bootstrap, outputs.seed, **job.engine)
    if outputs.report:
        from gpuhct.report import page

        page.write(found, outputs.report, outputs.overwrite)
    print(
        summary.as_json(found) if outputs.json else summary.text(found, with_warnings=False),
        flush=True,
    )
    errors.warn(result.warnings)
    if written:
        say(f"Wrote {', '.join(map(str, written))}.")


def _check_method(job: Job, method: MethodFlags) -> None:
    """A flag that would have no effect is refused, so that nobody believes it had one."""
    checks.choice("--method", method.method, ("pattern", "maxlik"))
    if method.method == "pattern":
        job.options(job.dim or 1, bins=method.bins)
        unused: dict[str, Any] = {
            "rank": method.rank,
            "tol": method.tol,
            "max-iterations": method.max_iterations,
        }
    else:
        flags, machine = job.estimator, job.machine
        unused = {
            "blocks": flags.blocks,
            "max-offset": flags.max_offset,
            "precision": flags.precision,
            "stream": method.stream or None,
            "scheduler": machine.scheduler,
            "workers": machine.workers,
            "max-memory": machine.max_memory,
        }
    if given := [f"--{name}" for name, value in unused.items() if value is not None]:
        raise InputError(
            f"--method {method.method} does not take {', '.join(given)}. Leave that out."
        )


def _estimate(
    job: Job, method: MethodFlags, resampled: bool, client: Any, checkpoint: Checkpoint
) -> tuple[Estimate, Data | None]:
    """The result, and the data if they were held in memory."""
    paths, likely = names.expand(job.files), method.method == "maxlik"
    are_parts = any(store.kind_of(path) == "part" for path in paths)
    needs_samples = likely or resampled or method.bins is not None or bool(job.reading.sweep)
    if needs_samples and (are_parts or method.stream):
        raise InputError(
            "--method maxlik, --bootstrap, --bins and --sweep need the samples in memory, so they "
            "work with neither parts nor --stream."
        )
    if are_parts:
        part = _merged(job, paths, method.balance_phases, client)
        _say_understood(part.grid.tally.origin)
        return running.reconstruct(part, replace(part.options, **job.engine), client, checkpoint)[
            0
        ], None

    sources = loading.sources(paths, Reading(**vars(job.reading)))
    large = sum(path.stat().st_size for path in paths) > min(
        _STREAM_FROM, resources.free_memory() // 8
    )
    if not needs_samples and (method.stream or large or client is not None):
        dim = job.dim or dimension.choose(streaming.thinned(sources), job.efficiency, "cpu")
        options = job.options(dim, balance_phases=method.balance_phases)
        part = running.reduce(sources, options, client, checkpoint)
        _say_understood(part.grid.tally.origin)
        return running.reconstruct(part, options, client, checkpoint)[0], None

    data = loading.load(sources)
    _say_understood(list(data.origin.understood))
    dim = job.dim or dimension.choose(data, job.efficiency, **job.engine)
    if not likely:
        options = job.options(dim, bins=method.bins, balance_phases=method.balance_phases)
        return running.reconstruct([data], options, client, checkpoint)[0], data
    if method.bins is not None:
        if not hasattr(data, "bin"):
            raise InputError(
                "--bins is for samples, and these data are binned already. Leave it out."
            )
        data = data.bin(method.bins, **job.engine)
    limits = {
        name: value
        for name in ("rank", "tol", "max_iterations")
        if (value := getattr(method, name)) is not None
    }
    return running.maximum_likelihood(
        data, dim, checkpoint, efficiency=job.efficiency, **limits, **job.engine
    ), data


def _merged(job: Job, paths: list[Path], balance: bool, client: Any) -> parts.Part:
    if job.reading != ReadingFlags():
        raise InputError(
            "Parts were read when they were reduced. Give the units and the layout to reduce only."
        )
    here = running.on_this_side(Options(1, **job.engine), client)
    part = parts.merged(
        paths,
        balance_phases=balance,
        backend=here.backend,
        device=here.device,
        max_memory=job.machine.max_memory,
    )
    flags = job.estimator
    asked: dict[str, Any] = {
        "dim": job.dim,
        "blocks": flags.blocks,
        "max_offset": flags.max_offset,
        "precision": flags.precision,
        "errors": None if flags.errors else False,
    }
    if (flags.efficiency, flags.clearance) != (None, None) and not math.isclose(
        job.efficiency, part.options.efficiency
    ):
        asked["efficiency"] = job.efficiency
    for name, value in asked.items():
        if value is not None and value != getattr(part.options, name):
            raise InputError(
                f"{paths[0]} was reduced with {name} {getattr(part.options, name)}, not {value}. "
                "Leave that out, or reduce again."
            )
    return part


def _say_understood(lines: list[str]) -> None:
    if len(lines) > _LINES_SHOWN:
        lines = [
            *lines[:6],
            f"... and {len(lines) - 10} more, which the result and the report list.",
            *lines[-4:],
        ]
    for line in lines:
        say(line)
