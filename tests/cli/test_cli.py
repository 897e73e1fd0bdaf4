import json
import os
import pty
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import gpuhct


@pytest.fixture
def run(cli):
    assert (
        cli("simulate", "cat:1.2", "--phases", 24, "--shots", 500, "--seed", 1, "-o", "run.csv")[0]
        == 0
    )
    return cli


def listing():
    return sorted(path.name for path in Path().iterdir())


def test_demo(cli):
    status, out, _ = cli("demo")
    value, _, error = next(line for line in out.splitlines() if " p8 " in line).split()[1:]
    assert status == 0
    assert float(value) == pytest.approx(
        abs(gpuhct.states.cat(64, 3)[8]) ** 2, abs=4 * float(error)
    )
    assert Path("gpuhct-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("method", ["pattern", "maxlik"])
def test_from_a_file_to_every_output(run, method):
    outputs = "-o", "r.h5", "--report", "r.html", "--export", "r.mat", "--export", "r.csv"
    status, out, err = run(
        "reconstruct",
        "run.csv",
        "--method",
        method,
        "--target",
        "cat:1.2",
        "--bootstrap",
        5,
        "--json",
        *outputs,
    )
    found, result = json.loads(out), gpuhct.load_result("r.h5")
    assert status == 0
    assert "12,000 samples" in err
    assert found["populations"] == list(result.rho.diagonal().real)
    assert found["merit"]["fidelity"] > 0.9
    assert found["intervals"].keys() == found["merit"].keys()
    assert Path("r.html").read_text().count('src="data:image/png') == 3
    assert run("plot", "r.h5", "-o", "r.svg")[0] == 0
    assert listing() == ["r.csv", "r.h5", "r.html", "r.mat", "r.svg", "run.csv"]
    assert run("reconstruct", "run.csv", "--target", "r.h5")[0] == 0


def test_markup_stays_text(run):
    name, title = "<img src=x onerror=alert(1)>[bold]\x1b[2J.csv", "x <script>alert(2)</script>"
    Path(name).write_text(Path("run.csv").read_text().replace(",x", f",{title}"))
    status, _, err = run("reconstruct", name, "--x-column", 2, "--report", "r.html", "-o", "r.h5")
    assert status == 0
    assert "[bold]\\x1b[2J" in err
    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attributes: tags.append((tag, dict(attributes))),
        text.append,
    )
    parser.feed(Path("r.html").read_text())
    assert name in "".join(text)
    assert title in "".join(text)
    assert all(
        tag != "script" and attributes.get("src", "data:").startswith("data:")
        for tag, attributes in tags
    )
    result = gpuhct.load_result("r.h5")
    result.warnings.append(name)
    assert "<img" not in result._repr_html_()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("reconstruct absent.csv", "no such file"),
        ("reconstruct run.csv --dim 0", "dim must be"),
        ("reconstruct run.csv --dim many", "dim must be"),
        ("reconstruct run.csv --vacuum-variance 0.5", "records the vacuum variance"),
        ("reconstruct run.csv --efficiency 0.4", "maxlik"),
        ("reconstruct run.csv --method maxlik --blocks 5", "does not take --blocks"),
        ("reconstruct run.csv --tol 1", "does not take --tol"),
        ("reconstruct run.csv --stream --bins 10", "in memory"),
        ("reconstruct run.csv -o run.csv --overwrite", "also an input"),
        ("reconstruct run.csv -o absent/r.h5", "not a writable folder"),
        ("reconstruct run.csv -o r.npz", "--export"),
        ("reconstruct run.csv --export r.xls", ".npz"),
        ("reconstruct run.csv --target dog:3", "cat:3"),
        ("reconstruct run.csv --max-memory lots", "4GB"),
        ("reduce run.csv -o part.h5", "--dim"),
        ("simulate -o run.csv", "--overwrite"),
        ("simulate coherent:1000 -o a.h5", "20000"),
        ("plot run.csv -o a.png", "not a gpuhct result"),
        ("batch run.csv", "not valid TOML"),
        ("batch absent.toml", "No such file"),
    ],
)
def test_bad_input(run, words, cause):
    before = Path("run.csv").read_bytes()
    status, _, err = run(*words.split())
    assert status == 1
    assert cause in err
    assert (listing(), Path("run.csv").read_bytes()) == (["run.csv"], before)


def test_batch(run, monkeypatch):
    Path("jobs.toml").write_text(
        '[defaults]\nfiles = "run.csv"\ndim = 8\n'
        '[[job]]\noutput = "a.h5"\nerrors = false\nexport = ["a.npz"]\n'
        '[[job]]\noutput = "b.h5"\nfiles = ["--help; touch x"]\n'
        '[[job]]\noutput = "c.h5"\ndimm = 3\n'
        '[[job]]\noutput = "d.h5"\nmethod = "maxlik"\ntol = "small"\n'
        '[[job]]\noutput = "e.h5"\nmethod = "maxlik"\n'
    )
    status, _, err = run("batch", "jobs.toml")
    assert status == 1
    assert "2 done, 0 skipped, 3 failed" in err
    assert all(cause in err for cause in ("touch x: there is no such file", "'dimm'", "'--tol'"))
    assert gpuhct.load_result("a.h5").error is None
    stamp = Path("a.h5").stat().st_mtime_ns
    Path("a.npz").unlink()
    assert "1 done, 1 skipped, 3 failed" in run("batch", "jobs.toml")[2]
    assert (Path("a.h5").stat().st_mtime_ns, np.load("a.npz")["rho"].shape) == (stamp, (8, 8))
    for name, value in {"ID": 8, "MIN": 0, "MAX": 8, "COUNT": 5, "STEP": 2}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    assert run("batch", "jobs.toml", "--share", "slurm") == (
        0,
        "",
        "0 done, 1 skipped, 0 failed.\n",
    )


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, **options
    )


def test_help_and_import_load_no_numerical_library():
    code = "import sys, contextlib, gpuhct.cli\nsys.argv = ['gpuhct', 'reconstruct', '--help']\n"
    code += "with contextlib.suppress(SystemExit): gpuhct.cli.main()\nprint(*sys.modules)"
    words = set(python(code).stdout.split())
    assert "--vacuum-variance" in words
    assert not words & {"numpy", "scipy", "numba", "h5py", "matplotlib", "cupy", "dask", "pyarrow"}
    words = set(
        python(
            "import sys, gpuhct\ngpuhct.reconstruct, gpuhct.states, "
            "gpuhct.load\nprint(*sys.modules)"
        ).stdout.split()
    )
    assert not words & {"numba", "matplotlib", "cupy", "dask"}
    assert all(getattr(gpuhct, name) for name in gpuhct.__all__)


@pytest.mark.slow
def test_a_first_run_says_that_it_compiles(tmp_path):
    code = "import gpuhct\nwith gpuhct.progress.shown(): gpuhct.wigner([1], 0, 0, backend='cpu')"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert ["Compiling" in python(code, env=env).stderr for _ in range(2)] == [True, False]


def test_progress_is_a_bar_on_a_terminal_and_plain_elsewhere():
    code = "from gpuhct import progress as p\np._DELAY = 0\n"
    code += "with p.shown(), p.task('Work', 4) as advance: advance()"
    assert python(code).stderr == "Work: 25%\n"
    ours, theirs = pty.openpty()
    subprocess.run(
        [sys.executable, "-c", code], stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"}
    )
    assert b"\x1b[" in os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)


def test_a_small_job_never_waits_for_the_compiler(run, monkeypatch):
    monkeypatch.delenv("GPUHCT_COMPILE")
    code = "import sys, contextlib, gpuhct.cli\nsys.argv = ['gpuhct', 'reconstruct', 'run.csv']\n"
    code += "with contextlib.suppress(SystemExit): gpuhct.cli.main()\nprint(*sys.modules)"
    words = python(code).stdout.split()
    assert ("Purity" in words, "numba" in words) == (True, False)
