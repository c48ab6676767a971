/* Products with several lines (rows or columns) of a dense matrix at once.
 *
 * Unlike BLAS, these take any list of lines and sum float data in double. Line j
 * starts at base + stride * (chosen ? chosen[j] : j). */
#ifndef ADAPL_LINES_H
#define ADAPL_LINES_H

#include "vector.h"

#define ADAPL_LINE(j) (base + stride * (chosen ? chosen[j] : (j)))

#define ADAPL_LINE_LOOPS(suffix, real)                                                \
    /* out[j] = line j . x */                                                         \
    ADAPL_CLONED static void adapl_dots_##suffix(                                     \
        ptrdiff_t n, const real *base, ptrdiff_t stride, const Py_ssize_t *chosen,    \
        ptrdiff_t count, const double *x, double *out) {                              \
        ptrdiff_t j = 0;                                                              \
        for (; j + 4 <= count; j += 4) {                                              \
            const real *a = ADAPL_LINE(j), *b = ADAPL_LINE(j + 1);                    \
            const real *c = ADAPL_LINE(j + 2), *d = ADAPL_LINE(j + 3);                \
            double sa = 0, sb = 0, sc = 0, sd = 0;                                    \
            _Pragma("omp simd reduction(+:sa,sb,sc,sd)")                              \
            for (ptrdiff_t i = 0; i < n; i++) {                                       \
                sa += a[i] * x[i];                                                    \
                sb += b[i] * x[i];                                                    \
                sc += c[i] * x[i];                                                    \
                sd += d[i] * x[i];                                                    \
            }                                                                         \
            out[j] = sa, out[j + 1] = sb, out[j + 2] = sc, out[j + 3] = sd;           \
        }                                                                             \
        for (; j < count; j++) out[j] = adapl_dot_##suffix(n, ADAPL_LINE(j), x);      \
    }                                                                                 \
    /* y += weights * sum of scales[j] * line j; no weights means ones */             \
    ADAPL_CLONED static void adapl_combine_##suffix(                                  \
        ptrdiff_t n, const real *base, ptrdiff_t stride, const Py_ssize_t *chosen,    \
        ptrdiff_t count, const double *scales, const double *weights, double *y) {    \
        ptrdiff_t j = 0;                                                              \
        for (; j + 4 <= count; j += 4) {                                              \
            const real *a = ADAPL_LINE(j), *b = ADAPL_LINE(j + 1);                    \
            const real *c = ADAPL_LINE(j + 2), *d = ADAPL_LINE(j + 3);                \
            double sa = scales[j], sb = scales[j + 1];                                \
            double sc = scales[j + 2], sd = scales[j + 3];                            \
            ADAPL_ADD(sa * a[i] + sb * b[i] + sc * c[i] + sd * d[i])                  \
        }                                                                             \
        if (j + 2 <= count) {                                                         \
            const real *a = ADAPL_LINE(j), *b = ADAPL_LINE(j + 1);                    \
            double sa = scales[j], sb = scales[j + 1];                                \
            ADAPL_ADD(sa * a[i] + sb * b[i])                                          \
            j += 2;                                                                   \
        }                                                                             \
        if (j < count) {                                                              \
            const real *a = ADAPL_LINE(j);                                            \
            double sa = scales[j];                                                    \
            ADAPL_ADD(sa * a[i])                                                      \
        }                                                                             \
    }

#define ADAPL_ADD(term)                                                               \
    if (weights) {                                                                    \
        _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++)                         \
            y[i] += weights[i] * (term);                                              \
    } else {                                                                          \
        _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++) y[i] += (term);         \
    }

ADAPL_LINE_LOOPS(f32, float)
ADAPL_LINE_LOOPS(f64, double)

#endif
