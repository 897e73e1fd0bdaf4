"""Tektronix's .wfm and .isf files."""

import mmap
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct.errors import CodedWarning, InputError
from gpuhct.readers.containers.instruments import records
from gpuhct.readers.fields import Content, Field, in_memory, stacked

# Where a .wfm header of version 2 or 3 has them. In version 1 the storage type is 2 bytes earlier.
_FRAMES_AT, _DATA_TYPE_AT, _STORAGE_AT = 72, 122, 244
_STORAGE_TYPES = {1: "a peak-detect, envelope or IQ", 2: "a histogram", 3: "a histogram"}
_DATA_TYPES = {3: "a pixel-map", 5: "a waveform-database", 6: "a digital"}

# A key of an .isf preamble may be cut short, down to these letters.
_KEYS = (
    "BYT_N", "BN_F", "BYT_O", "ENC", "NR_P", "PT_F", "WFI", "XIN", "XUN", "YMU", "YOF",
    "YZE", "YUN",
)  # fmt: skip
_SETTING = re.compile(rb'[\s;]*:?(?:\w+:)*([A-Za-z_]\w*)\s*((?:"[^"]*"|[^;"#])*)')


def wfm(path: Path) -> Content:
    records.require_memory(path)
    with path.open("rb") as file:
        head = file.read(_STORAGE_AT + 4)

    def number_at(offset: int) -> int:
        return int.from_bytes(head[offset : offset + 4], "little" if head[0] == 0x0F else "big")

    storage = number_at(_STORAGE_AT - 2 * (head[7:10] == b"001"))
    records.checked(path, _DATA_TYPES.get(number_at(_DATA_TYPE_AT), _STORAGE_TYPES.get(storage)))
    record = records.library(path, "tm_data_types", "tektronix").read_file(str(path))
    frames = [frame for _, frame in record.frames()] if hasattr(record, "frames") else [record]
    if not hasattr(record, "y_axis_values"):
        raise InputError(f"{path} holds no analog waveform. Save the detector's channel.")
    declared = number_at(_FRAMES_AT) + 1
    if len(frames) + (getattr(record, "summary_frame_index", None) is not None) < declared:
        raise OSError(f"only {len(frames)} of its {declared} frames could be read")
    values = np.array([np.asarray(frame.y_axis_values) for frame in frames])
    scale = float(record.y_axis_spacing), float(record.y_axis_offset)
    channel = in_memory("CH (V)", values, number=1, scale=scale, step=record.x_axis_spacing)
    return Content([channel], "Tektronix")


def is_isf(path: Path, magic: bytes) -> bool:
    has_preamble = re.match(rb"(?i)\s*(:?WFM(P|O)\w*:|:?(BYT_N|NR_P)\w* )", magic)
    return bool(has_preamble or (path.suffix.lower() == ".isf" and b"YMU" in magic.upper()))


@dataclass(frozen=True)
class _Curve:
    settings: dict[str, str]
    start: int  # Of its values in the file.
    stop: int

    def number(self, key: str, default: float | None = None) -> float:
        try:
            return float(self.settings[key] if default is None else self.settings.get(key, default))
        except (KeyError, ValueError):
            raise OSError(f"its preamble has no valid {key}") from None

    def says(self, key: str) -> str:
        return self.settings.get(key, "").upper()

    def unusual_kind(self) -> str | None:
        if self.says("XUN") == "HZ":
            return "a spectrum"
        mode = self.says("WFI").rpartition(",")[2] if "," in self.says("WFI") else ""
        return records.kind_of_mode(f"{mode} {self.says('PT_F')}")


def isf(path: Path) -> Content:
    """The reply to WAVFrm?: a preamble and a curve, once for each channel or frame.

    RigolWFM reads these too, but strips bytes that look like line ends from the values.
    """
    channels = defaultdict(list)
    warnings: list[CodedWarning] = []
    for curve in list(_curves(path)):
        warnings += records.checked(path, curve.unusual_kind())
        name = curve.says("WFI").partition(",")[0].strip()
        channels[name if re.fullmatch(r"(CH|MATH|REF)\d*", name) else "CH"].append(curve)
    fields = []
    for number, (name, curves) in enumerate(channels.items(), 1):
        frames = [_field(path, name, curve) for curve in curves]
        fields.append(frames[0] if len(frames) == 1 else stacked(frames))
        # Release 0.2.0 called the one channel that it read CH1.
        fields[-1].number, fields[-1].written = number, ("CH1",) if len(channels) == 1 else ()
    return Content(fields, "Tektronix", warnings=tuple(dict.fromkeys(warnings)))


def _curves(path: Path) -> Iterator[_Curve]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        settings: dict[str, str] = {}
        at, any_curve = 0, False
        while setting := _SETTING.match(data, at):
            name, value, at = setting[1].decode().upper(), setting[2], setting.end()
            if not name.startswith("CURV"):
                key = next((key for key in _KEYS if name.startswith(key)), name)
                settings[key] = value.decode("latin-1").strip().strip('"')
                continue
            start, at = (setting.start(2), at) if value.strip() else _block(data, at)
            any_curve = True
            yield _Curve(dict(settings), start, at)
        if not any_curve:
            raise OSError("it has no curve")
        if data[at : at + 100].strip(b"; \r\n\0"):
            raise OSError("something that is no curve follows its values")


def _block(data: Any, at: int) -> tuple[int, int]:
    """Where the values of an IEEE 488.2 block lie. After #, a digit counts the length's digits."""
    if not (mark := re.match(rb"#(\d)(\d*)", data[at : at + 11])) or len(mark[2]) < int(mark[1]):
        raise OSError("its curve has no length")
    digits = int(mark[1])
    start = at + 2 + digits
    stop = start + int(mark[2][:digits]) if digits else len(data)
    if stop > len(data):
        raise OSError(f"its curve lacks {stop - len(data):,} bytes")
    return start, stop


def _field(path: Path, name: str, curve: _Curve) -> Field:
    title, gain = f"{name} ({curve.settings.get('YUN') or 'V'})", curve.number("YMU")
    scale = gain, curve.number("YZE", 0) - gain * curve.number("YOF", 0)
    step = curve.number("XIN", 0) or None
    if curve.says("ENC").startswith("ASC"):
        records.require_memory(path)
        try:
            values = np.array(path.read_bytes()[curve.start : curve.stop].split(b","), float)
        except ValueError:
            raise OSError("its curve holds more than numbers") from None
        if values.size < curve.number("NR_P", 0):
            raise OSError("its curve is shorter than its preamble says")
        return in_memory(title, values, scale=scale, step=step)
    width, letter = int(curve.number("BYT_N")), {"RP": "u", "FP": "f"}.get(curve.says("BN_F"), "i")
    if width not in (1, 2, 4, 8) or (letter == "f" and width < 4):
        raise OSError(f"its values are {width} bytes wide")
    kind = f"{'<' if curve.says('BYT_O').startswith('L') else '>'}{letter}{width}"
    count = (curve.stop - curve.start) // width
    points = int(curve.number("NR_P", count))
    if min(count, points) < 1:
        raise OSError("its curve is empty")
    frames, left = divmod(count, points)
    shape: tuple[int, ...] = (count,)
    if frames and left <= 1:  # A block of no stated length ends in a line feed.
        shape = (frames, points) if frames > 1 else (points,)
    return Field(
        title,
        shape,
        lambda index: np.memmap(path, kind, "r", curve.start, shape)[index],
        scale=scale,
        step=step,
    )
