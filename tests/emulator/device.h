// Enough of CUDA to run the kernels on the host. A block's threads are fibres, or with
// REAL_THREADS they are threads and two blocks run at once, which the sanitizers need.
#include <math.h>
#include <pthread.h>
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <functional>
#include <string>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __shared__ static
using std::max;
using std::min;

static float __int_as_float(int bits) { return std::bit_cast<float>(bits); }
static double __longlong_as_double(long long bits) { return std::bit_cast<double>(bits); }
#define sinpi(x) sin(M_PI * fmod(x, 2.0))

struct Dimension {
    unsigned x;
};
static thread_local Dimension threadIdx, blockIdx;
static Dimension gridDim, blockDim;
constexpr unsigned BLOCK = 256;  // The largest.

template <typename T>
static void atomicAdd(T* address, T value) {
    std::atomic_ref<T>(*address).fetch_add(value, std::memory_order_relaxed);
}

// CuPy compiles with -ftz=true. This flushes doubles too, which is stricter than a device.
struct FlushToZero {
#if defined(__x86_64__)
    unsigned saved = _mm_getcsr();
    FlushToZero() { _mm_setcsr(saved | 0x8040); }
    ~FlushToZero() { _mm_setcsr(saved); }
#else
    unsigned long saved = __builtin_aarch64_get_fpcr();
    FlushToZero() { __builtin_aarch64_set_fpcr(saved | 1 << 24); }
    ~FlushToZero() { __builtin_aarch64_set_fpcr(saved); }
#endif
};

// One body for each team. Each is a separate copy of the kernel, with its own shared memory.
using Body = std::function<void()>;

#ifdef REAL_THREADS
static thread_local pthread_barrier_t* barrier;
static void __syncthreads() { pthread_barrier_wait(barrier); }

static bool run_grid(const Body (&bodies)[2]) {
    pthread_barrier_t barriers[2];
    std::vector<std::thread> threads;
    for (unsigned team = 0; team < min(2u, gridDim.x); ++team) {
        pthread_barrier_init(&barriers[team], nullptr, blockDim.x);
        for (unsigned t = 0; t < blockDim.x; ++t)
            threads.emplace_back([&, team, t] {
                FlushToZero mode;
                threadIdx.x = t, barrier = &barriers[team];
                for (blockIdx.x = team; blockIdx.x < gridDim.x; blockIdx.x += 2) {
                    bodies[team]();
                    __syncthreads();
                }
            });
    }
    for (auto& thread : threads) thread.join();
    return true;
}
#else
static jmp_buf scheduler, fibres[BLOCK];
static bool finished[BLOCK];
static const Body* body;

[[gnu::noinline]] static void __syncthreads() {
    if (!_setjmp(fibres[threadIdx.x])) _longjmp(scheduler, 1);
}

static void fibre() {
    for (;;) {
        __syncthreads();
        (*body)();
        finished[threadIdx.x] = true;
    }
}

[[gnu::noinline]] static void resume(ucontext_t* first_time) {
    if (_setjmp(scheduler)) return;
    if (first_time) setcontext(first_time);
    _longjmp(fibres[threadIdx.x], 1);
}

// False if some threads of a block wait at a barrier that the others never reach.
static bool run_grid(const Body (&bodies)[2]) {
    static std::vector<char> stacks;
    constexpr size_t STACK = 1 << 16;
    if (stacks.empty()) {
        stacks.resize(BLOCK * STACK);
        for (threadIdx.x = 0; threadIdx.x < BLOCK; ++threadIdx.x) {
            ucontext_t context;
            getcontext(&context);
            context.uc_stack = {&stacks[threadIdx.x * STACK], 0, STACK};
            makecontext(&context, fibre, 0);
            resume(&context);
        }
    }
    FlushToZero mode;
    body = &bodies[0];
    for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) {
        std::fill_n(finished, BLOCK, false);
        while (!finished[0]) {
            for (threadIdx.x = 0; threadIdx.x < blockDim.x; ++threadIdx.x) resume(nullptr);
            if (std::count(finished, finished + blockDim.x, finished[0]) != blockDim.x)
                return stacks.clear(), false;
        }
    }
    return true;
}
#endif

// A parameter's type as NumPy spells it, after a star if it is a pointer.
template <typename T>
static std::string type_code() {
    if constexpr (std::is_pointer_v<T>) return "*" + type_code<std::remove_cv_t<std::remove_pointer_t<T>>>();
    else return (std::is_class_v<T> ? "c" : std::is_integral_v<T> ? "i" : "f") + std::to_string(sizeof(T));
}

template <typename... Parameters>
static const char* signature(void (*)(Parameters...)) {
    static const std::string text = ((type_code<Parameters>() + " ") + ...);
    return text.c_str();
}

template <typename... Parameters>
static Body bound(void (*kernel)(Parameters...), void** arguments) {
    return [=]<size_t... I>(std::index_sequence<I...>) -> Body {
        return [=] { kernel(*static_cast<Parameters*>(arguments[I])...); };
    }(std::index_sequence_for<Parameters...>{});
}
