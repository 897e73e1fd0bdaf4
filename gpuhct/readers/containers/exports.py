"""Instruments' text exports, rewritten as plain tables. Every line keeps its number."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from gpuhct.readers.fields import Field
from gpuhct.readers.meaning import names

Tidy = Callable[[bytes, bool], bytes]
_TEKTRONIX_COLUMNS = 6  # For each channel: three of settings, the time, the voltage, and one empty.


@dataclass(frozen=True)
class Export:
    kind: str
    tidy: Tidy
    remarks: str = ""  # What `tidy` takes out.
    label: Callable[[Field], None] = lambda column: None  # Adds what the plain table cannot say.


def recognised(start: bytes) -> Export | None:
    """The export that starts like this."""
    if start.startswith(b"LabVIEW Measurement"):
        step = re.search(rb"(?m)^Delta_X[\t,]([^\t\n]*)", start)
        remarks = f"Sample interval: {step[1].decode('latin-1').replace(',', '.')}" if step else ""
        return Export("LabVIEW text", _labview(start), remarks)
    if re.match(rb'"?Record Length"?,[^,\n]*,[^,\n]*,\s*[-+.\d]', start):
        return _tektronix(start.decode("latin-1").replace('"', ""))
    if step := re.match(rb"X,.*Start,Increment.*\nSequence,.*,([^,\n]+),?\n", start):
        return Export("a Rigol export", _rigol, f"Sample interval: {step[1].decode('latin-1')}")
    if re.match(rb"x-axis,.*\nsecond,", start):
        return Export("a Keysight export", _keysight, label=_as_keysight_names_it)
    if b"\nXInc:," in start and (pairs := re.search(rb"\nTime Tags.*\n(.*)", start)):
        head = start[: pairs.start(1)].decode("latin-1")
        titles = head.partition("\n")[0].rstrip(", ").split(",")[1:]
        if len(pairs[1].rstrip(b", ").split(b",")) == 2 * len(titles) > 2:
            return _infiniium(head, titles)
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


def _as_keysight_names_it(column: Field) -> None:
    column.written = ("x-axis",) if column.number == 1 else (names.channel(column.title) or "",)


def _tektronix(start: str) -> Export:
    """The settings stand in three columns beside the time and the voltage, for each channel."""
    rows = [line.split(",") for line in start.splitlines()[:40]]

    def settings(channel: int) -> dict[str, str]:
        first = channel * _TEKTRONIX_COLUMNS
        return {row[first]: row[first + 1] for row in rows if row[first + 1 :] and row[first]}

    def tidy(block: bytes, first: bool) -> bytes:
        lines = (line.split(b",") for line in block.split(b"\n"))
        return b"\n".join(b",".join(row[3:4] + row[4::_TEKTRONIX_COLUMNS]) for row in lines)

    def label(column: Field) -> None:
        column.earlier_number = place = column.column + 1
        if place == 1:
            column.number, column.title = 4, "time (s)"
            return
        column.number, own = 5 + (place - 2) * _TEKTRONIX_COLUMNS, settings(place - 2)
        if source := own.get("Source"):
            column.title = f"{source} ({own.get('Vertical Units') or 'V'})"

    remarks = "\n".join(f"{name}: {value}" for name, value in settings(0).items())
    return Export("a Tektronix export", tidy, remarks, label)


def _infiniium(head: str, titles: list[str]) -> Export:
    """Below its settings, a column of times stands before each segment or channel."""
    lines = head.count("\n")

    def tidy(block: bytes, first: bool) -> bytes:
        rows = (line.split(b",") for line in block.split(b"\n")[lines * first :])
        return b"\n" * lines * first + b"\n".join(b",".join(row[:1] + row[1::2]) for row in rows)

    def label(column: Field) -> None:
        place = column.column
        column.title = f"{titles[place - 1].strip()} (V)" if place else "time (s)"
        column.number = 2 * place or 1

    return Export("an Infiniium export", tidy, head, label)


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
