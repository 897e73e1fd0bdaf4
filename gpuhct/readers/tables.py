"""Files whose arrays take their roles from their titles, such as IQ samples and scans."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuhct import resources
from gpuhct.errors import InputError
from gpuhct.readers import containers, fields
from gpuhct.readers.fields import Field
from gpuhct.readers.meaning import names, resolver
from gpuhct.readers.options import Reading
from gpuhct.readers.screening import RowScreen

_SAID = {"x": "the real part", "y": "the imaginary part", "point": "both parts"}
_MOST_COLUMNS = 3  # A matrix with no more than these is a table.


class Table:
    """One file. `roles` has the field for each role that was found.

    titles: for each role, what its title may be, in lower case and without unit or punctuation.
    by_place: the roles of columns that have no titles. A lone complex array is the "point".
    """

    def __init__(
        self, path: Path, reading: Reading, titles: Mapping[str, str], by_place: Sequence[str]
    ) -> None:
        self.path, self.content = path, containers.read(path, reading, None)
        self.screen = RowScreen(str(path), reading.drop_invalid)
        held = [each for each in self.content.fields if not each.is_scalar]
        with containers.readable(path):
            if len(held) == 1 and _is_table(held[0]):
                held = fields.split(str(path), held[0], None, None)
            asked = resolver.select(str(path), held, reading.x_column, "x_column")
            self.held, self.roles = held, {"value": asked[0]} if asked else {}
            for role, pattern in titles.items():
                named = [each for each in held if re.fullmatch(pattern, _word(each.title))]
                if named and role not in self.roles:
                    if len(named) > 1:
                        raise InputError(
                            f"{path}: {resolver.listing(named)} mean the same. Keep one."
                        )
                    self.roles[role] = named[0]
            self.roles = self.roles or _by_place(held, by_place)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def statement(self) -> str:
        said = (f"{each} is {_SAID.get(role, f'the {role}')}" for role, each in self.roles.items())
        return f"{self.path}: {self.content.form}; {', '.join(said)}."

    def unclear(self, wanted: str) -> InputError:
        return InputError(f"{self.path} has {resolver.listing(self.held)}. Title them {wanted}.")

    def side_by_side(self, first: str, second: str) -> bool:
        return resolver.side_by_side(self.roles[first], self.roles[second])

    def parts(self, role: str) -> list[Field]:
        """The real and the imaginary part of a complex array, or of a real one with two columns."""
        whole = self.roles[role]
        with containers.readable(self.path):
            if _is_complex(whole):
                return [_part(whole, part) for part in (np.real, np.imag)]
            if len(whole.axes) == 2 and whole.shape[whole.axes[1]] == 2:
                return fields.split(str(self.path), whole, None, "columns")
        raise InputError(
            f"{self.path}: {whole} must be complex samples I + iQ, or two columns I and Q."
        )

    def samples(self, columns: Sequence[Field]) -> Iterator[list[np.ndarray]]:
        """Chunks of some columns of noisy values, screened as homodyne samples are."""
        watching = [self.screen.series() for _ in columns]
        with containers.readable(self.path):
            for chunk in fields.chunks(str(self.path), columns):
                values = self.screen.rows(chunk, range(len(columns)))
                if values[0].size:
                    for rails, column in zip(watching, values, strict=True):
                        rails.add(column)
                    yield values

    def arrays(self) -> dict[str, np.ndarray]:
        """Every role's values in their own shape. A table's rows with no numbers are screened."""
        size = sum(self.content.length(each, self.path) for each in self.roles.values())
        resources.require(32 * size, f"Reading {self.path}", "Check that it is the right file.")
        columns = {role: each for role, each in self.roles.items() if each.table is not None}
        with containers.readable(self.path):
            found = {
                role: np.squeeze(each.get(())) for role, each in self.roles.items() if each.get
            }
            if columns:
                chunks = fields.chunks(str(self.path), list(columns.values()))
                rows = np.concatenate([self.screen.rows(chunk, ()) for chunk in chunks], axis=1)
                found |= dict(zip(columns, rows, strict=True))
        return found


def _by_place(held: list[Field], roles: Sequence[str]) -> dict[str, Field]:
    if len(held) == 1 and _is_complex(held[0]):
        return {"point": held[0]}
    plain = len(held) == len(roles) and not any(each.title for each in held)
    return dict(zip(roles, held, strict=True)) if plain else {}


def _word(title: str) -> str:
    bare = re.sub(r"\s[(\[].*", "", names.leaf(title).lower())
    return re.sub(r"[\W_]", "", bare)


def _is_complex(found: Field) -> bool:
    return found.get is not None and np.iscomplexobj(found.get((slice(1),) * len(found.shape)))


def _is_table(found: Field) -> bool:
    return len(found.axes) == 2 and min(found.shape) <= _MOST_COLUMNS and not _is_complex(found)


def _part(whole: Field, part: Callable[[np.ndarray], np.ndarray]) -> Field:
    assert whole.get is not None
    get = whole.get
    return replace(whole, get=lambda index: part(get(index)))
