"""Building kernel source with g++, and launching it with every argument checked."""

import ctypes
import os
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from tests.emulator import built, nvrtc
from tests.emulator.arrays import device, ndarray, unwrap

HEADER = Path(__file__).with_name("device.h")
SANITIZERS = {
    "": ["-O2"],
    "address": [
        "-O1",
        "-DREAL_THREADS",
        "-fsanitize=address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all",
    ],
    "thread": ["-O1", "-DREAL_THREADS", "-fsanitize=thread"],
}
PTX_TYPES = {"i4": ("u32", "b32"), "i8": ("u64", "b64"), "f8": ("f64", "b64"), "*": ("u64", "b64")}
MOST_BLOCKS = 7  # The kernels stride, so a small grid does the same work, and tests the stride.


class LaunchError(Exception):
    pass


def build(code, names, sanitizer):
    teams = (0, 1) if sanitizer else (0,)  # Fibres run one block at a time.
    copies = "".join(f"namespace {{ namespace team{i} {{\n{code}\n}} }}\n" for i in teams)
    entries = "".join(
        f'extern "C" const char* signature{i}() {{ return signature(team0::{name}); }}\n'
        f'extern "C" int launch{i}(unsigned blocks, unsigned threads, void** arguments) {{\n'
        "  gridDim.x = blocks, blockDim.x = threads; return "
        f"run_grid({{bound(team0::{name}, arguments), bound(team{teams[-1]}::{name}, arguments)}});"
        "}\n"
        for i, name in enumerate(names)
    )
    source = HEADER.read_text() + copies + entries
    flags = [
        "-std=c++20",
        *["-g1"] * bool(sanitizer),
        "-shared",
        "-fPIC",
        "-pthread",
        "-U_FORTIFY_SOURCE",
        *SANITIZERS[sanitizer],
    ]
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}

    def write(path):
        command = ["g++", *flags, "-xc++", "-", "-o", path]
        subprocess.run(command, input=source.encode(), check=True, env=plain)

    return built.once((source, flags), ".so", write)


@cache
def _library(code, names):
    return ctypes.CDLL(build(code, names, os.environ.get("EMULATOR_SANITIZER", "")))


class RawModule:
    def __init__(self, *, code, options, name_expressions):
        self.code, self.names = code, tuple(name_expressions)

    def get_function(self, name):
        library, index = _library(self.code, self.names), self.names.index(name)
        describe = library[f"signature{index}"]
        describe.restype = ctypes.c_char_p
        types = describe().decode().split()
        if not os.environ.get("EMULATOR_SANITIZER"):  # NVRTC does not load under a sanitizer.
            ptx = nvrtc.compile_source(self.code, self.names, "sm_80").parameters[name]
            assert all(
                p in PTX_TYPES["*" if t[0] == "*" else t] for t, p in zip(types, ptx, strict=True)
            )

        def launch(grid, block, arguments):
            if (
                block != ((32,) if name.startswith("tables") else (256,))
                or len(grid) != 1
                or not 0 < grid[0] < 2**31
            ):
                raise LaunchError(f"{name}: grid {grid}, block {block}")
            if len(arguments) != len(types):
                raise LaunchError(f"{name} takes {len(types)} arguments, not {len(arguments)}")
            values = [
                _marshal(name, i, *pair)
                for i, pair in enumerate(zip(types, arguments, strict=True))
            ]
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            device.launched.add(name)
            if not library[f"launch{index}"](min(grid[0], MOST_BLOCKS), block[0], pointers):
                raise LaunchError(f"{name}: not every thread reached a barrier")

        return launch


def _marshal(name, place, wanted, value):
    """The bytes that CuPy would pass, if they are what the parameter expects."""
    if isinstance(value, ndarray):
        unwrap(value)  # It must be on the current device.
        given = "*" + value.dtype.str[1:] if value.flags.c_contiguous else "a strided array"
        raw = np.array(value.host.ctypes.data, np.uint64)
    else:
        raw = np.array(value)
        null = isinstance(value, np.uint64) and value == 0 and wanted[0] == "*"
        given = (
            wanted
            if null
            else "a host array"
            if isinstance(value, np.ndarray)
            else raw.dtype.str[1:]
        )
    if given != wanted:
        raise LaunchError(f"{name}: parameter {place} is {wanted}, but was given {given}")
    return raw
