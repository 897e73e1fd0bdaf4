"""Marks between thousands, and how to tell them from decimal marks."""

import re

# For each decimal mark: a number whose thousands are grouped by another mark.
_GROUPED = {
    decimal: re.compile(
        rf"[-+−–]?[1-9]\d{{0,2}}([{other}'’ \u202f\u2009])\d{{3}}(\1\d{{3}})*([{decimal}]\d+)?"
    )
    for decimal, other in (".,", ",.")
}
_FIELDS_SEEN = 40


def removed(cell: str, decimal: str) -> str:
    return re.sub(rf"[^-+−–\d{decimal}]", "", cell) if _GROUPED[decimal].fullmatch(cell) else cell


def _columns(rows: list[list[str]]) -> list[tuple[str, ...]]:
    filled = [row for row in rows if row]
    usual = [row[:_FIELDS_SEEN] for row in filled if len(row) == len(filled[-1])]
    return list(zip(*usual, strict=True))


def are_marked_by(mark: str, rows: list[list[str]]) -> bool | None:
    """Whether this mark groups thousands in these rows. None means that it could.

    A program that writes 1.180 for a fraction writes 612.000 too, and never 612.
    """
    grouped = re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
    numeric = (cells for cells in _columns(rows) if re.fullmatch(r"[-+−\d.,eE]+", cells[-1]))
    marked = [cells for cells in numeric if any(mark in cell for cell in cells)]
    if not marked or not all(grouped.fullmatch(c) for cells in marked for c in cells if mark in c):
        return False
    for cells in marked:
        bare = [cell for cell in cells if re.fullmatch(r"[-+−]?[1-9]\d{1,2}", cell)]
        if len(bare) > 2 or (bare and any(cell.endswith("0") for cell in cells if mark in cell)):
            return True
    return None


def whole_columns(rows: list[list[str]]) -> tuple[int, ...]:
    """Those whose first values are whole, noisy, and so large that later ones may pass 999."""
    return tuple(
        index
        for index, cells in enumerate(_columns(rows))
        if len(set(cells)) > 30
        and all(re.fullmatch(r"[-+]?\d{1,3}", cell) for cell in cells)
        and max(abs(int(cell)) for cell in cells) > 300
    )
