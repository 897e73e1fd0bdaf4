"""How finely the functions of a finite dimension must be sampled."""

import math


def bandwidth(dim: int) -> float:
    """The spatial frequency above which f_nm and ψ_n ψ_m have nothing, for n, m < dim."""
    return 4 * math.sqrt(dim) + 12


def fast_even(size: float) -> int:
    """The least even FFT-friendly length of at least `size`."""
    from scipy.fft import next_fast_len

    return 2 * next_fast_len(math.ceil(size / 2), real=True)
