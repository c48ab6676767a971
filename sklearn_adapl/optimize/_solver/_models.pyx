"""The smooth term during one run. A step updates only what it touches."""

cimport cython
from libc.stdint cimport int32_t, int64_t

from ...engine._interrupt cimport poll
from ...engine._vector cimport axpy, dot
from ._block_solver cimport RunVectors

import numpy as np

cdef enum:
    ROWS_PER_POLL = 256  # so that reading the clock costs little beside short rows


@cython.final
cdef class RowMatrix:
    """A C-ordered or canonical CSR matrix, read by rows."""

    cdef bint is_dense
    cdef Py_ssize_t width
    cdef const double[:, ::1] dense
    cdef const double[::1] data
    cdef const int32_t[::1] indices
    cdef const int64_t[::1] indptr

    def __init__(self, matrix):
        self.is_dense, self.width = isinstance(matrix, np.ndarray), matrix.shape[1]
        if self.is_dense:
            self.dense = matrix
        else:
            self.data = matrix.data
            self.indices = matrix.indices.astype(np.int32, copy=False)
            self.indptr = matrix.indptr.astype(np.int64, copy=False)

    cdef inline double times(
        self, Py_ssize_t row, const double* vector, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        """Multiply the row by the vector over columns ``start`` to ``stop``."""
        cdef int64_t entry, end, middle, beyond
        cdef double total = 0
        if self.is_dense:
            return dot(stop - start, &self.dense[row, start], vector + start)
        entry, end = self.indptr[row], self.indptr[row + 1]
        beyond = end if start > 0 else entry
        while entry < beyond:
            middle = (entry + beyond) >> 1
            if self.indices[middle] < start:
                entry = middle + 1
            else:
                beyond = middle
        while entry < end and self.indices[entry] < stop:
            total += self.data[entry] * vector[self.indices[entry]]
            entry += 1
        return total

    cdef inline void add(
        self, Py_ssize_t row, double scale, double* vector
    ) noexcept nogil:
        cdef int64_t entry
        if self.is_dense:
            axpy(self.width, scale, &self.dense[row, 0], vector)
        else:
            for entry in range(self.indptr[row], self.indptr[row + 1]):
                vector[self.indices[entry]] += scale * self.data[entry]


cdef int add_rows(
    RowMatrix rows, Py_ssize_t start, Py_ssize_t stop, double scale,
    const double* weights, double* out,
) except -1 nogil:
    """Add a combination of rows to ``out``; rows without weight are not read."""
    cdef Py_ssize_t row
    for row in range(start, stop):
        if weights[row] != 0:
            rows.add(row, scale * weights[row], out)
        if (row - start + 1) % ROWS_PER_POLL == 0:
            poll()
    return 0


cdef class TermModel:
    """f near the current point. The defaults suit a quadratic.

    ``block`` is -1 wherever the range of variables is all of them.
    """

    def __init__(self, RunVectors point not None):
        self.point, self.size, self.is_quadratic = point, point.x.shape[0], True

    cdef int gradient(
        self, Py_ssize_t block, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        """Bring this part of g up to date."""
        return 0

    cdef int refresh(self) except -1 nogil:
        """Recompute from x whatever steps update, to shed their rounding errors."""
        return 0

    cdef double value(self) except? -1 nogil:
        return 0.0

    cdef double noise(self) except? -1 nogil:
        """Return the size below which ``bregman`` may be rounding."""
        return 0.0

    cdef int aim(
        self, Py_ssize_t block, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        """Take this part of d as the direction; its gradient must be up to date."""
        self.start, self.stop = start, stop
        return 0

    cdef double bregman(self, double length) except? -1 nogil:
        """Return f(x + length d) - f(x) - length g . d."""
        return 0.5 * length * length * self.curvature

    cdef double slope_rise(self, double length) except? -1 nogil:
        """Return (g(x + length d) - g(x)) . d."""
        return length * self.curvature

    cdef int admits(self, double length) except -1 nogil:
        """Say whether f and its gradient are finite at x + length d."""
        return True

    cdef int move(self, double length) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.start, self.stop):
            self.point.x[j] += length * self.point.d[j]
        return 0

    cdef int confirm(self) except -1 nogil:
        """After a move, undo the solvers' rounding of x if it left the domain."""
        return 0

    cdef int product(
        self, double[::1] out, const unsigned char[::1] wanted, double max_step
    ) except -1 nogil:
        """Write the wanted entries of Hessian . d; x + max_step d is feasible."""
        return 0


@cython.final
cdef class QuadraticFormModel(TermModel):
    """x . P . x / 2 + q . x. It keeps g, and adds a row of P per moved variable."""

    cdef RowMatrix rows
    cdef const double[::1] linear

    def __init__(self, point, matrix, linear):
        super().__init__(point)
        self.rows, self.linear = RowMatrix(matrix), linear

    cdef int refresh(self) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            self.point.g[j] = self.linear[j]
        return add_rows(self.rows, 0, self.size, 1, &self.point.x[0], &self.point.g[0])

    cdef double value(self) except? -1 nogil:
        return 0.5 * (
            dot(self.size, &self.point.x[0], &self.point.g[0])
            + dot(self.size, &self.point.x[0], &self.linear[0])
        )

    cdef int aim(
        self, Py_ssize_t block, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        cdef Py_ssize_t j
        cdef const double* d = &self.point.d[0]
        self.start, self.stop, self.curvature = start, stop, 0
        for j in range(start, stop):
            if d[j] != 0:
                self.curvature += d[j] * self.rows.times(j, d, start, stop)
            if (j - start + 1) % ROWS_PER_POLL == 0:
                poll()
        return 0

    cdef int move(self, double length) except -1 nogil:
        TermModel.move(self, length)
        return add_rows(
            self.rows, self.start, self.stop, length, &self.point.d[0], &self.point.g[0]
        )

    cdef int product(
        self, double[::1] out, const unsigned char[::1] wanted, double max_step
    ) except -1 nogil:
        out[:] = 0
        return add_rows(self.rows, 0, self.size, 1.0, &self.point.d[0], &out[0])


@cython.final
cdef class SumOfSquaresModel(TermModel):
    """|A x - b|^2 / 2. It keeps the residual, and reads only the block's columns."""

    cdef RowMatrix columns
    cdef const double[::1] target
    cdef double[::1] residual
    cdef double[::1] image         # A d, which is zero outside the touched rows
    cdef Py_ssize_t[::1] touched
    cdef unsigned char[::1] is_touched
    cdef Py_ssize_t n_rows, n_touched
    cdef bint touches_all

    def __init__(self, point, transposed, target):
        super().__init__(point)
        self.columns = RowMatrix(transposed)
        self.target, self.n_rows = target, len(target)
        self.residual, self.image = np.zeros((2, self.n_rows))
        self.touched = np.zeros(self.n_rows, dtype=np.intp)
        self.is_touched = np.zeros(self.n_rows, dtype=np.uint8)

    cdef int gradient(
        self, Py_ssize_t block, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(start, stop):
            self.point.g[j] = self.columns.times(j, &self.residual[0], 0, self.n_rows)
            if (j - start + 1) % ROWS_PER_POLL == 0:
                poll()
        return 0

    cdef int refresh(self) except -1 nogil:
        cdef Py_ssize_t row
        for row in range(self.n_rows):
            self.residual[row] = -self.target[row]
        return add_rows(
            self.columns, 0, self.size, 1.0, &self.point.x[0], &self.residual[0]
        )

    cdef double value(self) except? -1 nogil:
        return 0.5 * dot(self.n_rows, &self.residual[0], &self.residual[0])

    cdef int aim(
        self, Py_ssize_t block, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        cdef Py_ssize_t j, k, row
        cdef int64_t entry
        if self.touches_all:
            self.image[:] = 0
        for k in range(self.n_touched):
            self.image[self.touched[k]] = self.is_touched[self.touched[k]] = 0
        self.start, self.stop, self.n_touched, self.curvature = start, stop, 0, 0
        self.touches_all = self.columns.is_dense or block < 0
        add_rows(self.columns, start, stop, 1.0, &self.point.d[0], &self.image[0])
        if self.touches_all:
            self.curvature = dot(self.n_rows, &self.image[0], &self.image[0])
            return 0
        for j in range(start, stop):
            if self.point.d[j] == 0:
                continue
            for entry in range(self.columns.indptr[j], self.columns.indptr[j + 1]):
                row = self.columns.indices[entry]
                if not self.is_touched[row]:
                    self.is_touched[row], self.touched[self.n_touched] = True, row
                    self.n_touched += 1
                    self.curvature += self.image[row] * self.image[row]
        return 0

    cdef int move(self, double length) except -1 nogil:
        cdef Py_ssize_t k
        if self.touches_all:
            axpy(self.n_rows, length, &self.image[0], &self.residual[0])
        for k in range(self.n_touched):
            self.residual[self.touched[k]] += length * self.image[self.touched[k]]
        return TermModel.move(self, length)

    cdef int product(
        self, double[::1] out, const unsigned char[::1] wanted, double max_step
    ) except -1 nogil:
        cdef Py_ssize_t j
        self.aim(-1, 0, self.size)
        for j in range(self.size):
            if wanted[j]:
                out[j] = self.columns.times(j, &self.image[0], 0, self.n_rows)
            if (j + 1) % ROWS_PER_POLL == 0:
                poll()
        return 0
