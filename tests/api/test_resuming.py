"""A command that is stopped at any point resumes, and leaves no old output beside a new one."""

import itertools
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import gpuhct
from gpuhct.cluster.checkpoint import Checkpoint
from gpuhct.likelihood.fit import Search
from gpuhct.report import page

OUTPUTS = "r.h5", "r.npz", "r.html"
JOB = """[[job]]
files = "run.h5"
dim = 3
bootstrap = 3
output = "r.h5"
export = "r.npz"
report = "r.html"
overwrite = true
"""
FLAGS = "run.h5 --dim 3 --bootstrap 3 -o r.h5 --export r.npz --report r.html"


def record(shots):
    data = gpuhct.simulate([0.6, 0.8], phases=3, shots=shots, seed=shots)
    gpuhct.save_data(data, "run.h5", overwrite=True)


def samples_in_the_outputs():
    readers = {
        "r.h5": lambda: gpuhct.load_result("r.h5").samples,
        "r.npz": lambda: json.loads(np.load("r.npz")["meta"].item())["samples"],
        "r.html": lambda: int(Path("r.html").read_text().split(" samples (")[0].split()[-1]),
    }
    return {name: read() for name, read in readers.items() if Path(name).exists()}


@pytest.fixture
def stopper(monkeypatch):
    """Sends SIGTERM at the `at`-th change to the disk or save, just before or just after it."""
    monkeypatch.setattr(page, "_pictures", lambda analysis: [])
    state = {"at": -1, "seen": 0}

    def point():
        state["seen"] += 1
        if state["seen"] == state["at"]:
            signal.raise_signal(signal.SIGTERM)

    def watched(function):
        def call(*arguments, **keywords):
            point()
            outcome = function(*arguments, **keywords)
            point()
            return outcome

        return call

    for owner, name in ((os, "link"), (Path, "replace"), (Path, "unlink"), (Checkpoint, "tick")):
        monkeypatch.setattr(owner, name, watched(getattr(owner, name)))

    def stop_at(count):
        state.update(at=count, seen=0)
        return lambda: state["seen"] >= count

    return stop_at


@pytest.mark.parametrize(
    ("line", "replaces"),
    [
        (f"reconstruct {FLAGS}", False),
        (f"reconstruct {FLAGS} --overwrite", True),
        ("batch jobs.toml", True),
        (f"reconstruct {FLAGS} --method maxlik --stream", False),
    ],
)
@pytest.mark.slow
def test_a_stop_at_every_point(cli, stopper, line, replaces):
    Path("jobs.toml").write_text(JOB)
    record(40)
    assert cli(*line.split())[0] == 0
    old = {name: Path(name).read_bytes() for name in OUTPUTS}
    record(50)
    for count in itertools.count(1):
        stopper(-1)
        for name, content in old.items():
            Path(name).write_bytes(content) if replaces else Path(name).unlink()
        reached = stopper(count)
        status = cli(*line.split())[0]
        if not reached():
            break
        assert len(set(samples_in_the_outputs().values())) <= 1, count
        if status:
            stopper(-1)
            assert (status, cli(*line.split())[0]) == (143, 0), count
        assert samples_in_the_outputs() == dict.fromkeys(OUTPUTS, 150), count
    assert count > 20
    assert not Path("r.h5.checkpoint").exists()


@pytest.mark.parametrize("command", ["reduce run.h5 --dim 3", "extract run.h5"])
def test_a_single_output_resumes_too(cli, stopper, command):
    record(40)
    for count in itertools.count(1):
        reached = stopper(count)
        status = cli(*command.split(), "-o", "out.h5")[0]
        if not reached():
            break
        stopper(-1)
        assert not status or cli(*command.split(), "-o", "out.h5")[0] == 0
        assert gpuhct.reconstruct("out.h5", 3).samples == 120
        Path("out.h5").unlink()
    assert count > 4


def test_a_bootstrap_goes_on_where_it_stopped(cli, monkeypatch):
    record(300)
    words = "reconstruct", "run.h5", "--dim", 3, "--method", "maxlik", "--bootstrap", 6, "--json"
    expected, again, fits = json.loads(cli(*words)[1]), Search.again, []

    def stopping(*arguments):
        fits.append(signal.raise_signal(signal.SIGTERM) if len(fits) == 3 else None)
        return again(*arguments)

    monkeypatch.setattr(Search, "again", stopping)
    assert cli(*words, "-o", "r.h5")[0] == 143
    resumed = json.loads(cli(*words, "-o", "r.h5")[1])
    assert len(fits) == 6
    assert resumed["intervals"] == expected["intervals"]
    assert all(error > 0 for error in resumed["population_errors"])
    assert len(resumed["population_errors"]) == 3


def test_a_file_that_took_the_place_of_our_own_is_not_replaced(cli, monkeypatch):
    record(40)
    monkeypatch.setattr(page, "_pictures", lambda analysis: signal.raise_signal(signal.SIGTERM))
    assert cli("reconstruct", *FLAGS.split())[0] == 143
    Path("r.h5").write_text("Someone else's.")
    status, _, err = cli("reconstruct", *FLAGS.split())
    assert (status, "r.h5 exists" in err, Path("r.h5").read_text()) == (1, True, "Someone else's.")


def test_a_manifest_knows_the_report_of_another_result(cli, monkeypatch):
    monkeypatch.setattr(page, "_pictures", lambda analysis: [])
    for shots, job in ((40, JOB), (50, JOB.replace('report = "r.html"\n', "")), (None, JOB)):
        Path("jobs.toml").write_text(job)
        if shots:
            record(shots)
        assert "1 done" in cli("batch", "jobs.toml")[2]
    assert samples_in_the_outputs() == dict.fromkeys(OUTPUTS, 150)
