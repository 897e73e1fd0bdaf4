"""The binary files of oscilloscopes and of LabVIEW, through their libraries."""

import importlib
import io
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import resources
from gpuhct.errors import InputError
from gpuhct.readers.fields import Content, Field, in_memory

_RIGOL = rb"RG0\d|\xa5\xa5[\x00\x38\xa4][\x00\x01]|\xa1\xa5\x00\x00|\x01\xff\xff\xff"


def _library(path: Path, module: str, extra: str = "instruments") -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{path} is an instrument's own file. To read it: pip install 'gpuhct[{extra}]'"
        ) from error


def read(path: Path, magic: bytes) -> Content | None:
    """None if it is no such file."""
    reader: Callable[[Path], Content]
    if magic.startswith(b"TDSm"):
        reader = _tdms
    elif b"WAVEDESC" in magic[:80]:
        reader = _lecroy
    elif magic[2:7] == b":WFM#":
        reader = _tektronix
    elif re.match(rb"AG(01|03|10)", magic) and b"\0" in magic[:16]:
        reader = _keysight
    elif (
        re.match(_RIGOL, magic)
        or (magic.startswith(b"<?xml") and b"<Database" in magic)
        or (path.suffix.lower() in (".wfm", ".isf") and b"\0" in magic)
    ):
        reader = _others
    else:
        return None
    if reader not in (_tdms, _lecroy):
        resources.require(4 * path.stat().st_size, f"Reading {path}", "Save shorter files.")
    return reader(path)


def _lecroy(path: Path) -> Content:
    """The library reads the header. The values are mapped, since it would load them all."""
    with path.open("rb") as file:
        start = file.read(1024)
    header = _library(path, "lecroyscope").Trace(start, header_only=True).header
    before = "wave_descriptor", "user_text", "res_desc1", "trig_time_array", "ris_time_array"
    offset = start.index(b"WAVEDESC") + sum(header[name] for name in (*before, "res_array1"))
    kind = "><"[bool(header["comm_order"])] + ("i2" if header["comm_type"] else "i1")
    if min(offset, header["wave_array_count"] - 1) < 0:
        raise OSError("its header gives it no values")
    count = max(header["subarray_count"], 1)
    shape = count, header["wave_array_count"] // count
    if offset + count * shape[1] * np.dtype(kind).itemsize > path.stat().st_size:
        raise OSError(f"it is too short for its {count} segment(s)")
    channel = Field(
        f"C{header['wave_source'] + 1} ({header['vert_unit']})",
        shape,
        lambda index: np.memmap(path, kind, "r", offset, shape)[index],
        number=1,
        scale=(header["vertical_gain"], -header["vertical_offset"]),
        step=float(f"{header['horiz_interval']:.7g}"),  # It is stored in single precision.
    )
    return Content([channel], "LeCroy")


def _tektronix(path: Path) -> Content:
    record = _library(path, "tm_data_types", "tektronix").read_file(str(path))
    frames = [frame for _, frame in record.frames()] if hasattr(record, "frames") else [record]
    if not hasattr(record, "y_axis_values"):
        raise InputError(f"{path} holds no analog waveform. Save the detector's channel.")
    with path.open("rb") as file:
        head = file.read(76)
    declared = int.from_bytes(head[72:], "little" if head[0] == 0x0F else "big") + 1
    if len(frames) + (getattr(record, "summary_frame_index", None) is not None) < declared:
        raise OSError(f"only {len(frames)} of its {declared} frames could be read")
    values = np.array([np.asarray(frame.y_axis_values) for frame in frames])
    scale = float(record.y_axis_spacing), float(record.y_axis_offset)
    channel = in_memory("CH (V)", values, number=1, scale=scale, step=record.x_axis_spacing)
    return Content([channel], "Tektronix")


def _keysight(path: Path) -> Content:
    """By the library's low-level parser, since the other refuses segmented files."""
    parser = _library(path, "RigolWFM.agilent_agxx_bin").AgilentAgxxBin
    segments, steps = defaultdict(list), {}
    for waveform in parser.from_bytes(path.read_bytes()).waveforms:
        label = waveform.wfm_header.waveform_label.strip()
        label = f"CH{label}" if label.isdigit() else label
        for buffer in waveform.buffers:
            kind = int(buffer.data_header.buffer_type)
            if kind in (2, 3):
                raise InputError(f"{path} is a peak-detect record. Acquire in normal mode.")
            if kind == 1:
                segments[label].append(np.frombuffer(buffer.data_raw, "<f4"))
                steps[label] = waveform.wfm_header.x_increment
    if any(row.size != rows[0].size for rows in segments.values() for row in rows):
        raise OSError("its segments differ in length")
    found = [
        in_memory(f"{label} (V)", np.array(rows), number=number, step=steps[label])
        for number, (label, rows) in enumerate(segments.items(), 1)
    ]
    return Content(found, "Keysight")


def _others(path: Path) -> Content:
    with redirect_stderr(io.StringIO()):
        record = _library(path, "RigolWFM.wfm").Wfm.from_file(str(path))
    if getattr(record, "frame_count", 1) > 1:
        raise InputError(f"{path} has several frames, and only one can be read. Save it as .wfm.")
    found = [
        in_memory(
            f"CH{each.channel_number} (V)",
            np.asarray(each.volts),
            number=number,
            step=each.seconds_per_point,
        )
        for number, each in enumerate(record.channels, 1)
    ]
    return Content(found, f"an oscilloscope's file ({record.header_name})")


def _tdms(path: Path) -> Content:
    library = _library(path, "nptdms").TdmsFile
    found: list[Field] = []
    with library.open(path) as file:
        if file.file_status.incomplete_final_segment:
            raise OSError("its last segment is incomplete")
        groups = file.groups()
        channels = [each for group in groups for each in group.channels()]
        for channel in (each for each in channels if len(each) and each.dtype.kind in "iuf"):

            def get(index: Any, group: str = channel.group_name, name: str = channel.name) -> Any:
                with library.open(path) as again:
                    return again[group][name][index[0] if index else slice(None)]

            title = f"{channel.group_name}/{channel.name}" if len(groups) > 1 else channel.name
            unit, step = (channel.properties.get(key) for key in ("unit_string", "wf_increment"))
            title += f" ({unit})" if unit else ""
            found.append(Field(title, (len(channel),), get, number=len(found) + 1, step=step))
    return Content(found, "TDMS")
