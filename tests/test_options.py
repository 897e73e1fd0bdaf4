"""An option that is declared reaches Python, the command line, manifests and stamps."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import typer

import gpuhct
from gpuhct.api.commands import manifests
from gpuhct.cli import app
from gpuhct.options.declaration import declared
from gpuhct.options.reading import ReadingOptions
from gpuhct.options.running import OutputOptions, RequestOptions

pytestmark = pytest.mark.usefixtures("in_a_folder")
OPTIONS = declared(RequestOptions, OutputOptions)


@pytest.fixture
def run():
    data = gpuhct.simulate([0.6, 0.8], phases=8, shots=500, seed=1)
    np.savez("run.npz", phase=data.phase, x=data.x)
    gpuhct.save_data(data, "run.h5")
    return data


def test_each_option_is_a_flag_and_each_reading_option_a_documented_keyword():
    flags = {each.name for each in typer.main.get_command(app).commands["reconstruct"].params}
    assert flags - {"files"} == {name for name, option in OPTIONS.items() if option.flags != ()}
    keywords = inspect.signature(gpuhct.load).parameters
    for name, option in declared(ReadingOptions).items():
        assert keywords[name].default == option.default
        assert option.help in " ".join(gpuhct.load.__doc__.split())
    with pytest.raises(TypeError, match=r"load_traces.* 'mode'"):
        gpuhct.load_traces("absent.npy", mode="auto")


def test_options_refer_only_to_options_that_exist():
    for option in OPTIONS.values():
        others = {option.requires, *option.excludes, *option.only_with, *option.not_with}
        assert others - {None} <= OPTIONS.keys()


@pytest.mark.parametrize("name", [name for name, each in OPTIONS.items() if each.names_files])
def test_a_stamp_covers_every_file_that_an_option_names(run, name):
    job, stamps = {"files": "run.h5", "output": "r.h5", name.replace("_", "-"): "other.npy"}, set()
    for value in (1, 2):
        np.save("other.npy", [value])
        stamps.add(manifests.stamp(job))
    assert len(stamps) == 2


@pytest.mark.parametrize(
    "flags",
    [
        "--seed 3",
        "--checkpoint-every 5",
        "--blocks 4 --no-errors",
        "--no-errors --method maxlik",
        "--no-balance-phases --method maxlik",
        "--phase-unit rad --phase-averaged",
    ],
)
def test_an_option_with_no_effect_is_a_warning(cli, run, flags):
    found = json.loads(cli("reconstruct", "run.h5", "--dim", 4, "--json", *flags.split())[1])
    assert found["warning_codes"].count("unused-option") == 1
    assert found["warnings"][found["warning_codes"].index("unused-option")].startswith(
        flags.split()[0]
    )


def test_repeated_vacuum_runs_are_pooled_and_other_repeats_are_reported(cli, run):
    rng = np.random.default_rng(2)
    for name, size in (("a.npy", 3000), ("b.npy", 2000)):
        np.save(name, rng.normal(0, 0.5, size))
    flags = "--vacuum", "a.npy", "--vacuum", "b.npy", "--dim", 3, "--dim", 4, "--json"
    _, out, err = cli("reconstruct", "run.npz", *flags)
    assert (json.loads(out)["calibration"]["samples"], json.loads(out)["dim"]) == (5000, 4)
    assert "--dim was given 2 times" in err and "--vacuum was" not in err


def test_paths_may_come_from_a_generator(run):
    np.save("vacuum.npy", np.random.default_rng(3).normal(0, 0.5, 1000))

    def found(pattern):
        return Path().glob(pattern)

    assert len(gpuhct.load(found("*.npz"), vacuum=found("vac*"))) == len(run)
    assert gpuhct.reconstruct(found("*.npz"), 3, vacuum=found("vac*")).samples == len(run)
    assert gpuhct.Accumulator(3).add_files(found("*.npz"), vacuum=found("vac*")).samples == len(run)


def test_a_part_is_never_taken_for_one_with_another_efficiency(run):
    for made, asked in ((1.0, 0.8), (0.8, 1.0)):
        gpuhct.Accumulator(3, efficiency=made).add(run).save("part.h5", overwrite=True)
        with pytest.raises(gpuhct.InputError, match="reduced with efficiency"):
            gpuhct.Accumulator.load("part.h5", efficiency=asked)
        with pytest.raises(gpuhct.InputError, match="reduced with efficiency"):
            gpuhct.reconstruct("part.h5", 3, efficiency=asked)
        assert gpuhct.reconstruct("part.h5", 3).settings["efficiency"] == made
