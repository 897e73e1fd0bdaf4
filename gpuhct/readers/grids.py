"""Arrays of values over the plane: which of their axes is which, and what to take along others."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from gpuhct import checks
from gpuhct.errors import CodedWarning, InputError
from gpuhct.readers.fields import Field
from gpuhct.readers.meaning import names

_ROLES = {"re": "x", "i": "x", "x": "x", "im": "y", "q": "y", "y": "y", "p": "y", "extra": ""}
Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Pick:
    """What the user takes along the extra axes. A slice pools an axis."""

    option: str
    taken: Index
    subtracted: Index | None = None

    @classmethod
    def parsed(cls, text: str | int, option: str, shape: tuple[int, ...], what: str) -> "Pick":
        """`shape` is that of the extra axes of the array `what`."""
        terms = [term.split(",") for term in str(text).lower().replace(" ", "").split("-")]
        terms = [["all"] * len(shape)] if terms == [["all"]] else terms

        def is_valid(term: list[str]) -> bool:
            pairs = zip(term, shape, strict=False)
            within = (word == "all" or (word.isdecimal() and int(word) < n) for word, n in pairs)
            return len(term) == len(shape) and all(within)

        if len(terms) > 2 or not all(map(is_valid, terms)) or terms[:1] == terms[1:]:
            raise InputError(
                f"{option} is {text!r}, and {what} has {_extra(shape)}. Give {_forms(shape)}."
            )
        indices = [tuple(slice(None) if w == "all" else int(w) for w in term) for term in terms]
        return cls(option, *indices)

    def weights(self, shape: tuple[int, ...]) -> np.ndarray:
        """Of each place along the extra axes, in the mean or the difference of means."""
        weights = np.zeros(shape)
        for sign, index in ((1, self.taken), (-1, self.subtracted)):
            if index is not None:
                weights[index] += sign / np.size(weights[index])
        return weights


def _extra(shape: tuple[int, ...]) -> str:
    lengths = " and ".join(map(str, shape))
    return f"an extra axis of length {lengths}" if len(shape) == 1 else f"extra axes of {lengths}"


def _forms(shape: tuple[int, ...]) -> str:
    first, second = ("0," * (len(shape) - 1) + last for last in "01")
    return f"indices from 0 such as {first}, a difference such as {first}-{second}, or all"


def unpicked(what: str, shape: tuple[int, ...], may_subtract: bool, reason: str = "") -> InputError:
    first, second = ("0," * (len(shape) - 1) + last for last in "01")
    difference = (
        f"--pick {first}-{second} for the difference of a pair's two signs, " * may_subtract
    )
    return InputError(
        f"{what} has {_extra(shape)}{reason}. Say what to take along it, counting from 0: --pick "
        f"{first} or --pick {second} for one setting, {difference}or --pick all to pool repeats. "
        "If it holds the vacuum run too, give that in the same way with --vacuum-pick."
    )


def ranges(text: str) -> list[tuple[float, float, int | None]]:
    """The option `grid`, for x and for y: the first value, the last, and any count."""
    given = [each.split(":") for each in str(text).split(",")]
    if len(given) > 2 or any(len(each) not in (2, 3) for each in given):
        raise InputError(f"grid is {text!r}. Give first:last, or first:last,first:last.")
    parsed = []
    for first, last, *count in given:
        ends = checks.finite("An end of grid", first), checks.finite("An end of grid", last)
        if ends[0] == ends[1]:
            raise InputError(f"grid is {text!r}. The ends of an axis must differ.")
        parsed.append((*ends, int(checks.finite("A count in grid", count[0])) if count else None))
    return parsed * (2 // len(parsed))


def stated_roles(what: str, array: Field, axis_order: str | None) -> list[str] | None:
    """For each axis longer than 1: "x", "y", or "" for an extra one, if the user says."""
    if axis_order is None:
        return None
    words = re.split(r"\s*,\s*", axis_order.strip().lower())
    if len(words) == len(array.shape):
        words = [words[axis] for axis in array.axes]
    roles = [_ROLES.get(word, "?") for word in words]
    if sorted(filter(None, roles)) != ["x", "y"] or len(roles) != len(array.axes):
        raise InputError(
            f"axis_order is {axis_order!r}, and {what} has {len(array.axes)} axes. Name each as "
            "re, im or extra, as in im,re."
        )
    return roles


@dataclass(frozen=True)
class Matching:
    """How the axes of an array go with two axes of the plane."""

    what: str  # The array, for messages.
    lengths: tuple[set[int], set[int]]  # What x and y allow.
    rows: str  # Which of them, "x" or "y", comes first if nothing tells.

    def places(
        self, shape: tuple[int, ...], roles: Sequence[str | None]
    ) -> tuple[int, int, list[CodedWarning]]:
        """The array's axes for x and for y. `roles` has what is known of each, or None."""

        def allows(axis: int, role: str, lengths: set[int]) -> bool:
            is_free = roles[axis] == role or (roles[axis] is None and role not in roles)
            return is_free and shape[axis] in lengths

        pairs = [
            (i, j)
            for i, j in permutations(range(len(shape)), 2)
            if allows(i, "x", self.lengths[0]) and allows(j, "y", self.lengths[1])
        ]
        if not pairs:
            sizes = " and ".join(str(max(each)) for each in self.lengths)
            raise InputError(
                f"{self.what} does not match axes of {sizes} values. Name the axes (--axes) and "
                "the values (--x-column), or check --axis-order."
            )
        if len(pairs) == 1:
            return *pairs[0], []
        if len({frozenset(pair) for pair in pairs}) > 1:
            example = ",".join(["im", "re", *["extra"] * (len(shape) - 2)])
            raise InputError(
                f"{self.what}: its shape does not tell which axis is which. Name each with "
                f"--axis-order, such as --axis-order {example}."
            )
        i, j = min(pairs) if self.rows == "x" else max(pairs)
        return i, j, [assumed_order(self.what, self.rows, (i, j), len(shape))]


def assumed_order(what: str, rows: str, places: tuple[int, int], axes: int) -> CodedWarning:
    """`places` are the axes that were taken for x and y."""
    taken, other = (
        ",".join({x: "re", y: "im"}.get(axis, "extra") for axis in range(axes))
        for x, y in (places, places[::-1])
    )
    text = (
        f"{what} does not say which axis is which, so its rows were taken to go with "
        f"{'Re (or I)' if rows == 'x' else 'Im (or Q)'}. If they do not, the state is mirrored. "
        f"Pass --axis-order {taken} or --axis-order {other}."
    )
    return CodedWarning("square-matrix", text)


def named_roles(array: Field, axes: dict[str, Field], patterns: dict[str, str]) -> list[str | None]:
    """From the names that the file gives the array's axes."""

    def role(name: str) -> str | None:
        own = [key for key, axis in axes.items() if names.word(axis.title) == names.word(name)]
        usual = [key for key in "xy" if re.fullmatch(patterns[key], names.word(name))]
        return next(iter(own + usual), None) if name else None

    return [role(array.dims[axis]) if array.dims else None for axis in array.axes]


def without_border(matrix: Field) -> tuple[Field, list[Field]]:
    """A matrix's values, and its first column and row if they are axes. Counters are left out."""
    table = matrix.whole().squeeze()
    if table.ndim != 2 or min(table.shape) < 5:
        return matrix, []

    def is_axis(values: np.ndarray) -> bool:
        steps = np.diff(values)
        return bool(steps[0] != 0 and np.ptp(steps) < 0.05 * abs(steps[0]))

    def counts(values: np.ndarray) -> bool:
        return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())

    top, side = table[0, 1:], table[1:, 0]
    if is_axis(top) and is_axis(side) and not (counts(top) and counts(side)):
        axes = [Field("first column").holding(side), Field("first row").holding(top)]
        inner = matrix.holding(table[1:, 1:])
        return replace(inner, title="", dims=tuple(axis.title for axis in axes)), axes
    return matrix.holding(table[int(counts(top)) :, int(counts(side)) :]), []


def taking(array: Field, fixed: dict[int, int]) -> Field:
    """With one index along some axes, which keep a length of 1. It stays in its file."""
    assert array.get is not None
    get, shape = array.get, tuple(1 if k in fixed else n for k, n in enumerate(array.shape))

    def picked(index: tuple[slice, ...]) -> np.ndarray:
        spans = index or (slice(None),) * len(shape)
        return get(
            tuple(
                slice(fixed[k], fixed[k] + 1) if k in fixed else span
                for k, span in enumerate(spans)
            )
        )

    return replace(array, shape=shape, get=picked)
