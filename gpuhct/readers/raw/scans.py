"""Files of IQ samples, or of displaced parities."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct.data import DisplacedParity, Heterodyne, Scanned, Sinogram, scanfiles
from gpuhct.data.origin import Origin
from gpuhct.errors import CodedWarning, InputError
from gpuhct.readers import containers, fields, loading
from gpuhct.readers.fields import Field
from gpuhct.readers.meaning import names, resolver
from gpuhct.readers.options import Reading
from gpuhct.storage import store
from gpuhct.storage.paths import expand

# What a title may be, in lower case and without its unit or punctuation.
_TITLES = {
    "heterodyne": {
        "x": "i|re|real|inphase|x|i(edges|centres|centers|bins)|(edges|bins)i",
        "y": "q|im|imag|quadrature|y|p|q(edges|centres|centers|bins)|(edges|bins)q",
        "point": "iq|s|signal|samples|data|z",
        "value": "counts?|hist(ogram)?",
        "reference": "ref(erence)?|vac(uum)?|off",
    },
    "parity": {
        "x": "re(al)?(alpha|beta|α)?|(alpha|beta)re(al)?|x(s|vec)?|i",
        "y": "im(ag)?(alpha|beta|α)?|(alpha|beta)im(ag)?|y(s|vec)?|p|q",
        "point": "alphas?|betas?|α|displacements?",
        "value": "parity|signal|values?|w|wigner|data",
        "error": "(parity)?(err(or)?s?|sigma|std|sem)",
        "shots": "n?shots|n|total",
        "even": "n?even(counts)?",
        "odd": "n?odd(counts)?",
        "vacuum": "vac(uum)?",
    },
}
Columns = dict[str, np.ndarray]


class _Reader:
    def __init__(self, reading: Reading) -> None:
        self.reading, self.origin = reading, Origin()

    def columns(self, path: Path) -> Columns:
        """The file's arrays, by their roles."""
        content = containers.read(path, self.reading, None)
        held, roles = [each for each in content.fields if not each.is_scalar], {}
        with containers.readable(path):
            if len(held) == 1 and len(held[0].axes) == 2 and not _is_complex(held[0]):
                held = (
                    fields.split(str(path), held[0], None, None)
                    if min(held[0].shape) <= 3
                    else held
                )
            for each in resolver.select(str(path), held, self.reading.x_column, "x_column")[:1]:
                roles["value"] = each
            for role, pattern in _TITLES[self.reading.measurement].items():
                named = [each for each in held if re.fullmatch(pattern, _word(each.title))]
                if len(named) > 1 and role not in roles:
                    raise InputError(f"{path}: {resolver.listing(named)} mean the same. Keep one.")
                roles = {role: named[0]} | roles if named else roles
            roles = roles or self._by_place(held)
            found = self._values(path, roles)
        words = {"x": "the real part", "y": "the imaginary part", "point": "both parts"}
        said = ", ".join(
            f"{each} is {words.get(role, f'the {role}')}" for role, each in roles.items()
        )
        self.origin, self.held = self.origin.saying(f"{path}: {content.form}; {said}."), held
        return found

    def _by_place(self, held: list[Field]) -> dict[str, Field]:
        order = ["x", "y", "value"][: 2 + (self.reading.measurement == "parity")]
        if len(held) == 1 and _is_complex(held[0]):
            return {"point": held[0]}
        plain = len(held) == len(order) and not any(each.title for each in held)
        return dict(zip(order, held, strict=True)) if plain else {}

    def _values(self, path: Path, roles: dict[str, Field]) -> Columns:
        table = {role: each for role, each in roles.items() if each.table is not None}
        found = {role: np.squeeze(each.get(())) for role, each in roles.items() if each.get}
        if not table:
            return found
        rows, dropped = [], 0
        for chunk in fields.chunks(str(path), list(table.values())):
            good = np.isfinite(chunk.columns).all(axis=0)
            if not good.all() and not self.reading.drop_invalid:
                where = chunk.where(int(good.argmin()))
                raise InputError(f"{where} is not all numbers. Fix it, or pass --drop-invalid.")
            rows.append(np.array(chunk.columns)[:, good])
            dropped += int((~good).sum())
        if dropped:
            self.origin = self.origin.with_warnings(
                CodedWarning("invalid-rows", f"{path}: left out {dropped:,} invalid row(s).")
            )
        return found | dict(zip(table, np.concatenate(rows, axis=1), strict=True))

    def unclear(self, path: Path, wanted: str) -> InputError:
        return InputError(f"{path} has {resolver.listing(self.held)}. Title them {wanted}.")

    def run(self, files: list[Path]) -> tuple[np.ndarray, Any, np.ndarray | None]:
        """IQ samples or their histogram, any edges, and any reference inside the files."""
        parts, edges, inside = [], [], []
        for path in files:
            found = self.columns(path)
            inside += [found["reference"]] if "reference" in found else []
            if "value" in found and {"x", "y"} <= found.keys():
                counts, axes = _histogram(path, found)
                parts.append(counts)
                edges.append(axes)
            elif "point" in found or (
                {"x", "y"} <= found.keys() and found["x"].shape == found["y"].shape
            ):
                parts.append(
                    found["point"] if "point" in found else (found["x"] + 1j * found["y"]).ravel()
                )
            else:
                raise self.unclear(path, "I and Q, with counts for a histogram, or save I + iQ")
        if not edges:
            return np.concatenate(parts), None, np.concatenate(inside) if inside else None
        if len(edges) < len(parts) or not all(_same(edges[0], each) for each in edges):
            raise InputError(
                "The histograms have different bins, or are mixed with samples. Bin them alike."
            )
        return np.sum(parts, axis=0), edges[0], np.sum(inside, axis=0) if inside else None

    def scan(self, files: list[Path]) -> Columns:
        parts = []
        for path in files:
            found = self.columns(path)
            if {"even", "odd"} <= found.keys():
                found["shots"] = found["even"].astype(float) + found["odd"]
            if {"even", "shots"} <= found.keys() and "value" not in found:
                found["value"] = 2 * (found["even"] / np.maximum(found["shots"], 1)) - 1
            if "value" not in found or not ("point" in found or {"x", "y"} <= found.keys()):
                raise self.unclear(
                    path, "re_alpha, im_alpha and parity, or even and odd for counts"
                )
            if "point" not in found:
                found["point"] = self._points(path, found["x"], found["y"], found["value"].shape)
            wanted = found.keys() & {"point", "value", "error", "shots", "vacuum"}
            parts.append({role: found[role].ravel() for role in wanted})
        if any(part.keys() != parts[0].keys() for part in parts):
            raise InputError("The scans have different columns. Save them alike.")
        return {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}

    def _points(
        self, path: Path, x: np.ndarray, y: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        if x.shape == y.shape == shape:
            return x + 1j * y
        if shape not in ((y.size, x.size), (x.size, y.size)):
            raise InputError(
                f"{path}: values of shape {shape} do not match axes of {x.size} and {y.size}."
            )
        if x.size == y.size:
            self.origin = self.origin.with_warnings(
                CodedWarning("square-matrix", _SQUARE.format(path, "Im α"))
            )
        return x + 1j * y[:, None] if shape == (y.size, x.size) else x[:, None] + 1j * y


_SQUARE = (
    "{}: the matrix is square, and its rows were taken to go with {}. If they do not, the state "
    "is mirrored. A table of points leaves no doubt."
)


def _word(title: str) -> str:
    bare = re.sub(r"\s[(\[].*", "", names.leaf(title).lower())
    return re.sub(r"[\W_]", "", bare)


def _is_complex(found: Field) -> bool:
    return found.get is not None and np.iscomplexobj(found.get((slice(1),) * len(found.shape)))


def _same(a: Any, b: Any) -> bool:
    return all(map(np.array_equal, a, b))


def _histogram(path: Path, found: Columns) -> tuple[np.ndarray, list[np.ndarray]]:
    """As NumPy's histogram2d has it, counts[I, Q], or as a table of bins."""
    counts, axes = found["value"], [found["x"], found["y"]]
    if counts.ndim == 1:
        (x, row), (y, column) = (np.unique(each, return_inverse=True) for each in axes)
        counts = np.bincount(row * y.size + column, counts, x.size * y.size).reshape(x.size, -1)
        axes = [x, y]
    for table in (counts, counts.T):
        extra = {each.size - size for each, size in zip(axes, table.shape, strict=False)}
        if extra in ({0}, {1}):
            return table, axes if extra == {1} else [Sinogram.edges_around(each) for each in axes]
    raise InputError(f"{path}: counts of shape {counts.shape} do not match the axes of I and Q.")


def load(files: list[Path], reading: Reading) -> Scanned:
    if store.kind_of(files[0]) == "scan":
        if len(files) > 1 or set(reading.stated()) - {"measurement"}:
            raise InputError(f"{files[0]} records its calibration. Give it alone, with no options.")
        return scanfiles.load(files[0])
    reader, others = _Reader(reading), {path.resolve() for path in reading.files()}
    files = [path for path in files if path.resolve() not in others] or files
    loading.refuse_copies(files)
    empty: Any = reading.vacuum if reading.reference is None else reading.reference
    named = empty is not None and not isinstance(empty, np.ndarray)
    if reading.measurement == "heterodyne":
        iq, edges, inside = reader.run(files)
        if named:
            empty, own, _ = reader.run(expand(empty))
            if own is not None and (edges is None or not _same(own, edges)):
                raise InputError("The reference has other bins than the signal. Bin them alike.")
        units: Any = {"gain": reading.gain, "noise_photons": reading.noise_photons}
        reference = inside if empty is None else empty
        return Heterodyne(iq, reference=reference, edges=edges, origin=reader.origin, **units)
    found = reader.scan(files)
    if named:
        vacuum = reader.scan(expand(empty))
        empty = DisplacedParity(vacuum["point"], vacuum["value"])
    if reading.offset == "fit":
        raise InputError("A scan's offset is fitted to the vacuum's. Give that (--vacuum).")
    return DisplacedParity(
        found["point"],
        found["value"],
        error=found.get("error") if reading.error is None else reading.error,
        shots=reading.shots or found.get("shots"),
        vacuum=found.get("vacuum") if empty is None else empty,
        contrast=reading.contrast,
        offset=reading.offset,
        origin=reader.origin,
    )
