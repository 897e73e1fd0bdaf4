"""`examples/slurm`, with stand-ins for sbatch and Apptainer. `.ci/slurm` uses a real Slurm."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import gpuhct
from tests.oracles import same

pytestmark = pytest.mark.slow
SUBMIT = Path(__file__).parents[2] / "examples/slurm/submit.sh"

# Runs a job at once, and an array's tasks last to first. Every array is job 7.
SBATCH = r"""#!/bin/bash
set -eu
while [[ $1 == --* ]]; do
    case $1 in
        --output) log=$2; shift ;;
        --dependency=afterok:7) waits=yes ;;
        --parsable | --kill-on-invalid-dep=yes) ;;
        *) echo "sbatch: unknown option $1" >&2; exit 1 ;;
    esac
    shift
done
count=$(sed -n 's/^#SBATCH --array=1-//p' "$1")
if [[ -z $count ]]; then
    : "${waits:?the merge does not wait for the array}"
    bash "$@" >"$log"
    echo 8
    exit
fi
export SLURM_ARRAY_TASK_MIN=1 SLURM_ARRAY_TASK_MAX=$count SLURM_ARRAY_TASK_COUNT=$count
for ((task = count; task > 0; task--)); do
    SLURM_ARRAY_TASK_ID=$task bash "$@" >"${log/\%a/$task}"
done
echo "7;cluster"
"""

# The image's entry point is gpuhct.
APPTAINER = r"""#!/bin/bash
set -eu
[[ $1 == run ]]
shift
gpu=cpu
if [[ $1 == --nv ]]; then gpu=gpu; shift; fi
[[ $1 == --bind && $2 == "$PWD" && $3 == "my image.sif" ]] || exit 1
echo "$4 $gpu" >>contained
exec gpuhct "${@:4}"
"""


@pytest.fixture
def submit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bin").mkdir()
    for name, script in (("sbatch", SBATCH), ("apptainer", APPTAINER)):
        Path("bin", name).write_text(script)
        Path("bin", name).chmod(0o755)
    for folder in (Path(sys.executable).parent, tmp_path / "bin"):
        monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    return lambda *words: subprocess.run([SUBMIT, *words], capture_output=True, text=True)


@pytest.mark.parametrize(
    "image",
    ["", pytest.param("my image.sif", marks=pytest.mark.study)],
    ids=["native", "container"],
)
def test_the_jobs_give_the_one_pass_result(submit, monkeypatch, image):
    monkeypatch.setenv("IMAGE", image)
    files = [f"it's $(run) {i}.csv" for i in range(5)]
    for seed, name in enumerate(files):
        gpuhct.save_data(gpuhct.simulate([0.6, 0.8j], phases=12, shots=50, seed=seed), name)
    words = "my run", *files, "--dim", "4", "--blocks", "3", "--precision", "double"

    run = submit(*words)
    assert (run.returncode, run.stdout) == (0, "8\n"), run.stderr
    whole = gpuhct.reconstruct(gpuhct.load(files), 4, blocks=3, precision="double")
    same(gpuhct.load_result("my run/result.h5"), whole)

    Path("my run/result.h5").unlink()
    Path("my run/part-2-of-4.h5").unlink()
    assert submit(*words).returncode == 0
    same(gpuhct.load_result("my run/result.h5"), whole)
    if image:
        first, again = ["reduce cpu"] * 4 + ["reconstruct gpu"], ["reduce cpu", "reconstruct gpu"]
        assert Path("contained").read_text().splitlines() == first + again

    other = submit(*words, "--efficiency", "0.9")
    assert (other.returncode, "other arguments" in other.stderr) == (1, True)
    gpuhct.save_data(gpuhct.simulate([1], phases=12, shots=50, seed=9), files[2], overwrite=True)
    assert "files have changed" in submit(*words).stderr
