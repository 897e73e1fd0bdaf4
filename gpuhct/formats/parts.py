"""Parts: spread grids on disk, to be merged later."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from gpuhct.backends.protocol import Backend
from gpuhct.data.record import Probe, Record, Sums
from gpuhct.errors import code_of, with_codes
from gpuhct.hints import PathLike
from gpuhct.patterns.grid import Grid, Tally
from gpuhct.patterns.layout import Band, Layout
from gpuhct.patterns.options import Options
from gpuhct.patterns.part import GRID_OPTIONS, Part
from gpuhct.storage import store
from gpuhct.storage.paths import natural


def contents(part: Part) -> tuple[dict[str, Any], dict[str, Any]]:
    """A part as metadata and host arrays."""
    grid = part.grid
    meta = {
        "options": {name: getattr(part.options, name) for name in GRID_OPTIONS},
        "layout": asdict(grid.layout),
        "tally": asdict(grid.tally),
        "warning_codes": [code_of(note) for note in grid.tally.notes],
        "sources": part.sources,
    }
    arrays = {"angles": grid.angles, "counts": grid.counts, "first": grid.first}
    for name, array in (("near", grid.near), ("far", grid.far)):
        arrays[name] = None if array is None else grid.backend.to_host(array[: grid.rows])
    if record := part.record:
        sums, probe = record.sums, record.probe
        facts = {
            name: value for name, value in vars(record).items() if name not in ("sums", "probe")
        }
        meta["record"] = facts | {"stride": probe.stride, "seen": probe.seen}
        arrays |= {"cells": sums.cells, "sums": sums.table}
        arrays |= {"probe_phase": probe.phase, "probe_x": probe.x}
    return meta, arrays


def _record(meta: dict[str, Any], arrays: dict[str, Any]) -> Record | None:
    if "record" not in meta:
        return None
    facts = dict(meta["record"])
    probe = Probe(arrays["probe_phase"], arrays["probe_x"], facts.pop("stride"), facts.pop("seen"))
    return Record(Sums(arrays["cells"], arrays["sums"]), probe, **facts)


def restore(
    meta: dict[str, Any], arrays: dict[str, Any], backend: Backend, /, **choices: Any
) -> Part:
    """The stored layout is used as it is, so a part outlives changes to how one is chosen."""
    bands = {
        name: meta["layout"][name] and Band(**meta["layout"][name]) for name in ("mean", "square")
    }
    options = Options(**choices | meta["options"])
    with backend.active():
        grid = Grid(backend, Layout(**meta["layout"] | bands), options.dim)
        grid.near = backend.asarray(arrays["near"])
        grid.far = None if arrays.get("far") is None else backend.asarray(arrays["far"])
    grid.tally, grid.angles = Tally(**meta["tally"]), arrays.get("angles")
    grid.tally.notes = with_codes(grid.tally.notes, meta.get("warning_codes"))
    grid.counts, grid.first = arrays["counts"].copy(), arrays["first"].copy()
    return Part(grid, options, list(meta["sources"]), _record(meta, arrays))


def save(part: Part, path: PathLike, overwrite: bool) -> None:
    store.write(path, "part", *contents(part), overwrite)


def merged(paths: Sequence[PathLike], **choices: Any) -> Part:
    """The sum of some part files. `choices` are the options that do not shape the grid.

    They are added in the order of their sources, so the order given changes nothing.
    """

    def place(path: PathLike) -> list:
        sources = store.read(path, "part", arrays=False, verify=False)[0]["sources"]
        return [(natural(source["name"]), source["fingerprint"]) for source in sources]

    backend, ordered = Options(1, **choices).engine(), sorted(paths, key=place)
    total = restore(*store.read(ordered[0], "part"), backend, **choices)
    for path in ordered[1:]:
        total.merge(restore(*store.read(path, "part"), backend), os.fspath(path))
    return total
