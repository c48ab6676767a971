cimport cython

from ....engine._buffer cimport Buffer
from .._penalty cimport Penalty
from ._subproblem cimport Subproblem


@cython.final
cdef class Newton:
    cdef Subproblem subproblem
    cdef Penalty penalty
    cdef int size
    cdef double spent
    # Per packed position.
    cdef Py_ssize_t* index
    cdef double* x
    cdef double* direction
    cdef double* step
    # Per coordinate of the face.
    cdef Py_ssize_t* positions
    cdef Py_ssize_t* slots
    cdef Py_ssize_t* outputs
    cdef double* c
    cdef double* diagonal
    cdef double* vector
    cdef double* image
    cdef double* matrix
    cdef Buffer vectors, matrix_room

    cdef double plan(self) except -1 nogil
    cdef double descend(self) except? -1 nogil
    cdef bint factor(self, double damping) except -1 nogil
    cdef double find_direction(self) noexcept nogil
    cdef double first_kink(self) noexcept nogil
    cdef double change(self, double length) noexcept nogil
    cdef void drop(self, Py_ssize_t coordinate) noexcept nogil
