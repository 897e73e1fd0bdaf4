"""Every warning has a code, keeps it wherever it goes, and is independent of the others."""

import ast
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import gpuhct
from gpuhct import Quadratures, errors

ROOT = Path(__file__).parents[1]


def codes(result):
    return {warning.code for warning in result.warnings}


def codes_in_the_source():
    for path in (ROOT / "gpuhct").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "CodedWarning":
                parts = ast.walk(node.args[0])
                literals = [part.value for part in parts if isinstance(part, ast.Constant)]
                assert literals or path.name == "errors.py", f"{path} hides a warning's code"
                yield from literals


def test_the_manual_lists_exactly_the_codes_that_exist():
    listed = re.findall(r"(?m)^\| `([a-z-]+)` \|", (ROOT / "docs/troubleshooting.md").read_text())
    assert sorted(listed) == sorted({*codes_in_the_source(), errors.UNCODED})


def test_a_code_survives_every_way_out(cli):
    data = gpuhct.simulate(gpuhct.states.coherent(16, 1.5), phases=16, shots=500, seed=1)
    gpuhct.save_data(data, "run.h5")
    with pytest.warns(gpuhct.TomographyWarning) as caught:
        result = gpuhct.reconstruct(data, 2)
    expected = [warning.code for warning in result.warnings]
    assert "trace" in expected
    assert [each.message.code for each in caught] == expected
    assert [each.code for each in pickle.loads(pickle.dumps(result.warnings))] == expected
    printed = json.loads(cli("reconstruct", "run.h5", "--dim", 2, "--json")[1])
    assert (printed["warning_codes"], printed["warnings"]) == (expected, result.warnings)
    result.warnings.append("A note of my own.")
    result.save("r.h5")
    assert [each.code for each in gpuhct.load_result("r.h5").warnings] == [*expected, "uncoded"]


def test_a_dropped_row_does_not_hide_a_negative_population(tmp_path):
    data = gpuhct.simulate([0, 1], phases=16, shots=2000, efficiency=0.8, seed=1)
    np.savez(path := tmp_path / "run.npz", phase=[*data.phase, 0], x=[*data.x, np.nan])
    result = gpuhct.reconstruct(path, 4, vacuum_variance=0.25, efficiency=0.7, drop_invalid=True)
    assert codes(result) >= {"invalid-rows", "negative-population"}


@pytest.mark.parametrize("estimator", [gpuhct.reconstruct, gpuhct.maximum_likelihood])
def test_an_offset_hides_neither_the_cutoff_nor_drift(estimator):
    rng = np.random.default_rng(2)
    phase = rng.uniform(0, 2 * np.pi, 60_000)
    x = rng.normal(0, np.sqrt(np.cos(phase) ** 2 / 16 + np.sin(phase) ** 2))
    spoilt = x * np.linspace(0.9, 1.1, x.size) + 0.03
    result = estimator(Quadratures(phase, spoilt, vacuum_variance=0.25), 6)
    assert codes(result) >= {"offset", "gain-drift", "cutoff"}


def test_correlated_samples_do_not_pass_for_a_low_cutoff():
    for seed in range(5):
        x = np.random.default_rng(seed).normal(0, 0.5, 2400).repeat(20)
        data = Quadratures(np.arange(12).repeat(4000) * np.pi / 6, x, vacuum_variance=0.25)
        assert codes(gpuhct.reconstruct(data, 3)) == {"correlated-samples"}
