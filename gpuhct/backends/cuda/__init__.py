"""CuPy RawKernels, cuFFT and cuBLAS. Only `devices.open_backend` imports CuPy."""
