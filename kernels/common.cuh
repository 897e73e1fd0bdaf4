// What every kernel file shares. The loader pastes it in, so CuPy's cache sees any change to it.

typedef long long Index;  // NVRTC has no <cstdint>.

constexpr int THREADS = 256;  // In every block. `loader.THREADS` must agree.
constexpr int PANEL = 16;     // Fock indices that share a beta. `semiclassical.PANEL` must agree.
constexpr double PI = 3.14159265358979323846;

template <typename Real>
struct alignas(2 * sizeof(Real)) Complex {
    Real re, im;
};

#define GRID_STRIDE(i, count)                                          \
    for (Index i = (Index)blockIdx.x * THREADS + threadIdx.x; i < (count); \
         i += (Index)gridDim.x * THREADS)

__device__ inline float times_two_to(float value, int exponent) { return ldexpf(value, exponent); }
__device__ inline double times_two_to(double value, int exponent) { return ldexp(value, exponent); }
