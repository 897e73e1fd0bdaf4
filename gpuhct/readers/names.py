"""What the names of files, columns and variables say."""

import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

_PHASE_WORDS = "phases|phase|phis|phi|thetas|theta|angles|angle|φ|θ"
_ROLES = {
    "other": "time|timestamp|t|index|idx|id|n|no|nr|number|row|unnamed|shot|error|err|std|"
    "piezo|pzt",
    "count": "counts|count|pr|density|densities|probability|prob|pdf|hist|histogram|sinogram|"
    "weight|weights|frequency",
    "edges": "edges",
    "phase": _PHASE_WORDS,
    "x": "x|xs|q|quad|quads|quadrature|quadratures|centres|centers",
    "signal": "value|values|voltage|volts|signal|amplitude|ampl|current|homodyne|samples|data",
}
_NUMBER = r"(\d+(?:[.,p]\d+)?(?:e[-+]?\d+)?|\.\d+)"
_SIGN = r"(-|minus[_ ]?|neg[_ ]?|(?<![a-z])[mn])?"
_WITH_UNIT = re.compile(rf"{_SIGN}{_NUMBER}[ _]?(deg(?:rees?)?|°|mrad|rad(?:ians?)?|pi|π)(?![a-z])")
_AFTER_WORD = re.compile(
    rf"(?<![a-z])(?:{_PHASE_WORDS})[ _=:]*(?:-(?=-))?{_SIGN}\+?{_NUMBER}(?![\d.,]*[a-z])()"
)
_UNITS = {
    "deg": r"(?<![a-z])deg(rees?)?(?![a-z])|°",
    "mrad": r"(?<![a-z])mrad",
    "rad": r"(?<![a-z])rad(ians?)?(?![a-z])",
    "pi": r"[(\[/] ?(pi|π)|units of (pi|π)",
}
RADIANS = {"deg": math.pi / 180, "rad": 1.0, "mrad": 1e-3, "pi": math.pi}


def _plain(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).replace("º", "°").replace("−", "-")
    return unicodedata.normalize("NFKC", spaced).lower()


def role(title: str) -> str | None:
    """What a column holds: phase, x, signal (x if nothing else is), count, edges or other."""
    if phase_in(title):
        return None
    words = re.findall(r"[^\W\d_]+", re.sub(r"[(\[].*?[)\]]", "", _plain(title)))
    if words and words[0] in ("x", "q") and set(words[1:]) <= set(_PHASE_WORDS.split("|")):
        return "x"  # As in x_theta.
    found = next(
        (role for role, known in _ROLES.items() if set(words) & set(known.split("|"))), None
    )
    return found or ("phase" if unit(title) else None)


def unit(text: str) -> str | None:
    """The angular unit that a title names."""
    return next(
        (name for name, pattern in _UNITS.items() if re.search(pattern, _plain(text))), None
    )


def unit_in_prose(text: str) -> str | None:
    """The unit in a remark such as "phase in degrees"."""
    remarks = re.findall(rf"(?:{_PHASE_WORDS})[^\d\n,;]{{0,24}}", _plain(text))
    units = {unit(remark) for remark in remarks} - {None}
    return units.pop() if len(units) == 1 else None


def signal_unit(title: str) -> str | None:
    match = re.search(r"(?:[(\[/_ ])\s*([mµμunk]?[VA])\s*[)\]]?$", title)
    return match[1].replace("µ", "u").replace("μ", "u") if match else None


def phase_in(name: str, siblings: Iterable[str] = ()) -> tuple[float, str | None] | None:
    """The phase and its unit in a name such as quad_-30deg or X-theta-0.45.

    A hyphen straight after a letter is a separator, unless a sibling name has a digit in its place.
    """
    text = _plain(name)
    match = _WITH_UNIT.search(text) or _AFTER_WORD.search(text)
    if not match:
        return None
    negative, before = bool(match[1]), text[: match.start(1)]
    if match[1] == "-" and before[-1:].isalnum():
        negative = any(re.match(re.escape(before) + r"\+?\d", _plain(other)) for other in siblings)
    value = float(re.sub("[,p]", ".", match[2]))
    return -value if negative else value, "pi" if match[3] in ("pi", "π") else unit(match[3])


def stem(path: Path) -> str:
    return re.sub(r"(\.[A-Za-z]\w{0,4})?(\.gz)?$", "", path.name, count=1)
