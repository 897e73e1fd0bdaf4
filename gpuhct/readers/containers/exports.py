"""Instruments' text exports, rewritten as plain tables. Every line keeps its number."""

import re
from collections.abc import Callable

Tidy = Callable[[bytes, bool], bytes]


def tidier(start: bytes) -> tuple[str, Tidy] | None:
    """The kind of export that starts like this, and what rewrites it."""
    if start.startswith(b"LabVIEW Measurement"):
        return "LabVIEW text", _labview(start)
    if re.match(rb'"?Record Length"?,[^,\n]*,[^,\n]*,\s*[-+.\d]', start):
        return "a Tektronix export", _tektronix
    if re.match(rb"X,.*Start,Increment.*\nSequence,", start):
        return "a Rigol export", _rigol
    if re.match(rb"x-axis,.*\nsecond,", start):
        return "a Keysight export", _keysight
    return None


def _header(block: bytes, count: int, rewrite: Callable[..., list[bytes]]) -> bytes:
    *head, rest = block.split(b"\n", count)
    titles = rewrite(*(line.rstrip(b",").split(b",") for line in head))
    return b"\n" * (count - 1) + b",".join(titles) + b"\n" + rest


def _keysight(block: bytes, first: bool) -> bytes:
    def titles(channels: list[bytes], units: list[bytes]) -> list[bytes]:
        named = [b"CH" * name.isdigit() + name for name in channels[1:]]
        return [b"time (s)", *(b"%s (%s)" % pair for pair in zip(named, units[1:], strict=False))]

    return _header(block, 2, titles) if first else block


def _rigol(block: bytes, first: bool) -> bytes:
    def titles(channels: list[bytes], units: list[bytes]) -> list[bytes]:
        return [
            b"index",
            *(b"%s (%s)" % pair for pair in zip(channels[1:-2], units[1:], strict=False)),
        ]

    return _header(block, 2, titles) if first else block


def _tektronix(block: bytes, first: bool) -> bytes:
    """The settings stand in three columns beside the time and the voltage, for each channel."""
    rows = (line.split(b",") for line in block.split(b"\n"))
    return b"\n".join(b",".join(row[3:4] + row[4::6]) for row in rows)


def _labview(start: bytes) -> Tidy:
    """Each segment repeats the header. The time may be absent, or stand before every channel."""
    mark = b"," if re.search(rb"(?m)^Separator.Comma", start) else b"\t"
    heading = re.search(rb"(?m)^X_Value.*", start)
    units = re.search(rb"(?m)^Y_Unit_Label.*", start)
    titles = [title for title in (heading[0].split(mark) if heading else []) if title != b"Comment"]
    labels = (units[0].split(mark) if units else []) + [b""] * len(titles)
    timed = not re.search(rb"(?m)^X_Columns.No", start)
    named = [
        b"time (s)"
        if title == b"X_Value"
        else b"%s (%s)" % (title, unit)
        if unit and not title.endswith(b"(%s)" % unit)
        else title
        for title, unit in zip(titles, labels, strict=False)
    ]
    columns = slice(0 if timed else 1, len(titles) or None)

    def tidy(block: bytes, first: bool) -> bytes:
        lines = block.split(b"\n")
        at = next((i for i, line in enumerate(lines) if first and line.startswith(b"X_Value")), -1)
        for i, line in enumerate(lines):
            is_data = i > at and not re.match(rb"(?!NaN|Inf)[A-Za-z*]", line)
            lines[i] = b"\t".join(line.split(mark)[columns]).rstrip(b"\t") if is_data else b""
        if at >= 0:
            lines[at] = b"\t".join(named[columns])
        return b"\n".join(lines)

    return tidy
