"""Known traces in random files, for `bench.labfiles`."""

import h5py
import numpy as np
from scipy.io import savemat

import gpuhct
from bench import scopes
from bench.labcase import Case, Check, near, save_text, table

# How a time's title is written, and the seconds in its unit. None is one that says nothing.
TIME_TITLES = {
    "Time (s)": 1, "TIME": 1, "t": 1, "Time [ns]": 1e-9, "time_ns": 1e-9, "Time/ns": 1e-9,
    "Time (ps)": 1e-12, "Time (μs)": 1e-6, "Time (µs)": 1e-6, "TIME (US)": 1e-6,
    "time in ms": 1e-3, "t (nanoseconds)": 1e-9, "Time (ticks)": None, "index": None,
}  # fmt: skip
CHANNELS = ["CH{}", "CH{} (V)", "Channel {}", "C{} [V]", "Input {} (V)"]


def binary(case: Case, codes: np.ndarray, scales: scopes.Scales):
    write, name = case.pick(
        [
            (scopes.lecroy, "run.trc"),
            (scopes.isf, "run.isf"),
            (scopes.infiniium, "run.h5"),
            (scopes.keysight, "run.bin"),
            (scopes.tdms, "run.tdms"),
        ]
    )
    variations = {
        scopes.lecroy: [{}, {}, {"record_type": 9}, {"record_type": 6}],
        scopes.isf: [
            *({"kind": kind} for kind in ("i1", "u1", "<i2", ">u2", ">f4", "ascii")),
            {"short": True},
            {"points": "ENV"},
            {"mode": "Pk Detect"},
        ],
        scopes.infiniium: [{}, {"floats": True}, {"kind": 2}],
        scopes.keysight: [{}, {}, {"kind": 2}],
        scopes.tdms: [{}, {"stale": True}, {"unfinished": True}],
    }
    variation = case.pick(variations[write])
    write(case.folder / name, codes, scales, **variation)
    case.options |= case.pick([{}, {"channel": scales.channel}, {"channel": f"CH{scales.channel}"}])
    holds_extremes = {"record_type", "points", "mode"} & variation.keys() or variation == {
        "kind": 2
    }
    case.readable = not holds_extremes
    volts = scales.volts(codes).reshape((1, -1) if write is scopes.tdms else codes.shape)
    return name, None if holds_extremes else volts, scales.dt


def _clock(case: Case, points: int, dt: float):
    title = case.pick(TIME_TITLES)
    unit = TIME_TITLES[title]
    return title, (np.arange(points) - 3) * (dt / unit if unit else 1), dt if unit else None


def segmented_text(case: Case, codes: np.ndarray, scales: scopes.Scales):
    volts, (title, time, dt) = scales.volts(codes), _clock(case, codes.shape[1], scales.dt)
    form, style = (
        case.pick(CHANNELS),
        case.pick(["restarts", "jumps", "blocks", "comments", "numbered"]),
    )
    channels = {scales.channel: volts}
    if case.pick([True, False]):  # A trigger's channel beside the detector's.
        channels[scales.channel % 3 + 1] = 3.3 * (np.arange(time.size) < 4) + volts[::-1] / 50
        case.options["channel"] = scales.channel
    titles, rows = [title, *map(form.format, sorted(channels))], []
    for k in range(len(codes)):
        later = k * 40 * np.ptp(time) * (style == "jumps")
        columns = [time + later, *(channels[number][k] for number in sorted(channels))]
        if style == "blocks":
            rows += [["Segment", k + 1], ["Trigger Time", k * 1.3e-4], titles]
        elif style == "comments":
            rows += [titles] * (not k) + [[f"# Segment {k + 1}"]]
        elif not k:
            rows.append(["Segment"] * (style == "numbered") + titles)
        rows += [[k + 1] * (style == "numbered") + list(row) for row in zip(*columns, strict=True)]
    save_text(case, "run.csv", table(case, rows))
    return "run.csv", volts, dt


def wide_text(case: Case, codes: np.ndarray, scales: scopes.Scales):
    volts, (title, time, dt) = scales.volts(codes), _clock(case, codes.shape[1], scales.dt)
    titles = [title, *(f"trace{k}" for k in range(len(codes)))]
    case.options |= {"layout": "columns"} if dt is None else {}
    if case.pick([True, False]):
        save_text(case, "run.csv", table(case, np.c_[time, volts.T], titles))
        return "run.csv", volts, dt
    remark = case.pick(
        ["# dt = {ns:g} ns", "# Sample rate: {gs:g} GS/s", "# Sample Interval: {s:g}", "# run 4"]
    )
    remark = remark.format(s=scales.dt, ns=scales.dt * 1e9, gs=1e-9 / scales.dt)
    case.options["layout"] = "rows"
    save_text(case, "run.csv", table(case, volts, preamble=f"{remark}\n"))
    return "run.csv", volts, None if "run" in remark else scales.dt


def arrays(case: Case, codes: np.ndarray, scales: scopes.Scales):
    volts, kind = scales.volts(codes), case.pick(["h5", "h5", "npz", "mat"])
    timing = case.pick(["none", "step", "axis", "axis and unit"])
    time = np.arange(codes.shape[1]) * scales.dt
    held = {
        "none": {},
        "step": {"dt": scales.dt},
        "axis": {"time_ns": time * 1e9},
        "axis and unit": {"time": time * 1e6, "time_unit": "us"},
    }[timing]
    if kind == "h5":
        with h5py.File(case.folder / "run.h5", "w") as root:
            root.update(held)
            turned = case.pick([True, False])
            root["traces"] = codes.T if turned else codes
            names = case.pick([("scale_factor", "add_offset"), ("Scale_Factor", "ADD_OFFSET")])
            root["traces"].attrs.update(zip(names, (scales.gain, scales.offset), strict=True))
            root["traces"].attrs["axes"] = ["time", "shot"] if turned else ["shot", "time"]
    else:
        (np.savez if kind == "npz" else lambda path, **named: savemat(path, named))(
            case.folder / f"run.{kind}", traces=volts, **held
        )
    return f"run.{kind}", volts, None if timing == "none" else scales.dt


def draw(case: Case) -> Check:
    shape = case.rng.integers(11, 15), case.rng.integers(16, 40)
    codes = case.rng.normal(0, 25, shape).clip(-120, 120).astype(np.int16)
    scales = scopes.Scales(dt=case.pick([2e-9, 2.5e-10, 4e-8]), channel=case.pick([1, 2, 3]))
    name, volts, dt = case.pick(
        [binary, binary, segmented_text, segmented_text, wide_text, arrays]
    )(case, codes, scales)

    def check():
        traces = gpuhct.load_traces(case.folder / name, **case.options)
        timed = traces.dt is None if dt is None else near(traces.dt or 0, dt)
        return volts is not None and near(traces.values, volts) and timed, traces.origin

    return check
