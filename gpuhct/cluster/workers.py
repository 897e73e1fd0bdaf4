"""Work on Dask workers: files reduce there, and bands of diagonals contract there."""

import logging
import os
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gpuhct import backends, progress, resources
from gpuhct.backends.cuda import devices
from gpuhct.backends.protocol import Backend, spans
from gpuhct.errors import InputError
from gpuhct.formats import parts
from gpuhct.patterns.contraction import Task
from gpuhct.patterns.linear import Problem
from gpuhct.patterns.options import Options
from gpuhct.patterns.part import Part
from gpuhct.readers.source import Source
from gpuhct.storage.saving import Contents, Saving

_ATTEMPTS = 3


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "Dask is not installed. Install gpuhct with: pip install '.[cluster]'."
        ) from error
    return distributed


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        client = _distributed().Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check that it runs."
        ) from error
    with client:
        yield client


def worker_environments(count: int | None, gpus: int) -> list[dict[str, str]]:
    """One worker for each GPU, up to `count`. With no GPU, `count` workers that share the cores."""
    count = min(count or gpus, gpus) if gpus else count or resources.threads()
    shared = {"GPUHCT_THREADS": str(max(resources.threads() // count, 1))}
    if not gpus:
        return [shared] * count
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",") if visible else map(str, range(gpus))
    return [shared | {"CUDA_VISIBLE_DEVICES": name.strip()} for name in names][:count]


@contextmanager
def local(count: int | None, backend: str) -> Iterator[Any]:
    """A client of a cluster on loopback. Workers are spawned: CUDA does not survive a fork."""
    distributed = _distributed()
    import dask

    gpus = devices.count() if backends.select(backend).name.startswith("cuda") else 0
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    workers = {
        i: {
            "cls": distributed.Nanny,
            "options": private
            | {"nthreads": 1, "memory_limit": 0, "env": env, "silence_logs": logging.ERROR},
        }
        for i, env in enumerate(worker_environments(count, gpus))
    }
    scheduler = {"cls": distributed.Scheduler, "options": private | {"port": 0}}
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}),
        distributed.SpecCluster(workers, scheduler, silence_logs=logging.ERROR) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(len(workers))
        yield client


def size(client: Any) -> int:
    return max(len(client.nthreads()), 1)


def _backend_name(options: Options) -> str:
    return options.engine().name


def backend_name(client: Any, options: Options) -> str:
    """The back end that a worker chooses. Any reason why it cannot run is raised here, early."""
    return client.submit(_backend_name, options, pure=False).result()


def reduce(
    client: Any,
    work: Callable[[list[Source]], Contents],
    total: Part,
    sources: list[Source],
    checkpoint: Saving,
) -> Part:
    """Groups of files are merged in their own order, so the result is that of one pass."""
    done = 0
    if saved := checkpoint.load("merged"):
        done, total = (
            saved[0]["files"],
            parts.restore(*saved, total.grid.backend, **vars(total.options)),
        )
    rest = [replace(source, path=source.path.absolute()) for source in sources[done:]]
    groups = [rest[span] for span in spans(len(rest), -(-len(rest) // (4 * size(client))))]
    futures = [
        client.submit(work, group, key=f"reduce-{uuid.uuid4().hex}", priority=-i)
        for i, group in enumerate(groups)
    ]

    def state() -> tuple[dict, dict]:
        meta, arrays = parts.contents(total)
        return meta | {"files": done}, arrays

    with (
        checkpoint.deferring(),
        progress.task("Reducing files on the workers", len(rest)) as advance,
    ):
        for group in groups:
            while not futures[0].done():
                checkpoint.tick("merged", state)
                with suppress(TimeoutError):  # Briefly, so that a request to stop is seen.
                    futures[0].exception(timeout=1)
            meta, arrays = futures.pop(0).result()
            total.merge(parts.restore(meta, arrays, total.grid.backend), str(group[0].path))
            done += len(group)
            advance(len(group))
            checkpoint.tick("merged", state)
    return total


def _contract(problem: Problem, options: Options, task: Task) -> np.ndarray:
    backend = options.engine()
    with backend.active():
        return replace(problem, plan=replace(problem.plan, batch=backend.batch_bytes)).run(
            backend, task
        )


def execute(
    client: Any, options: Options, here: Backend, problem: Problem, tasks: list[Task]
) -> Iterator[tuple[Task, np.ndarray]]:
    """A `checkpoint.Executor`, given its first two arguments."""
    pending = set(tasks)
    with progress.task("Contracting on the workers", len(tasks)) as advance:
        # Dask reruns a dead worker's tasks, but cannot remake scattered data that died with it.
        for _ in range(_ATTEMPTS):
            if not pending:
                return
            (shared,) = client.scatter([problem], hash=False)
            futures = {
                client.submit(_contract, shared, options, task, pure=False): task
                for task in pending
            }
            for future in _distributed().as_completed(list(futures), loop=client.loop):
                task = futures.pop(future)
                try:
                    band = future.result()
                except CancelledError:
                    continue
                pending.remove(task)
                advance()
                yield task, band
    if pending:
        raise OSError("The Dask workers keep dying. Check their logs and their memory limits.")
