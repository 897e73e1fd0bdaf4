"""LeCroy's .trc files, by the template LECROY_2_3."""

from pathlib import Path

import numpy as np

from gpuhct.readers.containers.instruments import records
from gpuhct.readers.fields import Content, Field

_RECORD_TYPES = {
    "histogram": "a histogram",
    "graph": "a graph",
    "filter coefficient": "a filter's",
    "complex": "a complex",
    "extrema": "an envelope (extrema)",
    "peak detect": "a peak-detect",
}


def read(path: Path) -> Content:
    """The library reads the header. The values are mapped, since it would load them all."""
    with path.open("rb") as file:
        start = file.read(1024)
    header = records.library(path, "lecroyscope").Trace(start, header_only=True).header
    is_spectrum = str(header["horiz_unit"]).lower().startswith("hz")
    is_averaged = header["sweeps_per_acq"] > 1 >= header["subarray_count"]
    unusual = "a spectrum" if is_spectrum else "an averaged" if is_averaged else None
    warnings = records.checked(path, _RECORD_TYPES.get(header["record_type"], unusual))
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
    return Content([channel], "LeCroy", warnings=warnings)
