"""The record of some samples, inside a part or a checkpoint."""

from typing import Any

from gpuhct.data import Sinogram
from gpuhct.data.origin import Origin
from gpuhct.data.record import Record
from gpuhct.data.sums import Probe, Sums
from gpuhct.storage.saving import Contents

_OF_A_HISTOGRAM = ("counts", "phases", "edges")


def contents(record: Record) -> Contents:
    facts = dict(vars(record))
    sums, probe, histogram = (facts.pop(name) for name in ("sums", "probe", "histogram"))
    facts |= {"origin": record.origin.plain(), "stride": probe.stride, "seen": probe.seen}
    arrays = {
        "cells": sums.cells,
        "sums": sums.table,
        "probe_phase": probe.phase,
        "probe_x": probe.x,
    }
    if histogram is not None:
        arrays |= {f"histogram_{name}": getattr(histogram, name) for name in _OF_A_HISTOGRAM}
    return facts, arrays


def restore(meta: dict[str, Any], arrays: dict[str, Any]) -> Record:
    facts: dict[str, Any] = meta | {"origin": Origin.from_plain(meta["origin"])}
    probe = Probe(arrays["probe_phase"], arrays["probe_x"], facts.pop("stride"), facts.pop("seen"))
    if "histogram_counts" in arrays:
        stored = (arrays[f"histogram_{name}"] for name in _OF_A_HISTOGRAM)
        facts["histogram"] = Sinogram(*stored, vacuum_variance=0.25)
    return Record(Sums(arrays["cells"], arrays["sums"]), probe, **facts)
