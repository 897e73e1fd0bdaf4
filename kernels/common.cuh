// What every kernel file shares. The loader pastes it in, so CuPy's cache sees any change to it.

typedef long long Index;  // NVRTC has no <cstdint>.

constexpr int THREADS = 256;  // In most blocks. `loader.THREADS` must agree.
constexpr int PANEL = 16;     // Fock indices that share a beta. `semiclassical.PANEL` must agree.
constexpr int WARP = 32;
constexpr double PI = 3.14159265358979323846;

template <typename Real>
struct alignas(2 * sizeof(Real)) Complex {
    Real re, im;
};

#define GRID_STRIDE(i, count)                                          \
    for (Index i = (Index)blockIdx.x * THREADS + threadIdx.x; i < (count); \
         i += (Index)gridDim.x * THREADS)

// 2^exponent from its bits, for exponents that are not above the type's range. Zero below it.
template <typename Real>
__device__ inline Real two_to(int exponent);
template <>
__device__ inline float two_to<float>(int exponent) {
    return __int_as_float(max(exponent + 127, 0) << 23);
}
template <>
__device__ inline double two_to<double>(int exponent) {
    return __longlong_as_double((long long)max(exponent + 1023, 0) << 52);
}
