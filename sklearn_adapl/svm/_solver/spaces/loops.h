/* Inner loops of the set SVM, in double whatever the data's type. */
#ifndef ADAPL_SVM_LOOPS_H
#define ADAPL_SVM_LOOPS_H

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

/* One column of a Cholesky factor takes in a vector (sign 1) or gives it up (-1). */
ADAPL_CLONED static void rotate_column(
    ptrdiff_t n, double cosine, double sine, double sign, double *column, double *x) {
    double kept = 1 / cosine, taken = sign * sine / cosine;
    _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++) {
        column[i] = kept * column[i] + taken * x[i];
        x[i] = cosine * x[i] - sine * column[i];
    }
}

#endif
