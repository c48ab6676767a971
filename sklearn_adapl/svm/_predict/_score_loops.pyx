"""From kernel values to the scores of points, sets and classes.

Callers check the shapes, except where a user could have altered the model.
"""

import numpy as np

from cython cimport floating
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from scipy.linalg.cython_blas cimport dgemm

from ...engine._vector cimport axpy, dot, prefetch

cdef extern from "pair_loops.h" nogil:
    enum:
        SIDE_BY_SIDE

    void score_later_pairs(
        Py_ssize_t, Py_ssize_t, const Py_ssize_t*, const double*, const double*,
        Py_ssize_t, double*,
    )
    void vote_on_later_pairs(Py_ssize_t, const double*, double*, double*)

ctypedef fused index_t:
    int32_t
    int64_t

# With fewer multiplications than this, a call of BLAS costs more than it saves.
cdef Py_ssize_t SMALL_PRODUCT = 128
# The vector loop of a dot product takes this many values at a time.
cdef Py_ssize_t SHORTEST_DOT = 16


def sparse_scores(
    const floating[::1] data,
    const index_t[::1] indices,
    const index_t[::1] indptr,
    const double[:, :] coef,
):
    """Return a CSR matrix times ``coef.T``, skipping entries of negative index.

    SciPy would copy ``coef`` unless it is stored by column.
    """
    result = np.zeros((indptr.shape[0] - 1, coef.shape[0]))
    cdef double[:, ::1] scores = result
    cdef Py_ssize_t row, entry, model, n_models = coef.shape[0]
    cdef bint by_column = n_models > 1 and coef.strides[0] == sizeof(double)
    cdef double total
    with nogil:
        for row in range(scores.shape[0]):
            if by_column:
                for entry in range(indptr[row], indptr[row + 1]):
                    if indices[entry] >= 0:
                        axpy(
                            n_models, data[entry], &coef[0, indices[entry]],
                            &scores[row, 0],
                        )
                continue
            for model in range(n_models):
                total = 0
                for entry in range(indptr[row], indptr[row + 1]):
                    if indices[entry] >= 0:
                        total += data[entry] * coef[model, indices[entry]]
                scores[row, model] = total
    return result


def take_columns(const floating[:, ::1] table, const Py_ssize_t[::1] columns):
    """Return ``table[:, columns]`` in double, fetching each row from memory ahead."""
    result = np.empty((table.shape[0], columns.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j, ahead
    for j in range(columns.shape[0]):
        if not 0 <= columns[j] < table.shape[1]:
            raise ValueError("The model was altered: support_ is out of range.")
    with nogil:
        for i in range(table.shape[0]):
            ahead = min(i + 1, table.shape[0] - 1)
            for j in range(columns.shape[0]):
                prefetch(&table[ahead, columns[j]])
                out[i, j] = table[i, columns[j]]
    return result


def add_run_sums(
    const double[:, ::1] values,
    Py_ssize_t first,
    const double[:, ::1] weights,
    const Py_ssize_t[::1] pointers,
    double[:, :, ::1] sums,
):
    """Add ``values[:, run] @ weights[:, run].T`` to ``sums[:, r]``, for each run r.

    Run r is the columns from ``pointers[r]`` to ``pointers[r + 1]`` of ``weights``.
    ``values`` holds only some of those columns, beginning with ``first``.
    """
    cdef int height = values.shape[0], width = values.shape[1], length
    cdef int n_rows = weights.shape[0], n_columns = weights.shape[1]
    cdef int stride = sums.shape[1] * sums.shape[2]
    cdef Py_ssize_t run, start, i, j, k
    cdef double total, one = 1
    with nogil:
        for run in range(sums.shape[1]):
            start = max(pointers[run], first)
            length = min(pointers[run + 1], first + width) - start
            if length <= 0:
                continue
            # BLAS would copy the values, which one row of weights does not repay.
            if n_rows == 1 and length >= SHORTEST_DOT:
                for i in range(height):
                    sums[i, run, 0] += dot(
                        length, &values[i, start - first], &weights[0, start]
                    )
                continue
            if <Py_ssize_t> length * height * n_rows >= SMALL_PRODUCT:
                dgemm(
                    "T", "N", &n_rows, &height, &length,
                    &one, <double*> &weights[0, start], &n_columns,
                    <double*> &values[0, start - first], &width,
                    &one, &sums[0, run, 0], &stride,
                )
                continue
            for i in range(height):
                for j in range(n_rows):
                    total = 0
                    for k in range(start, start + length):
                        total += values[i, k - first] * weights[j, k]
                    sums[i, run, j] += total


def join_pairs(const double[:, :, ::1] sums):
    """Add the two classes' parts of each one-vs-one score.

    ``sums[:, c]`` has the part of class c against each other class, in order.
    """
    cdef Py_ssize_t n_classes = sums.shape[1], row, first, second, pair
    result = np.empty((sums.shape[0], n_classes * (n_classes - 1) // 2))
    cdef double[:, ::1] scores = result
    with nogil:
        for row in range(sums.shape[0]):
            pair = 0
            for first in range(n_classes):
                for second in range(first + 1, n_classes):
                    scores[row, pair] = (
                        sums[row, first, second - 1] + sums[row, second, first]
                    )
                    pair += 1
    return result


def score_pairs(
    const double[:, ::1] values,
    const double[:, ::1] weights,
    const Py_ssize_t[::1] pointers,
):
    """Return what ``add_run_sums`` and ``join_pairs`` would, in one pass."""
    cdef Py_ssize_t n_classes = pointers.shape[0] - 1, height = values.shape[0]
    cdef Py_ssize_t n_pairs = n_classes * (n_classes - 1) // 2
    cdef Py_ssize_t top = 0, first, pair, k, r
    cdef Py_ssize_t n_blocks = (height + SIDE_BY_SIDE - 1) // SIDE_BY_SIDE
    result = np.empty((n_blocks * SIDE_BY_SIDE, n_pairs))
    cdef double[:, ::1] scores = result
    cdef double[:, ::1] block = np.zeros((values.shape[1], SIDE_BY_SIDE))
    with nogil:
        while top < height:
            for r in range(min(SIDE_BY_SIDE, height - top)):
                for k in range(values.shape[1]):
                    block[k, r] = values[top + r, k]
            pair = 0
            for first in range(n_classes - 1):
                score_later_pairs(
                    first, n_classes, &pointers[0], &weights[0, 0], &block[0, 0],
                    n_pairs, &scores[top, pair],
                )
                pair += n_classes - 1 - first
            top += SIDE_BY_SIDE
    return result[:height]


def summarise(
    const double[:, ::1] scores,
    Py_ssize_t first,
    const Py_ssize_t[::1] pointers,
    double[:, :, ::1] summary,
):
    """Update the lowest, highest and summed scores of some sets, in that order.

    Set i has the entries from ``pointers[i]`` to ``pointers[i + 1]``. ``scores`` holds
    only some of those entries, beginning with ``first``.
    """
    cdef Py_ssize_t i, entry, model, stop = first + scores.shape[0]
    cdef double score
    with nogil:
        for i in range(summary.shape[1]):
            for entry in range(max(pointers[i], first), min(pointers[i + 1], stop)):
                for model in range(scores.shape[1]):
                    score = scores[entry - first, model]
                    summary[0, i, model] = min(summary[0, i, model], score)
                    summary[1, i, model] = max(summary[1, i, model], score)
                    summary[2, i, model] += score


def count_votes(const double[:, ::1] scores, Py_ssize_t n_classes):
    """Turn pair scores, positive for the earlier class, into SVC's class scores."""
    if scores.shape[1] != n_classes * (n_classes - 1) // 2:
        raise ValueError("The model was altered: intercept_ does not fit classes_.")
    result = np.zeros((scores.shape[0], n_classes))
    cdef double[:, ::1] votes = result
    cdef double[::1] confidence = np.empty(n_classes)
    cdef Py_ssize_t row, first, pair, n_later
    cdef double total
    with nogil:
        for row in range(scores.shape[0]):
            pair = 0
            confidence[:] = 0
            for first in range(n_classes - 1):
                n_later = n_classes - 1 - first
                vote_on_later_pairs(
                    n_later, &scores[row, pair], &votes[row, first], &confidence[first]
                )
                pair += n_later
            # Less than a third of a vote either way, so it only breaks ties.
            for first in range(n_classes):
                total = confidence[first]
                votes[row, first] += total / (3 * (fabs(total) + 1))
    return result
