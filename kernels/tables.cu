// The u and v tables with beta scaling, as in `numpy.patterns.pattern_tables` and `semiclassical`.
#include "common.cuh"

// log2 of the envelope of u_n, up to a constant.
__device__ inline double growth(double x, int n) {
    const double level = fmin(n + 0.5, x * x), outer = x + sqrt(fmax(x * x - level, 0.0));
    return level * (x / outer + log(outer / sqrt(level))) * 1.4426950408889634;
}

// v_m(x) to second order in 1/m, for x^2 <= m/2.
__device__ inline double seed(double x, int m) {
    const double a2 = m + 0.5, t = x / sqrt(a2), c = 1 - t * t, root = sqrt(c);
    const double angle = a2 * (t * root + asin(t)) + t * (6 - t * t) / (48 * a2 * c * root);
    const double momentum = sqrt(a2) * root * (1 + (2 + 3 * t * t) / (32 * a2 * a2 * c * c * c));
    return sinpi(angle / PI - m % 4 / 2.0) / sqrt(momentum);
}

// Each panel's beta, and the two seeds of v: a thread for each of them at each node.
__global__ void __launch_bounds__(THREADS)
    scales(const double* x, int* exponent, double* seeds, Index nodes, Index panels, Index top) {
    GRID_STRIDE(item, (panels + 2) * nodes) {
        const int p = item / nodes, i = item - p * nodes;
        if (p < panels) {
            const double size = fmax(fabs(x[i]), 1e-3);
            const double middle = (growth(size, p * PANEL) + growth(size, (p + 1) * PANEL)) / 2;
            exponent[item] = (int)rint(middle - growth(size, 0));
        } else {
            const double limit = sqrt(top / 2.0);
            seeds[item - panels * nodes] = seed(fmin(fmax(x[i], -limit), limit), top + p - panels);
        }
    }
}

// One thread runs one node's recurrences in double, and stores [terms, size, nodes] coalesced.
// A node cannot be split, so a block is one warp, and a slab of nodes reaches every multiprocessor.
template <typename Real>
__global__ void __launch_bounds__(WARP)
    tables(const double* x, const int* exponent, const double* seeds, const double* root,
           const double* inverse_root, Real* regular, Real* irregular, Index nodes, Index all_size,
           Index top, Index terms) {
    const int size = all_size;
    for (Index i = (Index)blockIdx.x * WARP + threadIdx.x; i < nodes; i += (Index)gridDim.x * WARP) {
        double twice = 2 * x[i], below = 0, u = 1;
        int scale = 0;
        for (int n = 0; n < size; ++n) {
            if (n % PANEL == 0) {
                const int next = exponent[n / PANEL * nodes + i];
                const double factor = two_to<double>(scale - next);
                below *= factor, u *= factor, scale = next;
            }
            const double lowered = root[n] * below;
            if (terms == 2) regular[n * nodes + i] = (Real)lowered;
            regular[((terms - 1) * size + n) * nodes + i] = (Real)u;
            below = u, u = (twice * u - lowered) * inverse_root[n + 1];
        }

        double v = seeds[i], above = seeds[nodes + i];
        for (int m = top - 1; m >= 0; --m) {
            const double lower = (twice * v - root[m + 2] * above) * inverse_root[m + 1];
            above = v, v = lower;
            if (m % PANEL == PANEL - 1) {
                double factor;
                if (m >= size) {
                    factor = 1 / (fabs(v) + fabs(above));
                } else if (m == size - 1) {
                    factor = 2 / (root[size] * (u * v - below * above));  // The Wronskian.
                } else {
                    const int next = exponent[m / PANEL * nodes + i];
                    factor = two_to<double>(next - scale), scale = next;
                }
                v *= factor, above *= factor;
            }
            if (m < size) {
                irregular[m * nodes + i] = (Real)v;
                if (terms == 2) irregular[(size + m) * nodes + i] = (Real)(-root[m + 1] * above);
            }
        }
    }
}
