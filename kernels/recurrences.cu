// Hermite and Laguerre functions, as in `numpy.recurrences`. Consecutive threads take consecutive
// points, and carry a mantissa and a power of two.
#include "common.cuh"

constexpr int STEPS = 8;  // Between rescalings.

struct Scaled {
    double value, other, scale;
    int exponent;

    __device__ explicit Scaled(double logarithm) : other(0), scale(0) {
        double bits = fmax(logarithm * 1.4426950408889634, -1e9);
        exponent = (int)floor(bits), value = exp2(bits - exponent);
    }

    __device__ void rescale() {
        int shift;
        frexp(fabs(value) + fabs(other), &shift);
        value = ldexp(value, -shift), other = ldexp(other, -shift), exponent += shift;
        scale = ldexp(1.0, exponent);
    }
};

__global__ void __launch_bounds__(THREADS)
    wavefunctions(const double* x, const double* root, const double* inverse_root, double* out,
                  Index points, Index dim) {
    GRID_STRIDE(i, points) {
        Scaled psi(log(2 / PI) / 4 - x[i] * x[i]);
        for (Index n = 0; n < dim; ++n) {
            if (n % STEPS == 0) psi.rescale();
            out[n * points + i] = psi.value * psi.scale;
            double above = (2 * x[i] * psi.value - root[n] * psi.other) * inverse_root[n + 1];
            psi.other = psi.value, psi.value = above;
        }
    }
}

__global__ void __launch_bounds__(THREADS)
    laguerre_sums(const Complex<double>* band, const double* x, const double* root,
                  const double* inverse_root, const double* log_factorial, Complex<double>* out,
                  Index points, Index count, Index dim) {
    GRID_STRIDE(item, count * points) {
        const Index d = item / points;
        const double t = x[item - d * points];
        Scaled lambda(((d ? d * log(t) : 0.0) - t - log_factorial[d]) / 2);
        lambda.other = root[d] * lambda.value;
        Complex<double> sum = {0, 0};
        for (Index n = 0; n < dim - d; ++n) {
            if (n % STEPS == 0) lambda.rescale();
            const double term = lambda.value * lambda.scale;
            sum.re += band[d * dim + n].re * term, sum.im += band[d * dim + n].im * term;
            lambda.other = (root[n + d] * lambda.other - t * lambda.value) * inverse_root[n + 1];
            lambda.value = (root[n + 1] * lambda.value + lambda.other) * inverse_root[n + d + 1];
        }
        out[item] = sum;
    }
}
