"""Writers of instruments' files, by the formats' descriptions. Each takes codes[segment, time]."""

import struct
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np


@dataclass(frozen=True)
class Scales:
    """volts = gain × code + offset."""

    gain: float = 2e-3
    offset: float = 0.1
    dt: float = 2e-9
    channel: int = 1

    def volts(self, codes: np.ndarray) -> np.ndarray:
        return codes * self.gain + self.offset


def lecroy(path: Path, codes: np.ndarray, scales: Scales, record_type: int = 0) -> None:
    """As the template LECROY_2_3 lays it out."""
    count, points = codes.shape
    times = np.c_[np.arange(count) * 1e-5, np.zeros(count)].astype("<f8")
    header = bytearray(346)
    for offset, layout, *values in (
        (0, "16s16s2hi", b"WAVEDESC", b"LECROY_2_3", codes.itemsize - 1, 1, len(header)),
        (48, "i", times.nbytes),
        (60, "i", codes.nbytes),
        (76, "16s", b"LECROYWR"),
        (116, "4i", codes.size, points - 2, 0, codes.size - 1),
        (136, "4i", 1, 0, count, 1),
        (
            156,
            "4f2hfd",
            scales.gain,
            -scales.offset,
            127,
            -128,
            8,
            min(count, 2**15 - 1),
            scales.dt,
            0,
        ),
        (196, "48s48s", b"V", b"S"),
        (296, "d4bh", 0, 0, 12, 1, 1, 2026),
        (316, "h", record_type),
        (328, "f", 1),
        (344, "h", scales.channel - 1),
    ):
        struct.pack_into(f"<{layout}", header, offset, *values)
    body = bytes(header) + times.tobytes() + codes.tobytes()
    path.write_bytes(b"#9%09d" % len(body) + body)


def isf(
    path: Path,
    codes: np.ndarray,
    scales: Scales,
    kind: str = ">i2",
    short: bool = False,
    mode: str = "Sample",
    points: str = "Y",
) -> None:
    """A preamble and a curve for each segment. A `kind` of "ascii" writes them as text."""
    stored, zero = np.dtype("i2" if kind == "ascii" else kind), 128 * ("u" in kind)
    settings = {
        "BYT_Nr": stored.itemsize,
        "ENCdg": "ASCII" if kind == "ascii" else "BIN",
        "BN_Fmt": {"i": "RI", "u": "RP", "f": "FP"}[stored.kind],
        "BYT_Or": "MSB" if kind[0] == ">" else "LSB",
        "WFId": f'"Ch{scales.channel}, DC coupling; probe #1, {mode} mode"',
        "NR_Pt": codes.shape[1],
        "PT_Fmt": points,
        "XINcr": f"{scales.dt:.6E}",
        "XUNit": '"s"',
        "YMUlt": f"{scales.gain:.6E}",
        "YOFf": zero,
        "YZEro": f"{scales.offset:.6E}",
        "YUNit": '"V"',
    }

    def spelled(key: str) -> str:
        return "".join(letter for letter in key if not letter.islower()) if short else key.upper()

    preamble = ";".join(f"{spelled(key)} {value}" for key, value in settings.items())
    with path.open("wb") as file:
        for row in codes:
            file.write(f":{spelled('WFMPre')}:{preamble};:{spelled('CURVe')} ".encode())
            if kind == "ascii":
                file.write(",".join(map(str, row)).encode() + b";")
            else:
                values = (row.astype(np.int32) + zero).astype(stored).tobytes()
                file.write(f"#{len(str(len(values)))}{len(values)}".encode() + values)


def infiniium(
    path: Path, codes: np.ndarray, scales: Scales, floats: bool = False, kind: int = 1
) -> None:
    with h5py.File(path, "a") as root:
        root.require_group("FileType").attrs["KeysightH5FileType"] = "Keysight Waveform"
        name = f"Channel {scales.channel}"
        group = root.create_group(f"Waveforms/{name}")
        group.attrs.update(
            XInc=scales.dt, XUnits=np.bytes_("Second"), YInc=scales.gain, YOrg=scales.offset,
            YUnits=np.bytes_("Volt"), NumSegments=len(codes), WaveformType=kind,
        )  # fmt: skip
        for number, row in enumerate(scales.volts(codes).astype("f4") if floats else codes, 1):
            group[f"{name} Seg{number}Data" if len(codes) > 1 else f"{name}Data"] = row


def keysight(path: Path, codes: np.ndarray, scales: Scales, kind: int = 1) -> None:
    segments = []
    for number, row in enumerate(scales.volts(codes).astype("<f4"), 1):
        sizes = struct.pack("<5If3d2I", 140, kind, 1, row.size, 1, 0, 0, scales.dt, 0, 2, 1)
        label = str(scales.channel).encode().ljust(16, b"\0")
        segments += [sizes, bytes(56), label, struct.pack("<dI", number * 1e-3, number)]
        segments += [struct.pack("<I2HI", 12, 1, 4, row.nbytes), row.tobytes()]
    body = b"".join(segments)
    path.write_bytes(b"AG10" + struct.pack("<2I", 12 + len(body), len(codes)) + body)


def tektronix(path: Path, codes: np.ndarray, scales: Scales) -> None:
    """All the codes as one record, through Tektronix's own library."""
    from tm_data_types import AnalogWaveform, write_file

    record = AnalogWaveform()
    record.y_axis_values = codes.ravel().astype(np.int16)
    record.y_axis_spacing, record.y_axis_offset = scales.gain, scales.offset
    record.x_axis_spacing = scales.dt
    write_file(str(path), record)


def tdms(
    path: Path, codes: np.ndarray, scales: Scales, stale: bool = False, unfinished: bool = False
) -> None:
    """One record, written a segment at a time. A `stale` index knows only the first."""
    from nptdms import ChannelObject, TdmsWriter

    properties = {"wf_increment": scales.dt, "unit_string": "Volts"}
    for mode, rows in (("w", codes[:1]), ("a", codes[1:])):
        with TdmsWriter(str(path), mode, index_file=stale and mode == "w") as writer:
            for row in scales.volts(rows):
                writer.write_segment([ChannelObject("run", f"CH{scales.channel}", row, properties)])
    if unfinished:
        whole = bytearray(path.read_bytes())
        last = whole.rindex(b"TDSm")
        whole[last + 12 : last + 20] = b"\xff" * 8
        path.write_bytes(whole)
