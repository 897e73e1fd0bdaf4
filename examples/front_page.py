"""The README's picture, from simulated traces of a lossy cat:  python front_page.py PICTURE"""

import sys

import numpy as np
from matplotlib.figure import Figure

import gpuhct

detector = {"mode": "two-sided:60,10", "points": 120, "response": 1.0, "phases": 24, "shots": 8000}
cat = gpuhct.states.cat(16, 1.4, np.pi)
signal = gpuhct.simulate_traces(cat, efficiency=0.9, seed=1, **detector)
vacuum = gpuhct.simulate_traces([1], seed=2, **detector)
mode = gpuhct.find_mode(signal, vacuum)
result = gpuhct.reconstruct(signal.quadratures(mode, vacuum=vacuum), 10)

figure = Figure(figsize=(11, 3.1), layout="constrained")
left, middle, right = figure.subplots(1, 3)
left.plot(signal.values[:6].T, color="0.75", linewidth=0.5)
left.plot(3 * mode.values, color="C3")
left.set(xlabel="point", yticks=[], title="Traces, and the mode found in them")
gpuhct.plot.populations(result, ax=middle).set_title("Populations")
gpuhct.plot.wigner(result, np.linspace(-3, 3, 201), ax=right).set_title("Wigner function")
gpuhct.plot.save(figure, sys.argv[1])
