// Between samples and the grid [rows, blocks, cells]. See `Points` for the arguments.
#include "common.cuh"

// Tap j of the window exp(2.3 W (sqrt(1 - z^2) - 1)). Eight taps need only float.
template <int W>
__device__ inline double tap(int j, double fraction) {
    double z = (j + 1 - W / 2 - fraction) * (2.0 / W);
    if (W == 8) {
        float square = (float)(z * z);  // This form of the exponent has no cancellation.
        return expf(-2.3f * W * square / (1 + sqrtf(fmaxf(1 - square, 0))));
    }
    return exp(2.3 * W * (sqrt(fmax(1 - z * z, 0.0)) - 1));
}

struct Footprint {
    Index start;           // The first cell under the window.
    double along, across;  // The sample's fraction of a cell, and of a row.
};

template <int W>
__device__ inline Footprint footprint(double position, Index line, const double* phase, Index rows,
                                      Index blocks, Index cells) {
    double across = 0;
    if (phase) {
        double turns = floor(*phase / PI), place = (*phase / PI - turns) * (rows - W);
        double row = fmin(floor(place), (double)(rows - W - 1));
        across = place - row;
        line += (Index)row * blocks;
        if ((Index)turns & 1) position = -position;
    }
    position += (cells - 1) / 2.0;
    return {line * cells + (Index)position + 1 - W / 2, position - floor(position), across};
}

// One thread for each tap, so that neighbouring threads add to neighbouring cells.
// With no `slot`, the samples are a sinogram: sample k is bin k % bins of slot k / bins.
template <typename Cell, int W>
__global__ void __launch_bounds__(THREADS)
    spread(Cell* grid, const double* x, const int* slot, const int* line, const double* gain,
           const double* phase, const double* weights, Index samples, Index bins, Index rows,
           Index blocks, Index cells, double limit) {
    GRID_STRIDE(item, samples * W) {
        Index k = item / W, s = slot ? slot[k] : k / bins;
        double value = x[slot ? k : k - s * bins], weight = weights ? weights[k] : 1.0;
        if (!(fabs(value) <= limit) || weight == 0) continue;
        Footprint at =
            footprint<W>(value * gain[s], line[s], phase ? phase + k : phase, rows, blocks, cells);
        int j = (int)(item - k * W);
        weight *= tap<W>(j, at.along);
        if (!phase) {
            atomicAdd(grid + at.start + j, (Cell)weight);
            continue;
        }
        for (int r = 0; r < W; ++r)
            atomicAdd(grid + at.start + r * blocks * cells + j, (Cell)(weight * tap<W>(r, at.across)));
    }
}

template <int W>
__global__ void __launch_bounds__(THREADS)
    interpolate(const double* grid, const double* x, const int* slot, const int* line,
                const double* gain, const double* phase, double* out, Index samples, Index rows,
                Index blocks, Index cells, double limit) {
    GRID_STRIDE(k, samples) {
        double sum = 0;
        if (fabs(x[k]) <= limit) {
            Footprint at = footprint<W>(x[k] * gain[slot[k]], line[slot[k]],
                                        phase ? phase + k : phase, rows, blocks, cells);
            double along[W];
#pragma unroll
            for (int j = 0; j < W; ++j) along[j] = tap<W>(j, at.along);
            for (int r = 0; r < (phase ? W : 1); ++r) {
                double row = 0;
#pragma unroll
                for (int j = 0; j < W; ++j) row += along[j] * grid[at.start + r * blocks * cells + j];
                sum += phase ? row * tap<W>(r, at.across) : row;
            }
        }
        out[k] = sum;
    }
}
