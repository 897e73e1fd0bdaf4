"""From names and patterns to files."""

import glob
import os
import re
from pathlib import Path

from gpuhct.errors import InputError
from gpuhct.hints import Paths


def natural(name: str) -> list:
    """A sort key that puts run2 before run10, and 0.15 before 0.2."""
    pieces = re.split(r"(\d+(?:\.\d+)?)", name)
    return [float(piece) if i % 2 else piece for i, piece in enumerate(pieces)]


def expand(paths: Paths) -> list[Path]:
    """The files that some names or patterns give, in natural order."""
    found: list[Path] = []
    for item in [paths] if isinstance(paths, str | os.PathLike) else paths:
        name = os.path.expanduser(os.fspath(item))  # noqa: PTH111
        matches = [name] if Path(name).exists() else glob.glob(name)  # noqa: PTH207
        if not matches:
            raise InputError(f"{name}: there is no such file.")
        found += map(Path, matches)
    if not found:
        raise InputError("No files were given.")
    seen: dict[Path, Path] = {}
    for path in found:
        if not path.is_file():
            raise InputError(
                f"{path} is not a file. For a folder, name its files, as in {path / '*.csv'}."
            )
        if seen.setdefault(path.resolve(), path) is not path:
            raise InputError(f"{path} is given twice, and would be counted twice. Leave one out.")
    return sorted(found, key=lambda path: natural(str(path)))
