// The u and v tables with beta scaling, as in `numpy.patterns.pattern_tables`.
// One thread runs one node's recurrences in double, and stores [2, size, nodes] coalesced.
#include "common.cuh"

template <typename Real>
__global__ void __launch_bounds__(THREADS)
    tables(const double* x, const int* exponent, const double* seed, const double* root,
           const double* inverse_root, Real* regular, Real* irregular, Index nodes, Index size,
           Index top) {
    GRID_STRIDE(i, nodes) {
        double twice = 2 * x[i], below = 0, u = 1;
        int scale = 0;
        for (Index n = 0; n < size; ++n) {
            if (n % PANEL == 0) {
                int next = exponent[n / PANEL * nodes + i];
                below = ldexp(below, scale - next), u = ldexp(u, scale - next), scale = next;
            }
            double lowered = root[n] * below;
            regular[n * nodes + i] = (Real)lowered;
            regular[(size + n) * nodes + i] = (Real)u;
            below = u, u = (twice * u - lowered) * inverse_root[n + 1];
        }

        double v = seed[i], above = seed[nodes + i];
        for (Index m = top - 1; m >= 0; --m) {
            double lower = (twice * v - root[m + 2] * above) * inverse_root[m + 1];
            above = v, v = lower;
            if (m % PANEL == PANEL - 1) {
                double factor;
                if (m >= size) {
                    factor = 1 / (fabs(v) + fabs(above));
                } else if (m == size - 1) {
                    factor = 2 / (root[size] * (u * v - below * above));  // The Wronskian.
                } else {
                    int next = exponent[m / PANEL * nodes + i];
                    factor = ldexp(1.0, next - scale), scale = next;
                }
                v *= factor, above *= factor;
            }
            if (m < size) {
                irregular[m * nodes + i] = (Real)v;
                irregular[(size + m) * nodes + i] = (Real)(-root[m + 1] * above);
            }
        }
    }
}
