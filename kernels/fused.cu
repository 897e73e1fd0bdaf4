// The contraction with g formed in registers: out[c, j, n] += sum_i weights[c, j, i] g(x_i), or g^2.
// g is a sum of TERMS products. A thread owns OWN x OWN elements (n, m), so nothing is reduced or
// atomic, and a block has 16 x 16 threads.
#include "common.cuh"

constexpr int SIDE = 16, STEP = 8;  // STEP nodes are staged at once.

template <typename Real>
struct Shape {
    static constexpr int WIDE = 16 / sizeof(Real);  // Values in one load from shared memory.
    static constexpr int OWN = 2 * WIDE, TILE = SIDE * OWN, PANELS = TILE / PANEL;
    // A spare vector after every two, so that the threads of a quarter warp read different banks.
    __device__ static constexpr int skew(int index) { return index + index / OWN * WIDE; }
};

template <typename Real>
struct alignas(16) Vector {
    Real at[Shape<Real>::WIDE];
};

// Two vectors that lie together in shared memory, into registers.
template <typename Real>
__device__ inline void read(Real* to, const Vector<Real>* from) {
    constexpr int WIDE = Shape<Real>::WIDE;
#pragma unroll
    for (int v = 0; v < 2; ++v) {
        const Vector<Real> vector = from[v];
#pragma unroll
        for (int k = 0; k < WIDE; ++k) to[v * WIDE + k] = vector.at[k];
    }
}

template <typename Real>
__device__ inline void write(Vector<Real>* line, int index, Real value) {
    line[index / Shape<Real>::WIDE].at[index % Shape<Real>::WIDE] = value;
}

template <typename Real, int TERMS, bool SQUARED>
__global__ void __launch_bounds__(THREADS)
    fused(const Real* regular, const Real* irregular, const int* exponent, const int* stop,
          const Complex<Real>* weights, Complex<Real>* out, Index all_nodes, Index all_size,
          Index all_dim, Index all_first, Index all_count, Index all_columns, Index all_width) {
    typedef Shape<Real> S;
    constexpr int OWN = S::OWN, TILE = S::TILE, PANELS = S::PANELS;
    __shared__ Vector<Real> left[TERMS][STEP][2 * SIDE + 1], right[TERMS][STEP][3 * SIDE + 1];
    __shared__ Vector<Real> weight[2][STEP][6 * SIDE + 1];
    __shared__ Real beta[STEP][PANELS * PANELS + 1];
    // No size passes 32 bits. Only the products that address global memory need 64.
    const int nodes = all_nodes, size = all_size, dim = all_dim, first = all_first;
    const int count = all_count, columns = all_columns, width = all_width;
    const int down = threadIdx.x / SIDE, across = threadIdx.x % SIDE;
    const int lane = threadIdx.x % STEP, loader = threadIdx.x / STEP;
    const int length = dim - first, panels = size / PANEL;
    const int tiles = columns * ((length + TILE - 1) / TILE) * width;

    for (int tile = blockIdx.x; tile < tiles; tile += gridDim.x) {
        const int c = tile % columns, n0 = tile / columns / width * TILE;
        const int m0 = n0 + (first / TILE + tile / columns % width) * TILE;
        if (m0 >= dim) continue;
        const int last_panel = min(n0 / PANEL + PANELS, panels) - 1;
        const int pair = down * OWN / PANEL * PANELS + across * OWN / PANEL;
        const bool idle = n0 + down * OWN >= length || m0 + across * OWN >= dim;
        Real re[OWN][OWN] = {}, im[OWN][OWN] = {};

        for (int i0 = 0; i0 < nodes; i0 += STEP) {
            if (m0 / PANEL >= stop[i0 / WARP * panels + last_panel]) continue;
            const int i = i0 + lane;
            const bool live = i < nodes;
#pragma unroll 1
            for (int k = loader; k < TILE; k += THREADS / STEP) {
#pragma unroll
                for (int t = 0; t < TERMS; ++t) {
                    const int n = n0 + k, m = m0 + k;
                    const Real u = live && n < dim ? regular[(Index)(t * size + n) * nodes + i] : 0;
                    const Real v = live && m < dim ? irregular[(Index)(t * size + m) * nodes + i] : 0;
                    write(left[t][lane], k, u), write(right[t][lane], S::skew(k), v);
                }
            }
#pragma unroll 2
            for (int k = loader; k < 2 * TILE; k += THREADS / STEP) {
                const int j = m0 - n0 - first - TILE + k;
                Complex<Real> w = {0, 0};
                if (live && j >= 0 && j < count) w = weights[(Index)(c * count + j) * nodes + i];
                write(weight[0][lane], S::skew(k), w.re), write(weight[1][lane], S::skew(k), w.im);
            }
#pragma unroll 1
            for (int k = loader; k < PANELS * PANELS; k += THREADS / STEP) {
                const int p = n0 / PANEL + k / PANELS, q = m0 / PANEL + k % PANELS;
                const bool used = live && p <= q && q < panels;
                beta[lane][k] = used ? two_to<Real>(exponent[p * nodes + i] - exponent[q * nodes + i]) : 0;
            }
            __syncthreads();
#pragma unroll 1
            for (int s = idle ? STEP : 0; s < STEP; ++s) {
                Real u[TERMS][OWN], v[TERMS][OWN], w[2][2 * OWN];
                const Real factor = beta[s][pair];
#pragma unroll
                for (int t = 0; t < TERMS; ++t)
                    read(u[t], left[t][s] + 2 * down), read(v[t], right[t][s] + 3 * across);
#pragma unroll
                for (int part = 0; part < 2; ++part) {
                    const Vector<Real>* lowest = weight[part][s] + 3 * (SIDE - 1 + across - down);
                    read(w[part], lowest), read(w[part] + OWN, lowest + 3);
                }
#pragma unroll
                for (int a = 0; a < OWN; ++a) {
                    const Real scaled = factor * u[0][a], other = factor * u[TERMS - 1][a];
#pragma unroll
                    for (int b = 0; b < OWN; ++b) {
                        Real g = scaled * v[0][b];
                        if (TERMS == 2) g += other * v[TERMS - 1][b];
                        if (SQUARED) g *= g;
                        re[a][b] += g * w[0][OWN + b - a];
                        im[a][b] += g * w[1][OWN + b - a];
                    }
                }
            }
            __syncthreads();
        }

#pragma unroll
        for (int a = 0; a < OWN; ++a) {
#pragma unroll
            for (int b = 0; b < OWN; ++b) {
                const int n = n0 + down * OWN + a, m = m0 + across * OWN + b, j = m - n - first;
                if (m >= dim || j < 0 || j >= count) continue;
                Complex<Real>& sum = out[(Index)(c * count + j) * length + n];
                sum.re += re[a][b], sum.im += im[a][b];
            }
        }
    }
}
