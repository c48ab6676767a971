/* Products with several lines (rows or columns) of a dense matrix at once.
 *
 * Unlike BLAS, these take any list of lines and sum float data in double. Line j
 * starts stride * (chosen ? chosen[j] : j) entries after base. The versions for float
 * and double have one signature, so that a design can choose them once. */
#ifndef ADAPL_LINES_H
#define ADAPL_LINES_H

#include "elementary.h"

#define ADAPL_LINE(real, j) ((const real *) base + stride * (chosen ? chosen[j] : (j)))

#define ADAPL_LINE_LOOPS(suffix, real)                                                \
    /* out[j] = line j . x */                                                         \
    ADAPL_CLONED static void adapl_dots_##suffix(                                     \
        ptrdiff_t n, const void *base, ptrdiff_t stride, const Py_ssize_t *chosen,    \
        ptrdiff_t count, const double *x, double *out) {                              \
        ptrdiff_t j = 0;                                                              \
        for (; j + 4 <= count; j += 4) {                                              \
            const real *a = ADAPL_LINE(real, j), *b = ADAPL_LINE(real, j + 1);        \
            const real *c = ADAPL_LINE(real, j + 2), *d = ADAPL_LINE(real, j + 3);    \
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
        for (; j < count; j++)                                                        \
            out[j] = adapl_dot_##suffix(n, ADAPL_LINE(real, j), x);                   \
    }                                                                                 \
    /* y += weights * sum of scales[j] * line j; no weights means ones */             \
    ADAPL_CLONED static void adapl_combine_##suffix(                                  \
        ptrdiff_t n, const void *base, ptrdiff_t stride, const Py_ssize_t *chosen,    \
        ptrdiff_t count, const double *scales, const double *weights, double *y) {    \
        ptrdiff_t j = 0;                                                              \
        for (; j + 4 <= count; j += 4) {                                              \
            const real *a = ADAPL_LINE(real, j), *b = ADAPL_LINE(real, j + 1);        \
            const real *c = ADAPL_LINE(real, j + 2), *d = ADAPL_LINE(real, j + 3);    \
            double sa = scales[j], sb = scales[j + 1];                                \
            double sc = scales[j + 2], sd = scales[j + 3];                            \
            ADAPL_ADD(sa * a[i] + sb * b[i] + sc * c[i] + sd * d[i])                  \
        }                                                                             \
        if (j + 2 <= count) {                                                         \
            const real *a = ADAPL_LINE(real, j), *b = ADAPL_LINE(real, j + 1);        \
            double sa = scales[j], sb = scales[j + 1];                                \
            ADAPL_ADD(sa * a[i] + sb * b[i])                                          \
            j += 2;                                                                   \
        }                                                                             \
        if (j < count) {                                                              \
            const real *a = ADAPL_LINE(real, j);                                      \
            double sa = scales[j];                                                    \
            ADAPL_ADD(sa * a[i])                                                      \
        }                                                                             \
    }                                                                                 \
    /* Dot four rows with x while the four before them, still in cache, are added to  \
     * y with the first four scales and to z, if there is one, with the next four. */ \
    ADAPL_CLONED static void adapl_relay_##suffix(                                    \
        ptrdiff_t n, const void *rows, ptrdiff_t stride, const double *x,             \
        double *out, const double *scales, double *y, double *z) {                    \
        const real *a = rows, *b = a + stride, *c = b + stride, *d = c + stride;      \
        const real *e = a - 4 * stride, *f = e + stride, *g = f + stride;             \
        const real *h = g + stride;                                                   \
        double sa = 0, sb = 0, sc = 0, sd = 0, s[8];                                  \
        for (int k = 0; k < 8; k++) s[k] = scales[k];                                 \
        if (z) {                                                                      \
            ADAPL_RELAY(z[i] += s[4] * ei + s[5] * fi + s[6] * gi + s[7] * hi)        \
        } else {                                                                      \
            ADAPL_RELAY()                                                             \
        }                                                                             \
        out[0] = sa, out[1] = sb, out[2] = sc, out[3] = sd;                           \
    }

#define ADAPL_RELAY(also)                                                             \
    _Pragma("omp simd reduction(+:sa,sb,sc,sd)") for (ptrdiff_t i = 0; i < n; i++) {  \
        double ei = e[i], fi = f[i], gi = g[i], hi = h[i];                            \
        sa += a[i] * x[i];                                                            \
        sb += b[i] * x[i];                                                            \
        sc += c[i] * x[i];                                                            \
        sd += d[i] * x[i];                                                            \
        y[i] += s[0] * ei + s[1] * fi + s[2] * gi + s[3] * hi;                        \
        also;                                                                         \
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

/* The same two products in single precision, a tile of rows at a time. They run at
 * twice the speed, and serve a model that surveys correct. */
#define ADAPL_TILE 2048
#define ADAPL_FEWEST_SINGLE 3 /* lines, to pay for converting the tile */
#define ADAPL_TILE_LINE(j) (ADAPL_LINE(float, (j) < count ? (j) : count - 1) + start)

ADAPL_CLONED_WIDE static void adapl_single_dots(
    ptrdiff_t total, const void *base, ptrdiff_t stride, const Py_ssize_t *chosen,
    ptrdiff_t count, const double *x, double *out) {
    float tile[ADAPL_TILE];
    if (count < ADAPL_FEWEST_SINGLE) {
        adapl_dots_f32(total, base, stride, chosen, count, x, out);
        return;
    }
    for (ptrdiff_t j = 0; j < count; j++) out[j] = 0;
    for (ptrdiff_t start = 0; start < total; start += ADAPL_TILE, x += ADAPL_TILE) {
        ptrdiff_t n = total - start < ADAPL_TILE ? total - start : ADAPL_TILE;
        _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++) tile[i] = (float) x[i];
        for (ptrdiff_t j = 0; j < count; j += 5) {
            const float *line[5];
            float s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0;
            for (int k = 0; k < 5; k++) line[k] = ADAPL_TILE_LINE(j + k);
            _Pragma("omp simd reduction(+:s0,s1,s2,s3,s4)")
            for (ptrdiff_t i = 0; i < n; i++) {
                s0 += line[0][i] * tile[i];
                s1 += line[1][i] * tile[i];
                s2 += line[2][i] * tile[i];
                s3 += line[3][i] * tile[i];
                s4 += line[4][i] * tile[i];
            }
            float sums[5] = {s0, s1, s2, s3, s4};
            for (int k = 0; k < 5 && j + k < count; k++) out[j + k] += sums[k];
        }
    }
}

ADAPL_CLONED_WIDE static void adapl_single_combine(
    ptrdiff_t total, const void *base, ptrdiff_t stride, const Py_ssize_t *chosen,
    ptrdiff_t count, const double *scales, const double *weights, double *y) {
    float tile[ADAPL_TILE];
    if (count < ADAPL_FEWEST_SINGLE) {
        adapl_combine_f32(total, base, stride, chosen, count, scales, weights, y);
        return;
    }
    for (ptrdiff_t start = 0; start < total; start += ADAPL_TILE, y += ADAPL_TILE) {
        ptrdiff_t n = total - start < ADAPL_TILE ? total - start : ADAPL_TILE;
        for (ptrdiff_t i = 0; i < n; i++) tile[i] = 0;
        for (ptrdiff_t j = 0; j < count; j += 5) {
            const float *line[5];
            float s[5];
            for (int k = 0; k < 5; k++) {
                line[k] = ADAPL_TILE_LINE(j + k);
                s[k] = j + k < count ? (float) scales[j + k] : 0;
            }
            _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++)
                tile[i] += s[0] * line[0][i] + s[1] * line[1][i] + s[2] * line[2][i]
                    + s[3] * line[3][i] + s[4] * line[4][i];
        }
        ADAPL_ADD(tile[i])
        if (weights) weights += ADAPL_TILE;
    }
}

#endif
