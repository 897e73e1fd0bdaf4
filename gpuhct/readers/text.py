"""Delimited text, a block at a time. Arrow parses each block, and Python only those it refuses."""

import codecs
import gzip
import itertools
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import resources
from gpuhct.errors import InputError
from gpuhct.readers import names
from gpuhct.readers.dialect import COMMENT, SUMMARY, Head, sniff
from gpuhct.readers.tables import Chunk, Content, Histogram, Reading, Table
from gpuhct.storage import store

_BLOCK = 8 << 20
_MOST_THREADS = 8
_HEAD_LINES = 400
_ARROW_COLUMNS = 4096
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def blocks(path: Path) -> Iterator[bytes]:
    """Whole lines with LF endings, in an encoding that agrees with ASCII."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        data = file.read(_BLOCK)
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        even, odd = (data[i:400:2].count(0) for i in (0, 1))
        if not encoding and max(even, odd) > len(data[:400]) // 3 and min(even, odd) < 3:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        data, rest = data.removeprefix(codecs.BOM_UTF8), b""
        while data:
            data = decoder.decode(data).encode() if decoder else data
            cut = (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)
            if cut:
                yield _line_feeds(b"".join((rest, memoryview(data)[:cut])))
            rest, data = data[cut:] if cut else rest + data, file.read(_BLOCK)
        if rest := rest.rstrip(b"\x1a"):
            yield _line_feeds(rest + b"\n")


def _line_feeds(block: bytes) -> bytes:
    return (
        block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\r" in block
        else block
    )


def decode(line: bytes) -> str:
    """Numbers are ASCII in any code page, so a wrong guess can only garble a title."""
    try:
        return line.decode().replace("\ufeff", "")
    except UnicodeDecodeError:
        # Code pages 437 and 850, and Mac Roman, put the degree sign elsewhere.
        return re.sub(rb"(?<=[\d(\[])[\xf8\xa1]", b"\xb0", line).decode("cp1252", "replace")


def _lines(path: Path) -> Iterator[str]:
    for block in blocks(path):
        yield from (decode(match[0][:-1]) for match in re.finditer(rb"[^\n]*\n", block))


def read(path: Path, reading: Reading, listed: int | None) -> Content:
    """`listed` is how many phases the user gave for this file."""
    lines: list[str] = []
    for line in _lines(path):
        lines.append(line)
        # Read past a long preamble, but not far into a file of long lines.
        full = (
            len(lines) % _HEAD_LINES == 0 and re.match(r"\W*\d", line) and not COMMENT.match(line)
        )
        if full or len(lines) > 50 * _HEAD_LINES or (len(line) > 5000 and len(lines) > 20):
            break
    if any("\0" in line for line in lines[:5]):
        raise InputError(
            f"{path} is not text, nor a .npy, .npz, .mat or HDF5 file. Export it as one of those."
        )
    head = sniff(str(path), lines, reading)
    remarks = "\n".join(lines[: head.start])
    form = f"text split at {head.dialect}" if len(head.titles) > 1 else "text"
    content = Content(
        remarks=remarks, form=form + (f", data from line {head.start + 1}" if head.start else "")
    )
    content.vacuum_variance = store.labelled_variance(path, remarks)
    if reading.layout == "histogram":
        content.histogram = _histogram(path, head)
    elif reading.layout == "values" or _has_row_per_phase(path, head, lines, reading, listed):
        content.tables = _row_tables(path, head, reading.layout == "values")
    else:
        content.tables = [
            Table(
                str(path), head.titles, lambda: _chunks(path, head), text_columns=head.text_columns
            )
        ]
    return content


def _rows(path: Path, head: Head) -> Iterator[tuple[int, list[str]]]:
    for number, line in itertools.islice(enumerate(_lines(path), 1), head.start, None):
        fields = head.dialect.split(line)
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield number, fields


def _has_row_per_phase(
    path: Path, head: Head, lines: list[str], reading: Reading, listed: int | None
) -> bool:
    if reading.layout or len(head.titles) < 3 or (any(head.titles[1:]) and head.header):
        return reading.layout == "rows"
    if 0 in head.text_columns and names.phase_in(head.dialect.split(lines[head.start])[0]):
        return True
    count = sum(1 for _ in itertools.islice(_rows(path, head), (listed or 1) + 1))
    if count == listed == len(head.titles):
        raise InputError(
            f"{path} has {count} rows and {count} columns. Say which are the phases with layout "
            "(--layout)."
        )
    return count in (1, listed)


def _row_tables(path: Path, head: Head, joined: bool) -> list[Table]:
    """Each line as a column of its own, or all of them as one."""

    def chunk(number: int, fields: list[str]) -> Chunk:
        values = np.array([head.dialect.number(field) for field in fields])
        return Chunk([values], lambda row: f"{path}, line {number}, value {row + 1}")

    labelled = 0 in head.text_columns
    rows = [
        (fields[0] * labelled, chunk(number, fields[labelled:]))
        for number, fields in _rows(path, head)
    ]
    if joined:
        ends = np.cumsum([row.columns[0].size for _, row in rows])
        values = np.concatenate([row.columns[0] for _, row in rows])
        whole = Chunk(
            [values],
            lambda i: rows[np.searchsorted(ends, i, "right")][1].where(0).rpartition(",")[0],
        )
        return [Table(str(path), [""], lambda: iter([whole]))]
    return [Table(str(path), [""], lambda row=row: iter([row]), label) for label, row in rows]  # type: ignore[misc]


def _histogram(path: Path, head: Head) -> Histogram:
    """Bin centres along the first row, and phases down the first column."""
    rows = [
        fields
        for line in _lines(path)
        if sum(head.dialect.mask(fields := head.dialect.split(line))) > 2
    ]
    if len(rows) < 2 or len({len(row) for row in rows[1:]}) > 1:
        raise InputError(
            f"{path}: a histogram needs a row of bin centres, then equally long rows of a phase "
            "and its bins."
        )
    table = np.array([[head.dialect.number(field) for field in row] for row in rows[1:]])
    centres = np.array([head.dialect.number(field) for field in rows[0][1 - table.shape[1] :]])
    return Histogram(str(path), table[:, 1:], table[:, 0], rows[0][0], centres, False)


def _chunks(path: Path, head: Head) -> Iterator[Chunk]:
    """In order. A few blocks are parsed ahead, on threads, while the caller works on one."""
    line, threads = 0, min(resources.threads(), _MOST_THREADS)
    pending: deque[Future[Chunk]] = deque()

    def finished(left: int) -> Iterator[Chunk]:
        while len(pending) > left:
            if (chunk := pending.popleft().result()).columns[0].size:
                yield chunk

    with ThreadPoolExecutor(threads) as pool:
        for block in blocks(path):
            if line < head.start:
                *skipped, block = block.split(b"\n", head.start - line)
                line += len(skipped)
            pending.append(pool.submit(_parsed, block, head, str(path), line))
            line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))
            yield from finished(threads)
        yield from finished(0)


def _parsed(block: bytes, head: Head, name: str, first_line: int) -> Chunk:
    if head.summed and _has_summary(block):
        return _by_python(block, head, name, first_line)
    return (
        _by_arrow(block, head, name, first_line)
        or _by_arrow(_tidied(block, head), head, name, first_line)
        or _by_python(block, head, name, first_line)
    )


def _tidied(block: bytes, head: Head) -> bytes:
    """The same lines without comments, empty cells alone, D exponents and padding."""
    delimiter = head.dialect.delimiter.encode()
    if any(mark in block for mark in (b"#", b"%", b"//", b"!")):
        block = re.sub(COMMENT.pattern.replace(r"\s", r"[ \t]").encode(), b"", block, flags=re.M)
    block = block.translate(bytes.maketrans(b"dD", b"ee"))
    if delimiter != b" ":
        return re.sub(rb"(?m)^[ \t%s]+$" % re.escape(delimiter), b"", block)
    codes = np.frombuffer(b"\n" + block.replace(b"\t", b" "), np.uint8)
    kept = codes[1:][(codes[1:] != 32) | (codes[:-1] > 32)]
    return kept.tobytes().replace(b" \n", b"\n")


def _has_summary(block: bytes) -> bool:
    """Arrow's search is far faster than Python's over a whole block, and lets other threads run."""
    from pyarrow import compute

    return bool(compute.match_substring_regex(block, f"(?im)^{SUMMARY.pattern}").as_py())


def _by_arrow(block: bytes, head: Head, name: str, first_line: int) -> Chunk | None:
    import pyarrow
    from pyarrow import csv

    width, dialect = len(head.titles), head.dialect
    if width > _ARROW_COLUMNS or (
        head.text_columns and any(mark in block for mark in (b"#", b"%", b"//", b"!", b'"'))
    ):
        return None
    trailing = (
        dialect.delimiter != " "
        and block[: block.find(b"\n")].count(dialect.delimiter.encode()) == width
    )
    kinds: dict[str, Any] = {
        str(i): pyarrow.binary() if i in head.text_columns else pyarrow.float64()
        for i in range(width)
    }
    kinds |= {"trailing": pyarrow.null()} if trailing else {}
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(block),
            csv.ReadOptions(column_names=list(kinds), use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=dialect.delimiter),
            csv.ConvertOptions(column_types=kinds, null_values=[""], decimal_point=dialect.decimal),
        )
    except pyarrow.ArrowInvalid:
        return None
    used = [i for i in range(width) if i not in head.text_columns]
    blank = {i: table[i].is_null().to_numpy() for i in used if table[i].null_count}
    if blank and (
        dialect.delimiter == " "
        or (len(blank) == len(used) and np.all(list(blank.values()), axis=0).any())
    ):
        return None  # Padding, or an empty row.
    columns = [
        table[i].to_numpy() if i in used else np.broadcast_to(np.nan, len(table))
        for i in range(width)
    ]

    def where(row: int) -> str:
        filled = (number for number, line in enumerate(block.split(b"\n"), first_line + 1) if line)
        return f"{name}, line {next(itertools.islice(filled, row, None))}"

    return Chunk(columns, where, blank)


def _by_python(block: bytes, head: Head, name: str, first_line: int) -> Chunk:
    width, dialect, rows, numbers = len(head.titles), head.dialect, [], []
    for number, line in enumerate(map(decode, block.split(b"\n")), first_line + 1):
        fields = [] if line == head.header else dialect.split(line)
        if not fields:
            continue
        misaligned = any(fields[width:]) or (dialect.delimiter == " " and len(fields) < width)
        if misaligned or (head.summed and SUMMARY.match(line)):
            fields = ["?"] * width  # No field can be trusted, so the row is screened as bad.
        rows.append((fields + [""] * width)[:width])
        numbers.append(number)
    values = np.array([[dialect.number(field) for field in row] for row in rows]).reshape(-1, width)
    empty = np.array([[not field for field in row] for row in rows], bool).reshape(-1, width)
    blank = {i: empty[:, i] for i in np.flatnonzero(empty.any(axis=0)).tolist()}
    return Chunk(list(values.T), lambda row: f"{name}, line {numbers[row]}", blank)
