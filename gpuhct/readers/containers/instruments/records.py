"""What the readers of instruments share: their libraries, and the records that hold no samples."""

import importlib
import re
from pathlib import Path
from typing import Any

from gpuhct import resources
from gpuhct.errors import CodedWarning, InputError

_STATED_MODE = re.compile(
    r"(?im)^\W*(?:acq\w*(?:[ _]?(?:mode|type))?|(?:waveform )?type|pt[ _]fmt|point format)\W+"
    r"(peak|pk|env|aver)|(peak|pk)[ _-]?detect mode"
)
_KINDS = {
    "peak|pk|pdet": "a peak-detect",
    "env": "an envelope",
    "aver": "an averaged",
    "hist": "a histogram",
}


def library(path: Path, module: str, extra: str = "instruments") -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{path} is an instrument's own file. To read it: pip install 'gpuhct[{extra}]'"
        ) from error


def require_memory(path: Path) -> None:
    """For a library that loads the whole file."""
    resources.require(4 * path.stat().st_size, f"Reading {path}", "Save shorter files.")


def checked(path: Path | str, kind: str | None) -> tuple[CodedWarning, ...]:
    """Refuse a record of this kind, such as "a peak-detect". None is an ordinary one.

    An average may serve as a temporal mode or a monitor, and so is only a warning.
    """
    if kind == "an averaged":
        text = (
            f"{path} is an averaged record. Averaging removes the quantum noise that tomography "
            "measures. Acquire in normal (sample) mode."
        )
        return (CodedWarning("averaged-record", text),)
    if kind:
        raise InputError(
            f"{path} is {kind} record, whose values are not the signal's samples in time. Acquire "
            "in normal (sample) mode, and save the detector's own channel."
        )
    return ()


def kind_of_mode(word: str) -> str | None:
    """From an instrument's own word for its mode of acquisition."""
    return next((kind for form, kind in _KINDS.items() if re.search(form, word.lower())), None)


def kind_in_remarks(remarks: str) -> str | None:
    stated = _STATED_MODE.search(remarks)
    return kind_of_mode(stated[1] or stated[2]) if stated else None
