// A band of g per bin, out[j, n - start, node] = g_{n, n + first + j} for start <= n < end, for the
// batched matmul. g is a sum of TERMS products. With SQUARED it stores g^2, for the error sums.
#include "common.cuh"

// A thread keeps one node's panel of rows and their columns in registers, and writes DEEP diagonals.
// A warp takes consecutive nodes, so every access is coalesced. `out` holds whole tiles only:
// `start` and `end` are multiples of PANEL, and `count` is one of DEEP.
template <typename Real, int TERMS, bool SQUARED>
__global__ void __launch_bounds__(THREADS)
    patterns(const Real* regular, const Real* irregular, const int* exponent, Real* out,
             Index all_nodes, Index all_size, Index all_dim, Index all_first, Index count,
             Index all_start, Index end) {
    constexpr int DEEP = 64 / sizeof(Real), COLUMNS = PANEL + DEEP - 1;
    // `out` has under 2^31 values, so 32 bits address it.
    const unsigned nodes = all_nodes, size = all_size, dim = all_dim, first = all_first;
    const unsigned start = all_start, length = end - all_start, down = length / PANEL;

    GRID_STRIDE(item, (Index)nodes * down * (count / DEEP)) {
        const unsigned i = (unsigned)item % nodes, tile = (unsigned)item / nodes;
        const unsigned row = tile % down * PANEL, j0 = tile / down * DEEP;
        const unsigned n0 = start + row, m0 = n0 + first + j0;
        const int own = exponent[n0 / PANEL * nodes + i];
        Real u[TERMS][PANEL], v[TERMS][COLUMNS];
#pragma unroll
        for (int k = 0; k < COLUMNS; ++k) {
            const unsigned m = min(m0 + k, dim - 1);
            const Real factor = m0 + k < dim ? two_to<Real>(own - exponent[m / PANEL * nodes + i]) : 0;
#pragma unroll
            for (int t = 0; t < TERMS; ++t) {
                v[t][k] = factor * irregular[(Index)(t * size + m) * nodes + i];
                if (k < PANEL) u[t][k] = regular[(Index)(t * size + n0 + k) * nodes + i];
            }
        }
#pragma unroll
        for (int j = 0; j < DEEP; ++j) {
            const unsigned line = ((j0 + j) * length + row) * nodes + i;
#pragma unroll
            for (int k = 0; k < PANEL; ++k) {
                Real g = u[0][k] * v[0][k + j];
                if (TERMS == 2) g += u[TERMS - 1][k] * v[TERMS - 1][k + j];
                out[line + k * nodes] = SQUARED ? g * g : g;
            }
        }
    }
}
