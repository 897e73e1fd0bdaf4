// Looking values up in a sorted table, and binning.
#include "common.cuh"

// The last entry that is not above the value, or the first entry.
__device__ inline Index search(const double* table, Index size, double value) {
    Index low = 0;
    while (size > 1) {
        Index half = size / 2;
        if (table[low + half] <= value) low += half;
        size -= half;
    }
    return low;
}

__global__ void __launch_bounds__(THREADS)
    locate(const double* values, const double* table, int* out, Index count, Index size) {
    GRID_STRIDE(k, count) out[k] = (int)search(table, size, values[k]);
}

// Integer atomics are exact, in any order.
__global__ void __launch_bounds__(THREADS)
    histogram(Index* counts, const int* line, const double* x, const double* edges, Index samples,
              Index bins) {
    GRID_STRIDE(k, samples) {
        atomicAdd((unsigned long long*)counts + line[k] * bins + search(edges, bins, x[k]), 1ULL);
    }
}
