"""Dense and sparse points, read in place. Their vectors are plain weight vectors."""

cimport cython
from libc.stdint cimport int32_t, int64_t

from ...engine._vector cimport prefetch
from ._space cimport Space

import numpy as np

cdef extern from "loops.h" nogil:
    double centred_dot_f32(Py_ssize_t, const float*, const double*, const double*)
    double centred_dot_f64(Py_ssize_t, const double*, const double*, const double*)
    double squared_distance_f32(Py_ssize_t, const float*, const double*)
    double squared_distance_f64(Py_ssize_t, const double*, const double*)
    double squared_norm_f32(Py_ssize_t, const float*)
    double squared_norm_f64(Py_ssize_t, const double*)
    void centred_axpy_f32(Py_ssize_t, double, const float*, const double*, double*)
    void centred_axpy_f64(Py_ssize_t, double, const double*, const double*, double*)

cdef enum:
    CACHE_LINE = 64
    MOST_LINES = 16  # the processor follows a longer row by itself

ctypedef fused index:
    int32_t
    int64_t


cdef inline void fetch(const void* start, Py_ssize_t n_bytes) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(min((n_bytes - 1) // CACHE_LINE + 2, MOST_LINES)):
        prefetch(<const char*>start + line * CACHE_LINE)


cdef class DensePoints(Space):
    """The rows of a C-contiguous array, less ``centre``."""

    cdef const float[:, ::1] singles
    cdef const double[:, ::1] doubles
    cdef bint single
    cdef const Py_ssize_t[::1] rows
    cdef const double[::1] centre
    cdef double[::1] scratch
    cdef Py_ssize_t width

    def __init__(self, points, rows, centre):
        self.single = points.dtype == np.float32
        if self.single:
            self.singles = points
        else:
            self.doubles = points
        self.rows = rows
        self.centre = centre
        self.width = points.shape[1]
        self.scratch = np.empty(self.width)
        self.model = np.zeros(self.width)
        self.read_cost = 10 + 0.5 * self.width
        self.add_cost = 10 + 0.3 * self.width

    cdef double read(self, Py_ssize_t entry, const double* vector) noexcept nogil:
        cdef Py_ssize_t row = self.rows[entry]
        cdef const double* centre = &self.centre[0]
        if self.single:
            return centred_dot_f32(self.width, &self.singles[row, 0], centre, vector)
        return centred_dot_f64(self.width, &self.doubles[row, 0], centre, vector)

    cdef void add(self, Py_ssize_t entry, double amount, double* vector) noexcept nogil:
        cdef Py_ssize_t row = self.rows[entry]
        cdef const double* centre = &self.centre[0]
        if self.single:
            centred_axpy_f32(self.width, amount, &self.singles[row, 0], centre, vector)
        else:
            centred_axpy_f64(self.width, amount, &self.doubles[row, 0], centre, vector)

    cdef double distance(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        cdef Py_ssize_t column, row = self.rows[entry]
        cdef const double* target = &self.centre[0]
        if not self.single:
            if other >= 0:
                target = &self.doubles[self.rows[other], 0]
            return squared_distance_f64(self.width, &self.doubles[row, 0], target)
        if other >= 0:
            other = self.rows[other]
            for column in range(self.width):
                self.scratch[column] = self.singles[other, column]
            target = &self.scratch[0]
        return squared_distance_f32(self.width, &self.singles[row, 0], target)

    cdef void anticipate(self, Py_ssize_t entry) noexcept nogil:
        if self.single:
            fetch(&self.singles[self.rows[entry], 0], 4 * self.width)
        else:
            fetch(&self.doubles[self.rows[entry], 0], 8 * self.width)


cdef inline double sparse_dot(
    Py_ssize_t count, const cython.floating* values, const index* columns,
    const double* vector,
) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t k
    for k in range(0, count - 3, 4):
        a += values[k] * vector[columns[k]]
        b += values[k + 1] * vector[columns[k + 1]]
        c += values[k + 2] * vector[columns[k + 2]]
        d += values[k + 3] * vector[columns[k + 3]]
    for k in range(count - count % 4, count):
        a += values[k] * vector[columns[k]]
    return (a + b) + (c + d)


cdef inline void sparse_axpy(
    Py_ssize_t count, const cython.floating* values, const index* columns,
    double amount, double* vector,
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double first, second
    for k in range(0, count - 1, 2):  # a row's columns differ, so loads may go first
        first = vector[columns[k]] + amount * values[k]
        second = vector[columns[k + 1]] + amount * values[k + 1]
        vector[columns[k]], vector[columns[k + 1]] = first, second
    if count % 2:
        vector[columns[count - 1]] += amount * values[count - 1]


cdef class SparsePoints(Space):
    """The rows of a canonical CSR matrix."""

    cdef const float[::1] singles
    cdef const double[::1] doubles
    cdef const int32_t[::1] narrow
    cdef const int64_t[::1] wide
    cdef bint single, is_narrow
    cdef const Py_ssize_t[:, ::1] spans  # per entry, where its values start and stop
    cdef double[::1] norms               # squared; negative until first needed

    def __init__(self, points, rows):
        # A spare element gives the rows of an empty matrix an address.
        values = points.data if points.nnz else np.zeros(1, points.dtype)
        columns = points.indices if points.nnz else np.zeros(1, np.int32)
        self.single = values.dtype == np.float32
        self.is_narrow = columns.dtype == np.int32
        if self.single:
            self.singles = values
        else:
            self.doubles = values
        if self.is_narrow:
            self.narrow = columns
        else:
            self.wide = columns
        spans = np.empty((len(rows), 2), dtype=np.intp)
        spans[:, 0], spans[:, 1] = points.indptr[rows], points.indptr[rows + 1]
        self.spans = spans
        self.norms = np.full(len(rows), -1.0)
        self.model = np.zeros(points.shape[1])
        self.read_cost = self.add_cost = 20 + 1.2 * points.nnz / points.shape[0]

    cdef double read(self, Py_ssize_t entry, const double* vector) noexcept nogil:
        cdef Py_ssize_t start = self.spans[entry, 0]
        cdef Py_ssize_t count = self.spans[entry, 1] - start
        if count == 0:
            return 0
        if self.single and self.is_narrow:
            return sparse_dot(count, &self.singles[start], &self.narrow[start], vector)
        if self.single:
            return sparse_dot(count, &self.singles[start], &self.wide[start], vector)
        if self.is_narrow:
            return sparse_dot(count, &self.doubles[start], &self.narrow[start], vector)
        return sparse_dot(count, &self.doubles[start], &self.wide[start], vector)

    cdef void add(self, Py_ssize_t entry, double amount, double* vector) noexcept nogil:
        cdef Py_ssize_t at = self.spans[entry, 0]
        cdef Py_ssize_t count = self.spans[entry, 1] - at
        if count == 0:
            return
        if self.single and self.is_narrow:
            sparse_axpy(count, &self.singles[at], &self.narrow[at], amount, vector)
        elif self.single:
            sparse_axpy(count, &self.singles[at], &self.wide[at], amount, vector)
        elif self.is_narrow:
            sparse_axpy(count, &self.doubles[at], &self.narrow[at], amount, vector)
        else:
            sparse_axpy(count, &self.doubles[at], &self.wide[at], amount, vector)

    cdef double distance(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        if other < 0:
            return self.norm(entry)
        cdef Py_ssize_t k = self.spans[entry, 0], j = self.spans[other, 0]
        cdef Py_ssize_t stop = self.spans[entry, 1], other_stop = self.spans[other, 1]
        cdef int64_t column, other_column
        cdef double product = 0
        while k < stop and j < other_stop:
            column, other_column = self.column(k), self.column(j)
            if column == other_column:
                product += self.value(k) * self.value(j)
            k += column <= other_column
            j += other_column <= column
        return self.norm(entry) + self.norm(other) - 2 * product

    cdef void anticipate(self, Py_ssize_t entry) noexcept nogil:
        cdef Py_ssize_t start = self.spans[entry, 0]
        cdef Py_ssize_t count = self.spans[entry, 1] - start
        if count == 0:
            return
        prefetch(&self.norms[entry])
        if self.single:
            fetch(&self.singles[start], 4 * count)
        else:
            fetch(&self.doubles[start], 8 * count)
        if self.is_narrow:
            fetch(&self.narrow[start], 4 * count)
        else:
            fetch(&self.wide[start], 8 * count)

    @cython.final
    cdef inline double norm(self, Py_ssize_t entry) noexcept nogil:
        cdef Py_ssize_t start = self.spans[entry, 0]
        cdef Py_ssize_t count = self.spans[entry, 1] - start
        if self.norms[entry] < 0:
            if count == 0:
                self.norms[entry] = 0
            elif self.single:
                self.norms[entry] = squared_norm_f32(count, &self.singles[start])
            else:
                self.norms[entry] = squared_norm_f64(count, &self.doubles[start])
        return self.norms[entry]

    @cython.final
    cdef inline double value(self, Py_ssize_t k) noexcept nogil:
        return self.singles[k] if self.single else self.doubles[k]

    @cython.final
    cdef inline int64_t column(self, Py_ssize_t k) noexcept nogil:
        return self.narrow[k] if self.is_narrow else self.wide[k]
