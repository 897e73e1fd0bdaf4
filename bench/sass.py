"""Instruction counts of the kernels in the sm_80 SASS:  python -m bench.sass"""

import re
import subprocess
import tempfile
from importlib import metadata

from gpuhct.backends.cuda import sources
from tests.emulator import nvrtc

_ARITHMETIC = re.compile(r"[FD](FMA|MUL|ADD)\b")


def instructions(file: str, name: str) -> list[str]:
    """A kernel's instructions and labels, in order."""
    compiled = nvrtc.compile_source(sources.text(file), tuple(sources.INSTANCES[file]), "sm_80")
    tool = next(f for f in metadata.files("nvidia-cuda-nvdisasm") if f.name == "nvdisasm").locate()
    with tempfile.NamedTemporaryFile(suffix=".cubin") as cubin:
        cubin.write(compiled.cubin), cubin.flush()
        text = subprocess.check_output(
            [tool, "-c", cubin.name], text=True, stderr=subprocess.DEVNULL
        )
    body = text.split(f"\n.text.{compiled.lowered[name]}:")[1].split("//-----")[0]
    found = re.findall(r"(?m)^(\.L_x_\d+):|/\*[0-9a-f]{4,}\*/\s+(.*?) ?;", body)
    return [label or line for label, line in found if line != "NOP"]


def inner_loop(name: str) -> tuple[int, int]:
    """The instructions in the fused kernel's loop over nodes, and how many are arithmetic."""
    lines, loops = instructions("fused", name), []
    for end, line in enumerate(lines):
        target = re.search(r"BRA.*(\.L_x_\d+)", line)
        if target and (start := lines.index(target[1])) < end:
            body = [each for each in lines[start : end + 1] if not each.startswith(".L")]
            loops.append((len(body), sum(bool(_ARITHMETIC.search(each)) for each in body)))
    most = max(arithmetic for _, arithmetic in loops)
    return min(loop for loop in loops if loop[1] > 0.5 * most)


def for_each_value(name: str) -> float:
    """`patterns` is unrolled, so this is all its instructions over its stores."""
    lines = [line for line in instructions("patterns", name) if not line.startswith(".L")]
    return len(lines) / sum("STG" in line for line in lines)


if __name__ == "__main__":
    for name in sources.INSTANCES["fused"]:
        total, arithmetic = inner_loop(name)
        print(f"{name}: {arithmetic / total:.0%} of the inner loop's {total} are arithmetic")
    for name in sources.INSTANCES["patterns"]:
        print(f"{name}: {for_each_value(name):.1f} instructions for each value")
    for file, names in sources.INSTANCES.items():
        log = nvrtc.compile_source(sources.text(file), tuple(names), "sm_80").log
        spilled = sum(map(int, re.findall(r"(\d+) bytes spill", log)))
        registers = max(map(int, re.findall(r"Used (\d+) registers", log)))
        print(f"{file}.cu: {spilled} bytes spilled, up to {registers} registers")
