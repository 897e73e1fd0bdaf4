"""Each case of the table, on fresh data: the photon number's interval must hold the truth.

The other routes agree with memory, so this holds for them too.
"""

import numpy as np
import pytest

import gpuhct
from gpuhct.options.declaration import declared
from gpuhct.options.reading import ReadingOptions
from tests.intervals import assert_figures_cover
from tests.routes.table import CASES
from tests.routes.test_routes import split

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_a_folder")]

# The others share their preparation with one of these.
PREPARED = [
    name
    for name, case in CASES.items()
    if case.photons is not None and case.options.keys() - {"dim"} <= declared(ReadingOptions).keys()
]


@pytest.mark.filterwarnings("ignore::gpuhct.TomographyWarning")
@pytest.mark.parametrize("name", PREPARED)
def test_the_photon_number_is_covered(monkeypatch, tmp_path, name):
    case, runs = CASES[name], []
    reading, estimating = split(case.options, declared(ReadingOptions))
    estimating["dim"] = 12 if case.kind == "homodyne" else 10
    estimate = gpuhct.reconstruct if case.kind == "homodyne" else gpuhct.maximum_likelihood
    for seed in range(100, 120):
        (tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(tmp_path / str(seed))
        data = gpuhct.load(case.lab(np.random.default_rng(seed)), **reading)
        result = estimate(data, **estimating)
        runs.append(gpuhct.figures(result, None if case.kind == "homodyne" else data))
    assert_figures_cover(runs, {"mean_photons": case.photons})
