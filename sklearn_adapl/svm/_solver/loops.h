/* Inner loops of the set SVM, in double whatever the data's type. */
#ifndef ADAPL_SVM_LOOPS_H
#define ADAPL_SVM_LOOPS_H

#include <float.h>
#include <stdint.h>
#include <string.h>

#include "vector.h"

/* Sum TERM(j) over j < n in independent runs, which hides the additions' latency. */
#define ADAPL_RETURN_SUM(TERM)                                                        \
    double a[4] = {0}, b[4] = {0}, rest = 0;                                          \
    ptrdiff_t i = 0;                                                                  \
    for (; i + 8 <= n; i += 8) {                                                      \
        _Pragma("omp simd") for (int k = 0; k < 4; k++) {                             \
            a[k] += TERM(i + k);                                                      \
            b[k] += TERM(i + 4 + k);                                                  \
        }                                                                             \
    }                                                                                 \
    for (; i < n; i++) rest += TERM(i);                                               \
    for (int k = 0; k < 4; k++) a[k] += b[k];                                         \
    return rest + ((a[0] + a[2]) + (a[1] + a[3]));

#define ADAPL_CENTRED_PRODUCT(j) ((x[j] - centre[j]) * y[j])
#define ADAPL_SQUARE(j) ((double) x[j] * x[j])
#define ADAPL_SQUARED_DIFFERENCE(j) ((x[j] - y[j]) * (x[j] - y[j]))

/* Subtracting the centre first keeps the digits of data far from the origin. */
#define ADAPL_CENTRED_LOOPS(suffix, real)                                             \
    ADAPL_CLONED static double centred_dot_##suffix(                                  \
        ptrdiff_t n, const real *x, const double *centre, const double *y) {          \
        ADAPL_RETURN_SUM(ADAPL_CENTRED_PRODUCT)                                       \
    }                                                                                 \
    ADAPL_CLONED static double squared_distance_##suffix(                             \
        ptrdiff_t n, const real *x, const double *y) {                                \
        ADAPL_RETURN_SUM(ADAPL_SQUARED_DIFFERENCE)                                    \
    }                                                                                 \
    ADAPL_CLONED static double squared_norm_##suffix(ptrdiff_t n, const real *x) {    \
        ADAPL_RETURN_SUM(ADAPL_SQUARE)                                                \
    }                                                                                 \
    ADAPL_CLONED static void centred_axpy_##suffix(                                   \
        ptrdiff_t n, double scale, const real *x, const double *centre, double *y) {  \
        _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++)                         \
            y[i] += scale * (x[i] - centre[i]);                                       \
    }

ADAPL_CENTRED_LOOPS(f32, float)
ADAPL_CENTRED_LOOPS(f64, double)

/* exp(x) for -700 <= x <= 0 to about one ulp, free of branches so that it vectorises.
 * With x = k log 2 + r, a Taylor series gives exp(r) and the bits of k give 2^k. */
static inline double exp_of_negative(double x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52 */
    double shifted = x * 1.4426950408889634 + rounder, k = shifted - rounder, power;
    double r = (x - k * 6.93147180369123816490e-01) - k * 1.90821492927058770002e-10;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    double middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    double high = (1. / 3628800 + r * (1. / 39916800)) +
        r2 * (1. / 479001600 + r * (1. / 6227020800));
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof bits);
    return power * (1 + (r + r2 * (low + r4 * (middle + r4 * high))));
}

/* Turn the inner products of one point with n others into RBF kernel values. */
ADAPL_CLONED static void rbf_row(
    ptrdiff_t n, double gamma, double norm, const double *norms, double *values) {
    _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++) {
        double size = norm + norms[i], distance = size - 2 * values[i];
        /* A distance below its own rounding error is that of equal points. */
        values[i] = distance < 8 * DBL_EPSILON * size ? 0 : distance;
    }
    _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++) {
        /* At 1e-100 values are nil, yet their products stay clear of slow subnormals. */
        double exponent = -gamma * values[i];
        values[i] = exponent < -230 ? -230 : exponent;
    }
    _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++)
        values[i] = exp_of_negative(values[i]);
}

#endif
