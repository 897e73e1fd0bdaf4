"""Results in gpuhct's own format, and exported for other programs."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from gpuhct.errors import InputError
from gpuhct.estimators.density import Sampled
from gpuhct.estimators.operators import SampleSpread
from gpuhct.estimators.results import Estimate, LikelihoodEstimate, LinearEstimate
from gpuhct.io import store
from gpuhct.io.atomic import PathLike, writing

EXPORTS = (".npz", ".mat", ".csv")
_ARRAYS = ("rho", "error", "block_rho")
_ZONES = ("near", "far")


def facts(result: Estimate) -> dict[str, Any]:
    """Everything about a result but its arrays."""
    names = (field.name for field in fields(result) if field.name not in (*_ARRAYS, "spread"))
    method = "maxlik" if isinstance(result, LikelihoodEstimate) else "pattern"
    return {"method": method} | {name: getattr(result, name) for name in names}


def save(result: Estimate, path: PathLike, overwrite: bool) -> None:
    meta, arrays = facts(result), {name: getattr(result, name, None) for name in _ARRAYS}
    if spread := getattr(result, "spread", None):
        meta["cutoff"] = spread.cutoff
        arrays |= {"angles": spread.angles, "weights": spread.weights}
        for zone, part in zip(_ZONES, spread.parts, strict=False):
            arrays |= {f"{zone}_nodes": part.nodes, f"{zone}_density": part.values}
    store.write(path, "result", meta, arrays, overwrite)


def load(path: PathLike) -> Estimate:
    meta, arrays = store.read(path, "result")
    if meta.pop("method") == "maxlik":
        return LikelihoodEstimate(rho=arrays["rho"], **meta)
    if cutoff := meta.pop("cutoff", None):
        zones = [zone for zone in _ZONES if f"{zone}_nodes" in arrays]
        parts = [Sampled(arrays[f"{zone}_nodes"], arrays[f"{zone}_density"]) for zone in zones]
        rest = meta["samples"], meta["settings"]["efficiency"], cutoff
        meta["spread"] = SampleSpread(arrays["angles"], arrays["weights"], parts, *rest)
    meta |= {name: arrays.get(name) for name in _ARRAYS}
    return LinearEstimate(**meta)


def export_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in EXPORTS:
        raise InputError(f"{path}: an export's name must end in one of {', '.join(EXPORTS)}.")
    return suffix


def export(result: Estimate, path: PathLike, overwrite: bool) -> None:
    suffix, error = export_format(path), getattr(result, "error", None)
    content: dict[str, Any] = {"rho": result.rho, "meta": json.dumps(facts(result))}
    if error is not None:
        content["error"] = error
    with writing(path, overwrite) as file:
        if suffix == ".npz":
            np.savez(file, **content)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(file, content)
        else:
            file.write(b"n,m,re,im" + (b"\n" if error is None else b",re_error,im_error\n"))
            for n, row in enumerate(result.rho):
                columns = [np.full(row.size, n), np.arange(row.size), row.real, row.imag]
                columns += [] if error is None else [error[n].real, error[n].imag]
                np.savetxt(file, np.column_stack(columns), "%.17g", ",")
