"""One random lab's files, and what is said of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

# Reads the case's files, and gives whether that was right, and the data's origin.
Check = Callable[[], tuple[bool, object]]


@dataclass
class Case:
    rng: np.random.Generator
    folder: Path
    readable: bool = True  # Whether a physicist could read it, with any `options`.
    options: dict = field(default_factory=dict)
    said: list = field(default_factory=list)

    def pick(self, items):
        item = list(items)[self.rng.integers(len(items))]
        self.said.append(getattr(item, "__name__", item))
        return item


def near(values, truth, tolerance: float = 1e-5) -> bool:
    return np.shape(values) == np.shape(truth) and np.allclose(
        values, truth, 0, tolerance * np.abs(truth).max()
    )


def table(
    case: Case, rows, titles=(), preamble: str = "", digits: str = ".9g", thousands: bool = False
) -> str:
    """Text in a random dialect. A row may be a list of words."""
    delimiter, decimal = case.pick([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")])
    grouping = "," if thousands and delimiter != "," else ""
    marks = str.maketrans(".,", ",." if decimal == "," else ".,")

    def cell(value) -> str:
        return value if isinstance(value, str) else f"{value:{grouping}{digits}}".translate(marks)

    lines = [titles, *rows] if titles else rows
    return preamble + "".join(delimiter.join(map(cell, row)) + "\n" for row in lines)


def save_text(case: Case, name: str, content: str) -> None:
    encoding, ending = case.pick(["utf-8", "utf-8-sig", "utf-16"]), case.pick(["\n", "\r\n"])
    (case.folder / name).write_text(content, encoding, newline=ending)
