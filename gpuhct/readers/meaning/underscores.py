"""Whether a name such as q_22_5deg holds 22.5°, or a serial number and then 5°."""

import re
from functools import lru_cache

_PAIR = re.compile(r"(?<![\d.,])(\d{1,3})_(\d{1,6})(?=[ _]?(m?deg|°|m?rad|pi|π|turn))")
_SERIAL = re.compile(
    r"(?:\d[_-]|[a-z]|(?<![a-z])(?:run|rep|ch|channel|file|no|nr|scan|set|shot|trace|sample|take|"
    r"part|trial|day|meas|t|temp|v)[_ -])$"
)
_USUAL_FRACTIONS = re.compile(r"(?:|5|25|75|125|375|625|875|3+|6+7)0*")


def spellings(name: str, siblings: tuple[str, ...], phase_words: str) -> list[str]:
    """The name as it is, or with a decimal point, or both if the other names leave it open."""
    pair = _PAIR.search(name)
    if not pair:
        return [name]
    before, after = name[: pair.start()], name[pair.end() :]
    decimal = f"{before}{pair[1]}.{pair[2]}{after}"
    if re.search(rf"(?<![a-z])(?:{phase_words})[ _=:-]*$", before):
        return [decimal]
    if _SERIAL.search(before):
        return [name]
    is_decimal = _is_decimal(
        before, after, pair[3] in ("rad", "pi", "π", "turn"), (*siblings, name)
    )
    return [name, decimal] if is_decimal is None else [decimal if is_decimal else name]


@lru_cache(64)
def _numbers(before: str, after: str, names: frozenset[str]) -> list[str]:
    """What stands in the pair's place in the names that are otherwise the same."""
    alike = re.compile(rf"{re.escape(before)}-?([\d_.]+){re.escape(after)}")
    return [match[1] for name in names if (match := alike.fullmatch(name))]


def _is_decimal(before: str, after: str, large_unit: bool, names: tuple[str, ...]) -> bool | None:
    numbers = _numbers(before.removesuffix("-"), after, frozenset(names))
    pairs = [number.split("_") for number in numbers if number.count("_") == 1]
    if any("." in number for number in numbers):
        return False
    wholes, fractions = sorted({int(pair[0]) for pair in pairs}), {pair[1] for pair in pairs}
    if large_unit:  # Nobody steps a phase in whole radians.
        return wholes[-1] < 7 or None
    if len(pairs) < len(numbers) and all(map(_USUAL_FRACTIONS.fullmatch, fractions)):
        return True  # The others need no fraction, as in q_0deg, q_7_5deg and q_15deg.
    if wholes[-1] > 360 or (len(wholes) == 1 and len(pairs) > 1):
        return False
    counted = len(wholes) > 1 and wholes[-1] - wholes[0] == len(wholes) - 1
    if all(len(fraction) == 1 for fraction in fractions):
        if len(pairs) == 1 and wholes[0] < 10 and fractions == {"0"}:
            return False
        return True if len(pairs) > 1 and not counted else None
    usual = all(map(_USUAL_FRACTIONS.fullmatch, fractions))
    return None if usual and not counted and wholes[-1] > 9 else False
