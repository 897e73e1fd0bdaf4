"""Units as labs write them: with any SI prefix, spelled out or not, and in any letter case."""

import math
import re
import unicodedata
from dataclasses import dataclass

# Letter case cannot be trusted, so m is milli. No lab's signal is in megavolts or megaseconds.
_PREFIXES = {
    "": ("", 1.0),
    "f": ("f|femto", 1e-15),
    "p": ("p|pico", 1e-12),
    "n": ("n|nano", 1e-9),
    "u": ("u|μ|mu|micro", 1e-6),
    "m": ("m|milli", 1e-3),
    "k": ("k|kilo", 1e3),
}
_RATE_PREFIXES = {"": ("", 1.0), "k": ("k|kilo", 1e3), "M": ("m|mega", 1e6), "G": ("g|giga", 1e9)}
# For each symbol: its quantity, its spellings, and its size in seconds, volts, radians and so on.
_PREFIXED = {
    "s": ("time", "s|secs?|seconds?", 1.0),
    "V": ("voltage", "v|volts?", 1.0),
    "A": ("current", "a|amps?|amperes?", 1.0),
    "rad": ("angle", "rads?|radians?", 1.0),
    "deg": ("angle", "degs?|degrees?|°", math.pi / 180),
    "Hz": ("rate", "hz|hertz|sa?/s|sps|samples?/s", 1.0),
}
_PI = "(?:pi|π)"
_PLAIN = {
    "turn": (
        "angle",
        rf"2 ?\*?{_PI}(?: ?rad\w*)?|turns?|cycles?|cyc|revs?|revolutions?|waves?|fringes?",
        2 * math.pi,
    ),
    "pi": ("angle", rf"{_PI}(?: ?\*?rad\w*)?|rad ?/ ?{_PI}", math.pi),
    "min": ("time", "mins?|minutes?", 60.0),
    "h": ("time", "h|hours?", 3600.0),
}


@dataclass(frozen=True)
class Unit:
    symbol: str
    quantity: str  # "time", "voltage", "current", "angle" or "rate".
    size: float  # In seconds, volts, amperes, radians or hertz.
    spellings: str  # A pattern, in lower case.


def _all_units() -> list[Unit]:
    units = [Unit(symbol, each[0], each[2], each[1]) for symbol, each in _PLAIN.items()]
    for symbol, (quantity, spellings, size) in _PREFIXED.items():
        prefixes = _RATE_PREFIXES if quantity == "rate" else _PREFIXES
        for letter, (written, factor) in prefixes.items():
            pattern = f"(?:{written})[ -]?(?:{spellings})" if letter else spellings
            units.append(Unit(letter + symbol, quantity, size * factor, pattern))
    return units


BY_SYMBOL = {unit.symbol: unit for unit in _all_units()}


def pattern(*quantities: str) -> str:
    """A regular expression for any unit of these quantities, in lower case."""
    return "|".join(unit.spellings for unit in BY_SYMBOL.values() if unit.quantity in quantities)


def named(text: str | None, *quantities: str) -> Unit | None:
    """The unit that the whole text names, if it is one of these quantities.

    >>> named("µSec", "time").size, named("MV", "voltage").symbol, named("V", "time")
    (1e-06, 'mV', None)
    """
    plain = unicodedata.normalize("NFKC", (text or "").replace("º", "°")).lower().strip()
    candidates = (unit for unit in BY_SYMBOL.values() if unit.quantity in quantities)
    return next((unit for unit in candidates if re.fullmatch(unit.spellings, plain)), None)
