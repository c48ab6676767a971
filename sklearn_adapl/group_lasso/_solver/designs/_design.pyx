"""What the solver asks of X, whatever its storage."""

from ....engine._buffer cimport Buffer

import numpy as np


cdef class Design:
    """Products with lists of columns of X. Sets of vectors are stored one by one.

    X is never centred. With an intercept (``centred``), Gram matrices are taken of
    columns less a ``shift`` near their values, which avoids cancellation, and are
    then centred by a rank-one term.
    """

    def __init__(self, shape, sample_weight, centred):
        self.n_rows, self.n_columns = shape
        self.sample_weight = sample_weight
        self.heaviest_row = sample_weight.argmax()
        self.centred = centred
        self.scratch = Buffer()

    cdef int correlate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* vectors,
        Py_ssize_t n_vectors, double* out,
    ) except -1 nogil:
        """Write ``X[:, columns].T @ vector`` for each vector; NULL is all columns."""
        raise NotImplementedError

    cdef int accumulate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* scales,
        Py_ssize_t n_vectors, const double* weights, double* vectors,
    ) except -1 nogil:
        """Add ``weights * (X[:, columns] @ scales)`` to each vector; NULL is ones."""
        raise NotImplementedError

    cdef bint fit_and_correlate(
        self, const double* coef, const double* y, double* fitted, double* out
    ) except -1 nogil:
        """Write ``X @ coef`` and its least-squares correlations, reading X once.

        Return False, with nothing done, if the layout makes two steps as cheap.
        """
        return False

    cdef int shifted_gram(
        self, const Py_ssize_t* columns, Py_ssize_t first, Py_ssize_t count,
        const double* weights, bint in_single, double* out, Py_ssize_t stride,
        double* moments,
    ) except -1 nogil:
        """Write rows ``first:count`` of the lower triangle of the weighted Gram matrix.

        ``moments`` gets the weighted sums of the same shifted columns. ``in_single``
        allows single precision.
        """
        raise NotImplementedError

    cdef double shift(self, Py_ssize_t column) noexcept nogil:
        return 0

    cdef bint is_void(self, Py_ssize_t column) noexcept nogil:
        """Say whether the column is zero, or repeats the intercept, where it counts."""
        return False

    cdef Py_ssize_t n_entries(self, Py_ssize_t column) noexcept nogil:
        return self.n_rows

    cdef Py_ssize_t list_rows(
        self, const Py_ssize_t* columns, Py_ssize_t count, Buffer out
    ) except -1 nogil:
        """List the rows where the columns have entries, maybe twice; count them."""
        cdef Py_ssize_t row
        cdef Py_ssize_t* rows = out.indices(self.n_rows)
        for row in range(self.n_rows):
            rows[row] = row
        return self.n_rows

    def column_copy(self, n_columns, in_single):
        """Return an empty design that ``extend`` fills, if sweeps would gain by one."""
        return None

    cdef int extend(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil:
        """Make a ``column_copy`` hold these columns, shifted; it has the first ones."""
        raise NotImplementedError

    cdef int gram(
        self, const Py_ssize_t* columns, Py_ssize_t first, Py_ssize_t count,
        const double* weights, bint in_single, double* out, Py_ssize_t stride,
        double* moments,
    ) except -1 nogil:
        """Extend a full, centred Gram matrix from ``first`` to ``count`` columns."""
        cdef Py_ssize_t i, j, tile
        cdef double mean, total = 0
        self.shifted_gram(
            columns, first, count, weights, in_single, out, stride, moments
        )
        if self.centred:
            for i in range(self.n_rows):
                total += weights[i]
            for i in range(first, count):
                mean = moments[i] / total
                for j in range(i + 1):
                    out[i * stride + j] -= mean * moments[j]
        for tile in range(first, count, 16):
            for j in range(min(tile + 16, count)):
                for i in range(max(tile, j + 1), min(tile + 16, count)):
                    out[j * stride + i] = out[i * stride + j]
        return 0

    def transposed_times(
        self, const Py_ssize_t[::1] columns, const double[:, ::1] rows
    ):
        """Return ``rows @ X[:, columns]``; None is all columns."""
        cdef Py_ssize_t count = self.n_columns if columns is None else columns.shape[0]
        cdef const Py_ssize_t* chosen = NULL
        if columns is not None:
            chosen = &columns[0]
        result = np.empty((rows.shape[0], count))
        cdef double[:, ::1] out = result
        with nogil:
            self.correlate(chosen, count, &rows[0, 0], rows.shape[0], &out[0, 0])
        return result

    def times(self, const Py_ssize_t[::1] columns, const double[:, ::1] scales):
        """Return ``scales @ X[:, columns].T``."""
        result = np.zeros((scales.shape[0], self.n_rows))
        cdef double[:, ::1] out = result
        with nogil:
            self.accumulate(
                &columns[0], columns.shape[0], &scales[0, 0], scales.shape[0], NULL,
                &out[0, 0],
            )
        return result

    def shifts(self, const Py_ssize_t[::1] columns):
        return np.array([self.shift(column) for column in columns])

    def squared_norms(self, const Py_ssize_t[::1] columns, const double[::1] weights):
        """Return the weighted squared norms of the shifted columns."""
        cdef Py_ssize_t j
        cdef double moment
        result = np.empty(columns.shape[0])
        cdef double[::1] out = result
        with nogil:
            for j in range(columns.shape[0]):
                self.shifted_gram(
                    &columns[j], 0, 1, &weights[0], False, &out[j], 1, &moment
                )
        return result

    def bordered_gram(self, const Py_ssize_t[::1] columns, const double[::1] weights):
        """Return the weighted Gram matrix of the shifted columns and one of ones."""
        cdef Py_ssize_t count = columns.shape[0]
        result = np.zeros((count + 1, count + 1))
        cdef double[:, ::1] out = result
        with nogil:
            self.shifted_gram(
                &columns[0], 0, count, &weights[0], False, &out[0, 0], count + 1,
                &out[count, 0],
            )
        result[count, count] = np.sum(weights)
        return np.tril(result) + np.tril(result, -1).T
