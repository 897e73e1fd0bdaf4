"""Text from a file that may be compressed, in any encoding, a piece at a time."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuhct.errors import InputError

BLOCK = 8 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Stream:
    name: str
    open: Callable[[], Any]  # Gives a binary file.
    tidy: Callable[[bytes, bool], bytes] | None = None  # Rewrites whole lines. True for the first.


def _zstandard(path: Path) -> Any:
    import pyarrow

    return pyarrow.input_stream(str(path), compression="zstd")


def of(path: Path, magic: bytes, members: list[str]) -> Stream:
    openers: dict[bytes, Any] = {
        rb"\x1f\x8b": gzip.open,
        rb"BZh\d1AY": bz2.open,
        rb"\xfd7zXZ": lzma.open,
        rb"\x28\xb5\x2f\xfd": _zstandard,
    }
    if members:
        files = [name for name in members if not name.endswith("/") and "__MACOSX" not in name]
        if len(files) != 1:
            kind = (
                "an office document"
                if "[Content_Types].xml" in files
                else "a zip archive of several files"
            )
            raise InputError(f"{path} is {kind}. Unpack it, or save its numbers as CSV.")
        return Stream(str(path), lambda: zipfile.ZipFile(path).open(files[0]))
    opener = next((each for form, each in openers.items() if re.match(form, magic)), None)
    return Stream(str(path), lambda: opener(path) if opener else path.open("rb"))


def pieces(stream: Stream, size: int | None = None) -> Iterator[bytes]:
    """With LF endings, in an encoding that agrees with ASCII. They are cut anywhere."""
    with stream.open() as file:
        data = file.read(size or BLOCK)
        encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
        even, odd = (data[i:400:2].count(0) for i in (0, 1))
        if not encoding and max(even, odd) > len(data[:400]) // 3 and min(even, odd) < 3:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        data, held = data.removeprefix(codecs.BOM_UTF8), b""
        while data:
            data = decoder.decode(data).encode() if decoder else data
            if held or b"\r" in data:
                data = held + data
                whole = data.rstrip(b"\r")  # Its line feed may be in the next piece.
                held = data[len(whole) :]
                data = whole.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            yield data
            data = file.read(size or BLOCK)


def blocks(stream: Stream, longest: int | None = None) -> Iterator[bytes]:
    """Whole lines. A line is cut short soon after `longest` bytes."""
    rest: list[bytes] = []
    first = True
    for data in pieces(stream, longest):
        cut = data.rfind(b"\n") + 1
        if not cut:
            rest += [data] if longest is None or len(rest) < 2 else []
            continue
        skipped = data.find(b"\n") if longest and len(rest) >= 2 else 0
        block = b"".join((*rest, memoryview(data)[skipped:cut]))
        yield stream.tidy(block, first) if stream.tidy else block
        rest, first = [data[cut:]], False
    if last := b"".join(rest).rstrip(b"\x1a"):
        yield stream.tidy(last + b"\n", first) if stream.tidy else last + b"\n"


def decode(line: bytes) -> str:
    """Numbers are ASCII in any code page, so a wrong guess can only garble a title."""
    try:
        return line.decode().replace("\ufeff", "")
    except UnicodeDecodeError:
        # Code pages 437 and 850, and Mac Roman, put the degree sign elsewhere.
        return re.sub(rb"(?<=[\d(\[])[\xf8\xa1]", b"\xb0", line).decode("cp1252", "replace")


def lines(stream: Stream, longest: int | None = None) -> Iterator[str]:
    for block in blocks(stream, longest):
        yield from (decode(match[0][:-1]) for match in re.finditer(rb"[^\n]*\n", block))
