/* Kernel values and the scans of SMO, on vectors of LANES doubles. See lanes.h. */

#define VEC NAME(vec)
#define BITS NAME(bits)
#if LANES > 1
typedef double VEC __attribute__((vector_size(8 * LANES)));
typedef uint64_t BITS __attribute__((vector_size(8 * LANES)));
#define INLINE TARGET static inline __attribute__((always_inline))
#else
typedef double VEC;
typedef uint64_t BITS;
#define INLINE static inline
#endif
#ifndef LARGER
#define LARGER(a, b) IF_ABOVE(a, b, a, b)
#define SMALLER(a, b) IF_ABOVE(b, a, a, b)
#endif
#define ALL(x) ((x) - (VEC) {0})
#define LOAD NAME(load)
#define STORE NAME(store)
/* The rows of a tile: their sums, four vectors each, fill half of the registers. */
#define TILE_ROWS (LANES == 8 ? 4 : 2)

INLINE VEC LOAD(const double *from) {
    VEC x;
    memcpy(&x, from, sizeof x);
    return x;
}

INLINE void STORE(double *to, VEC x) { memcpy(to, &x, sizeof x); }

/* Kernel values. None depends on its neighbours, so batching never changes a bit. */

INLINE void NAME(block)(const int distances, const int n_rows, ptrdiff_t width,
                        const double *left, const double *panel, ptrdiff_t column,
                        ptrdiff_t first, ptrdiff_t last, double **out) {
    VEC sums[TILE_ROWS][4];
    for (int r = 0; r < n_rows; r++)
        for (int v = 0; v < 4; v++) sums[r][v] = ALL(0.0);
    for (ptrdiff_t j = 0; j < width; j++)
        for (int r = 0; r < n_rows; r++)
            for (int v = 0; v < 4; v++) {
                VEC x = ALL(left[r * width + j]), y = LOAD(panel + j * PANEL + v * LANES);
                sums[r][v] += distances ? (x - y) * (x - y) : x * y;
            }
    ptrdiff_t start = first > column ? first : column;
    ptrdiff_t stop = last < column + 4 * LANES ? last : column + 4 * LANES;
    for (int r = 0; r < n_rows; r++) {
        double edge[4 * LANES], *to = stop - start == 4 * LANES ? out[r] + column : edge;
        for (int v = 0; v < 4; v++) STORE(to + v * LANES, sums[r][v]);
        if (to == edge) memcpy(out[r] + start, edge + (start - column), 8 * (stop - start));
    }
}

/* Write the inner products, or squared distances, of the rows of `left` and the packed
 * points first..last. Differences keep the digits of data far from the origin. */
TARGET static void NAME(dense_tile)(int distances, ptrdiff_t width, const double *left,
                                    ptrdiff_t n_rows, const double *packed,
                                    ptrdiff_t first, ptrdiff_t last, double **out) {
#define BLOCK(kind, rows) \
    NAME(block)(kind, rows, width, left + r * width, panel, c, first, last, out + r)
    for (ptrdiff_t c = first - first % (4 * LANES); c < last; c += 4 * LANES) {
        const double *panel = packed + (c - c % PANEL) * width + c % PANEL;
        ptrdiff_t r = 0;
        for (; r + TILE_ROWS <= n_rows; r += TILE_ROWS)
            distances ? BLOCK(1, TILE_ROWS) : BLOCK(0, TILE_ROWS);
        for (; r < n_rows; r++) distances ? BLOCK(1, 1) : BLOCK(0, 1);
    }
#undef BLOCK
}

/* Multiply a sparse point by MOST_LANES dense ones, which lie side by side. */
TARGET static void NAME(sparse_products)(ptrdiff_t count, const double *values,
                                         const ptrdiff_t *columns, const double *dense,
                                         double *out) {
    for (int v = 0; v < MOST_LANES; v += LANES) {
        VEC even = ALL(0.0), odd = ALL(0.0);
        ptrdiff_t k = 0;
        for (; k + 1 < count; k += 2) {
            even += values[k] * LOAD(dense + columns[k] * MOST_LANES + v);
            odd += values[k + 1] * LOAD(dense + columns[k + 1] * MOST_LANES + v);
        }
        if (k < count) even += values[k] * LOAD(dense + columns[k] * MOST_LANES + v);
        STORE(out + v, even + odd);
    }
}

INLINE ADAPL_EXP_PARTS(NAME(exp_parts), VEC, BITS)

/* exp(x) for x <= 0. */
INLINE VEC NAME(exp)(VEC x) {
    VEC power, q = NAME(exp_parts)(LARGER(ALL(LEAST_EXPONENT), x), &power);
    return power * (1. + q);
}

/* From exp(-2|x|) - 1, which keeps its digits near 0. */
INLINE VEC NAME(tanh)(VEC x) {
    VEC power, exponent = LARGER(ALL(LEAST_EXPONENT), 2. * SMALLER(x, -x));
    VEC q = NAME(exp_parts)(exponent, &power), less_one = power * q + (power - 1.);
    VEC negative = less_one / (2. + less_one);
    return IF_ABOVE(x, ALL(0.0), -negative, negative);
}

INLINE VEC NAME(power)(VEC base, long long degree) {
    VEC result = degree & 1 ? base : ALL(1.0);
    while (degree >>= 1) {
        base *= base;
        if (degree & 1) result *= base;
    }
    return result;
}

/* Replace each x of `values` by FORMULA; a short tail goes through a whole vector. */
#define MAP(FORMULA)                                                                  \
    double tail[LANES] = {0};                                                         \
    ptrdiff_t whole = n - n % LANES;                                                  \
    memcpy(tail, values + whole, 8 * (n - whole));                                    \
    for (ptrdiff_t i = 0; i < n; i += LANES) {                                        \
        double *at = i < whole ? values + i : tail;                                   \
        VEC x = LOAD(at);                                                             \
        STORE(at, FORMULA);                                                           \
    }                                                                                 \
    memcpy(values + whole, tail, 8 * (n - whole));

TARGET static void NAME(gaussian)(ptrdiff_t n, double gamma, double *values) {
    MAP(NAME(exp)(-gamma * x))
}

TARGET static void NAME(polynomial)(ptrdiff_t n, double gamma, double coef0,
                                    long long degree, double *values) {
    MAP(NAME(power)(gamma * x + coef0, degree))
}

TARGET static void NAME(sigmoid)(ptrdiff_t n, double gamma, double coef0, double *values) {
    MAP(NAME(tanh)(gamma * x + coef0))
}

/* SMO. Lengths are multiples of MOST_LANES. Ties go to the first position. */

INLINE VEC NAME(positions)(void) {
    static const double first[MOST_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    return LOAD(first);
}

INLINE double NAME(largest)(VEC x) {
    double lanes[LANES];
    STORE(lanes, x);
    for (int half = LANES / 2; half > 0; half /= 2)
        for (int k = 0; k < half; k++)
            lanes[k] = lanes[k] > lanes[k + half] ? lanes[k] : lanes[k + half];
    return lanes[0];
}

INLINE ptrdiff_t NAME(position_of_largest)(VEC x, VEC where) {
    VEC top = ALL(NAME(largest)(x));
    return (ptrdiff_t) -NAME(largest)(IF_ABOVE(top, x, ALL(-HUGE_VAL), -where));
}

/* Add amount * (rising - falling) to the scores. Return the highest of rise - scores
 * and the lowest of fall - scores. */
TARGET static Extremes NAME(move_pair)(ptrdiff_t n, double amount, const double *rising,
                                       const double *falling, double *scores,
                                       const double *rise, const double *fall) {
    VEC high = ALL(-HUGE_VAL), low = ALL(HUGE_VAL), where = ALL(-1.0);
    VEC here = NAME(positions)();
    for (ptrdiff_t i = 0; i < n; i += LANES, here += (double) LANES) {
        VEC score = LOAD(scores + i) + amount * (LOAD(rising + i) - LOAD(falling + i));
        VEC up = LOAD(rise + i) - score, down = LOAD(fall + i) - score;
        STORE(scores + i, score);
        where = IF_ABOVE(up, high, here, where);
        high = LARGER(up, high);
        low = SMALLER(down, low);
    }
    Extremes found = {NAME(largest)(high), -NAME(largest)(-low),
                      NAME(position_of_largest)(high, where)};
    return found;
}

/* Return the position whose pairing with `row` lowers the dual most, or -1. */
TARGET static ptrdiff_t NAME(best_partner)(ptrdiff_t n, double high, double own,
                                           double least_curvature, const double *row,
                                           const double *diagonal, const double *scores,
                                           const double *fall) {
    VEC best = ALL(0.0), where = ALL(-1.0), here = NAME(positions)();
    for (ptrdiff_t i = 0; i < n; i += LANES, here += (double) LANES) {
        VEC slope = high - (LOAD(fall + i) - LOAD(scores + i));
        VEC curvature = own + LOAD(diagonal + i) - 2. * LOAD(row + i);
        slope = LARGER(slope, ALL(0.0));
        VEC gain = slope * slope / LARGER(curvature, ALL(least_curvature));
        where = IF_ABOVE(gain, best, here, where);
        best = LARGER(gain, best);
    }
    return NAME(position_of_largest)(best, where);
}

static const LaneLoops NAME(loops) = {
    LANES,            NAME(dense_tile), NAME(sparse_products), NAME(gaussian),
    NAME(polynomial), NAME(sigmoid),    NAME(move_pair),       NAME(best_partner),
};

#undef LANES
#undef TARGET
#undef IF_ABOVE
#undef LARGER
#undef SMALLER
#undef INLINE
#undef MAP
