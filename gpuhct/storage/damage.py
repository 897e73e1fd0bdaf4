"""Telling a damaged file from a fault in our own code."""

import lzma
import traceback
import zipfile
import zlib

_OF_FILES = (OSError, EOFError, UnicodeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_FILE_LIBRARIES = (
    *("h5py", "pyarrow", "scipy.io", "json", "zipfile", "gzip", "bz2", "lzma"),
    *("numpy.lib.npyio", "numpy.lib._npyio_impl", "numpy._core.memmap", "numpy.memmap"),
    *("lecroyscope", "nptdms", "RigolWFM", "tm_data_types", "kaitaistruct"),
)


def is_damage(error: BaseException) -> bool:
    """Whether it is an error of files, or arose in a library that we asked to read one."""
    if isinstance(error, MemoryError):
        return False
    if isinstance(error, _OF_FILES):
        return True
    called = ""
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] == "gpuhct":
            break
        called = module
    return any(f"{called}.".startswith(f"{library}.") for library in _FILE_LIBRARIES)
