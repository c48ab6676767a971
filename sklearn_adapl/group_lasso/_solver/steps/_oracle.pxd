cimport cython

from ....engine._buffer cimport Buffer
from .._penalty cimport Penalty


cdef enum Form:
    UNKNOWN
    DIAGONAL
    TRIDIAGONAL
    FULL


@cython.final
cdef class Oracle:
    cdef Penalty penalty
    cdef Buffer scratch
    # Set by `make_room` and `prepare`, until `forget`.
    cdef Buffer hessians                  # every group's H, end to end
    cdef Py_ssize_t n_stored              # numbers in that
    cdef Py_ssize_t[::1] offsets, orders  # of each group's H
    cdef unsigned char[::1] forms         # a `Form` per group

    cdef void forget(self) noexcept nogil
    cdef double* make_room(
        self, Py_ssize_t group, Py_ssize_t size, bint diagonal
    ) except NULL nogil
    cdef int prepare(
        self, Py_ssize_t group, Py_ssize_t size, bint diagonal
    ) except -1 nogil
    cdef double minimise(
        self, Py_ssize_t group, Py_ssize_t n, const double* c, const double* v,
        double* step,
    ) except? -1 nogil
