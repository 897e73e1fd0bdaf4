"""Every kind of data gets the same checks, and each refusal names its true cause."""

from pathlib import Path

import numpy as np
import pytest

import gpuhct
from gpuhct import InputError, resources
from gpuhct.readers import containers
from gpuhct.readers.source import Source
from gpuhct.readers.tables import Table
from tests.routes import labs

pytestmark = pytest.mark.usefixtures("in_a_folder")

HETERODYNE = {"measurement": "heterodyne", "gain": 9, "noise_photons": 0.5}


def samples(rng, spoil):
    np.savez("run.npz", phase=labs.phases_of(0), x=spoil(labs.vacuum(rng, labs.SHOTS)))
    return {"vacuum_variance": 0.25}


def traces(rng, spoil):
    values = spoil(labs.vacuum(rng, labs.SHOTS * 24)).reshape(-1, 24)
    np.savez("run.npz", phase=labs.phases_of(0), traces=values)
    return {"vacuum_variance": 0.25, "mode": "gaussian:15,2"}


def iq_samples(rng, spoil):
    iq = labs.amplified(rng, 6000, signal=False)
    np.savez("run.npz", I=iq.real, Q=spoil(iq.imag))
    return HETERODYNE


def parity_scan(rng, spoil):
    alpha = (np.linspace(-3, 3, 31) + 1j * np.linspace(-3, 3, 33)[:, None]).ravel()
    np.savez("run.npz", alpha=alpha, parity=spoil(rng.normal(np.exp(-2 * abs(alpha) ** 2), 0.02)))
    return {"measurement": "parity"}


def marked(mark):
    return lambda values: np.where(np.arange(values.size) % 1000 == 11, mark, values)


@pytest.mark.parametrize("lab", [samples, traces, iq_samples, parity_scan])
@pytest.mark.parametrize(
    ("mark", "named"), [(-999, "placeholder"), (9.9e37, "overrange"), (np.nan, "not a finite")]
)
def test_a_placeholder_is_refused_or_dropped_and_counted(lab, mark, named):
    options = lab(np.random.default_rng(1), marked(mark))
    with pytest.raises(InputError, match=f"(?s){named}.*drop.invalid"):
        gpuhct.load("run.npz", **options)
    data = gpuhct.load("run.npz", drop_invalid=True, **options)
    assert [warning.code for warning in data.origin.warnings] == ["invalid-rows"]


@pytest.mark.parametrize("lab", [samples, traces, iq_samples])
def test_clipping_is_a_warning(lab):
    options = lab(np.random.default_rng(2), lambda v: np.minimum(v, 2 * v.std()))
    data = gpuhct.load("run.npz", **options)
    assert "clipping" in [warning.code for warning in data.origin.warnings]


@pytest.mark.parametrize("lab", [samples, traces, iq_samples, parity_scan])
@pytest.mark.parametrize("codes", [None, 8, 30])
def test_good_data_draw_no_warning(lab, codes):
    """`codes` is how many of the digitiser's steps make a standard deviation."""

    def digitised(values):
        step = values.std() / (codes or 1)
        return np.rint(values / step) * step if codes else values

    for seed in range(10):
        options = lab(np.random.default_rng(seed), digitised)
        assert not gpuhct.load("run.npz", **options).origin.warnings


def test_a_gain_that_is_far_too_small_is_named(cli):
    iq_samples(np.random.default_rng(3), lambda values: values)
    status, _, err = cli(
        "reconstruct", "run.npz", "--measurement=heterodyne", "--gain=0.009", "--noise-photons=0.5"
    )
    assert status == 1 and "Check the gain" in err


@pytest.mark.parametrize("options", [{"sweep": "auto", "vacuum_variance": 0.25}, HETERODYNE])
def test_files_too_large_to_load_are_refused_with_advice_that_fits(monkeypatch, options):
    rng = np.random.default_rng(4)
    values = rng.normal(size=4_000_000)
    np.save("run.npy", values if "sweep" in options else values.view(complex))
    monkeypatch.setattr(resources, "free_memory", lambda: 20_000_000)
    monkeypatch.delattr(Source, "chunks")  # The refusal must come before they are read.
    monkeypatch.delattr(Table, "samples")
    with pytest.raises(gpuhct.TooLargeError) as refusal:
        gpuhct.load("run.npy", **options)
    assert ("--stream" in str(refusal.value)) == ("sweep" not in options)


@pytest.mark.parametrize("error", [KeyError, ValueError, IndexError, TypeError])
def test_a_fault_of_our_own_is_not_blamed_on_the_file(monkeypatch, error):
    """The function is given a place in the package, as a real fault would have."""
    options = samples(np.random.default_rng(5), lambda values: values)
    scope = {"error": error, "__name__": containers.__name__}
    exec(compile("def faulty(*_, **__): raise error(1)", containers.__file__, "exec"), scope)
    monkeypatch.setattr(np, "load", scope["faulty"])
    monkeypatch.setattr("zipfile.ZipFile", scope["faulty"])
    with pytest.raises(error) as raised:
        gpuhct.load("run.npz", **options)
    assert not isinstance(raised.value, InputError)


@pytest.mark.parametrize("lab", [samples, traces, iq_samples, parity_scan])
def test_a_file_that_is_cut_short_is_named_as_damaged(lab):
    rng = np.random.default_rng(6)
    options = lab(rng, lambda values: values)
    whole = Path("run.npz").read_bytes()
    for size in rng.integers(10, len(whole), 8):
        Path("run.npz").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"run\.npz.*damaged"):
            gpuhct.load("run.npz", **options)
