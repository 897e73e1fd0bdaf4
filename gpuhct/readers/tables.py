"""Files whose arrays take their roles from their titles, such as IQ samples and scans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuhct import resources
from gpuhct.errors import CodedWarning, InputError
from gpuhct.readers import containers, fields, grids
from gpuhct.readers.fields import Content, Field, SquareMatrixError
from gpuhct.readers.meaning import names, resolver
from gpuhct.readers.meaning.vocabulary import Assignment, Vocabulary
from gpuhct.readers.options import Reading
from gpuhct.readers.screening import RowScreen

_SAID = {"x": "the real part", "y": "the imaginary part", "point": "both parts"}
_MOST_COLUMNS = 6  # More columns than these, with no titles, are a matrix.
_MOST_SETTINGS = 16  # A column with no more values than these may tell runs apart.


class Table:
    """One file. `roles` has the field for each role that was found."""

    def __init__(self, path: Path, reading: Reading, vocabulary: Vocabulary) -> None:
        self.path, self.reading, self.vocabulary = path, reading, vocabulary
        self.screen = RowScreen(str(path), reading.drop_invalid)
        self.said: list[str] = []
        self.content = self._content()
        held = [each for each in self.content.fields if not each.is_scalar]
        with containers.readable(path):
            self._assignment = Assignment(str(path), held, reading, vocabulary)
        self.held, self.roles = self._assignment.held, self._assignment.roles
        self._warnings = [*self.content.warnings, *self._assignment.warnings]

    def _content(self) -> Content:
        """Text with many columns and no titles is one matrix."""
        try:
            content = containers.read(self.path, self.reading, None)
        except SquareMatrixError:
            pass
        else:
            columns = [each for each in content.fields if each.number and not each.is_scalar]
            is_named = self.reading.columns or self.reading.axes
            titled = sum(bool(each.title) for each in columns)
            if len(columns) <= _MOST_COLUMNS or is_named or titled > 1:
                return content
        return containers.read(self.path, self.reading.replace(layout="histogram"), None)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def statement(self) -> str:
        said = (f"{each} is {_SAID.get(role, f'the {role}')}" for role, each in self.roles.items())
        return f"{self.path}: {'; '.join([self.content.form, ', '.join(said), *self.said])}."

    def warn(self, *warnings: CodedWarning) -> None:
        self._warnings += warnings

    def warnings(self) -> list[CodedWarning]:
        return self._warnings + self.screen.warnings()

    def unclear(self) -> InputError:
        return self._assignment.unclear()

    def pick_option(self, is_vacuum: bool) -> str:
        """The option that picks along an extra axis. The vacuum's defaults to the signal's."""
        return "vacuum_pick" if is_vacuum and self.reading.vacuum_pick is not None else "pick"

    def no_axis_for_the_vacuum(self) -> InputError:
        return InputError(f"{self.path} has no extra axis for --vacuum-pick. Leave that out.")

    def side_by_side(self, first: str, second: str) -> bool:
        return resolver.side_by_side(self.roles[first], self.roles[second])

    def in_unit(self, common: str | None, is_stated: bool) -> str | None:
        """Convert the detector's values to the `common` unit, or to their first. Returns it."""
        for role in (role for role in self.vocabulary.scaled if role in self):
            field = self.roles[role]
            own = names.signal_unit(field.title)
            if (common := common or own) and own and own != common:
                factor = names.conversion(str(self.path), own, common, is_stated)
                self.roles[role] = replace(
                    field, scale=(field.scale[0] * factor, field.scale[1] * factor)
                )
                self.said.append(f"{field} was converted to {common}")
        return common

    def settings(self) -> list[Field]:
        """The unused columns that take a few values, and so may tell several runs apart."""
        used = [each for each in self.roles.values() if each.is_series]
        unused = [
            each for each in self.held if each.title not in {e.title for e in self.roles.values()}
        ]
        return [
            each
            for each in unused
            if used and each.is_series and resolver.side_by_side(each, used[-1])
            if 1 < np.unique(each.probe).size <= min(_MOST_SETTINGS, each.probe.size // 8)
        ]

    def parts(self, whole: Field) -> list[Field]:
        """The real and the imaginary part of a complex array, or of a real one with two columns."""
        with containers.readable(self.path):
            if whole.is_complex:
                return [_part(whole, part) for part in (np.real, np.imag)]
        pairs = [axis for axis in whole.axes[-2:] if whole.shape[axis] == 2]
        if len(whole.axes) > 1 and pairs:
            return [grids.taking(whole, {pairs[-1]: k}) for k in (0, 1)]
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
            arrays = {
                role: each.scaled(np.squeeze(each.get(())))
                for role, each in self.roles.items()
                if each.get
            }
            if columns:
                chunks = fields.chunks(str(self.path), list(columns.values()))
                rows = np.concatenate([self.screen.rows(chunk, ()) for chunk in chunks], axis=1)
                arrays |= dict(zip(columns, rows, strict=True))
        return arrays

    def plane(
        self, role: str, arrays: dict[str, np.ndarray], edges: bool = False
    ) -> tuple[np.ndarray, ...]:
        """An array as [x, y, extra axes...], and the values of x and y, which may be `edges`."""
        field, values = self.roles[role], arrays[role]
        what, axes = f"{self.path}: {field}", {key: self.roles[key] for key in "xy" if key in self}
        stated = grids.stated_roles(what, field, self.reading.axis_order)
        roles: Sequence[str | None] = stated or grids.named_roles(
            field, axes, dict(self.vocabulary.titles)
        )
        if self.reading.grid is None and len(axes) < 2:
            raise InputError(
                f"{what} has no axes. Give them as --grid=FIRST:LAST, such as --grid=-2.5:2.5, and "
                "say which is which with --axis-order im,re or --axis-order re,im. If the values "
                "are a Wigner function, add --quantity wigner."
            )
        if self.reading.grid is None:
            x, y = ({arrays[key].size, arrays[key].size - edges} for key in "xy")
            i, j, warnings = grids.Matching(what, (x, y), self.vocabulary.rows).places(
                values.shape, roles
            )
            x_values, y_values = arrays["x"], arrays["y"]
        else:
            spans = grids.ranges(self.reading.grid)
            x_counts, y_counts = (None if count is None else {count} for *_, count in spans)
            # With three axes, the shortest is the extra one.
            long = set(sorted(values.shape)[-2:])
            matching = grids.Matching(
                what, (x_counts or long, y_counts or long), self.vocabulary.rows
            )
            i, j, warnings = matching.places(values.shape, roles)
            x_values, y_values = (
                np.linspace(first, last, values.shape[axis])
                for (first, last, _), axis in zip(spans, (i, j), strict=True)
            )
        self.warn(*warnings if role in ("value", "even") else ())
        return np.moveaxis(values, (i, j), (0, 1)), x_values, y_values


def _part(whole: Field, part: Callable[[np.ndarray], np.ndarray]) -> Field:
    assert whole.get is not None
    get = whole.get
    return replace(whole, get=lambda index: part(get(index)))
