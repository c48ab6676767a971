from ....engine._buffer cimport Buffer
from ._space cimport Space


cdef class Points(Space):
    cdef Buffer by_entry
    cdef double[:, ::1] vectors
    cdef double* spare          # a vector for any method's own use
    cdef double* origin         # what has been subtracted from every point
    cdef double* norms          # squared, by entry; negative until first needed
    cdef double* along_centre   # each image times the centre; NULL if that is 0

    cdef void add(self, Py_ssize_t entry, double amount, double* vector) noexcept nogil
    cdef void add_squares(
        self, Py_ssize_t entry, double amount, double* vector
    ) noexcept nogil
    cdef double distance(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil
    cdef double norm(self, Py_ssize_t entry) noexcept nogil
    cdef void anticipate(self, Py_ssize_t entry) noexcept nogil
    cdef void sample_mean(self, double* mean) noexcept nogil
    cdef void measure_norms(self) noexcept nogil
