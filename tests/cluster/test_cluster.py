"""Real Dask workers, and real processes that are killed."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest

import gpuhct
from gpuhct import states
from gpuhct.api import pipeline
from gpuhct.api.executor import Executor
from gpuhct.cluster import workers
from gpuhct.cluster.checkpoint import Checkpoint
from gpuhct.errors import Terminated
from gpuhct.formats import parts
from gpuhct.likelihood.fit import Search
from gpuhct.patterns import linear
from gpuhct.patterns.options import Options
from gpuhct.storage import store
from tests.oracles import same

pytestmark = pytest.mark.slow
FLAGS = "run*.h5", "--dim", "48", "--precision", "double"


@pytest.fixture
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for i in range(12):
        gpuhct.save_data(
            gpuhct.simulate(states.cat(30, 2j), phases=96, shots=100, seed=i), f"run{i}.h5"
        )
    return gpuhct.reconstruct(gpuhct.load("run*.h5"), 48, precision="double")


class Kill(distributed.WorkerPlugin):
    """Kills the first worker that starts a task of each kind."""

    def __init__(self, folder):
        self.folder = folder

    def transition(self, key, start, finish, **_):
        kind = str(key).strip("_").partition("-")[0]
        if finish == "executing" and kind in ("reduce", "contract"):
            try:
                (self.folder / f"killed-in-{kind}").touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)


def test_two_workers_and_a_death_in_each_stage(expected, cli, tmp_path):
    with workers.local(2, "cpu") as client:
        processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
        listening = {
            c.laddr.ip
            for process in processes
            for c in process.net_connections()
            if c.status == "LISTEN"
        }
        assert (len(processes), listening) == (3, {"127.0.0.1"})
        same(
            gpuhct.reconstruct(gpuhct.load("run*.h5"), 48, precision="double", client=client),
            expected,
        )
        assert (
            cli("reconstruct", *FLAGS, "--scheduler", client.scheduler.address, "-o", "r.h5")[0]
            == 0
        )
        same(gpuhct.load_result("r.h5"), expected)
        with pytest.raises(gpuhct.InputError, match=r"run0\.h5 records"):
            gpuhct.reconstruct("run0.h5", 4, vacuum_variance=1, client=client)
        client.register_plugin(Kill(tmp_path))
        same(gpuhct.reconstruct("run*.h5", 48, precision="double", client=client), expected)
    assert len(list(tmp_path.glob("killed-in-*"))) == 2


def start(*words, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "gpuhct", *words],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def test_a_local_cluster_from_the_command_line(expected):
    process = start("reconstruct", *FLAGS, "--workers", "2", "-o", "r.h5")
    assert "Traceback" not in process.communicate()[1]
    same(gpuhct.load_result("r.h5"), expected)


def test_one_worker_for_each_gpu(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "GPU-a, MIG-b,3")
    for count, names in (
        (0, ["GPU-a", "MIG-b", "3"]),
        (8, ["GPU-a", "MIG-b", "3"]),
        (1, ["GPU-a"]),
    ):
        assert [
            env["CUDA_VISIBLE_DEVICES"] for env in workers.worker_environments(count, 3)
        ] == names


def test_local_workers_take_the_device_that_was_asked_for_and_the_parent_none(
    emulator, monkeypatch
):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "GPU-a,GPU-b")
    assert [env["CUDA_VISIBLE_DEVICES"] for env in workers.worker_environments(0, 2, 1)] == [
        "GPU-b"
    ]
    assert Executor(own_workers=True).on_the_workers(Options(3, device=1)).device is None
    emulator.count = 2
    assert (workers._gpus("auto"), emulator.launched) == (2, set())


def test_the_client_receives_one_grid(expected, monkeypatch):
    received, restore = [], parts.restore
    monkeypatch.setattr(parts, "restore", lambda *a, **k: received.append(1) or restore(*a, **k))
    with workers.local(2, "cpu") as client:
        found = gpuhct.reconstruct("run*.h5", 48, precision="double", blocks=3, client=client)
    same(found, gpuhct.reconstruct(gpuhct.load("run*.h5"), 48, precision="double", blocks=3))
    assert received == [1]


SAVING = "reconstruct", *FLAGS, "--stream", "--checkpoint-every", "0", "-o", "r.h5"


def saved():
    return {path.name: path.stat().st_mtime_ns for path in Path().glob("r.h5.checkpoint/[!.]*.h5")}


def start_and_wait_for_a_save(*words):
    before, process = saved(), start(*words)
    while process.poll() is None:
        try:
            if saved() != before:
                break
        except FileNotFoundError:  # It has finished, and is clearing up.
            break
        time.sleep(0.001)
    return process


@pytest.mark.study  # tests/api/test_resuming.py stops a run at every point.
def test_sigkill_at_random_moments(expected):
    rng, kills = np.random.default_rng(1), 0
    while not Path("r.h5").exists():
        process = start_and_wait_for_a_save(*SAVING)
        time.sleep(rng.uniform(0, 0.04 * 1.3**kills))
        process.kill()
        process.communicate()
        assert process.returncode in (0, -signal.SIGKILL)
        kills += 1
        for name in saved():
            store.read(Path("r.h5.checkpoint", name), "checkpoint")
    assert kills > 1
    same(gpuhct.load_result("r.h5"), expected)


def test_sigterm_saves_and_exits(expected):
    process = start_and_wait_for_a_save(*SAVING)
    process.terminate()
    assert "resumes" in process.communicate()[1]
    assert (process.returncode, Path("r.h5").exists()) == (143, False)
    assert "Resuming" in start(*SAVING).communicate()[1]
    same(gpuhct.load_result("r.h5"), expected)
    assert not Path("r.h5.checkpoint").exists()


def test_a_rerun_repeats_nothing_that_was_saved(expected, cli, monkeypatch):
    work, add, run = [], linear.add, linear.Problem.run

    def counted(function, name):
        def step(*arguments):
            if name == "band" and arguments[0].options.precision != "double":
                return function(*arguments)  # The figures' own, after the result is written.
            work.append((name, arguments[-1] if name == "band" else float(arguments[1].x[0])))
            signal.raise_signal(signal.SIGTERM)
            return function(*arguments)

        return step

    monkeypatch.setattr(linear, "add", counted(add, "chunk"))
    monkeypatch.setattr(linear.Problem, "run", counted(run, "band"))
    statuses = [cli(*SAVING)[0] for _ in range(14)]
    assert statuses == [143] * 13 + [0]
    assert len(work) == len(set(work)) == 13
    same(gpuhct.load_result("r.h5"), expected)


def test_maximum_likelihood_resumes(expected, tmp_path):
    data, checkpoint = gpuhct.load("run0.h5"), Checkpoint(tmp_path / "c", "job", interval=0)
    first = pipeline.likelihood_estimate(data, Search(16), Executor(None, checkpoint))
    assert (
        pipeline.likelihood_estimate(data, Search(16), Executor(None, checkpoint)).iterations
        == 0
        < first.iterations
    )
    assert Checkpoint(tmp_path / "c", "another job").load("state") is None
    with pytest.raises(Terminated):
        checkpoint.stop()


def test_a_full_disk_leaves_the_old_output(expected):
    Path("r.h5").write_text("old")
    command = "reconstruct", *FLAGS, "-o", "r.h5", "--overwrite"
    start("reconstruct", *FLAGS).communicate()  # Compiles now, since the cache cannot grow below.
    process = start(
        *command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
    )
    message = process.communicate()[1]
    assert process.returncode == 1
    assert "Nothing was written" in message
    assert "Traceback" not in message
    assert (Path("r.h5").read_text(), list(Path().glob(".*"))) == ("old", [])
    start(*command).communicate()
    same(gpuhct.load_result("r.h5"), expected)
