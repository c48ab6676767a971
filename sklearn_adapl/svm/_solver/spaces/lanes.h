/* The vector loops of lane_loops.h, built once for each instruction set.
 *
 * `lane_loops(most_lanes)` returns the widest build that the processor runs, so
 * binaries stay portable. */
#ifndef ADAPL_SVM_LANES_H
#define ADAPL_SVM_LANES_H

#include "elementary.h"

/* At 1e-100 values are nil, yet their products stay clear of slow subnormals. */
#define LEAST_EXPONENT (-230.0)

enum {
    MOST_LANES = 8, /* rows of kernel values are padded to a multiple of this */
    PANEL = 32      /* points packed side by side: four of the widest vectors */
};

/* The ends of the intercepts that the points ask for, and who asks for the highest. */
typedef struct {
    double high, low;
    ptrdiff_t highest;
} Extremes;

typedef struct {
    int lanes;
    void (*dense_tile)(int, ptrdiff_t, const double *, ptrdiff_t, const double *,
                       ptrdiff_t, ptrdiff_t, double **);
    void (*sparse_products)(ptrdiff_t, const double *, const ptrdiff_t *, const double *,
                            double *);
    void (*gaussian)(ptrdiff_t, double, double *);
    void (*polynomial)(ptrdiff_t, double, double, long long, double *);
    void (*sigmoid)(ptrdiff_t, double, double, double *);
    Extremes (*move_pair)(ptrdiff_t, double, const double *, const double *, double *,
                          const double *, const double *);
    ptrdiff_t (*best_partner)(ptrdiff_t, double, double, double, const double *,
                              const double *, const double *, const double *);
} LaneLoops;

#define LANES_JOIN(name, lanes) name##_##lanes
#define LANES_NAME(name, lanes) LANES_JOIN(name, lanes)
#define NAME(name) LANES_NAME(name, LANES)

/* Each build defines IF_ABOVE(a, b, x, y) as a > b ? x : y, lane by lane, and may define
 * LARGER(a, b) and SMALLER(a, b), which give b where a is NaN.
 * On Windows, GCC does not align the stack for wide vectors. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#include <immintrin.h>
#define LANES_X86

#define LANES 8
#define TARGET __attribute__((target("avx512f,fma")))
#define IF_ABOVE(a, b, x, y) _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ), y, x)
#define LARGER _mm512_max_pd
#define SMALLER _mm512_min_pd
#include "lane_loops.h"

#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#define IF_ABOVE(a, b, x, y) _mm256_blendv_pd(y, x, _mm256_cmp_pd(a, b, _CMP_GT_OQ))
#define LARGER _mm256_max_pd
#define SMALLER _mm256_min_pd
#include "lane_loops.h"
#endif

#if defined(__GNUC__) /* SSE2 or NEON, which need no test */
#define LANES 2
#define TARGET
#define IF_ABOVE(a, b, x, y) \
    ((VEC) (((BITS) (x) & (BITS) ((a) > (b))) | ((BITS) (y) & ~(BITS) ((a) > (b)))))
#include "lane_loops.h"
#endif

/* Standard C, for MSVC. Other compilers build it too, so that the tests cover it. */
#define LANES 1
#define TARGET
#define IF_ABOVE(a, b, x, y) ((a) > (b) ? (x) : (y))
#include "lane_loops.h"

static inline const LaneLoops *lane_loops(int most_lanes) {
#ifdef LANES_X86
    if (most_lanes >= 8 && __builtin_cpu_supports("avx512f")) return &loops_8;
    if (most_lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &loops_4;
#endif
#ifdef __GNUC__
    if (most_lanes >= 2) return &loops_2;
#endif
    return &loops_1;
}

#endif
