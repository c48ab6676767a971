/* Panels: some rows of some columns of X, copied so that each column is contiguous. */
#ifndef ADAPL_PANELS_H
#define ADAPL_PANELS_H

#include "elementary.h"

#define ADAPL_TILE_ROWS 16       /* fill a cache line of a float panel */
#define ADAPL_COLUMNS_AHEAD 24   /* prefetching so far ahead hides memory's latency */
#define ADAPL_PREFETCHED_ROWS 512 /* by then the processor has found the stream */

#define ADAPL_PACK(from, to)                                                          \
    for (ptrdiff_t start = 0; start < n; start += height)                             \
        for (ptrdiff_t j = 0; j < count; j++) {                                       \
            const from *x = data, *line = x + columns[j] * across;                    \
            to *y = (to *) out + j * out_stride;                                      \
            double shift = shifts ? shifts[j] : 0;                                    \
            ptrdiff_t stop = start + height < n ? start + height : n;                 \
            if (down == 1) {                                                          \
                x += columns[j + 1 < count ? j + 1 : j] * across;                     \
                for (ptrdiff_t i = 0; i < n && i < ADAPL_PREFETCHED_ROWS; i += 8)     \
                    adapl_prefetch(x + i);                                            \
                _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++)                 \
                    y[i] = (to) ((line[i] - shift) * (roots ? roots[i] : 1));         \
                continue;                                                             \
            }                                                                         \
            if (j % 4 == 0) {                                                         \
                ptrdiff_t ahead = j + ADAPL_COLUMNS_AHEAD;                            \
                ptrdiff_t first = ahead < count ? start : stop;                       \
                x += columns[ahead % count];                                          \
                for (ptrdiff_t i = first; i < first + height && i < n; i++)           \
                    adapl_prefetch(x + i * down);                                     \
            }                                                                         \
            for (ptrdiff_t i = start; i < stop; i++)                                  \
                y[i] = (to) ((line[i * down] - shift) * (roots ? roots[i] : 1));      \
        }

/* Write (entry - shifts[j]) * roots[i] for n rows of the columns; shifts and roots may
 * be NULL. Entries lie `down` apart in a column and `across` in a row; one step is 1. */
ADAPL_CLONED_WIDE static void adapl_pack(
    ptrdiff_t n, const void *data, int from_float, ptrdiff_t down, ptrdiff_t across,
    const Py_ssize_t *columns, ptrdiff_t count, const double *shifts,
    const double *roots, void *out, int to_float, ptrdiff_t out_stride) {
    ptrdiff_t height = down == 1 ? n : ADAPL_TILE_ROWS;
    if (from_float && to_float) { ADAPL_PACK(float, float) }
    else if (from_float) { ADAPL_PACK(float, double) }
    else if (to_float) { ADAPL_PACK(double, float) }
    else { ADAPL_PACK(double, double) }
}

/* Gram matrices of few columns, for which BLAS spends most of its time on packing.
 * Only with glibc: on Windows, GCC does not align the stack for wide vectors. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#include <immintrin.h>

/* Add rows first:count of the lower triangle, four by four entries at a time. */
#define ADAPL_GRAM(real, vector, lanes, op)                                           \
    __attribute__((target("avx512f"))) static void adapl_gram_##real(                 \
        ptrdiff_t n, const real *panel, ptrdiff_t first, ptrdiff_t count, real *out,  \
        ptrdiff_t stride) {                                                           \
        for (ptrdiff_t i = first; i < count; i += 4)                                  \
            for (ptrdiff_t j = 0; j < i + 4 && j < count; j += 4) {                   \
                const real *left[4], *right[4];                                       \
                vector sums[16], a[4], b[4];                                          \
                ADAPL_EACH(k, 16) sums[k] = _mm512_setzero_##op();                    \
                ADAPL_EACH(k, 4) {                                                    \
                    left[k] = panel + n * (i + k < count ? i + k : i);                \
                    right[k] = panel + n * (j + k < count ? j + k : j);               \
                }                                                                     \
                for (ptrdiff_t row = 0; row < n; row += lanes) {                      \
                    ADAPL_EACH(k, 4) {                                                \
                        a[k] = _mm512_loadu_##op(left[k] + row);                      \
                        b[k] = _mm512_loadu_##op(right[k] + row);                     \
                    }                                                                 \
                    ADAPL_EACH(k, 16)                                                 \
                        sums[k] = _mm512_fmadd_##op(a[k / 4], b[k % 4], sums[k]);     \
                }                                                                     \
                ADAPL_EACH(k, 16) if (i + k / 4 < count && j + k % 4 <= i + k / 4)    \
                    out[(i + k / 4 - first) * stride + j + k % 4] +=                  \
                        _mm512_reduce_add_##op(sums[k]);                              \
            }                                                                         \
    }
#define ADAPL_EACH(k, n) _Pragma("GCC unroll 16") for (int k = 0; k < n; k++)
ADAPL_GRAM(float, __m512, 16, ps)
ADAPL_GRAM(double, __m512d, 8, pd)

/* Return 0, with nothing done, if the processor or the panel's height does not suit. */
static int adapl_add_gram(
    ptrdiff_t n, const void *panel, int is_float, ptrdiff_t first, ptrdiff_t count,
    void *out, ptrdiff_t stride) {
    if (n % 16 || !__builtin_cpu_supports("avx512f")) return 0;
    if (is_float) adapl_gram_float(n, panel, first, count, out, stride);
    else adapl_gram_double(n, panel, first, count, out, stride);
    return 1;
}
#else
#define adapl_add_gram(n, panel, is_float, first, count, out, stride) 0
#endif

#endif
