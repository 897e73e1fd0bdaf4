"""Chunks, merges and parts give the one-pass result."""

import gc
import itertools
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuhct
from gpuhct import Accumulator, Quadratures, resources
from gpuhct.readers import fields
from gpuhct.readers.containers import streams
from tests import oracles
from tests.oracles import same

PHASES = {
    "stepped": np.repeat(
        np.arange(14) * np.pi / 7, np.random.default_rng(0).integers(150, 250, 14)
    ),
    "cycled": np.tile(np.arange(12) * np.pi / 6, 200),
    "random": np.random.default_rng(1).uniform(0, 7, 2500),
    "uneven sweep": 4.2 * np.linspace(0, 1, 2500) ** 1.3,
}


def record(kind):
    x = np.cos(PHASES[kind]) + np.random.default_rng(1).normal(0, 0.6, PHASES[kind].size)
    x[1000] = 77
    return Quadratures(PHASES[kind], x, vacuum_variance=0.25)


def pieces(data, cuts):
    return [
        Quadratures(p, x, vacuum_variance=0.25)
        for p, x in zip(np.split(data.phase, cuts), np.split(data.x, cuts), strict=True)
    ]


@pytest.mark.parametrize("blocks", [None, 3])
@pytest.mark.parametrize("kind", PHASES)
def test_chunks_and_merges(backend, kind, blocks):
    options, data = {"blocks": blocks, "precision": "double", "backend": backend}, record(kind)
    whole, chunks = gpuhct.reconstruct(data, 5, **options), pieces(data, [7, 500, 1801])
    streamed, merged = Accumulator(5, **options), Accumulator(5, **options)
    for chunk in chunks:
        streamed.add(chunk)
        merged.merge(Accumulator(5, **options).add(chunk))
        if streamed.samples == 500:
            same(streamed.reconstruct(), merged.reconstruct())
    same(streamed.reconstruct(), whole)
    same(pickle.loads(pickle.dumps(merged)).reconstruct(), whole)


@oracles.quick
@given(st.sampled_from(list(PHASES)), st.sets(st.integers(1, 2000), max_size=4), st.randoms())
def test_any_cuts_in_any_order(kind, cuts, random):
    chunks, total = pieces(record(kind), sorted(cuts)), Accumulator(4, precision="double")
    random.shuffle(chunks)
    for chunk in chunks:
        total.merge(Accumulator(4, precision="double").add(chunk))
    same(total.reconstruct(), gpuhct.reconstruct(record(kind), 4, precision="double"))


@pytest.mark.parametrize("suffix", ["csv", "h5", "npy"])
def test_files_stream(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(fields, "CHUNK_VALUES", 600)
    monkeypatch.setattr(streams, "BLOCK", 9000)
    data, path = record("stepped"), tmp_path / f"a.{suffix}"
    np.save(path, np.c_[data.phase, data.x]) if suffix == "npy" else gpuhct.save_data(data, path)
    options = {"precision": "double", "blocks": 4}
    same(
        gpuhct.reconstruct(path, 5, vacuum_variance=0.25, stream=True, **options),
        gpuhct.reconstruct(data, 5, **options),
    )
    total = Accumulator(5, **options).add_files(path, vacuum_variance=0.25)
    with pytest.raises(ValueError, match="twice"):
        total.add_files(path, vacuum_variance=0.25)
    assert total.samples == len(data)


@pytest.mark.parametrize("flags", [(), ("--blocks", 3)])
def test_parts_merge_in_any_order(cli, flags):
    for i, chunk in enumerate(pieces(record("stepped"), [700, 1500])):
        gpuhct.save_data(chunk, f"run{i + 9}.h5")
    flags = ("--dim", 5, "--precision", "double", *flags)
    assert cli("reconstruct", "run*.h5", *flags, "-o", "whole.h5")[0] == 0
    for order in itertools.permutations("abc"):
        for share, name in enumerate(order, 1):
            assert (
                cli(
                    "reduce",
                    "run*.h5",
                    *flags,
                    "--share",
                    f"{share}/3",
                    "-o",
                    f"part-{name}.h5",
                    "--overwrite",
                )[0]
                == 0
            )
        assert cli("reconstruct", "part*.h5", "-o", "merged.h5", "--overwrite")[0] == 0
        same(gpuhct.load_result("merged.h5"), gpuhct.load_result("whole.h5"))


def test_bad_parts_are_refused_by_name(cli):
    for name, chunk in zip("ab", pieces(record("cycled"), [1200]), strict=True):
        gpuhct.save_data(chunk, f"{name}.h5")
    shutil.copy("a.h5", "copy.h5")
    for source, name, dim in (("a", "good", 4), ("b", "other", 5), ("copy", "repeat", 4)):
        cli("reduce", f"{source}.h5", "--dim", dim, "-o", f"{name}.h5")
    Path("cut.h5").write_bytes(Path("good.h5").read_bytes()[:-50])
    causes = {
        "other.h5": "other settings (dim is 5, not 4)",
        "repeat.h5": "twice",
        "cut.h5": "truncated",
        "good.h5": "twice",
        "b.h5": "gpuhct-data file",
    }
    for name, cause in causes.items():
        status, _, err = cli("reconstruct", "good.h5", name)
        assert status == 1
        assert name in err
        assert cause in err
    assert "dim 4, not 6" in cli("reconstruct", "good.h5", "--dim", 6)[2]


def test_an_accumulator_is_not_counted_twice():
    a = Accumulator(3).add(record("cycled"))
    total = Accumulator(3).merge(a)
    with pytest.raises(ValueError, match="twice"):
        total.merge(a)
    with pytest.raises(ValueError, match="no samples"):
        Accumulator(3).reconstruct()


def test_limits_come_from_the_cgroup_and_the_affinity(tmp_path, monkeypatch):
    files = {
        "self": "4:memory:/old\n0::/job/step\n",
        "job/step/memory.max": "max",
        "job/memory.max": "1000",
        "job/memory.current": "400",
        "job/memory.stat": "anon 300\ninactive_file 100\n",
        "memory/old/memory.limit_in_bytes": "5000",
        "memory/old/memory.usage_in_bytes": "1000",
        "memory/old/memory.stat": "total_inactive_file 0\n",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert list(resources.cgroup_headroom(tmp_path / "self", tmp_path)) == [4000, 700]
    monkeypatch.delenv("GPUHCT_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {1, 5, 9})
    assert resources.threads() == 3


def test_a_streamed_file_is_freed_without_the_garbage_collector(tmp_path):
    def chunks_held():
        return sum(isinstance(each, fields.Chunk) for each in gc.get_objects())

    data = record("stepped")
    np.save(path := tmp_path / "run.npy", np.c_[data.phase, data.x])
    gc.collect()
    gc.disable()
    try:
        before = chunks_held()
        Accumulator(4).add_files(path, vacuum_variance=0.25)
        assert chunks_held() == before
    finally:
        gc.enable()
