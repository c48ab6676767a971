"""Dense X, read in place by rows or by columns, in its own precision."""

cimport cython
from cython cimport floating
from libc.math cimport sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk, sgemm, ssyrk

from ....engine._buffer cimport Buffer, clear
from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy
from . cimport _lines as lines
from ._design cimport Design

import numpy as np

cdef extern from "panels.h" nogil:
    void adapl_pack(
        Py_ssize_t, const void*, bint, Py_ssize_t, Py_ssize_t, const Py_ssize_t*,
        Py_ssize_t, const double*, const double*, void*, bint, Py_ssize_t,
    ) noexcept
    bint adapl_add_gram(
        Py_ssize_t, const void*, bint, Py_ssize_t, Py_ssize_t, void*, Py_ssize_t
    ) noexcept

cdef enum:
    PANEL_ROWS = 512       # enough for BLAS level 3 to reach its speed
    FEW_COLUMNS = 512      # whose panel stays in cache, and needs no BLAS
    CHUNK_ENTRIES = 32768  # stay in cache while several vectors use them

# From this share of the columns on, reading whole rows beats picking entries.
cdef double DENSE_SHARE = 0.15
# Rows this short do not fill vector registers, so a small X is copied by columns.
cdef Py_ssize_t SHORT_ROW = 64
# So many entries are small: little memory to reserve, and quick to copy.
cdef Py_ssize_t SMALL_ENTRIES = 1 << 22
# On tall X, a product with some columns reads most of every row. A copy soon pays.
cdef int PRODUCTS_WORTH_A_COPY = 12
# Keeps a Gram matrix summed in single precision from being indefinite.
cdef double SINGLE_DAMPING = 4e-6


cdef class DenseDesign(Design):
    """A *line* is a row if rows are contiguous, and else a column."""

    cdef object array
    cdef char* data
    cdef bint single     # float32
    cdef bint by_rows
    cdef Py_ssize_t stride  # between lines, in entries
    cdef Py_ssize_t chunk   # lines to take at a time
    cdef lines.Dots* dots
    cdef lines.Combine* combine
    cdef Buffer panel, single_gram, means
    cdef bint knows_means
    cdef int n_products_by_rows

    def __init__(self, X, sample_weight, centred):
        Design.__init__(self, X.shape, sample_weight, centred)
        size = X.itemsize
        if size not in X.strides or X.strides[0] % size or X.strides[1] % size or (
            X.strides[0] != size and X.shape[1] <= SHORT_ROW and X.size <= SMALL_ENTRIES
        ):
            X = np.array(X, order="F")
        self.single = size == 4
        read_from(self, X)
        self.dots, self.combine = lines.dots, lines.combine
        if self.single:
            self.dots, self.combine = lines.float_dots, lines.float_combine
        self.panel, self.single_gram, self.means = Buffer(), Buffer(), Buffer()

    cdef double shift(self, Py_ssize_t column) noexcept nogil:
        return entry(self, self.heaviest_row, column) if self.centred else 0

    cdef bint is_void(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t row
        cdef double shift = self.shift(column)
        for row in range(self.n_rows):
            if entry(self, row, column) != shift and self.sample_weight[row] > 0:
                return False
        return True

    cdef int correlate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* vectors,
        Py_ssize_t n_vectors, double* out,
    ) except -1 nogil:
        cdef Py_ssize_t n = self.n_rows, start = 0, size, k
        cdef double* panel
        cdef double* sums
        if not self.by_rows:
            while start < count:
                size = next_chunk(start, count, self.chunk)
                for k in range(n_vectors):
                    self.dots(
                        n, line(self, 0 if columns else start), self.stride,
                        columns + start if columns else NULL, size, vectors + k * n,
                        out + k * count + start,
                    )
                start += size
            return 0
        clear(n_vectors * count, out)
        while start < n:
            size = next_chunk(start, n, 4 * lines_per_chunk(count))
            if columns:
                panel = pick(self, columns, count, start, size)
                sums = self.scratch.reserve(count)
                for k in range(n_vectors):
                    lines.dots(
                        size, panel, size, NULL, count, vectors + k * n + start, sums
                    )
                    axpy(count, 1.0, sums, out + k * count)
            else:
                for k in range(n_vectors):
                    self.combine(
                        count, line(self, start), self.stride, NULL, size,
                        vectors + k * n + start, NULL, out + k * count,
                    )
            start += size
        return 0

    cdef int accumulate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* scales,
        Py_ssize_t n_vectors, const double* weights, double* vectors,
    ) except -1 nogil:
        cdef Py_ssize_t n = self.n_rows, p = self.n_columns, start = 0, size, j, k
        cdef double* spread
        cdef double* sums
        cdef double* panel
        if self.by_rows and count and n > p and n * p <= SMALL_ENTRIES:
            self.n_products_by_rows += 1
            if self.n_products_by_rows > PRODUCTS_WORTH_A_COPY:
                copy_by_columns(self)
        if not self.by_rows:
            while start < count:
                size = next_chunk(start, count, self.chunk)
                for k in range(n_vectors):
                    self.combine(
                        n, self.data, self.stride, columns + start, size,
                        scales + k * count + start, weights, vectors + k * n,
                    )
                start += size
        elif weights == NULL and DENSE_SHARE * p <= count:
            spread = self.scratch.zeros(n_vectors * p + self.chunk)
            sums = spread + n_vectors * p
            for k in range(n_vectors):
                for j in range(count):
                    spread[k * p + columns[j]] += scales[k * count + j]
            while start < n:
                size = next_chunk(start, n, self.chunk)
                for k in range(n_vectors):
                    self.dots(
                        p, line(self, start), self.stride, NULL, size, spread + k * p,
                        sums,
                    )
                    axpy(size, 1.0, sums, vectors + k * n + start)
                start += size
        elif count:
            while start < n:
                size = next_chunk(start, n, 4 * lines_per_chunk(count))
                panel = pick(self, columns, count, start, size)
                for k in range(n_vectors):
                    lines.combine(
                        size, panel, size, NULL, count, scales + k * count,
                        weights + start if weights else NULL, vectors + k * n + start,
                    )
                start += size
        return 0

    cdef bint fit_and_correlate(
        self, const double* coef, const double* y, double* fitted, double* out
    ) except -1 nogil:
        cdef Py_ssize_t i, start = 0, size, n = self.n_rows, p = self.n_columns
        cdef Py_ssize_t stride = self.stride
        cdef lines.Relay* relay = lines.relay
        cdef double* means = NULL
        cdef double[8] scales
        cdef double shift = 0, total = 0
        if not self.by_rows or n < 8:
            return False
        if self.single:
            relay = lines.float_relay
        if self.centred:  # a guess at the intercept, which the means correct afterwards
            self.dots(p, line(self, self.heaviest_row), stride, NULL, 1, coef, &shift)
            shift = y[self.heaviest_row] - shift
            means = NULL if self.knows_means else self.means.zeros(p)
        clear(p, out)
        self.dots(p, self.data, stride, NULL, 4, coef, fitted)
        while start < n:
            size = min(4, n - start)
            for i in range(size):
                scales[4 + i] = self.sample_weight[start + i]
                scales[i] = scales[4 + i] * (y[start + i] - fitted[start + i] - shift)
                total += scales[i]
            i, start = start, start + size
            if start + 4 <= n:
                relay(
                    p, line(self, start), stride, coef, fitted + start, scales, out,
                    means,
                )
            else:
                self.combine(p, line(self, i), stride, NULL, size, scales, NULL, out)
                if means:
                    self.combine(
                        p, line(self, i), stride, NULL, size, &scales[4], NULL, means
                    )
                self.dots(
                    p, line(self, start), stride, NULL, n - start, coef, fitted + start
                )
            if start % self.chunk == 0:
                poll()
        if self.centred:
            self.knows_means = True
            axpy(p, -total, self.means.data, out)
        return True

    cdef int shifted_gram(
        self, const Py_ssize_t* columns, Py_ssize_t first, Py_ssize_t count,
        const double* weights, bint in_single, double* out, Py_ssize_t stride,
        double* moments,
    ) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef float* sums
        if not in_single:
            return stream_gram(
                self, columns, first, count, weights, out + first * stride, stride,
                moments,
            )
        sums = <float*>self.single_gram.reserve((count - first) * count // 2 + 1)
        stream_gram(self, columns, first, count, weights, sums, count, moments)
        for i in range(first, count):
            for j in range(i + 1):
                out[i * stride + j] = sums[(i - first) * count + j]
            out[i * stride + i] *= 1 + SINGLE_DAMPING
        return 0

    def column_copy(self, n_columns, in_single):
        return ColumnCopy(self, n_columns, in_single)


@cython.final
cdef class ColumnCopy(DenseDesign):
    """Some columns, shifted and contiguous, for sweeps to stream through."""

    cdef DenseDesign source
    cdef Py_ssize_t n_stored

    def __init__(self, DenseDesign source, n_slots, in_single):
        # Pages that are never written cost nothing, so there is ample room to grow.
        capacity = max(4 * n_slots, SMALL_ENTRIES // source.n_rows, 1)
        shape = source.n_rows, min(capacity, source.n_columns)
        DenseDesign.__init__(
            self,
            np.empty(shape, np.float32 if in_single else np.float64, order="F"),
            np.asarray(source.sample_weight),
            source.centred,
        )
        self.source = source
        if in_single:
            self.dots, self.combine = lines.single_dots, lines.single_combine
            self.chunk *= 5  # they take five lines at once

    cdef int extend(
        self, const Py_ssize_t* slot_columns, Py_ssize_t n_slots
    ) except -1 nogil:
        cdef Py_ssize_t start = 0, size, count = n_slots - self.n_stored
        cdef const Py_ssize_t* columns = slot_columns + self.n_stored
        cdef const double* shifts = shifts_of(self.source, columns, count)
        while count and start < self.n_rows:
            size = next_chunk(start, self.n_rows, PANEL_ROWS + SMALL_ENTRIES // count)
            pack(
                self.source, columns, count, start, size, shifts, NULL,
                address(self, start, self.n_stored), self.single, self.stride,
            )
            start += size
        self.n_stored = n_slots
        return 0


cdef int read_from(DenseDesign X, object array) except -1:
    X.array = array
    X.data = <char*><size_t>array.__array_interface__["data"][0]
    X.by_rows = array.strides[0] != array.itemsize
    X.stride = array.strides[0 if X.by_rows else 1] // array.itemsize
    X.chunk = lines_per_chunk(X.n_columns if X.by_rows else X.n_rows)
    return 0


cdef int copy_by_columns(DenseDesign X) except -1 with gil:
    return read_from(X, np.array(X.array, order="F"))


cdef inline char* address(
    DenseDesign X, Py_ssize_t row, Py_ssize_t column
) noexcept nogil:
    cdef Py_ssize_t at = (
        row * X.stride + column if X.by_rows else column * X.stride + row
    )
    return X.data + at * (4 if X.single else 8)


cdef inline char* line(DenseDesign X, Py_ssize_t index) noexcept nogil:
    return X.data + index * X.stride * (4 if X.single else 8)


cdef inline double entry(
    DenseDesign X, Py_ssize_t row, Py_ssize_t column
) noexcept nogil:
    cdef char* at = address(X, row, column)
    return (<float*>at)[0] if X.single else (<double*>at)[0]


cdef inline Py_ssize_t lines_per_chunk(Py_ssize_t length) noexcept nogil:
    return 4 * (1 + CHUNK_ENTRIES // (4 * length + 1))


cdef inline Py_ssize_t next_chunk(
    Py_ssize_t start, Py_ssize_t stop, Py_ssize_t most
) except -1 nogil:
    """Return the size of the chunk at ``start``, and let Ctrl-C in between chunks."""
    if start:
        poll()
    return min(most, stop - start)


cdef const double* shifts_of(
    DenseDesign X, const Py_ssize_t* columns, Py_ssize_t count
) except NULL nogil:
    cdef Py_ssize_t j
    cdef double* shifts = X.scratch.reserve(count)
    for j in range(count):
        shifts[j] = X.shift(columns[j])
    return shifts


cdef inline void pack(
    DenseDesign X, const Py_ssize_t* columns, Py_ssize_t count, Py_ssize_t start,
    Py_ssize_t height, const double* shifts, const double* roots, void* out,
    bint to_single, Py_ssize_t stride,
) noexcept nogil:
    """Copy some rows of the columns, less their shifts and times the rows' roots."""
    adapl_pack(
        height, address(X, start, 0), X.single, X.stride if X.by_rows else 1,
        1 if X.by_rows else X.stride, columns, count, shifts, roots, out, to_single,
        stride,
    )


cdef double* pick(
    DenseDesign X, const Py_ssize_t* columns, Py_ssize_t count, Py_ssize_t start,
    Py_ssize_t height,
) except NULL nogil:
    """Return some rows of the columns as a panel, which lasts until the next."""
    cdef double* panel = X.panel.reserve(height * count)
    pack(X, columns, count, start, height, NULL, NULL, panel, False, height)
    return panel


cdef int stream_gram(
    DenseDesign X, const Py_ssize_t* columns, Py_ssize_t first, Py_ssize_t count,
    const double* weights, floating* out, Py_ssize_t stride, double* moments,
) except -1 nogil:
    """Sum the new rows of the Gram matrix over panels, so that X is never copied."""
    cdef Py_ssize_t start = 0, height, i, n_new = count - first
    cdef const double* shifts = shifts_of(X, columns, count)
    cdef double[PANEL_ROWS] roots
    cdef floating* panel = <floating*>X.panel.reserve((PANEL_ROWS + 1) * count)
    cdef double* sums = <double*>(panel + PANEL_ROWS * count)
    cdef lines.Dots* dots = lines.dots
    if floating is float:
        dots = lines.float_dots
    for i in range(n_new):
        memset(out + i * stride, 0, (first + i + 1) * sizeof(floating))
    clear(n_new, moments + first)
    while start < X.n_rows:
        height = next_chunk(start, X.n_rows, PANEL_ROWS)
        for i in range(height):
            roots[i] = sqrt(weights[start + i])
        pack(
            X, columns, count, start, height, shifts, roots, panel, floating is float,
            height,
        )
        dots(height, panel + first * height, height, NULL, n_new, roots, sums)
        axpy(n_new, 1.0, sums, moments + first)
        if count > FEW_COLUMNS or not adapl_add_gram(
            height, panel, floating is float, first, count, out, stride
        ):
            add_panel(panel, <int>height, <int>first, <int>n_new, out, <int>stride)
        start += height
    return 0


cdef void add_panel(
    floating* panel, int height, int n_old, int n_new, floating* out, int stride
) noexcept nogil:
    cdef floating one = 1
    cdef floating* new = panel + <Py_ssize_t>n_old * height
    if floating is float:
        syrk, gemm = ssyrk, sgemm
    else:
        syrk, gemm = dsyrk, dgemm
    syrk("U", "T", &n_new, &height, &one, new, &height, &one, out + n_old, &stride)
    if n_old:
        gemm(
            "T", "N", &n_old, &n_new, &height, &one, panel, &height, new, &height, &one,
            out, &stride,
        )
