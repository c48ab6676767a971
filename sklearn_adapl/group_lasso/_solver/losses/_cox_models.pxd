from ._models cimport QuadraticModel

cdef enum:
    LANES = 4  # columns that are filtered side by side, to hide the recursion's latency


cdef class Squares:
    cdef object values
    cdef QuadraticModel model
    cdef Py_ssize_t height
    cdef void* data


cdef class SquaresModel(QuadraticModel):
    cdef object kind
    cdef Squares added, subtracted
    cdef Py_ssize_t capacity

    cdef int grow(self, Py_ssize_t n_slots) except -1
    cdef void fill(
        self, const double* vectors, Py_ssize_t count, Py_ssize_t slot
    ) noexcept nogil
