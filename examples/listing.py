"""The paper's listing: a cat state, from its Wigner function to binned counts and back."""

import matplotlib.pyplot as plt
import numpy as np

import gpuhct

ket = gpuhct.states.cat(64, 3)
xs = np.linspace(-5, 5, 600)
phases = np.linspace(0, 2 * np.pi, 300, endpoint=False)
marginals = gpuhct.radon(gpuhct.wigner(ket, xs, xs), xs, xs, phases)
sinogram = gpuhct.simulate_counts(marginals, phases, xs, shots=1000, blocks=10, seed=1)
result = gpuhct.reconstruct(sinogram, 64)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
gpuhct.plot.populations(result, ax=left, reference=ket)
gpuhct.plot.wigner(result, xs, xs, ax=right)
gpuhct.plot.save(figure, "listing.png")
