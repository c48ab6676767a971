/* Loops over all rows, which run at every renewal of a model. A compiler does not
 * reorder a sum by itself, so as plain loops they would cost more than the loss. */
#ifndef ADAPL_ROWS_H
#define ADAPL_ROWS_H

#include "elementary.h"

#define ADAPL_ROW_SUM(name, term)                                                     \
    ADAPL_CLONED_WIDE static double name(ptrdiff_t n, const double *x, const double *y) { \
        double total = 0;                                                             \
        _Pragma("omp simd reduction(+:total)")                                        \
        for (ptrdiff_t i = 0; i < n; i++) total += term;                              \
        return total;                                                                 \
    }

ADAPL_ROW_SUM(adapl_sum, x[i])
#define adapl_total(n, x) adapl_sum(n, x, NULL)
ADAPL_ROW_SUM(adapl_l1_distance, fabs(x[i] - y[i]))
ADAPL_ROW_SUM(adapl_pearson, x[i] * (x[i] / (y[i] + 1e-300)))

ADAPL_CLONED_WIDE static void adapl_add_constant(ptrdiff_t n, double step, double *x) {
    _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++) x[i] += step;
}

/* out = max(curvatures + least * sizes, per_error * |residual|) */
ADAPL_CLONED_WIDE static void adapl_floor_curvatures(
    ptrdiff_t n, const double *curvatures, double least, const double *sizes,
    double per_error, const double *residual, double *out) {
    _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++) {
        double own = curvatures[i] + least * sizes[i];
        double floor = per_error * fabs(residual[i]);
        out[i] = floor > own ? floor : own;
    }
}

#endif
