// The contraction with f formed in registers: out[c, j, n] += sum_i weights[c, j, i] f(x_i), or f^2.
// A block owns 64 x 64 elements (n, m) and a thread 4 x 4 of them, so nothing is reduced or atomic.
#include "common.cuh"

constexpr int TILE = 64, OWN = 4, PANELS = TILE / PANEL;
constexpr int STOP_NODES = 32;  // Nodes that share a row of `stop`.

// One spare word in five, so that threads four apart read different banks.
__device__ constexpr int skew(int index) { return index + index / OWN; }

template <typename Real, bool SQUARED>
__global__ void __launch_bounds__(THREADS)
    fused(const Real* regular, const Real* irregular, const int* exponent, const int* stop,
          const Complex<Real>* weights, Complex<double>* out, Index nodes, Index size, Index dim,
          Index first, Index count, Index columns, Index width) {
    constexpr int STEP = 64 / sizeof(Real);  // Nodes staged at once: 64 bytes of each table row.
    __shared__ Real left[2][STEP][skew(TILE) + 1], right[2][STEP][skew(TILE) + 1];
    __shared__ Real weight[2][STEP][skew(2 * TILE) + 1], beta[STEP][PANELS * PANELS + 1];
    const int row = threadIdx.x / (TILE / OWN) * OWN, column = threadIdx.x % (TILE / OWN) * OWN;
    const int lane = threadIdx.x % STEP, loader = threadIdx.x / STEP;
    const Index length = dim - first, down = (length + TILE - 1) / TILE, panels = size / PANEL;

    for (Index tile = blockIdx.x; tile < columns * down * width; tile += gridDim.x) {
        const Index c = tile % columns, n0 = tile / columns / width * TILE;
        const Index m0 = n0 + (first / TILE + tile / columns % width) * TILE;
        if (m0 >= dim) continue;
        const Index last_panel = min(n0 / PANEL + PANELS, panels) - 1;
        Real re[OWN][OWN] = {}, im[OWN][OWN] = {};

        for (Index i0 = 0; i0 < nodes; i0 += STEP) {
            if (m0 / PANEL >= stop[i0 / STOP_NODES * panels + last_panel]) continue;
            const Index i = i0 + lane;
            for (int k = loader; k < 2 * TILE; k += THREADS / STEP) {
                const Index term = k / TILE * size, n = n0 + k % TILE, m = m0 + k % TILE;
                const Index j = m0 - n0 - first - TILE + k;
                left[k / TILE][lane][skew(k % TILE)] =
                    i < nodes && n < dim ? regular[(term + n) * nodes + i] : 0;
                right[k / TILE][lane][skew(k % TILE)] =
                    i < nodes && m < dim ? irregular[(term + m) * nodes + i] : 0;
                Complex<Real> w = {0, 0};
                if (i < nodes && j >= 0 && j < count) w = weights[(c * count + j) * nodes + i];
                weight[0][lane][skew(k)] = w.re, weight[1][lane][skew(k)] = w.im;
            }
            if (loader < PANELS * PANELS) {
                const Index p = n0 / PANEL + loader / PANELS, q = m0 / PANEL + loader % PANELS;
                beta[lane][loader] =
                    i < nodes && p <= q && q < panels
                        ? times_two_to((Real)1, exponent[p * nodes + i] - exponent[q * nodes + i])
                        : 0;
            }
            __syncthreads();
#pragma unroll 1
            for (int s = 0; s < STEP; ++s) {
                const Real factor = beta[s][row / PANEL * PANELS + column / PANEL];
#pragma unroll
                for (int a = 0; a < OWN; ++a) {
                    const Real lowered = factor * left[0][s][skew(row) + a];
                    const Real u = factor * left[1][s][skew(row) + a];
#pragma unroll
                    for (int b = 0; b < OWN; ++b) {
                        Real f = lowered * right[0][s][skew(column) + b] + u * right[1][s][skew(column) + b];
                        if (SQUARED) f *= f;
                        const int diagonal = skew(TILE - OWN + column - row) + skew(OWN + b - a);
                        re[a][b] += f * weight[0][s][diagonal];
                        im[a][b] += f * weight[1][s][diagonal];
                    }
                }
            }
            __syncthreads();
        }

#pragma unroll
        for (int a = 0; a < OWN; ++a) {
#pragma unroll
            for (int b = 0; b < OWN; ++b) {
                const Index n = n0 + row + a, m = m0 + column + b, j = m - n - first;
                if (m >= dim || j < 0 || j >= count) continue;
                Complex<double>& sum = out[(c * count + j) * length + n];
                sum.re += re[a][b], sum.im += im[a][b];
            }
        }
    }
}
