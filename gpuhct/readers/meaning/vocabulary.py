"""The roles of the arrays in a file of IQ data or of a scan, from the options and their titles."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gpuhct.errors import CodedWarning, InputError
from gpuhct.readers import fields, grids
from gpuhct.readers.fields import Field
from gpuhct.readers.meaning import evidence, names, selection
from gpuhct.readers.meaning.selection import Selection
from gpuhct.readers.options import Reading

_MOST_COLUMNS = 3  # A matrix with no more than these is a table.
_ROLE_OF = {"x_column": "value", "vacuum_column": "vacuum", "axes[0]": "x", "axes[1]": "y"}


@dataclass(frozen=True)
class Vocabulary:
    """How one kind of measurement names things. Its roles include "x", "y", "point" and "value"."""

    titles: Mapping[str, str]  # For each role, what `names.word` may make of its title.
    by_place: Sequence[str]  # The roles of columns that have no titles.
    rows: str  # The axis, "x" or "y", that a matrix's rows go with if nothing tells.
    scaled: Sequence[str]  # The roles that are in the detector's units.
    wanted: str  # The usual titles, for advice.

    @property
    def has_samples(self) -> bool:
        """Whether the points themselves are what was measured, so that there need be no values."""
        return "value" not in self.by_place


class Assignment:
    """`roles` has the field for each role that was found."""

    def __init__(
        self, file: str, held: list[Field], reading: Reading, vocabulary: Vocabulary
    ) -> None:
        self.file, self.reading, self.vocabulary = file, reading, vocabulary
        is_table = len(held) == 1 and _is_table(held[0]) and reading.grid is None
        self.held = fields.split(file, held[0], None, None) if is_table else held
        self.roles: dict[str, Field] = {}
        self.warnings: list[CodedWarning] = []
        self._as_asked()
        self._by_titles()
        if len(self.held) == 1:
            self._alone(self.held[0])
        else:
            self._by_place()

    def _free(self) -> list[Field]:
        return [each for each in self.held if each not in self.roles.values()]

    def _as_asked(self) -> None:
        axes = {f"axes[{k}]": name for k, name in enumerate(self.reading.axes or ())}
        chosen = Selection.of(self.file, self.held, self.reading.columns | axes)
        self.roles |= {_ROLE_OF[option]: chosen.named(option)[0] for option in chosen.asked}
        self.warnings += chosen.warnings
        if len(set(self.roles.values())) < len(self.roles):
            raise InputError(f"{self.file}: two options name the same array. Name each once.")
        if self.vocabulary.has_samples and "value" in self.roles and self.roles["value"].is_complex:
            self.roles["point"] = self.roles.pop("value")

    def _by_titles(self) -> None:
        free, settled = self._free(), {*self.roles, *(["point"] if self.reading.axes else [])}
        for role, pattern in self.vocabulary.titles.items():
            named = [each for each in free if re.fullmatch(pattern, names.word(each.title))]
            if role in settled or not named:
                continue
            if len(named) > 1:
                raise InputError(
                    f"{self.file}: {selection.listing(named)} mean the same. Name the axes "
                    "(--axes) and the values (--x-column), or keep one."
                )
            self.roles[role] = named[0]

    def _by_place(self) -> None:
        free, usual = self._free(), self.vocabulary.by_place
        missing = [role for role in usual if role not in self.roles]
        is_untitled = len(self.held) == len(usual) and not any(each.title for each in free)
        only_values_left = self.reading.axes and len(free) == 1 and "even" not in self.roles
        if is_untitled or only_values_left:
            self.roles.update(zip(missing, free, strict=False))

    def _alone(self, array: Field) -> None:
        has_pairs = len(array.axes) > 1 and 2 in [array.shape[axis] for axis in array.axes[-2:]]
        if array.is_complex or (has_pairs and self.vocabulary.has_samples):
            self.roles = {"point": array}
        elif len(array.axes) > 1:
            self._as_a_matrix(array)

    def _as_a_matrix(self, matrix: Field) -> None:
        r"""The corner of one that has its axes around it may name its rows, as y\x does."""
        value, axes = grids.without_border(matrix)
        self.roles, what = {"value": value}, f"{self.file}: {value}"
        if not axes:
            return
        titles, corner = self.vocabulary.titles, names.word(matrix.title)
        stated = grids.stated_roles(what, value, self.reading.axis_order)
        stated = stated or [role for role in "xy" if re.fullmatch(titles[role], corner)]
        rows = stated[0] if stated else self.vocabulary.rows
        if not stated:
            self.warnings.append(
                grids.assumed_order(what, rows, (0, 1) if rows == "x" else (1, 0), 2)
            )
        self.roles.update(zip("xy" if rows == "x" else "yx", axes, strict=True))

    def unclear(self) -> InputError:
        """With the options that would name the likeliest axes and values."""
        series = [each for each in self.held if each.is_series and not evidence.is_counter(each)]
        series = [each for each in series if names.role(each.title) != "other"] or series
        axes = [self.roles[role] for role in "xy" if role in self.roles]
        axes = axes if len(axes) == 2 else series[:2]
        advice = "Name the two axes with --axes"
        if len(axes) == 2:
            example = ",".join(selection.handle(each, "channel") for each in axes)
            advice += f", such as --axes {shlex.quote(example)}"
        largest = max((each.size for each in self.held), default=0)
        if values := [each for each in self.held if each not in axes and each.size == largest]:
            advice += f", and any values with {selection.choices('x-column', values)}"
        held = selection.listing(self.held)
        return InputError(f"{self.file} has {held}, and not {self.vocabulary.wanted}. {advice}.")


def _is_table(array: Field) -> bool:
    lengths = [array.shape[axis] for axis in array.axes]
    return len(lengths) == 2 and min(lengths) <= _MOST_COLUMNS and not array.is_complex
