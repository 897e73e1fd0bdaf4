"""LabVIEW's TDMS files."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpuhct.errors import CodedWarning
from gpuhct.readers.containers import attributes
from gpuhct.readers.containers.instruments import records
from gpuhct.readers.fields import Content, Field

_LEAD_IN = 28  # Bytes before each segment. From the 12th, eight of them give its length.
_UNFINISHED = b"\xff" * 8


class _Reopened:
    """A file that is open only while it is read.

    The library keeps its table of segments, which is slow to build, as long as it keeps its file.
    Given a file and not a name, it also ignores the .tdms_index, which may be out of date.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path.absolute(), threading.Lock()
        self._file: BinaryIO | None = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        with self._lock, self._path.open("rb") as self._file:
            yield

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def read(path: Path) -> Content:
    library, file = records.library(path, "nptdms"), _Reopened(path)
    warnings = _ending(path)
    logs = [logging.getLogger(f"nptdms.{name}") for name in ("reader", "tdms_segment")]
    try:
        for log in logs:  # They would print what `_ending` says.
            log.disabled = bool(warnings)
        with file.opened():
            tdms = library.TdmsFile.open(file)
    finally:
        for log in logs:
            log.disabled = False

    def get(channel: Any, index: Any) -> np.ndarray:
        with file.opened():
            return channel[index[0] if index else slice(None)]

    fields: list[Field] = []
    groups = tdms.groups()
    for channel in (each for group in groups for each in group.channels()):
        if len(channel) and channel.dtype.kind in "iuf":
            title = f"{channel.group_name}/{channel.name}" if len(groups) > 1 else channel.name
            field = Field(title, (len(channel),), partial(get, channel), number=len(fields) + 1)
            facts = attributes.plain(channel.properties)
            step = channel.properties.get("wf_increment")
            field.step = None if step == 1 else step  # LabVIEW writes 1 when it knows none.
            fields.append(attributes.applied(field, facts))
    remarks = attributes.as_remarks(attributes.plain(tdms.properties))
    return Content(fields, "TDMS", remarks, warnings=warnings)


def _ending(path: Path) -> tuple[CodedWarning, ...]:
    """A writer that stops leaves its last segment's length at -1. A copy that stops does not."""
    size, at = path.stat().st_size, 0
    with path.open("rb", buffering=0) as file:
        while at < size:
            file.seek(at)
            lead = file.read(_LEAD_IN)
            if len(lead) < _LEAD_IN or not lead.startswith(b"TDSm"):
                break
            if lead[12:20] == _UNFINISHED:
                text = (
                    f"{path} was never closed: its writer stopped during the last segment. The "
                    "values that it holds were read. Check that the run was long enough."
                )
                return (CodedWarning("unfinished-file", text),)
            at += _LEAD_IN + int.from_bytes(lead[12:20], "big" if lead[4] & 0x40 else "little")
    if at > size:
        raise OSError("its last segment is incomplete")
    return ()
