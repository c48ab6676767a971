# A contiguous copy of the working set's dense columns, for sweeps to stream through.

# The least copy worth reserving; pages that are never written cost nothing.
cdef Py_ssize_t LEAST_STORE_ENTRIES = 1 << 22


@cython.final
cdef class Store(DenseDesign):
    """Column j is that of slot j, shifted. A ``rough`` one works in float32."""

    cdef DenseDesign source
    cdef Py_ssize_t n_stored

    def __init__(self, DenseDesign source, n_slots, rough):
        capacity = max(4 * n_slots, LEAST_STORE_ENTRIES // source.n_rows, 1)
        shape = source.n_rows, min(capacity, source.n_columns)
        DenseDesign.__init__(
            self,
            np.empty(shape, np.float32 if rough else np.float64, order="F"),
            np.asarray(source.sample_weight),
            source.centred,
        )
        self.source = source
        self.host = source.host

    cdef int extend(
        self, const Py_ssize_t* slot_columns, Py_ssize_t n_slots
    ) except -1 nogil:
        if n_slots > self.n_stored:
            self.source.copy_shifted(
                slot_columns + self.n_stored, n_slots - self.n_stored, self,
                self.n_stored,
            )
            self.n_stored = n_slots
        return 0

    cdef int correlate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* vectors,
        Py_ssize_t n_vectors, double* out,
    ) except -1 nogil:
        cdef Py_ssize_t k
        if not self.single or count < 3:
            return DenseDesign.correlate(self, columns, count, vectors, n_vectors, out)
        for k in range(n_vectors):
            rough_dots(
                self.n_rows, <float*>self.data, self.stride, columns, count,
                vectors + k * self.n_rows, out + k * count,
            )
            if count * self.n_rows > CHUNK_ENTRIES:
                self.poll()
        return 0

    cdef int accumulate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* scales,
        Py_ssize_t n_vectors, const double* weights, double* vectors,
    ) except -1 nogil:
        cdef Py_ssize_t k
        if not self.single or count < 3:
            return DenseDesign.accumulate(
                self, columns, count, scales, n_vectors, weights, vectors
            )
        for k in range(n_vectors):
            rough_combine(
                self.n_rows, <float*>self.data, self.stride, columns, count,
                scales + k * count, weights, vectors + k * self.n_rows,
            )
            if count * self.n_rows > CHUNK_ENTRIES:
                self.poll()
        return 0
