cimport cython

from ....engine._buffer cimport Buffer
from ._subproblem cimport Subproblem


@cython.final
cdef class Anderson:
    cdef Subproblem subproblem
    cdef Py_ssize_t n_seen
    cdef Buffer history, products

    cdef int begin_sweep(self) except -1 nogil
    cdef double extrapolate(self) except? -1 nogil
