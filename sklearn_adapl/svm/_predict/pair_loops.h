/* Loops over all pairs of classes, which dominate prediction when those are many. */
#ifndef ADAPL_SVM_PAIR_LOOPS_H
#define ADAPL_SVM_PAIR_LOOPS_H

#include "vector.h"

enum { SIDE_BY_SIDE = 8 }; /* points scored at once: two vectors of AVX2 */

/* Score the pair of classes `first` and each later one. `values` has SIDE_BY_SIDE
 * kernel values for each support vector, and `out` a row of `n_pairs` for each point. */
ADAPL_CLONED static void score_later_pairs(
    ptrdiff_t first, ptrdiff_t n_classes, const ptrdiff_t *pointers, const double *weights,
    const double *values, ptrdiff_t n_pairs, double *out) {
    ptrdiff_t n_vectors = pointers[n_classes];
    for (ptrdiff_t second = first + 1; second < n_classes; second++, out++) {
        double sums[SIDE_BY_SIDE] = {0};
        for (int side = 0; side < 2; side++) {
            ptrdiff_t own = side ? second : first;
            const double *row = weights + (side ? first : second - 1) * n_vectors;
            for (ptrdiff_t k = pointers[own]; k < pointers[own + 1]; k++)
                _Pragma("omp simd") for (int r = 0; r < SIDE_BY_SIDE; r++)
                    sums[r] += row[k] * values[k * SIDE_BY_SIDE + r];
        }
        for (int r = 0; r < SIDE_BY_SIDE; r++) out[r * n_pairs] = sums[r];
    }
}

/* Add the votes and the scores of one class's pairs with the n later ones. */
ADAPL_CLONED static void vote_on_later_pairs(
    ptrdiff_t n, const double *scores, double *votes, double *confidence) {
    double losses = 0, own_confidence = 0;
    _Pragma("omp simd reduction(+:losses, own_confidence)")
    for (ptrdiff_t i = 0; i < n; i++) {
        double lost = scores[i] < 0 ? 1 : 0;
        losses += lost;
        own_confidence += scores[i];
        votes[i + 1] += lost;
        confidence[i + 1] -= scores[i];
    }
    votes[0] += n - losses;
    confidence[0] += own_confidence;
}

#endif
