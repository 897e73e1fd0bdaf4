"""Everything that a program can rely on. At a release, record it:

python -m tests.promises.surface > tests/fixtures/surface-COMMIT.json
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
from pathlib import Path

import typer

import gpuhct
from gpuhct.cli import app

DATA = Path(__file__).parents[1] / "fixtures/data-v1.h5"
MODULES = {
    "states": gpuhct.states.__all__,
    "plot": gpuhct.plot.__all__,
    "progress": ["shown"],
}


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def returned_objects():
    data = gpuhct.load(DATA)
    record = gpuhct.simulate([1], phases=1, shots=3000, seed=1).x
    traces, empty = (
        gpuhct.simulate_traces(state, "box:4,3", phases=4, shots=500, points=8, seed=len(state))
        for state in ([0, 1], [1])
    )
    found = gpuhct.figures(gpuhct.reconstruct(data, 3), data)
    return {
        "Traces": traces,
        "find_mode": gpuhct.find_mode(traces, empty),
        "Heterodyne": gpuhct.simulate_heterodyne([1], shots=200, seed=1),
        "DisplacedParity": gpuhct.simulate_parity([1], [0, 1j]),
        "Figures": found,
        "Figure": found["mean_photons"],
        "fit_gaussian": gpuhct.fit_gaussian(data),
        "Quadratures": data,
        "Sinogram": data.bin(9),
        "origin": data.origin,
        "Accumulator": gpuhct.Accumulator(3),
        "Reconstruction": gpuhct.reconstruct(data, 3),
        "MaximumLikelihood": gpuhct.maximum_likelihood(data, 3),
        "moments": gpuhct.moments(data),
        "bootstrap": gpuhct.bootstrap(data, 3, gpuhct.purity, replicas=2),
        "goodness_of_fit": gpuhct.goodness_of_fit(data, [1, 0]),
        "calibrate": gpuhct.calibrate(record),
        "recover_phase": gpuhct.recover_phase(record),
    }


def signatures(objects):
    found = {name: getattr(gpuhct, name) for name in gpuhct.__all__}
    for module, names in MODULES.items():
        found |= {f"{module}.{name}": getattr(getattr(gpuhct, module), name) for name in names}
    for kind, value in objects.items():
        found |= {f"{kind}.{name}": getattr(value, name) for name in members(value)}
    return {
        name: parameters(value)
        for name, value in found.items()
        if callable(value) and not (isinstance(value, type) and issubclass(value, Exception))
    }


def members(value):
    fields = [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return sorted({name for name in (*dir(value), *fields) if not name.startswith("_")})


def flags():
    return {
        name: {
            flag: [bool(getattr(option, "is_flag", False)), repr(option.default)]
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def keys(tree, prefix=""):
    if not isinstance(tree, dict):
        return []
    return [k for key, item in tree.items() for k in (prefix + key, *keys(item, f"{prefix}{key}."))]


def json_keys(method):
    words = "--dim", "3", "--target", "vacuum", "--bootstrap", "2", "--json", "--method", method
    with contextlib.redirect_stdout(out := io.StringIO()):
        app(["reconstruct", str(DATA), *words], standalone_mode=False)
    return keys(json.loads(out.getvalue()))


def surface():
    objects = returned_objects()
    return {
        "names": sorted(gpuhct.__all__),
        "members": {kind: members(value) for kind, value in objects.items()},
        "signatures": signatures(objects),
        "flags": flags(),
        "json": {method: json_keys(method) for method in ("pattern", "maxlik")},
    }


if __name__ == "__main__":
    json.dump(surface(), sys.stdout, sort_keys=True)
