"""Cells far from a spreadsheet's table.

The library lays out the whole rectangle around a sheet's cells, so one note in a far corner would
take minutes, or more memory than there is.
"""

import io
import re
import zipfile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpuhct import resources
from gpuhct.errors import CodedWarning, InputError

LARGEST_AREA = 200_000  # Cells. A smaller rectangle is read quickly, however empty it is.
SPARSEST = 10  # A larger one may have so many places for each cell that holds something.
_FAR = (1000, 100)  # The empty rows, and the empty columns, that set a cell apart.
_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?s:.*?)</(?:\w+:)?c>')
_PLACE = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*)?/?>")


def too_sparse(path: Path, rows: int, columns: int) -> InputError:
    return InputError(
        f"{path} has cells as far out as row {rows:,} and column {columns:,}, far from its table. "
        "Delete them, or save the table alone as CSV."
    )


def without_far_cells(path: Path) -> tuple[BinaryIO, tuple[CodedWarning, ...]]:
    """The file, or for .xlsx a copy that lacks such cells. In other formats they are refused."""
    if not zipfile.is_zipfile(path):
        return path.open("rb"), ()
    changed: dict[str, bytes] = {}
    names = []
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        resources.require(8 * size, f"Reading {path}", "Save it as CSV, which streams.")
        for member in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                sheet, far = _trimmed(path, archive.read(member))
                changed |= {member: sheet} if far else {}
                names += far
            elif re.fullmatch(r"xl/worksheets/[^/]+\.bin", member):
                _check_binary(path, archive.read(member))
            elif member == "content.xml":
                _check_open_document(path, archive.read(member))
        if not changed:
            return path.open("rb"), ()
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as trimmed:
            for member in archive.namelist():
                trimmed.writestr(member, changed.get(member) or archive.read(member))
    copy.seek(0)
    text = (
        f"{path}: {len(names)} cell(s) far from the table were left out, such as {names[0]}. If "
        "they belong to it, move them. Otherwise delete them."
    )
    return copy, (CodedWarning("far-cells", text),)


def _is_sparse(rows: int, columns: int, cells: int) -> bool:
    return rows * columns > max(LARGEST_AREA, SPARSEST * cells)


def _trimmed(path: Path, sheet: bytes) -> tuple[bytes, list[str]]:
    """An .xlsx sheet without the few cells that lie beyond a wide gap, and their names."""
    places = _PLACE.findall(sheet)
    if not places:
        return sheet, []
    letters, digits = zip(*places, strict=True)
    numbers = {name: _column_number(name) for name in set(letters)}
    indices = np.array([list(map(int, digits)), [numbers[name] for name in letters]])
    last_row, last_column = indices.max(axis=1)
    if not _is_sparse(last_row, last_column, len(places)):
        return sheet, []
    far = np.zeros(len(places), bool)
    for index, gap in zip(indices, _FAR, strict=True):
        used = np.unique(index)
        beyond = used[1:][(np.diff(used) > gap) & (used[1:] > np.quantile(index, 0.9))]
        far |= index >= beyond.min(initial=index.max() + 1)
    rows, columns = indices[:, ~far].max(axis=1)
    if _is_sparse(rows, columns, len(places)):
        raise too_sparse(path, last_row, last_column)
    gone = {places[k] for k in np.flatnonzero(far)}
    sheet = _CELL.sub(lambda cell: b"" if cell.groups() in gone else cell[0], sheet)
    return re.sub(rb"<(\w+:)?dimension [^>]*>", b"", sheet), sorted(
        b"".join(each).decode() for each in gone
    )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _check_binary(path: Path, sheet: bytes) -> None:
    """An .xlsb sheet starts with its first and last row and column. A cell takes over 8 bytes."""
    if (at := sheet.find(b"\x94\x01\x10", 0, 400)) >= 0:
        _, rows, _, columns = np.frombuffer(sheet, "<u4", 4, at + 3).astype(int) + 1
        if _is_sparse(rows, columns, len(sheet) // 8):
            raise too_sparse(path, rows, columns)


def _check_open_document(path: Path, content: bytes) -> None:
    """Its rows and cells have no addresses, but may each be repeated."""
    row = column = last_row = last_column = cells = 0
    for kind, attributes in [*_ODS_TAG.findall(content), (b"table", b"")]:
        repeated = re.search(rb'-repeated="(\d+)"', attributes)
        count = int(repeated[1]) if repeated else 1
        if kind == b"table":
            if _is_sparse(last_row, last_column, cells):
                raise too_sparse(path, last_row, last_column)
            row = last_row = last_column = cells = 0
        elif kind == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in attributes:
                last_row, last_column, cells = row, max(last_column, column), cells + 1
