/* Short dot products and updates, summed in double whatever the data's type.
 *
 * BLAS has no float-by-double routines, and its call overhead shows on short
 * vectors. Where the compiler can, each loop is built twice and the processor's
 * version is picked at load time, so binaries stay portable. */
#ifndef ADAPL_VECTOR_H
#define ADAPL_VECTOR_H

#include <stddef.h>
#include <stdlib.h>

/* Clones need the loader's indirect functions, which macOS, Windows and musl lack.
 * ADAPL_CLONED_WIDE is for loops that are always long: only they gain by 512 bits. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define ADAPL_CLONED __attribute__((target_clones("arch=x86-64-v3", "default"), unused))
#define ADAPL_CLONED_WIDE \
    __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"), unused))
#elif defined(__GNUC__) || defined(__clang__)
#define ADAPL_CLONED __attribute__((unused))
#define ADAPL_CLONED_WIDE __attribute__((unused))
#else
#define ADAPL_CLONED
#define ADAPL_CLONED_WIDE
#endif

#if defined(__GNUC__)
/* Without the asm, GCC finds that a function that only prefetches does nothing, and
 * drops the calls of it. */
#define adapl_prefetch(address) \
    do { __builtin_prefetch(address); __asm__ __volatile__("" : :); } while (0)
#else
#define adapl_prefetch(address) ((void) (address))
#endif

/* Four independent runs of four sums hide the latency of the additions. */
#define ADAPL_VECTOR_LOOPS(suffix, real)                                              \
    ADAPL_CLONED static double adapl_dot_##suffix(                                    \
        ptrdiff_t n, const real *x, const double *y) {                                \
        double a[4] = {0}, b[4] = {0}, c[4] = {0}, d[4] = {0}, rest = 0;              \
        ptrdiff_t i = 0;                                                              \
        for (; i + 16 <= n; i += 16) {                                                \
            _Pragma("omp simd") for (int k = 0; k < 4; k++) {                         \
                a[k] += x[i + k] * y[i + k];                                          \
                b[k] += x[i + 4 + k] * y[i + 4 + k];                                  \
                c[k] += x[i + 8 + k] * y[i + 8 + k];                                  \
                d[k] += x[i + 12 + k] * y[i + 12 + k];                                \
            }                                                                         \
        }                                                                             \
        for (; i + 4 <= n; i += 4) {                                                  \
            _Pragma("omp simd") for (int k = 0; k < 4; k++)                           \
                a[k] += x[i + k] * y[i + k];                                          \
        }                                                                             \
        for (; i < n; i++) rest += x[i] * y[i];                                       \
        for (int k = 0; k < 4; k++) a[k] = (a[k] + b[k]) + (c[k] + d[k]);             \
        return rest + ((a[0] + a[2]) + (a[1] + a[3]));                                \
    }                                                                                 \
    ADAPL_CLONED static void adapl_axpy_##suffix(                                     \
        ptrdiff_t n, double scale, const real *x, double *y) {                        \
        _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++) y[i] += scale * x[i];   \
    }

ADAPL_VECTOR_LOOPS(f32, float)
ADAPL_VECTOR_LOOPS(f64, double)

#endif
