"""The record of some samples, inside a part or a checkpoint."""

from typing import Any

from gpuhct.data.origin import Origin
from gpuhct.data.record import Record
from gpuhct.data.sums import Probe, Sums
from gpuhct.storage.saving import Contents


def contents(record: Record) -> Contents:
    sums, probe = record.sums, record.probe
    facts = {name: value for name, value in vars(record).items() if name not in ("sums", "probe")}
    facts |= {"origin": record.origin.plain(), "stride": probe.stride, "seen": probe.seen}
    arrays = {
        "cells": sums.cells,
        "sums": sums.table,
        "probe_phase": probe.phase,
        "probe_x": probe.x,
    }
    return facts, arrays


def restore(meta: dict[str, Any], arrays: dict[str, Any]) -> Record:
    facts: dict[str, Any] = meta | {"origin": Origin.from_plain(meta["origin"])}
    probe = Probe(arrays["probe_phase"], arrays["probe_x"], facts.pop("stride"), facts.pop("seen"))
    return Record(Sums(arrays["cells"], arrays["sums"]), probe, **facts)
