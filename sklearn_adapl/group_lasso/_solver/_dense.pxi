# Dense X, read in place by rows or by columns, in its own precision.

ctypedef fused packed_t:
    float
    double

cdef enum:
    PANEL_ROWS = 256
    # Entries that stay in cache while several vectors use them.
    CHUNK_ENTRIES = 32768


cdef class DenseDesign(Design):
    cdef object array
    cdef void* data
    cdef bint single     # float32
    cdef bint by_rows    # rows are contiguous, not columns
    cdef Py_ssize_t stride
    cdef Buffer panel, rough_gram

    def __init__(self, X, sample_weight, centred):
        Design.__init__(self, X.shape, sample_weight, centred)
        size = X.itemsize
        if size not in X.strides or X.strides[0] % size or X.strides[1] % size:
            X = np.array(X, order="F")
        self.array = X
        self.data = <void*><size_t>X.__array_interface__["data"][0]
        self.single = size == 4
        self.by_rows = X.strides[0] != size
        self.stride = X.strides[0 if self.by_rows else 1] // size
        self.panel = Buffer()
        self.rough_gram = Buffer()

    cdef double entry(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t at = (
            row * self.stride + column if self.by_rows else column * self.stride + row
        )
        return (<float*>self.data)[at] if self.single else (<double*>self.data)[at]

    cdef double shift(self, Py_ssize_t column) noexcept nogil:
        return self.entry(self.heaviest_row, column) if self.centred else 0

    cdef bint is_void(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t row
        cdef double level = self.shift(column)
        for row in range(self.n_rows):
            if self.entry(row, column) != level and self.sample_weight[row] > 0:
                return False
        return True

    cdef int correlate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* vectors,
        Py_ssize_t n_vectors, double* out,
    ) except -1 nogil:
        if self.single:
            return correlate(
                self, <float*>self.data, columns, count, vectors, n_vectors, out
            )
        return correlate(
            self, <double*>self.data, columns, count, vectors, n_vectors, out
        )

    cdef int accumulate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* scales,
        Py_ssize_t n_vectors, const double* weights, double* vectors,
    ) except -1 nogil:
        if self.single:
            return accumulate(
                self, <float*>self.data, columns, count, scales, n_vectors, weights,
                vectors,
            )
        return accumulate(
            self, <double*>self.data, columns, count, scales, n_vectors, weights,
            vectors,
        )

    cdef int shifted_gram(
        self, const Py_ssize_t* columns, Py_ssize_t first, Py_ssize_t count,
        const double* weights, bint rough, double* out, Py_ssize_t stride,
        double* moments,
    ) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef float* sums
        if not rough:
            return stream_gram(
                self, columns, first, count, weights, out + first * stride, stride,
                moments,
            )
        sums = <float*>self.rough_gram.reserve((count - first) * count // 2 + 1)
        stream_gram(self, columns, first, count, weights, sums, count, moments)
        for i in range(first, count):
            for j in range(i + 1):
                out[i * stride + j] = sums[(i - first) * count + j]
        return 0

    cdef int copy_shifted(
        self, const Py_ssize_t* columns, Py_ssize_t count, DenseDesign store,
        Py_ssize_t first,
    ) except -1 nogil:
        """Copy shifted columns into a column-major design, from column ``first`` on."""
        cdef Py_ssize_t j, at = first * store.stride
        cdef double* shifts = self.scratch.reserve(count)
        for j in range(count):
            shifts[j] = self.shift(columns[j])
        if self.single and store.single:
            return copy_columns(
                self, <float*>self.data, columns, count, shifts, <float*>store.data + at
            )
        if self.single:
            return copy_columns(
                self, <float*>self.data, columns, count, shifts,
                <double*>store.data + at,
            )
        if store.single:
            return copy_columns(
                self, <double*>self.data, columns, count, shifts,
                <float*>store.data + at,
            )
        return copy_columns(
            self, <double*>self.data, columns, count, shifts, <double*>store.data + at
        )


cdef inline Py_ssize_t lines_per_chunk(Py_ssize_t length) noexcept nogil:
    return 4 * (1 + CHUNK_ENTRIES // (4 * length + 1))


cdef int correlate(
    DenseDesign X, const floating* data, const Py_ssize_t* columns, Py_ssize_t count,
    const double* vectors, Py_ssize_t n_vectors, double* out,
) except -1 nogil:
    cdef Py_ssize_t n = X.n_rows, stride = X.stride, start = 0, size, i, j, k
    cdef const floating* row
    cdef double scale
    if not X.by_rows:
        while start < count:
            size = min(lines_per_chunk(n), count - start)
            for k in range(n_vectors):
                dots(
                    n, data if columns else data + start * stride, stride,
                    columns + start if columns else NULL, size, vectors + k * n,
                    out + k * count + start,
                )
            start += size
            if start < count:
                X.poll()
        return 0
    clear(n_vectors * count, out)
    while start < n:
        size = min(lines_per_chunk(count), n - start)
        for k in range(n_vectors):
            if columns == NULL:
                combine(
                    count, data + start * stride, stride, NULL, size,
                    vectors + k * n + start, NULL, out + k * count,
                )
                continue
            for i in range(start, start + size):
                row, scale = data + i * stride, vectors[k * n + i]
                for j in range(count):
                    out[k * count + j] += scale * row[columns[j]]
        start += size
        X.poll()
    return 0


cdef int accumulate(
    DenseDesign X, const floating* data, const Py_ssize_t* columns, Py_ssize_t count,
    const double* scales, Py_ssize_t n_vectors, const double* weights, double* vectors,
) except -1 nogil:
    cdef Py_ssize_t n = X.n_rows, start = 0, size, i, k
    cdef double total
    if not X.by_rows:
        while start < count:
            size = min(lines_per_chunk(n), count - start)
            for k in range(n_vectors):
                combine(
                    n, data, X.stride, columns + start, size,
                    scales + k * count + start, weights, vectors + k * n,
                )
            start += size
            if start < count:
                X.poll()
        return 0
    for i in range(n):
        for k in range(n_vectors):
            total = picked_dot(data + i * X.stride, columns, count, scales + k * count)
            vectors[k * n + i] += total * weights[i] if weights else total
        if i % PANEL_ROWS == 0:
            X.poll()
    return 0


cdef inline double picked_dot(
    const floating* row, const Py_ssize_t* columns, Py_ssize_t count, const double* x
) noexcept nogil:
    cdef Py_ssize_t j, whole = count - count % 4
    cdef double a = 0, b = 0, c = 0, d = 0
    for j in range(0, whole, 4):
        a += row[columns[j]] * x[j]
        b += row[columns[j + 1]] * x[j + 1]
        c += row[columns[j + 2]] * x[j + 2]
        d += row[columns[j + 3]] * x[j + 3]
    for j in range(whole, count):
        a += row[columns[j]] * x[j]
    return (a + b) + (c + d)


cdef int copy_columns(
    DenseDesign X, const floating* data, const Py_ssize_t* columns, Py_ssize_t count,
    const double* shifts, packed_t* out,
) except -1 nogil:
    cdef Py_ssize_t n = X.n_rows, stride = X.stride, start, i, j
    cdef const floating* column
    cdef double shift
    if not X.by_rows:
        for j in range(count):
            column, shift = data + columns[j] * stride, shifts[j]
            for i in range(n):
                out[j * n + i] = <packed_t>(column[i] - shift)
            X.poll()
        return 0
    for start in range(0, n, 16):
        for j in range(count):
            column, shift = data + columns[j], shifts[j]
            for i in range(start, min(start + 16, n)):
                out[j * n + i] = <packed_t>(column[i * stride] - shift)
        X.poll()
    return 0


cdef int stream_gram(
    DenseDesign X, const Py_ssize_t* columns, Py_ssize_t first, Py_ssize_t count,
    const double* weights, packed_t* out, Py_ssize_t stride, double* moments,
) except -1 nogil:
    """Sum the new rows of the Gram matrix over panels, so that X is never copied."""
    cdef Py_ssize_t start = 0, height, i, j, n_new = count - first
    cdef double* shifts = X.scratch.reserve(2 * count + PANEL_ROWS)
    cdef double* sums = shifts + count
    cdef double* roots = sums + count
    cdef packed_t* panel = <packed_t*>X.panel.reserve(PANEL_ROWS * count)
    for j in range(count):
        shifts[j] = X.shift(columns[j])
    for j in range(n_new):
        memset(out + j * stride, 0, (first + j + 1) * sizeof(packed_t))
    clear(n_new, moments + first)
    while start < X.n_rows:
        height = min(<Py_ssize_t>PANEL_ROWS, X.n_rows - start)
        for i in range(height):
            roots[i] = sqrt(weights[start + i])
        if X.single:
            pack(X, <float*>X.data, columns, count, start, height, shifts, roots, panel)
        else:
            pack(
                X, <double*>X.data, columns, count, start, height, shifts, roots, panel
            )
        if X.by_rows:
            combine(
                n_new, panel + first, count, NULL, height, roots, NULL, moments + first
            )
        else:
            dots(height, panel + first * height, height, NULL, n_new, roots, sums)
            for j in range(n_new):
                moments[first + j] += sums[j]
        add_panel(panel, X.by_rows, height, first, n_new, out, stride)
        start += height
        X.poll()
    return 0


cdef void pack(
    DenseDesign X, const floating* data, const Py_ssize_t* columns, Py_ssize_t count,
    Py_ssize_t start, Py_ssize_t height, const double* shifts, const double* roots,
    packed_t* panel,
) noexcept nogil:
    """Fill a panel, laid out like X, with shifted and weighted entries."""
    cdef Py_ssize_t i, j
    cdef const floating* line
    cdef double common
    if X.by_rows:
        for i in range(height):
            line, common = data + (start + i) * X.stride, roots[i]
            for j in range(count):
                panel[i * count + j] = <packed_t>(
                    (line[columns[j]] - shifts[j]) * common
                )
    else:
        for j in range(count):
            line, common = data + columns[j] * X.stride + start, shifts[j]
            for i in range(height):
                panel[j * height + i] = <packed_t>((line[i] - common) * roots[i])


cdef void add_panel(
    packed_t* panel, bint by_rows, int height, int n_old, int n_new, packed_t* out,
    int stride,
) noexcept nogil:
    cdef packed_t one = 1
    cdef packed_t* new = panel + (n_old if by_rows else <Py_ssize_t>n_old * height)
    cdef int lead = n_old + n_new if by_rows else height
    cdef char left = c"N" if by_rows else c"T"
    cdef char right = c"T" if by_rows else c"N"
    if packed_t is float:
        ssyrk("U", &left, &n_new, &height, &one, new, &lead, &one, out + n_old, &stride)
        if n_old:
            sgemm(
                &left, &right, &n_old, &n_new, &height, &one, panel, &lead, new, &lead,
                &one, out, &stride,
            )
    else:
        dsyrk("U", &left, &n_new, &height, &one, new, &lead, &one, out + n_old, &stride)
        if n_old:
            dgemm(
                &left, &right, &n_old, &n_new, &height, &one, panel, &lead, new, &lead,
                &one, out, &stride,
            )
