"""Sparse X in canonical CSC form, read in place."""

from cython cimport floating
from libc.stdint cimport int32_t, int64_t

from ....engine._buffer cimport Buffer
from ....engine._interrupt cimport poll
from ._design cimport Design

import numpy as np

ctypedef fused index_t:
    int32_t
    int64_t

cdef enum:
    COLUMNS_PER_POLL = 256  # a poll costs about as much as a short column


cdef inline double sparse_dot(
    const floating* values, const index_t* rows, Py_ssize_t start, Py_ssize_t stop,
    const double* x,
) noexcept nogil:
    cdef Py_ssize_t at
    cdef double even = 0, odd = 0
    for at in range(start, stop - 1, 2):
        even += values[at] * x[rows[at]]
        odd += values[at + 1] * x[rows[at + 1]]
    if (stop - start) & 1:
        even += values[stop - 1] * x[rows[stop - 1]]
    return even + odd


cdef inline void sparse_axpy(
    const floating* values, const index_t* rows, Py_ssize_t start, Py_ssize_t stop,
    double scale, const double* weights, double* y,
) noexcept nogil:
    cdef Py_ssize_t at
    if weights:
        for at in range(start, stop):
            y[rows[at]] += scale * values[at] * weights[rows[at]]
    else:
        for at in range(start, stop):
            y[rows[at]] += scale * values[at]


cdef class SparseDesign(Design):
    cdef object arrays
    cdef void* values
    cdef void* rows
    cdef const Py_ssize_t[::1] pointers
    cdef bint single, narrow
    cdef Py_ssize_t n_weighted_rows
    cdef double[::1] spread  # one column as a dense vector; zero between uses

    def __init__(self, X, sample_weight, centred):
        Design.__init__(self, X.shape, sample_weight, centred)
        self.is_sparse = True
        self.arrays = X.data, X.indices
        self.values = <void*><size_t>X.data.__array_interface__["data"][0]
        self.rows = <void*><size_t>X.indices.__array_interface__["data"][0]
        self.pointers = X.indptr.astype(np.intp, copy=False)
        self.single = X.data.itemsize == 4
        self.narrow = X.indices.itemsize == 4
        self.n_weighted_rows = np.count_nonzero(sample_weight)
        self.spread = np.zeros(self.n_rows)

    cdef Py_ssize_t n_entries(self, Py_ssize_t column) noexcept nogil:
        return self.pointers[column + 1] - self.pointers[column]

    cdef bint is_void(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t at, count = 0
        cdef double constant = 0
        for at in range(self.pointers[column], self.pointers[column + 1]):
            if self.sample_weight[row_at(self, at)] > 0:
                if count and value_at(self, at) != constant:
                    return False
                constant = value_at(self, at)
                count += 1
        return constant == 0 or (self.centred and count == self.n_weighted_rows)

    cdef Py_ssize_t list_rows(
        self, const Py_ssize_t* columns, Py_ssize_t count, Buffer out
    ) except -1 nogil:
        cdef Py_ssize_t j, at, total = 0
        cdef Py_ssize_t* rows
        for j in range(count):
            total += self.n_entries(columns[j])
        if total >= self.n_rows:
            return Design.list_rows(self, columns, count, out)
        rows = out.indices(total)
        for j in range(count):
            for at in range(self.pointers[columns[j]], self.pointers[columns[j] + 1]):
                rows[0] = row_at(self, at)
                rows += 1
        return total

    cdef int correlate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* vectors,
        Py_ssize_t n_vectors, double* out,
    ) except -1 nogil:
        cdef Py_ssize_t j, k
        for k in range(n_vectors):
            for j in range(count):
                out[k * count + j] = column_dot(
                    self, columns[j] if columns else j, vectors + k * self.n_rows
                )
                if (j + 1) % COLUMNS_PER_POLL == 0:
                    poll()
        return 0

    cdef int accumulate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* scales,
        Py_ssize_t n_vectors, const double* weights, double* vectors,
    ) except -1 nogil:
        cdef Py_ssize_t j, k
        for k in range(n_vectors):
            for j in range(count):
                add_column(
                    self, columns[j], scales[k * count + j], weights,
                    vectors + k * self.n_rows,
                )
                if (j + 1) % COLUMNS_PER_POLL == 0:
                    poll()
        return 0

    cdef int shifted_gram(
        self, const Py_ssize_t* columns, Py_ssize_t first, Py_ssize_t count,
        const double* weights, bint in_single, double* out, Py_ssize_t stride,
        double* moments,
    ) except -1 nogil:
        cdef Py_ssize_t i, j, at
        for i in range(first, count):
            moments[i] = column_dot(self, columns[i], weights)
            add_column(self, columns[i], 1, weights, &self.spread[0])
            for j in range(i + 1):
                out[i * stride + j] = column_dot(self, columns[j], &self.spread[0])
            for at in range(self.pointers[columns[i]], self.pointers[columns[i] + 1]):
                self.spread[row_at(self, at)] = 0
            poll()
        return 0


cdef inline Py_ssize_t row_at(SparseDesign X, Py_ssize_t at) noexcept nogil:
    return (<int32_t*>X.rows)[at] if X.narrow else (<int64_t*>X.rows)[at]


cdef inline double value_at(SparseDesign X, Py_ssize_t at) noexcept nogil:
    return (<float*>X.values)[at] if X.single else (<double*>X.values)[at]


cdef inline double column_dot(
    SparseDesign X, Py_ssize_t column, const double* x
) noexcept nogil:
    cdef Py_ssize_t start = X.pointers[column], stop = X.pointers[column + 1]
    if X.single and X.narrow:
        return sparse_dot(<float*>X.values, <int32_t*>X.rows, start, stop, x)
    if X.single:
        return sparse_dot(<float*>X.values, <int64_t*>X.rows, start, stop, x)
    if X.narrow:
        return sparse_dot(<double*>X.values, <int32_t*>X.rows, start, stop, x)
    return sparse_dot(<double*>X.values, <int64_t*>X.rows, start, stop, x)


cdef inline void add_column(
    SparseDesign X, Py_ssize_t column, double scale, const double* weights, double* y
) noexcept nogil:
    cdef Py_ssize_t start = X.pointers[column], stop = X.pointers[column + 1]
    if X.single and X.narrow:
        sparse_axpy(<float*>X.values, <int32_t*>X.rows, start, stop, scale, weights, y)
    elif X.single:
        sparse_axpy(<float*>X.values, <int64_t*>X.rows, start, stop, scale, weights, y)
    elif X.narrow:
        sparse_axpy(<double*>X.values, <int32_t*>X.rows, start, stop, scale, weights, y)
    else:
        sparse_axpy(<double*>X.values, <int64_t*>X.rows, start, stop, scale, weights, y)
