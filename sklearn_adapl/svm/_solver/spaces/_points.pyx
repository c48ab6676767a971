"""The feature space of the linear kernel: dense and sparse points, read in place."""

cimport cython
from libc.stdint cimport int32_t, int64_t
from scipy.linalg.cython_blas cimport dsyrk

from ....engine._buffer cimport CACHE_LINE, Buffer, clear, copy
from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy, dot, prefetch
from .._dual cimport SLACK, Dual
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
    MOST_LINES = 16  # the processor follows a longer row by itself
    LOOKAHEAD = 4  # points; enough to hide a fetch from memory
    ENTRIES_PER_POLL = 256  # a poll costs as much as a few short points
    SAMPLE = 64  # points; their mean is within an eighth of a deviation of the centre
    SLAB_VALUES = 1 << 20  # bounds a copy of points, and the wait for Ctrl-C

ctypedef fused index:
    int32_t
    int64_t


cdef inline void fetch(const void* start, Py_ssize_t n_bytes) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(min((n_bytes - 1) // CACHE_LINE + 2, MOST_LINES)):
        prefetch(<const char*>start + line * CACHE_LINE)


cdef class Points(Space):
    """Vectors are plain weight vectors, and scores are computed on demand."""

    def __init__(self, Dual dual, Py_ssize_t width):
        self.dual, self.width = dual, width
        self.by_entry = Buffer()
        self.norms = self.by_entry.reserve(2 * dual.capacity)
        self.vectors = np.zeros((3, width + 1))
        self.model, self.spare = &self.vectors[0, 0], &self.vectors[1, 0]
        self.origin = &self.vectors[2, 0]

    cdef void add(self, Py_ssize_t entry, double amount, double* vector) noexcept nogil:
        """Add a multiple of an image to a vector."""

    cdef void add_squares(
        self, Py_ssize_t entry, double amount, double* vector
    ) noexcept nogil:
        """Add a multiple of the squares of an image's features to a vector."""

    cdef double distance(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        """Return the squared distance of two images; that of the slack is 0."""
        return 0

    cdef double norm(self, Py_ssize_t entry) noexcept nogil:
        if self.norms[entry] < 0:
            self.norms[entry] = self.distance(entry, SLACK)
        return self.norms[entry]

    cdef void anticipate(self, Py_ssize_t entry) noexcept nogil:
        """Start fetching an image from memory."""

    cdef void sample_mean(self, double* mean) noexcept nogil:
        cdef Py_ssize_t k, n = self.dual.n_entries, count = min(n, SAMPLE)
        clear(self.width, mean)
        for k in range(count):
            self.add(k * n // count, 1.0 / count, mean)

    cdef void measure_norms(self) noexcept nogil:
        """Forget the last problem's norms, and set ``spread`` from a few."""
        cdef Py_ssize_t k, n = self.dual.n_entries, count = min(n, SAMPLE)
        cdef double total = 0
        for k in range(n):
            self.norms[k] = -1
        for k in range(count):
            total += self.norm(k * n // count) / count
        self.spread = 0 if total < self.centre_norm else total - self.centre_norm

    cdef double inner(self, const double* first, const double* second) noexcept nogil:
        return dot(self.width, first, second)

    cdef int evaluate(
        self, const Py_ssize_t* entries, Py_ssize_t count, const double* vector,
        double* out,
    ) except -1 nogil:
        """Read several entries; NULL stands for all, in order."""
        cdef Py_ssize_t k
        for k in range(count):
            if k % ENTRIES_PER_POLL == ENTRIES_PER_POLL - 1:
                poll()
            if k + LOOKAHEAD < count:
                self.anticipate(entries[k + LOOKAHEAD] if entries else k + LOOKAHEAD)
            out[k] = self.read(entries[k] if entries else k, vector)
        self.work += count * self.read_cost
        return 0

    cdef int accumulate(
        self, const Py_ssize_t* entries, const double* amounts, Py_ssize_t count,
        double* vector,
    ) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(count):
            if k % ENTRIES_PER_POLL == ENTRIES_PER_POLL - 1:
                poll()
            if k + LOOKAHEAD < count:
                self.anticipate(entries[k + LOOKAHEAD])
            self.add(entries[k], amounts[k], vector)
        self.work += count * self.add_cost
        return 0

    cdef double score_all(self, bint afresh, double* rounding_error) except? -1 nogil:
        # The running w is the better primal point, as Newton steps have corrected its
        # rounding. Its distance from the expansion enters the gap only when squared.
        cdef double* drift = self.spare
        cdef Py_ssize_t count = self.dual.list_support()
        clear(self.width, drift)
        self.accumulate(self.dual.listed, self.dual.amounts, count, drift)
        if afresh:
            copy(self.width, drift, self.model)
        axpy(self.width, -1.0, self.model, drift)
        rounding_error[0] = 0.5 * self.inner(drift, drift)
        cdef double norm = self.inner(self.model, self.model)
        if count or norm:
            self.evaluate(NULL, self.dual.n_entries, self.model, self.dual.scores)
        else:
            clear(self.dual.n_entries, self.dual.scores)
        return norm


@cython.final
cdef class DensePoints(Points):
    """The rows of a C-contiguous array, less their centre if there is an intercept."""

    cdef const float[:, ::1] singles
    cdef const double[:, ::1] doubles
    cdef bint single
    cdef Buffer slab

    def __init__(self, Dual dual, points):
        super().__init__(dual, points.shape[1])
        self.single, self.slab = points.dtype == np.float32, Buffer()
        if self.single:
            self.singles = points
        else:
            self.doubles = points
        # Rough nanoseconds for a call and for each column; the last is BLAS's.
        self.read_cost = 5 + 0.5 * self.width
        self.add_cost = 5 + 0.3 * self.width
        self.product_cost = 0.03 * self.width

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t column
        clear(self.width, self.model)
        if self.dual.fit_intercept:
            # Measured from a point, a constant column's mean is exact.
            for column in range(self.width):
                self.origin[column] = self.value(0, column)
            self.sample_mean(self.spare)
            axpy(self.width, 1.0, self.spare, self.origin)
        self.measure_norms()
        return 0

    cdef inline double value(self, Py_ssize_t entry, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t row = self.dual.rows[entry]
        return self.singles[row, column] if self.single else self.doubles[row, column]

    cdef double read(self, Py_ssize_t entry, const double* vector) noexcept nogil:
        cdef Py_ssize_t row = self.dual.rows[entry], width = self.width
        if self.single:
            return centred_dot_f32(width, &self.singles[row, 0], self.origin, vector)
        return centred_dot_f64(width, &self.doubles[row, 0], self.origin, vector)

    cdef void add(self, Py_ssize_t entry, double amount, double* vector) noexcept nogil:
        cdef Py_ssize_t row = self.dual.rows[entry], width = self.width
        if self.single:
            centred_axpy_f32(width, amount, &self.singles[row, 0], self.origin, vector)
        else:
            centred_axpy_f64(width, amount, &self.doubles[row, 0], self.origin, vector)

    cdef void add_squares(
        self, Py_ssize_t entry, double amount, double* vector
    ) noexcept nogil:
        cdef Py_ssize_t column
        cdef double value
        for column in range(self.width):
            value = self.value(entry, column) - self.origin[column]
            vector[column] += amount * value * value

    cdef double distance(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        cdef Py_ssize_t column, row = self.dual.rows[entry]
        cdef const double* target = self.origin
        if not self.single:
            if other != SLACK:
                target = &self.doubles[self.dual.rows[other], 0]
            return squared_distance_f64(self.width, &self.doubles[row, 0], target)
        if other != SLACK:
            for column in range(self.width):
                self.spare[column] = self.value(other, column)
            target = self.spare
        return squared_distance_f32(self.width, &self.singles[row, 0], target)

    cdef void anticipate(self, Py_ssize_t entry) noexcept nogil:
        if self.single:
            fetch(&self.singles[self.dual.rows[entry], 0], 4 * self.width)
        else:
            fetch(&self.doubles[self.dual.rows[entry], 0], 8 * self.width)

    cdef int gram(
        self, const Py_ssize_t* entries, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef Py_ssize_t k, j, first = 0
        cdef Py_ssize_t most = min(SLAB_VALUES // count + 1, self.width)
        cdef double* slab = self.slab.reserve(count * most)
        cdef int side = count, depth
        cdef double one = 1, kept = 0
        while first < self.width:
            poll()
            depth = min(most, self.width - first)
            for k in range(count):
                for j in range(depth):
                    slab[k * depth + j] = (
                        self.value(entries[k], first + j) - self.origin[first + j]
                    )
            dsyrk("L", "T", &side, &depth, &one, slab, &depth, &kept, out, &side)
            first, kept = first + depth, 1
        for k in range(count):
            for j in range(k):
                out[k * count + j] = out[j * count + k]
        return 0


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


@cython.final
cdef class SparsePoints(Points):
    """The rows of a canonical CSR matrix. They are centred only implicitly."""

    cdef const float[::1] singles
    cdef const double[::1] doubles
    cdef const int32_t[::1] narrow
    cdef const int64_t[::1] wide
    cdef bint single, is_narrow
    cdef const Py_ssize_t[::1] starts
    cdef Py_ssize_t[:, ::1] spans  # per entry, where its values start and stop

    def __init__(self, Dual dual, points):
        super().__init__(dual, points.shape[1])
        values, columns = points.data, points.indices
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
        self.starts = points.indptr.astype(np.intp, copy=False)
        self.spans = np.empty((dual.capacity, 2), dtype=np.intp)
        if dual.fit_intercept:
            self.along_centre = self.norms + dual.capacity
        # Rough nanoseconds, as for dense points. A Gram matrix finds its rows cached.
        self.read_cost = self.add_cost = 20 + 1.2 * points.nnz / points.shape[0]
        self.product_cost = 0.25 * self.read_cost

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t entry
        clear(self.width, self.model)
        for entry in range(self.dual.n_entries):
            self.spans[entry, 0] = self.starts[self.dual.rows[entry]]
            self.spans[entry, 1] = self.starts[self.dual.rows[entry] + 1]
        if self.dual.fit_intercept:
            self.sample_mean(self.spare)
            self.centre_norm = self.inner(self.spare, self.spare)
            self.evaluate(NULL, self.dual.n_entries, self.spare, self.along_centre)
        self.measure_norms()
        return 0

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

    cdef void add_squares(
        self, Py_ssize_t entry, double amount, double* vector
    ) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.spans[entry, 0], self.spans[entry, 1]):
            vector[self.column(k)] += amount * self.value(k) * self.value(k)

    cdef int gram(
        self, const Py_ssize_t* entries, Py_ssize_t count, double* out
    ) except -1 nogil:
        cdef Py_ssize_t k, j
        clear(self.width, self.spare)
        for k in range(count):
            poll()
            self.add(entries[k], 1, self.spare)
            for j in range(k + 1):
                out[k * count + j] = self.read(entries[j], self.spare)
                out[j * count + k] = out[k * count + j]
            self.add(entries[k], -1, self.spare)
        return 0

    cdef double distance(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        cdef Py_ssize_t k = self.spans[entry, 0], stop = self.spans[entry, 1]
        if other == SLACK:
            if k == stop:
                return 0
            if self.single:
                return squared_norm_f32(stop - k, &self.singles[k])
            return squared_norm_f64(stop - k, &self.doubles[k])
        cdef Py_ssize_t j = self.spans[other, 0], other_stop = self.spans[other, 1]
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
        if self.single:
            fetch(&self.singles[start], 4 * count)
        else:
            fetch(&self.doubles[start], 8 * count)
        if self.is_narrow:
            fetch(&self.narrow[start], 4 * count)
        else:
            fetch(&self.wide[start], 8 * count)

    cdef inline double value(self, Py_ssize_t k) noexcept nogil:
        return self.singles[k] if self.single else self.doubles[k]

    cdef inline int64_t column(self, Py_ssize_t k) noexcept nogil:
        return self.narrow[k] if self.is_narrow else self.wide[k]
