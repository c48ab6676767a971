"""Rectangles of kernel values: from dense or sparse points, a matrix or a function."""

cimport cython
from libc.float cimport DBL_EPSILON

from ....engine._buffer cimport Buffer
from ....engine._vector cimport prefetch

import numpy as np
from scipy import sparse

from ._kernels import checked_values

cdef extern from "loops.h" nogil:
    double squared_norm_f32(Py_ssize_t, const float*)
    double squared_norm_f64(Py_ssize_t, const double*)

cdef extern from "lanes.h":
    const LaneLoops* lane_loops(int most_lanes)

cdef enum:
    # Packed points beyond this size leave the level-2 cache, so rows come in batches.
    CACHED_BYTES = 1 << 20
    FEW_FEATURES = 32  # with no more, arithmetic is the limit even then
    TILE_ROWS = 4  # which ``dense_tile`` computes in one pass over the points
    USUAL_ROWS = 16  # four such tiles make that pass a small part of the time
    # Calling a function for the diagonal wastes this many values for each one used.
    DIAGONAL_BLOCK = 32

# Rough nanoseconds: for the kernel's formula, for a dense feature and a stored sparse
# one, for a value from a function, and for the call itself.
cdef double MAP_COST = 0.5, DENSE_COST = 0.025, SPARSE_COST = 0.15
cdef double CALLED_COST = 10, CALL_COST = 1e5

cdef dict FORMULAS = {"linear": LINEAR, "rbf": RBF, "poly": POLY, "sigmoid": SIGMOID}
cdef const LaneLoops* chosen_loops = lane_loops(MOST_LANES)


def limit_lanes(int most_lanes):
    """Use vectors of at most so many doubles, for tests; return the number in use."""
    global chosen_loops
    chosen_loops = lane_loops(most_lanes)
    return chosen_loops.lanes


def make_gram(kernel, points):
    if callable(kernel.name):
        return CalledGram(kernel.name, points)
    if kernel.name == "precomputed":
        return StoredGram(points)
    return (SparseGram if sparse.issparse(points) else DenseGram)(kernel, points)


cdef class Gram:
    """The kernel between the rows of ``points``, and those chosen as *columns*."""

    def __cinit__(self):
        self.loops = chosen_loops
        self.most_rows = USUAL_ROWS

    cdef int set_columns(
        self, const Py_ssize_t* rows, Py_ssize_t count
    ) except -1 nogil:
        """Choose the columns. The list must stay as it is while they are in use."""
        self.columns = rows
        return 0

    cdef int fill(
        self, const Py_ssize_t* rows, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t last, double** out,
    ) except -1 nogil:
        """Set ``out[r][c]`` for each of the rows and the columns first..last."""
        return 0

    cdef double diagonal(self, Py_ssize_t row) noexcept nogil:
        return 0

    cdef Py_ssize_t fewest_rows(self, Py_ssize_t n_columns) noexcept nogil:
        """Return how many rows cost little more than one."""
        return 1


cdef class FormulaGram(Gram):
    """A built-in kernel."""

    def __init__(self, kernel):
        self.formula = FORMULAS[kernel.name]
        self.gamma, self.coef0 = kernel.gamma, kernel.coef0
        self.degree = min(kernel.degree, (<object>1 << 62) + kernel.degree % 2)
        self.value_cost = MAP_COST

    cdef void apply(self, Py_ssize_t count, double* values) noexcept nogil:
        """Turn inner products, or squared distances for RBF, into kernel values."""
        if self.formula == RBF:
            self.loops.gaussian(count, self.gamma, values)
        elif self.formula == POLY:
            self.loops.polynomial(count, self.gamma, self.coef0, self.degree, values)
        elif self.formula == SIGMOID:
            self.loops.sigmoid(count, self.gamma, self.coef0, values)

    cdef double diagonal(self, Py_ssize_t row) noexcept nogil:
        if self.formula == RBF:
            return 1
        cdef double value = self.squared_norm(row)
        self.apply(1, &value)
        return value

    cdef double squared_norm(self, Py_ssize_t row) noexcept nogil:
        return 0


cdef class Matrix:
    """A C-contiguous array of either precision."""

    cdef const float[:, ::1] singles
    cdef const double[:, ::1] doubles
    cdef bint single

    def __init__(self, array):
        self.single = array.dtype == np.float32
        if self.single:
            self.singles = array
        else:
            self.doubles = array

    @cython.final
    cdef inline double at(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        return self.singles[row, column] if self.single else self.doubles[row, column]


cdef void pack(
    const cython.floating* points, Py_ssize_t width, const Py_ssize_t* rows,
    Py_ssize_t count, double* packed,
) noexcept nogil:
    """Fill whole panels, four points at a time; the last point pads them."""
    cdef const cython.floating* sources[4]
    cdef Py_ssize_t j, k, c = 0
    cdef double* place
    while c < count or c % PANEL:
        for k in range(4):
            sources[k] = points + rows[min(c + k, count - 1)] * width
            prefetch(points + rows[min(c + k + 8, count - 1)] * width)
        place = packed + (c - c % PANEL) * width + c % PANEL
        for j in range(width):
            for k in range(4):
                place[j * PANEL + k] = sources[k][j]
        c += 4


@cython.final
cdef class DenseGram(FormulaGram):
    """Columns are packed in panels, feature by feature, for ``dense_tile``."""

    cdef Matrix points
    cdef Py_ssize_t width
    cdef Buffer packed
    cdef double[:, ::1] left

    def __init__(self, kernel, points):
        super().__init__(kernel)
        self.points, self.width = Matrix(points), points.shape[1]
        self.packed = Buffer()
        self.left = np.empty((self.most_rows, self.width))
        self.value_cost += DENSE_COST * self.width
        self.bytes_per_column = 8 * self.width

    cdef int set_columns(
        self, const Py_ssize_t* rows, Py_ssize_t count
    ) except -1 nogil:
        cdef Py_ssize_t width = self.width
        cdef double* packed = self.packed.reserve((count + PANEL) * width)
        if self.points.single:
            pack(&self.points.singles[0, 0], width, rows, count, packed)
        else:
            pack(&self.points.doubles[0, 0], width, rows, count, packed)
        return 0

    cdef int fill(
        self, const Py_ssize_t* rows, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t last, double** out,
    ) except -1 nogil:
        cdef Py_ssize_t r, j
        for r in range(count):
            for j in range(self.width):
                self.left[r, j] = self.points.at(rows[r], j)
        self.loops.dense_tile(
            self.formula == RBF, self.width, &self.left[0, 0], count,
            self.packed.data, first, last, out,
        )
        for r in range(count):
            self.apply(last - first, out[r] + first)
        return 0

    cdef double squared_norm(self, Py_ssize_t row) noexcept nogil:
        if self.points.single:
            return squared_norm_f32(self.width, &self.points.singles[row, 0])
        return squared_norm_f64(self.width, &self.points.doubles[row, 0])

    cdef Py_ssize_t fewest_rows(self, Py_ssize_t n_columns) noexcept nogil:
        cdef bint cached = n_columns * self.bytes_per_column <= CACHED_BYTES
        return 1 if cached or self.width <= FEW_FEATURES else TILE_ROWS


@cython.final
cdef class SparseGram(FormulaGram):
    """A few rows at a time are spread out side by side, and each column meets them."""

    cdef const double[::1] stored
    cdef const Py_ssize_t[::1] features, starts
    cdef double[::1] norms
    cdef double[:, ::1] spread

    def __init__(self, kernel, points):
        cdef Py_ssize_t row, k
        super().__init__(kernel)
        # A spare element gives the rows of an empty matrix an address.
        self.stored = np.concatenate([points.data, [0]], dtype=np.float64)
        self.features = np.concatenate([points.indices, [0]], dtype=np.intp)
        self.starts = points.indptr.astype(np.intp)
        self.norms = np.zeros(points.shape[0])
        for row in range(self.norms.shape[0]):
            for k in range(self.starts[row], self.starts[row + 1]):
                self.norms[row] += self.stored[k] * self.stored[k]
        self.spread = np.zeros((points.shape[1], MOST_LANES))
        self.value_cost += 4 * MAP_COST + SPARSE_COST * points.nnz / points.shape[0]

    cdef int fill(
        self, const Py_ssize_t* rows, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t last, double** out,
    ) except -1 nogil:
        cdef Py_ssize_t r, c, start, column, n_rows = min(count, MOST_LANES)
        cdef double products[MOST_LANES]
        cdef double size, distance
        self.scatter(rows, n_rows, 1)
        for c in range(first, last):
            column = self.columns[c]
            start = self.starts[column]
            self.loops.sparse_products(
                self.starts[column + 1] - start, &self.stored[start],
                &self.features[start], &self.spread[0, 0], products,
            )
            for r in range(n_rows):
                out[r][c] = products[r]
                if self.formula == RBF:
                    size = self.norms[rows[r]] + self.norms[column]
                    distance = size - 2 * products[r]
                    # A distance below its own rounding error is that of equal points.
                    out[r][c] = 0 if distance < 8 * DBL_EPSILON * size else distance
        self.scatter(rows, n_rows, 0)
        for r in range(n_rows):
            self.apply(last - first, out[r] + first)
        if count > n_rows:
            self.fill(rows + n_rows, count - n_rows, first, last, out + n_rows)
        return 0

    cdef void scatter(
        self, const Py_ssize_t* rows, Py_ssize_t count, double factor
    ) noexcept nogil:
        cdef Py_ssize_t r, k
        for r in range(count):
            for k in range(self.starts[rows[r]], self.starts[rows[r] + 1]):
                self.spread[self.features[k], r] = factor * self.stored[k]

    cdef double squared_norm(self, Py_ssize_t row) noexcept nogil:
        return self.norms[row]

    cdef Py_ssize_t fewest_rows(self, Py_ssize_t n_columns) noexcept nogil:
        return MOST_LANES


@cython.final
cdef class StoredGram(Gram):
    """A precomputed matrix, read in place."""

    cdef Matrix matrix

    def __init__(self, matrix):
        self.matrix = Matrix(matrix)
        self.value_cost = 1

    cdef int fill(
        self, const Py_ssize_t* rows, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t last, double** out,
    ) except -1 nogil:
        cdef Py_ssize_t r, c
        for r in range(count):
            for c in range(first, last):
                out[r][c] = self.matrix.at(rows[r], self.columns[c])
        return 0

    cdef double diagonal(self, Py_ssize_t row) noexcept nogil:
        return self.matrix.at(row, row)


@cython.final
cdef class CalledGram(Gram):
    """A function of two tables of points.

    It may have a ``cost``, in nanoseconds a value, and a method ``diagonal(points)``.
    """

    cdef object function, points, column_points, column_range
    cdef const double[::1] own_values

    def __init__(self, function, points):
        self.function, self.points = function, points
        self.value_cost = getattr(function, "cost", CALLED_COST)
        self.most_rows = MOST_ROWS
        self.bytes_per_column = 8 * points.size // points.shape[0]
        if hasattr(function, "diagonal"):
            self.own_values = function.diagonal(points)
            return
        blocks = (
            points[first : first + DIAGONAL_BLOCK]
            for first in range(0, points.shape[0], DIAGONAL_BLOCK)
        )
        self.own_values = np.concatenate(
            [self.call(block, block).diagonal().copy() for block in blocks]
        )

    cdef call(self, left, right):
        shape = (left.shape[0], right.shape[0])
        values = checked_values(self.function(left, right), shape)
        return np.ascontiguousarray(values, dtype=np.float64)

    cdef int set_columns(
        self, const Py_ssize_t* rows, Py_ssize_t count
    ) except -1 nogil:
        self.columns = rows
        with gil:
            self.column_range = None
        return 0

    cdef int fill(
        self, const Py_ssize_t* rows, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t last, double** out,
    ) except -1 nogil:
        with gil:
            return self.fill_by_call(rows, count, first, last, out)

    cdef int fill_by_call(
        self, const Py_ssize_t* rows, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t last, double** out,
    ) except -1:
        cdef Py_ssize_t r, c
        cdef const double[:, ::1] values
        if self.column_range != (first, last):
            self.column_points = self.take(self.columns + first, last - first)
            self.column_range = (first, last)
        values = self.call(self.take(rows, count), self.column_points)
        for r in range(count):
            for c in range(first, last):
                out[r][c] = values[r, c - first]
        return 0

    cdef take(self, const Py_ssize_t* rows, Py_ssize_t count):
        return self.points[np.asarray(<Py_ssize_t[:count]><Py_ssize_t*>rows)]

    cdef double diagonal(self, Py_ssize_t row) noexcept nogil:
        return self.own_values[row]

    cdef Py_ssize_t fewest_rows(self, Py_ssize_t n_columns) noexcept nogil:
        cdef double per_call = CALL_COST / (n_columns * self.value_cost)
        return <Py_ssize_t>min(TILE_ROWS + per_call, MOST_ROWS)
