"""Heterodyne and parity data in gpuhct's own format, with their calibration."""

from typing import Any

import numpy as np

from gpuhct.data.heterodyne import Heterodyne
from gpuhct.data.origin import Origin
from gpuhct.data.parity import DisplacedParity, Readout
from gpuhct.hints import PathLike
from gpuhct.storage import store


def save(data: Heterodyne | DisplacedParity, path: PathLike, overwrite: bool) -> None:
    meta: dict[str, Any] = {"origin": data.origin.plain()}
    if isinstance(data, Heterodyne):
        meta |= data.stated | {"measurement": "heterodyne"}
        arrays = {"iq": data.iq, "reference": data.reference}
        arrays |= dict(zip(("i_edges", "q_edges"), data.signal.edges or (), strict=False))
    else:
        meta |= {"measurement": "parity", "contrast": data.contrast, "offset": data.offset}
        arrays = {
            "alpha": data.alpha,
            "parity": data.signal,
            "error": data.error,
            "shots": data.shots,
        }
        arrays["readout_covariance"] = data.readout.covariance
    store.write(path, "scan", meta, arrays, overwrite)


def load(path: PathLike) -> Heterodyne | DisplacedParity:
    meta, arrays = store.read(path, "scan")
    origin = Origin.from_plain(meta["origin"])
    held: dict[str, Any] = dict(arrays)
    if meta["measurement"] == "heterodyne":
        edges = (held.pop("i_edges"), held.pop("q_edges")) if "i_edges" in held else None
        units = {name: meta[name] for name in ("gain", "noise_photons")}
        return Heterodyne(**held, **units, edges=edges, origin=origin)
    covariance = np.array(held.pop("readout_covariance"))
    data = DisplacedParity(**held, origin=origin)
    data.readout = Readout(meta["contrast"], meta["offset"], covariance)
    return data
