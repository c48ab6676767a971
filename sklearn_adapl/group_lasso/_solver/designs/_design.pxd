from ....engine._buffer cimport Buffer


cdef class Design:
    cdef readonly Py_ssize_t n_rows, n_columns
    cdef readonly bint centred
    cdef bint is_sparse
    cdef const double[::1] sample_weight
    cdef Py_ssize_t heaviest_row
    cdef Buffer scratch

    cdef int correlate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* vectors,
        Py_ssize_t n_vectors, double* out,
    ) except -1 nogil
    cdef int accumulate(
        self, const Py_ssize_t* columns, Py_ssize_t count, const double* scales,
        Py_ssize_t n_vectors, const double* weights, double* vectors,
    ) except -1 nogil
    cdef bint fit_and_correlate(
        self, const double* coef, const double* y, double* fitted, double* out
    ) except -1 nogil
    cdef int shifted_gram(
        self, const Py_ssize_t* columns, Py_ssize_t first, Py_ssize_t count,
        const double* weights, bint in_single, double* out, Py_ssize_t stride,
        double* moments,
    ) except -1 nogil
    cdef double shift(self, Py_ssize_t column) noexcept nogil
    cdef bint is_void(self, Py_ssize_t column) noexcept nogil
    cdef Py_ssize_t n_entries(self, Py_ssize_t column) noexcept nogil
    cdef Py_ssize_t list_rows(
        self, const Py_ssize_t* columns, Py_ssize_t count, Buffer out
    ) except -1 nogil
    cdef int extend(self, const Py_ssize_t* columns, Py_ssize_t count) except -1 nogil
    cdef int gram(
        self, const Py_ssize_t* columns, Py_ssize_t first, Py_ssize_t count,
        const double* weights, bint in_single, double* out, Py_ssize_t stride,
        double* moments,
    ) except -1 nogil
