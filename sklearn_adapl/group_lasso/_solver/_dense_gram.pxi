# Gram matrices of dense columns, by BLAS level 3.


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
    plan_prefetch(X, columns, count)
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
        if start < X.n_rows:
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
            prefetch_row(X, data, start + i + ROWS_AHEAD)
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
