"""What the names of files, columns and variables say. It is evidence, and decides nothing."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

_PHASE = "phases|phase|phis|phi|thetas|theta|angles|angle|φ|θ"
# Optics that have an angle of their own.
_OPTICS = (
    "hwp|qwp|waveplate|plate|wp|pol|polariser|polarizer|polarisation|polarization|pump|squeezing"
)
_WORDS = {
    # These say that a column is *about* what its other words name.
    "about": f"{_OPTICS}|index|idx|id|no|nr|number|row|unnamed|error|err|errors|std|stdev|sigma|"
    "uncertainty|var|variance|jitter|offset|axis",
    "vacuum": "vacuum|vac|shotnoise|snl|sql|qnl|blocked",
    "other": "time|times|timestamp|t|second|seconds|date|n|i|shot|sequence|counter|piezo|pzt|ramp|"
    "temperature|temp|pressure|humidity|power|wavelength|monitor|mon|trigger|trig|gate|herald|sync|"
    "ref|reference|lo|dc|dark|electronic|background|bg|position|rate|freq|comment",
    "count": "counts|count|pr|density|densities|probability|prob|pdf|hist|histogram|sinogram|"
    "weight|weights|frequency",
    "edges": "edges",
    "phase": _PHASE,
    "x": "x|xs|q|quad|quads|quadrature|quadratures|centres|centers|homodyne|bhd|hd",
    "signal": "value|values|voltage|volt|volts|signal|sig|amplitude|ampl|current|samples|data",
}
_SETS = {role: set(words.split("|")) for role, words in _WORDS.items()}
_ANGULAR = {  # The first that matches counts, so "2π rad" is turns.
    "turn": r"2 ?\*?(pi|π)( ?rad\w*)?|turns?|cycles?|cyc|revs?|revolutions?|waves?|fringes?",
    "pi": r"(pi|π)( ?\*?rad\w*)?|rad ?/ ?(pi|π)",
    "deg": r"deg(rees?)?|°",
    "mrad": r"mrad",
    "rad": r"rad(ians?|s)?",
}
_SIGNAL_UNIT = r"([mμunk]?)(v|volts?|a|amps?)"
_FOREIGN = (
    r"[mμunp]?s|sec|seconds?|min|h|[kmg]?hz|m?k|°c|degc|°f|[mμun]?w|[mμunc]?m|[hkm]?pa|m?bar|dbm|%"
)
_NO_ANGLE = (
    rf"{_SIGNAL_UNIT}|voltage|{_FOREIGN}|steps?|dac|adc|codes?|counts?|lsb|percent|grad|gon|arb|au"
)
_QUALIFIERS = (
    rf"|-|1|lo|local oscillator|set|measured|(un)?wrapped|fit(ted)?|estimated|corrected|{_PHASE}"
)

_NUMBER = r"\d+(?:[.,p]\d+)?(?:e[-+]?\d+)?|\.\d+"
_OVER = r"\s*(?:/|_?over_?|_?by_?|div)\s*"
_ANGLE = re.compile(
    rf"(?P<word>(?<![a-z])(?:{_PHASE})[ _=:]*(?:-(?=-))?)?"
    r"(?P<sign>-|minus[_ ]?|neg[_ ]?|(?<![a-z])[mn])?\+?"
    rf"(?:(?:(?P<factor>{_NUMBER})(?:/(?P<under>\d+))?[ _*]?|(?<![a-z]))(?P<pi>pi|π)"
    rf"(?:{_OVER}(?P<over>\d+)|(?P<unclear>_?\d+)|(?![a-z]))"
    rf"|(?P<number>{_NUMBER})(?:[ _]?(?P<unit>deg(?:rees?)?|°|mrad|rad(?:ians?)?|turns?)(?![a-z])"
    r"|(?![\d.,]*[a-z])))"
)
_PI_AS_UNIT = re.compile(
    rf"(?:[(\[]|(?:{_PHASE}) ?/|(?<![a-z])(?:in|of|over)[ _])[ x×*(]*2? ?\*?(?:pi|π)"
    rf"(?![a-z]|{_OVER}\d)"
    rf"|^(?:lo[ _])?(?:{_PHASE})[ _]2?pi$"
)


@dataclass(frozen=True)
class Angle:
    """An angle in a name."""

    value: float
    unit: str | None
    text: str
    rest: str  # The name without it.
    named: bool  # Whether a word for the phase comes just before it.


@lru_cache(4096)
def _plain(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).replace("º", "°").replace("−", "-")
    return unicodedata.normalize("NFKC", spaced).lower()


def leaf(title: str) -> str:
    """The last part of a path in a file. A slash before a unit or a denominator is none."""
    units = "|".join((*_ANGULAR.values(), _NO_ANGLE))
    parts = re.split(rf"/(?![^(\[]*[)\]])(?!\s*(?:[\d.(]+|{units})\W*$)", title, flags=re.I)
    return parts[-1]


def _words(text: str) -> list[str]:
    plain = re.sub(r"shot[ _-]noise", "shotnoise", _plain(text))
    outside = re.findall(r"[^\W\d_]+", re.sub(r"[(\[].*?[)\]]", "", plain))
    return outside + [word for word in re.findall(r"[a-z]+", plain) if word in _SETS["vacuum"]]


def is_vacuum(name: str) -> bool:
    words = _words(name)
    return bool(set(words) & _SETS["vacuum"]) and not {"squeezed", "sq", "sqz", "units"} & set(
        words
    )


@lru_cache(65536)
def role(title: str) -> str | None:
    """What a title says: phase, x, signal (x if nothing else is), vacuum, count, edges or other."""
    found = angles_in(title)
    bare = found[0].rest if found else title
    words = _words(leaf(bare))
    kinds = {kind for kind, known in _SETS.items() if known & set(words)}
    stated = stated_unit(leaf(bare))
    if "about" in kinds or ("phase" in kinds and "noise" in words):
        return "other"
    x_at_phase = bool(words) and words[0] in _SETS["x"] and "phase" in kinds  # As in x_theta.
    if not found and not x_at_phase and ("phase" in kinds or _angular(stated)):
        return "other" if stated and re.fullmatch("°[cf]|degc", stated) else "phase"
    if is_vacuum(bare):
        return "vacuum"
    if "other" in kinds or (stated and re.fullmatch(_FOREIGN, stated)):
        return "other"
    return next((kind for kind in ("count", "edges", "x", "signal") if kind in kinds), None)


def stated_unit(title: str) -> str | None:
    """What stands where a unit would: in brackets, after a slash or "in", or as the last word."""
    text = re.sub(r"in units of|units of|multiples of", "in", _plain(title)).strip()
    for match in reversed(re.findall(r"[(\[]\s*(?:in )?(.*?)\s*[)\]]", text)):
        if not re.fullmatch(_QUALIFIERS, match):
            return match
    text = re.sub(r"[(\[].*?[)\]]", "", text).strip()
    if match := re.search(r"(?:/|(?<![a-z])(?:in|over)[ _])\s*([^/]+)$", text):
        return match[1].replace("_", " ").replace("two ", "2")
    known = "|".join(_ANGULAR.values())
    match = re.search(rf"(?<![a-z\d])({known})$|(?<=[a-z][ _.])({_NO_ANGLE})$", text)
    match = match or re.search(r"(?<![a-z])(deg(?:rees?)?|m?rad(?:ians?)?|°)(?![a-z])", text)
    return match[0] if match else None


def _angular(stated: str | None) -> str | None:
    text = (stated or "").lstrip("x×*/ ")
    return next((unit for unit, form in _ANGULAR.items() if re.fullmatch(form, text)), None)


def unit(title: str) -> str | None:
    """The angular unit that a title states. One that is no angle comes back as "?" and its text."""
    stated = stated_unit(leaf(title))
    if stated is None:
        return None
    # As in "(LO, deg)" and "(rad, unwrapped)".
    parts = [
        part for part in re.split(r"\s*[,;]\s*", stated) if not re.fullmatch(_QUALIFIERS, part)
    ]
    return (_angular(parts[0]) if len(parts) == 1 else None) or f"?{stated}"


def unit_in_prose(text: str) -> str | None:
    """The unit in a remark such as "phase in degrees". A remark that gives a value is no such."""
    found = set()
    for remark in re.split(r"[\n,;\t]", _plain(text)):
        match = re.search(rf"(?<![a-z])(?:{_PHASE})(?![a-z]).*", remark)
        if not match or re.search(r"[:=]\s*[-+]?\d(?! ?(pi|π))", match[0]):
            continue
        if set(_words(remark[: match.start()])[-1:]) & _SETS["about"]:
            continue
        stated = stated_unit(re.sub(r"units?\W*[:=]|[:=]", " in ", match[0]).strip(" .")) or ""
        if _angular(stated) or re.fullmatch(_NO_ANGLE, stated):
            found.add(_angular(stated) or f"?{stated}")
    return found.pop() if len(found) == 1 else None


def unit_in_file_name(name: str) -> str | None:
    match = re.search(r"(?<![a-z\d])(deg(?:rees?)?|m?rad(?:ians?)?)(?![a-z])", _plain(name))
    return _angular(match[0]) if match and not angles_in(name, anywhere=True) else None


def signal_unit(title: str) -> str | None:
    match = re.fullmatch(_SIGNAL_UNIT, stated_unit(leaf(title)) or "")
    if not match or (match[0] == "a" and not re.search(r"[(\[]A[)\]]", title)):  # "Channel A".
        return None
    return match[1].replace("μ", "u") + match[2][0].upper()


def angles_in(name: str, siblings: Iterable[str] = (), anywhere: bool = False) -> list[Angle]:
    """The angles in a name such as quad_-30deg, X-theta-0.45 or 3π/4 that could be the phase.

    A hyphen straight after a letter is a separator, unless a sibling name has a digit in its place.
    A fraction that could also be a serial number, as in pi_4, counts as both.
    """
    text, found = _plain(name), []
    for match in _ANGLE.finditer(_PI_AS_UNIT.sub(lambda unit: " " * len(unit[0]), text)):
        before, after = text[: match.start()], text[match.end() :]
        if match["number"] and not (match["unit"] or match["word"]):
            continue
        if not anywhere and re.search(rf"(?<![a-z])(?:{_OPTICS}|temp|t)[ _=:-]*$", before):
            continue
        negative, start = bool(match["sign"]), text[: match.start("sign")]
        if match["sign"] == "-" and start[-1:].isalnum():
            negative = any(re.match(re.escape(start) + r"\+?\d", _plain(each)) for each in siblings)
        value = float(re.sub("[,p]", ".", match["number"] or match["factor"] or "1"))
        value /= float(match["under"] or 1) * float(match["over"] or 1) or math.inf
        readings = (
            [value, value / max(int(match["unclear"].strip("_")), 1)]
            if match["unclear"]
            else [value]
        )
        stated = "pi" if match["pi"] else _angular(match["unit"])
        found += [
            Angle(
                -each if negative else each, stated, match[0], before + after, bool(match["word"])
            )
            for each in dict.fromkeys(readings)
        ]
    return found


def phase_in(name: str, siblings: Iterable[str] = ()) -> tuple[float, str | None] | None:
    """The first angle in a name, and its unit."""
    found = angles_in(name, siblings)
    return (found[0].value, found[0].unit) if found else None


def family(rest: str) -> str:
    """What is left of a name without its angle and its serial numbers. A channel's number stays."""
    text = re.sub(
        r"(?<![a-z])(ch|chan|channel|c|input|in|ai|det)[ _]?(\d+)", r"\1#\2#", _plain(rest)
    )
    text = re.sub(r"[(\[].*?[)\]]", "", text)
    words = re.findall(r"[^\W\d_]+(?:#\d+#)?", text)
    repeats = ("run", "rep", "repeat", "trial", "take", "part", "block", "set", "copy")
    return "_".join(word.replace("#", "") for word in words if word not in repeats)


def stem(path: Path) -> str:
    return re.sub(r"(\.[A-Za-z]\w{0,6})?(\.(gz|bz2|xz|zst|zip))?$", "", path.name, count=1)
