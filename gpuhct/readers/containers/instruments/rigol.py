"""The files that RigolWFM reads whole: Rigol's, and Rohde & Schwarz's among others."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np

from gpuhct.errors import InputError
from gpuhct.readers.containers.instruments import keysight, records
from gpuhct.readers.fields import Content, in_memory

# The library's parser, and the field of its header that has the mode of acquisition.
_MODES = {
    "wfm1000z": ("rigol_1000z_wfm", "Rigol1000zWfm", "acq_mode"),
    "wfm2000": ("rigol_2000_wfm", "Rigol2000Wfm", "acquisition_mode"),
    "wfm6000": ("rigol_6000_wfm", "Rigol6000Wfm", "acquisition_mode"),
}


def read(path: Path) -> Content:
    records.require_memory(path)
    with path.open("rb") as file:
        start = file.read(1 << 17)
    warnings = records.checked(path, _kind_at_the_start(start))
    with redirect_stderr(io.StringIO()):
        record = records.library(path, "RigolWFM.wfm").Wfm.from_file(str(path))
    if record.parser_name in _MODES:
        module, parser, name = _MODES[record.parser_name]
        with getattr(records.library(path, f"RigolWFM.{module}"), parser).from_file(path) as parsed:
            mode = getattr(getattr(parsed.header, name), "name", "")
        warnings += records.checked(path, records.kind_of_mode(mode))
    if getattr(record, "frame_count", 1) > 1:
        raise InputError(f"{path} has several frames, and only one can be read. Save it as .wfm.")
    fields = [
        in_memory(
            f"CH{each.channel_number} (V)",
            np.asarray(each.volts),
            number=number,
            step=each.seconds_per_point,
        )
        for number, each in enumerate(record.channels, 1)
    ]
    content = Content(fields, f"an oscilloscope's file ({record.header_name})", warnings=warnings)
    # Rigol has not published its .wfm formats. One file read 14% larger than the scope's own CSV.
    if record.parser_name.startswith("wfm"):
        content.form += ", whose volts are approximate"
        content.is_approximate = True
    return content


def _kind_at_the_start(start: bytes) -> str | None:
    if start.startswith(b"RG0"):  # As Keysight's, after a header of 12 or 16 bytes.
        at = 20 if start.startswith(b"RG03") else 16
        return keysight.WAVEFORM_TYPES.get(int.from_bytes(start[at : at + 4], "little"))
    settings = re.findall(rb'Name="(?:DecimationMode|TraceArithmetics)"[^>]*? Value="(\w+)"', start)
    return records.kind_of_mode(b" ".join(settings).decode())
