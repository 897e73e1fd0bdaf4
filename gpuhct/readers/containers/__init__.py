"""From a file to its named arrays. Its first bytes say what it is. Nothing is ever unpickled."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from gpuhct.errors import CodedWarning, InputError
from gpuhct.readers.containers import arrays, hdf5, instruments, programs, sheets, streams, text
from gpuhct.readers.containers.instruments import records
from gpuhct.readers.fields import Content
from gpuhct.readers.options import Reading
from gpuhct.storage import store
from gpuhct.storage.damage import is_damage

_OTHERS = {
    rb"\x80[\x02-\x05]": "a Python pickle, and pickled objects are never loaded",
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\x00|MM\x00\*": "a picture",
    rb"%PDF": "a PDF document",
    rb"7z\xbc\xaf|Rar!|(?s:.{257})ustar": "an archive (7z, RAR or tar), to be unpacked first",
    rb"SQLite format": "an SQLite database",
    rb"root\x00": "a ROOT file",
    rb"SIMPLE  =": "a FITS file",
    rb"CDF[\x01\x02\x05]": "a classic NetCDF file",
    rb"CPYU?A": "an Origin project",
    rb"Octave-1-[LB]": "Octave's binary format",
    rb"RD[XA][23]\n|X\n\x00\x00": "an R data file",
    rb"RIFF....WAVE": "a WAV recording",
    rb"\s*<(\?xml|!DOCTYPE|html)": "an XML or HTML document",
    rb"\(\* Content-type: application/(vnd.wolfram.)?mathematica": "a Mathematica notebook",
    rb"version https://git-lfs": "a Git LFS pointer, whose data `git lfs pull` fetches",
}
_BY_SUFFIX = {
    ".ibw": "an Igor binary wave",
    ".pxp": "an Igor experiment",
    ".pkl": "a Python pickle",
}


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn what libraries raise into an error that names the file and the cause."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise store.unreadable(path) from error
    except Exception as error:
        if not is_damage(error):
            raise
        if "pickle" in str(error).lower() or "Python objects" in str(error):
            raise InputError(
                f"{path} holds pickled objects, which are never loaded. Save plain numeric arrays."
            ) from error
        raise InputError(
            f"{path} is truncated or damaged ({error}). Copy or save it again."
        ) from error


def read(path: Path, reading: Reading, listed: int | None) -> Content:
    """`listed` is how many phases the user gave for this file."""
    content = _content(path, reading, listed)
    content.warnings += records.checked(path, records.kind_in_remarks(content.remarks))
    if content.is_approximate and reading.vacuum_variance is not None:
        said = (
            f"The volts in {path} are approximate, and may be off by a tenth or more, so a stated "
            "vacuum variance may not fit them. Give a vacuum run with the same settings, or save "
            "the record as CSV."
        )
        content.warnings += (CodedWarning("approximate-volts", said),)
    return content


def _content(path: Path, reading: Reading, listed: int | None) -> Content:
    with readable(path):
        with path.open("rb") as file:
            magic = file.read(600)
        if not magic:
            raise InputError(f"{path} is empty.")
        members = zipfile.ZipFile(path).namelist() if magic.startswith(b"PK\x03\x04") else []
        if magic.startswith(b"\x93NUMPY"):
            return Content(arrays.npy(path), "a NumPy array")
        if any(name.endswith(".npy") for name in members):
            return arrays.npz(path)
        if sheets.is_one(path, magic, members):
            return sheets.read(path, reading, listed)
        if h5py.is_hdf5(path):
            return hdf5.read(path, matlab=magic.startswith(b"MATLAB"))
        if magic.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and b"\0" in magic[:20]):
            return arrays.matlab(path)
        if magic.startswith((b"PAR1", b"ARROW1")):
            return arrays.arrow(path, parquet=magic.startswith(b"PAR1"))
        if reader := instruments.reader(path, magic):
            return reader(path)
        stream = streams.of(path, magic, members)
        start = next(streams.pieces(stream, 1 << 16), b"")
        with stream.open() as file:
            _refuse_others(path, file.read(600), start)
        return programs.read(stream, start) or text.read(stream, reading, listed)


def _refuse_others(path: Path, magic: bytes, decoded: bytes) -> None:
    kind = next((name for form, name in _OTHERS.items() if re.match(form, magic)), None)
    if kind is None and b"\0" in decoded[:2000]:
        kind = _BY_SUFFIX.get(path.suffix.lower(), "binary, in no format that is known here")
        kind = "a compressed binary file" if magic.startswith((b"\x93NUMPY", b"\x89HDF")) else kind
    if kind:
        raise InputError(f"{path} is {kind}. Save its numbers as CSV, .npy, .mat or HDF5.")
