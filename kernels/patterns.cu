// A band of pattern functions per bin, out[j, n - start, node] = f_{n, n + first + j}, for the
// batched matmul. With `squared` it stores f^2, for the error sums.
#include "common.cuh"

constexpr int LANES = 32;  // A warp takes consecutive nodes, so every access is coalesced.

// A block stages one panel of rows and the columns of PANEL diagonals, and reuses each 16 times.
template <typename Real>
__global__ void __launch_bounds__(THREADS, 4)
    patterns(const Real* regular, const Real* irregular, const int* exponent, Real* out,
             Index nodes, Index size, Index dim, Index first, Index count, Index start, int squared) {
    __shared__ Real rows[2][PANEL][LANES], columns[2][2 * PANEL][LANES];
    __shared__ int shift[2 * PANEL][LANES];
    const int lane = threadIdx.x % LANES, warp = threadIdx.x / LANES, warps = THREADS / LANES;
    const Index length = dim - first - start, across = (nodes + LANES - 1) / LANES;
    const Index down = (length + PANEL - 1) / PANEL, deep = (count + PANEL - 1) / PANEL;

    for (Index tile = blockIdx.x; tile < across * down * deep; tile += gridDim.x) {
        const Index i = tile % across * LANES + lane;
        const Index n0 = start + tile / across % down * PANEL, j0 = tile / across / down * PANEL;
        for (int k = warp; k < 2 * PANEL && i < nodes; k += warps) {
            rows[k / PANEL][k % PANEL][lane] = regular[(k / PANEL * size + n0 + k % PANEL) * nodes + i];
            Index m = n0 + first + j0 + k;
            if (m >= dim) continue;
            columns[0][k][lane] = irregular[m * nodes + i];
            columns[1][k][lane] = irregular[(size + m) * nodes + i];
            shift[k][lane] = exponent[n0 / PANEL * nodes + i] - exponent[m / PANEL * nodes + i];
        }
        __syncthreads();
        for (int j = 0; j < PANEL && j0 + j < count && i < nodes; ++j) {
            for (int k = warp; k < PANEL && n0 + k - start < length; k += warps) {
                Real f = 0;
                if (n0 + k + first + j0 + j < dim) {
                    f = rows[0][k][lane] * columns[0][k + j][lane] +
                        rows[1][k][lane] * columns[1][k + j][lane];
                    f = times_two_to(f, shift[k + j][lane]);
                }
                out[((j0 + j) * length + n0 + k - start) * nodes + i] = squared ? f * f : f;
            }
        }
        __syncthreads();
    }
}
