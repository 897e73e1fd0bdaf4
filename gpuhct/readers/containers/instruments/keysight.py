"""Keysight's .bin files, and the HDF5 files of its Infiniium scopes."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuhct.errors import CodedWarning
from gpuhct.readers.containers import attributes
from gpuhct.readers.containers.instruments import records
from gpuhct.readers.fields import Content, Field, in_memory
from gpuhct.storage import store

WAVEFORM_TYPES = {2: "a peak-detect", 3: "an averaged", 4: "a histogram", 5: "a histogram"}
_ORDINARY_BUFFER, _EXTREME_BUFFERS = 1, (2, 3)
_HERTZ = 6  # Among the codes of units.


def binary(path: Path) -> Content:
    """By the library's low-level parser, since the other refuses segmented files."""
    records.require_memory(path)
    parser = records.library(path, "RigolWFM.agilent_agxx_bin").AgilentAgxxBin
    segments, steps = defaultdict(list), {}
    warnings: dict[CodedWarning, None] = {}
    for waveform in parser.from_bytes(path.read_bytes()).waveforms:
        header = waveform.wfm_header
        if int(header.x_units) == _HERTZ:  # A spectrum is often saved beside the channels.
            continue
        label = header.waveform_label.strip()
        label = f"CH{label}" if label.isdigit() else label
        buffers = {int(each.data_header.buffer_type): each.data_raw for each in waveform.buffers}
        is_extreme = any(kind in buffers for kind in _EXTREME_BUFFERS)
        unusual = WAVEFORM_TYPES.get(2 if is_extreme else int(header.waveform_type))
        warnings |= dict.fromkeys(records.checked(path, unusual))
        if _ORDINARY_BUFFER in buffers:
            segments[label].append(np.frombuffer(buffers[_ORDINARY_BUFFER], "<f4"))
            steps[label] = header.x_increment
    if any(row.size != rows[0].size for rows in segments.values() for row in rows):
        raise OSError("its segments differ in length")
    fields = [
        in_memory(f"{label} (V)", np.array(rows), number=number, step=steps[label])
        for number, (label, rows) in enumerate(segments.items(), 1)
    ]
    return Content(fields, "Keysight", warnings=tuple(warnings))


def is_infiniium(root: h5py.File) -> bool:
    waveforms = root.get("Waveforms")
    groups = waveforms.values() if isinstance(waveforms, h5py.Group) else ()
    return any(isinstance(each, h5py.Group) and "XInc" in each.attrs for each in groups)


def infiniium(path: Path, root: h5py.File) -> Content:
    """A group for each channel, with one dataset or one for each segment."""
    fields: list[Field] = []
    warnings: list[CodedWarning] = []
    has_spectrum = False
    for name, group in root["Waveforms"].items():
        facts = attributes.of(group)
        if facts.get("xunits", "").lower() in ("hertz", "hz"):
            has_spectrum = True
        elif isinstance(group, h5py.Group) and any(key.endswith("Data") for key in group):
            kind = facts.get("waveformtype", "")
            unusual = (
                WAVEFORM_TYPES.get(int(kind)) if kind.isdecimal() else records.kind_of_mode(kind)
            )
            warnings += records.checked(path, unusual)
            fields.append(_channel(path, name, group, facts))
    records.checked(path, "a spectrum" if has_spectrum and not fields else None)
    return Content(fields, "Keysight Infiniium HDF5", warnings=tuple(dict.fromkeys(warnings)))


def _channel(path: Path, name: str, group: h5py.Group, facts: dict[str, str]) -> Field:
    def number(key: str) -> float:
        try:
            return float(facts.get(key, 0))
        except ValueError:
            raise OSError(f"the {key} of {name} is no number") from None

    numbered = {int(match[1]): key for key in group if (match := re.search(r"Seg(\d+)Data$", key))}
    keys = [numbered[k] for k in sorted(numbered)] or [key for key in group if key.endswith("Data")]
    if 1 < len(numbered) < number("numsegments"):
        raise OSError(f"{name} has {len(keys)} of its {number('numsegments'):.0f} segments")
    first, location = group[keys[0]], group.name
    points, kind = first.size, first.dtype
    if first.ndim != 1 or not points or (len(keys) > 1 and not numbered):
        records.checked(path, "no ordinary")

    def get(index: Any) -> np.ndarray:
        rows, columns = (index or (slice(None),) * 2) if numbered else (0, index)
        wanted = np.arange(len(keys))[rows]
        with store.opened(path) as again:
            channel, read = again[location], []
            for k in np.atleast_1d(wanted):
                if (segment := channel[keys[k]]).size != points:
                    raise OSError("its segments differ in length")
                read.append(segment[columns])
        return np.array(read, kind) if wanted.ndim else read[0]

    gain = number("yinc")
    scale = (gain, number("yorg") - gain * number("yreference"))
    return Field(
        f"{name} ({facts.get('yunits') or 'V'})",
        (len(keys), points) if numbered else (points,),
        get,
        scale=scale if kind.kind in "iu" and gain else (1.0, 0.0),  # Floats are volts already.
        step=number("xinc") or None,
        written=(keys[0], f"Waveforms/{name}/{keys[0]}") if len(keys) == 1 else (),
    )
