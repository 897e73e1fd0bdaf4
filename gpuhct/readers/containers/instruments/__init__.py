"""The binary files of oscilloscopes and of LabVIEW."""

import re
from collections.abc import Callable
from pathlib import Path

from gpuhct.readers.containers.instruments import keysight, lecroy, rigol, tdms, tektronix
from gpuhct.readers.fields import Content

_RIGOL = rb"RG0\d|\xa5\xa5[\x00\x38\xa4][\x00\x01]|\xa1\xa5\x00\x00|\x01\xff\xff\xff"


def reader(path: Path, magic: bytes) -> Callable[[Path], Content] | None:
    """What reads a file that starts like this, or None if it is no instrument's."""
    if magic.startswith(b"TDSm"):
        return tdms.read
    if b"WAVEDESC" in magic[:80]:
        return lecroy.read
    if magic[2:7] == b":WFM#":
        return tektronix.wfm
    if tektronix.is_isf(path, magic):
        return tektronix.isf
    if re.match(rb"AG(01|03|10)", magic) and b"\0" in magic[:16]:
        return keysight.binary
    is_rohde_schwarz = magic.startswith(b"<?xml") and b"<Database" in magic
    by_its_suffix = path.suffix.lower() == ".wfm" and b"\0" in magic
    return rigol.read if re.match(_RIGOL, magic) or is_rohde_schwarz or by_its_suffix else None
