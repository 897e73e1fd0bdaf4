"""Compiling the kernels with NVRTC, which needs no driver."""

import json
import re
from dataclasses import dataclass
from functools import cache

from cuda.bindings import nvrtc

from gpuhct.backends.cuda import sources
from tests.emulator import built


@dataclass
class Compiled:
    log: str
    cubin: bytes
    lowered: dict  # For each instantiation, its mangled name.
    parameters: dict  # For each instantiation, the PTX type of each parameter.


def _ok(reply):
    status, *values = reply
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, status
    return values[0] if values else None


def _text(program, size, get):
    buffer = b" " * _ok(size(program))
    _ok(get(program, buffer))
    return buffer.decode()


@cache
def compile_source(code, names, architecture):
    def write(path):
        fields = vars(_compiled(code, names, architecture))
        path.write_text(json.dumps(fields | {"cubin": fields["cubin"].hex()}))

    key = code, names, architecture, sources.OPTIONS, nvrtc.nvrtcVersion()[1:]
    fields = json.loads(built.once(key, ".json", write).read_text())
    return Compiled(**fields | {"cubin": bytes.fromhex(fields["cubin"])})


def _compiled(code, names, architecture):
    program = _ok(nvrtc.nvrtcCreateProgram(code.encode(), b"kernel.cu", 0, [], []))
    for name in names:
        _ok(nvrtc.nvrtcAddNameExpression(program, name.encode()))
    options = [*sources.OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    log = _text(program, nvrtc.nvrtcGetProgramLogSize, nvrtc.nvrtcGetProgramLog)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log
    ptx = _text(program, nvrtc.nvrtcGetPTXSize, nvrtc.nvrtcGetPTX)
    parameters, mangled = {}, {}
    cubin = b" " * _ok(nvrtc.nvrtcGetCUBINSize(program))
    _ok(nvrtc.nvrtcGetCUBIN(program, cubin))
    for name in names:
        mangled[name] = lowered = _ok(nvrtc.nvrtcGetLoweredName(program, name.encode())).decode()
        entry = re.search(rf"\.entry {lowered}\((.*?)\)", ptx, re.S)[1]
        parameters[name] = re.findall(r"\.param \.(\w+)", entry)
    return Compiled(log, cubin, mangled, parameters)
