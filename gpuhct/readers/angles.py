"""Phases as people write them, and their units."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct import checks
from gpuhct.errors import InputError
from gpuhct.readers import names

_TERM = re.compile(r"([-+]?)((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?\*?(pi|π)?(?:/([1-9]\d*\.?\d*))?")


def parse(phases: Any) -> tuple[np.ndarray, str | None]:
    """Numbers, text such as "0,30,60deg" or "0:pi:20" (first:last:count), or a file of them."""
    if not isinstance(phases, str | Path):
        return checks.axis("phases", phases), None
    text = str(phases)
    if len(text) < 250 and Path(text).is_file():
        text = re.sub("#.*", "", Path(text).read_text("utf-8-sig", "replace"))
    unit = names.unit(text) if not re.search("pi|π", text) else "rad"
    terms = re.split(r"[\s,;:]+", re.sub(r"deg(rees?)?|°|m?rad(ians?)?", "", text.lower()).strip())
    values = []
    for match in map(_TERM.fullmatch, terms):
        if not match or not (match[2] or match[3]) or (":" in text and len(terms) != 3):
            raise InputError(
                f"phases is {str(phases)[:60]!r}. Give a list such as 0,30,60deg, a range "
                "first:last:count such as 0:pi:20, or a file that lists them."
            )
        values.append(
            float(match[1] + (match[2] or "1"))
            * (math.pi if match[3] else 1)
            / float(match[4] or 1)
        )
    if ":" not in text:
        return checks.axis("phases", values), unit
    count = checks.integer(
        "The count in phases", int(values[2]) if values[2] % 1 == 0 else values[2], 1, 10**7
    )
    return np.linspace(values[0], values[1], count), unit


def radians(values: np.ndarray, unit: str | None, source: str) -> np.ndarray:
    """With no unit, phases within ±2π are radians and any others are refused."""
    if unit is None and checks.extent(f"The phase in {source}", values) > 2 * math.pi + 5e-3:
        raise InputError(
            f"{source}: the phases reach {np.abs(values).max():g}, beyond ±2π, and nothing says "
            "whether they are degrees or radians. Pass phase_unit (--phase-unit deg or rad)."
        )
    return values if unit in (None, "rad") else values * names.RADIANS[unit or ""]
