"""Whether a file's values are the parity or W, and whether its axes are α or QuTiP's x and p.

With α = (x + ip)/√2, the parity is (π/2) W(α), and π W(x, p). Either W integrates to 1, so only the
titles and the purity can tell them apart.
"""

import math
import re
from dataclasses import dataclass

from gpuhct.errors import CodedWarning, InputError
from gpuhct.measurements.parity.data import DisplacedParity
from gpuhct.measurements.parity.integrals import Integrals
from gpuhct.measurements.parity.points import Columns
from gpuhct.preparation.stream import Notes
from gpuhct.readers.meaning import names
from gpuhct.readers.tables import Table

_ROUGHLY = 0.1  # What a coarse or a cropped scan may miss of an integral.


@dataclass(frozen=True)
class Units:
    """As `DisplacedParity` takes them."""

    contrast: float | None
    alpha_scale: float | str


def of(table: Table, scan: Columns, has_vacuum: bool, notes: Notes) -> Units:
    reading = table.reading
    is_wigner, contrast = reading.quantity == "wigner", reading.contrast
    is_qutip = reading.convention == "qutip"
    if is_wigner and "shots" in scan:
        raise InputError("The values of W are no means of shots. Give their --error, or neither.")
    if not has_vacuum and "shots" not in scan and reading.alpha_scale == 1:
        sums = Integrals.of(DisplacedParity(scan["point"], scan["value"], offset=reading.offset))
        if contrast is not None and math.isclose(contrast, 2 / math.pi, rel_tol=1e-2):
            # Release 0.2.0 had no other way to say that the values are W.
            if reading.quantity is None and _is_one(sums) and "x" in table and _like_qutip(table):
                is_wigner, contrast = True, None
        elif reading.quantity is None and contrast is None and _is_titled_wigner(table):
            is_wigner = _is_one(sums)
        if reading.convention is None and is_wigner:
            is_qutip = _guessed_qutip(table, sums, notes)
    if is_wigner:
        notes.understood.append("The values are a Wigner function.")
    if is_qutip:
        notes.understood.append("The axes are x and p, with α = (x + ip)/√2.")
    if is_wigner and not has_vacuum:
        contrast = (contrast or 1) * (1 if is_qutip else 2) / math.pi
    scale = reading.alpha_scale
    return Units(contrast, scale / math.sqrt(2) if is_qutip and scale != "vacuum" else scale)


def _is_one(sums: Integrals) -> bool:
    return abs(sums.total - 1) < min(_ROUGHLY + 4 * sums.total_error, (math.pi / 2 - 1) / 2)


def _is_titled_wigner(table: Table) -> bool:
    return "value" in table and names.word(table.roles["value"].title) in ("w", "wigner")


def _titles(table: Table) -> str:
    return ",".join(
        names.word(table.roles[role].title) for role in ("x", "y", "point") if role in table
    )


def _like_qutip(table: Table) -> bool:
    return bool(re.fullmatch("xvec,[yp]vec|x,p", _titles(table)))


def _guessed_qutip(table: Table, sums: Integrals, notes: Notes) -> bool:
    """Read in x and p, W has twice the purity that it has in α. That rules out most maps in α."""
    purity, error = 2 * math.pi * sums.square, 2 * math.pi * sums.square_error
    if purity > 1 + _ROUGHLY + 4 * error or re.search("alpha|beta|α|β|re", _titles(table)):
        return False
    is_qutip = _like_qutip(table)
    taken = "QuTiP's x and p, going by their titles" if is_qutip else "the parts of α"
    text = (
        f"{table.path} does not say in which units its axes are, and they were taken as {taken}. "
        "The photon number depends on that. Pass --convention qutip if α = (x + ip)/√2, as in "
        "QuTiP by default, or --convention alpha."
    )
    notes.warn(CodedWarning("assumed-convention", text))
    return is_qutip
