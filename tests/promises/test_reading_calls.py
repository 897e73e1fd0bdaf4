"""Every reading call that was right on a release is still right."""

import json
from pathlib import Path

import pytest

from gpuhct import InputError
from tests.promises import corpus

CALLS = json.loads(corpus.RECORD.read_text())
# A phase titled as volts or as "a.u." is far more often a piezo's, so it must be chosen.
NO_ANGLE = {"title_4/run.csv", "title_5/run.csv"}
# For one number the two releases read different channels. Such a call warns.
DISPUTED = {"keysight_first/q_60deg.csv", "keysight_both/run.csv"}
# Release 0.2.0 counted the column of times, and so read CH1 for channel 2.
CORRECTED = {f"trace_{scope}_first/run.csv" for scope in ("keysight", "rigol", "tektronix_mso")}


@pytest.mark.usefixtures("in_a_folder")
@pytest.mark.parametrize("name", CALLS)
def test_a_call_that_was_right_is_right(name):
    file, broken = corpus.FILES[name], []
    file.write(Path(name))
    for options in CALLS[name]:
        if name in NO_ANGLE and not {"phase_column", "phase_unit"} & options.keys():
            continue
        if name in CORRECTED and options == {"channel": 2}:
            continue
        try:
            read, warned = corpus.numbers(name, file.fixed | options)
        except InputError as error:
            broken.append(f"{options}: {error}")
            continue
        codes = {each.message.code for each in warned}
        if not corpus.is_right(read, file.truth) and not (
            name in DISPUTED and "ambiguous-column" in codes
        ):
            broken.append(f"{options} is misread")
    assert not broken, "\n".join(broken[:3])
