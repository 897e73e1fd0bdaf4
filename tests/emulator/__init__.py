"""A CUDA device on the host: the real kernel source under g++, behind a stand-in for CuPy."""
