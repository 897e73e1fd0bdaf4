"""Parts: spread grids on disk, to be merged later."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gpuhct.backends.protocol import Backend
from gpuhct.errors import InputError
from gpuhct.estimators.grid import Grid, Tally
from gpuhct.estimators.layout import Band, Layout
from gpuhct.estimators.options import Options
from gpuhct.io import names, store
from gpuhct.io.atomic import PathLike

# The options that shape the grid. The others may be chosen when parts are merged.
GRID_OPTIONS = ("dim", "blocks", "errors", "max_offset", "efficiency", "precision")


@dataclass
class Part:
    grid: Grid
    options: Options
    sources: list[dict[str, str]]  # The name and a fingerprint of everything that was added.

    @classmethod
    def empty(cls, options: Options) -> "Part":
        backend = options.engine()
        with backend.active():
            return cls(Grid(backend, Layout.of(options), options.dim), options, [])

    def merge(self, other: "Part", name: str) -> None:
        differences = [
            f"{option} is {getattr(other.options, option)}, not {getattr(self.options, option)}"
            for option in GRID_OPTIONS
            if getattr(other.options, option) != getattr(self.options, option)
        ]
        if differences or not other.grid.layout.matches(self.grid.layout):
            cause = ", ".join(differences) or "another release laid out its grid"
            raise InputError(
                f"{name} was made with other settings ({cause}). Reduce its data again."
            )
        for source in other.sources:
            self.refuse_repeat(source, name)
        with self.grid.backend.active():
            self.grid.merge(other.grid)
        self.sources += other.sources

    def refuse_repeat(self, source: dict[str, str], name: str) -> None:
        for held in self.sources:
            if held["fingerprint"] == source["fingerprint"]:
                raise InputError(
                    f"{name} would count {source['name']} twice: the same data came from "
                    f"{held['name']}. Leave one out."
                )


def file_source(path: PathLike) -> dict[str, str]:
    """A file is known by its content, so a renamed copy is still the same data."""
    with Path(path).open("rb") as file:
        return {
            "name": os.fspath(path),
            "fingerprint": hashlib.file_digest(file, "sha256").hexdigest(),
        }


def contents(part: Part) -> tuple[dict[str, Any], dict[str, Any]]:
    """A part as metadata and host arrays."""
    grid = part.grid
    meta = {
        "options": {name: getattr(part.options, name) for name in GRID_OPTIONS},
        "layout": asdict(grid.layout),
        "tally": asdict(grid.tally),
        "sources": part.sources,
    }
    arrays = {"angles": grid.angles, "counts": grid.counts, "first": grid.first}
    for name, array in (("near", grid.near), ("far", grid.far)):
        arrays[name] = None if array is None else grid.backend.to_host(array[: grid.rows])
    return meta, arrays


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
    grid.counts, grid.first = arrays["counts"].copy(), arrays["first"].copy()
    return Part(grid, options, list(meta["sources"]))


def save(part: Part, path: PathLike, overwrite: bool) -> None:
    store.write(path, "part", *contents(part), overwrite)


def merged(paths: Sequence[PathLike], **choices: Any) -> Part:
    """The sum of some part files. `choices` are the options that do not shape the grid.

    They are added in the order of their sources, so the order given changes nothing.
    """

    def place(path: PathLike) -> list:
        sources = store.read(path, "part", arrays=False, verify=False)[0]["sources"]
        return [(names.natural(source["name"]), source["fingerprint"]) for source in sources]

    backend, ordered = Options(1, **choices).engine(), sorted(paths, key=place)
    total = restore(*store.read(ordered[0], "part"), backend, **choices)
    for path in ordered[1:]:
        total.merge(restore(*store.read(path, "part"), backend), os.fspath(path))
    return total
