"""What the remarks above a table, and a file's attributes, say of units and phases."""

import re
from collections.abc import Iterator

from gpuhct import units
from gpuhct.readers.meaning import names

_NO_UNIT = "columns?|files?|names?|order|titles?|lock|steps|quadrature|time|place|sync|loop"


def _remarks_on(subject: str, text: str) -> Iterator[tuple[str, bool]]:
    """The unit in each remark on a subject, and whether the remark can mean nothing else."""
    for remark in re.split(
        r"[\n,;\t]", re.sub(r"(units?)[\"' ]*[,;\t]+", r"\1: ", names.plain(text))
    ):
        match = re.search(rf"(?<![a-z])(?:{subject})(?![a-z])(.*)", remark)
        if not match or re.search(r"(?:[:=]\s*|^\s+)[-+]?\d(?! ?(pi|π))", match[1]):
            continue  # It gives a value.
        before = remark[: match.start()]
        if names.qualifies(names.words_of(before)[-1:]):
            continue
        rest = re.sub(r"(?:(?<![a-z])in )?units?\W*[:=]|[:=]", " in ", match[1]).strip(" .\"'")
        if stated := names.stated_unit(f"{match[0][:1]} {rest}"):
            one_word = re.fullmatch(rf"(?:(?:is|are|given) )*in (?!(?:{_NO_UNIT})$)[a-z]+", rest)
            about_units = re.search(r"units?\W*[:=]", remark)
            yield stated.strip("\"'"), bool(about_units or (one_word and " in " in remark))


def phase_unit(text: str) -> str | None:
    """The unit in a remark such as "phase in degrees", in the form that `names.unit` gives."""
    stated = {
        names.angular(each) or f"?{each}"
        for each, is_certain in _remarks_on(names.PHASE, text)
        if is_certain or names.angular(each) or re.fullmatch(names.NO_ANGLE, each)
    }
    return stated.pop() if len(stated) == 1 else None


def column_unit(text: str, title: str, *quantities: str) -> str | None:
    """What a remark such as "time in ns" or "Vertical units: mV" gives as a column's unit."""
    usual = "time|t|horizontal|x" if "time" in quantities else "vertical|y|voltage|signal|x"
    subject = "|".join([usual, *map(re.escape, names.words_of(names.leaf(title))[:1])])
    known = {units.named(each, *quantities) for each, _ in _remarks_on(subject, text)} - {None}
    return known.pop().symbol if len(known) == 1 else None  # type: ignore[union-attr]


def is_about_another_device(remark: str) -> bool:
    """Whether a phase in this line is a signal generator's, say, and not the local oscillator's."""
    others = (
        "output|out|generator|awg|sine|square|ramp|triangle|demod|demodulator|modulation|filter"
    )
    words = set(names.words_of(remark))
    return bool(words & set(others.split("|"))) and not words & {"lo", "oscillator"}
