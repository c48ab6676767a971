cimport cython

from ....engine._buffer cimport Buffer
from ..designs._design cimport Design
from ..losses._loss cimport Loss
from ._subproblem cimport Subproblem


@cython.final
cdef class Linearisation:
    # Set by `__init__`.
    cdef Subproblem subproblem
    cdef Loss loss
    cdef Buffer scratch

    # Set by `GroupBlocks`, as it sees how the rounds go.
    cdef bint in_single  # models may work in single precision
    cdef bint is_stale   # the curvature has served badly; `commit` sets it too
    cdef bint overshot   # a line search has cut a step; set by `commit`
    cdef double credit   # slots swept; `wants_gram` takes off what matrices cost

    # Set by `begin`, through `wants_gram` and `stock`.
    cdef bint uses_gram
    cdef double price    # of a Gram matrix, in sweeps
    cdef Design store    # a copy of the slots' columns
    cdef bint store_in_single

    cdef int begin(self) except -1 nogil
    cdef int stock(self, Py_ssize_t n_slots) except -1 nogil
    cdef bint wants_gram(self) noexcept nogil
    cdef int update_curvature(self) except -1 nogil
    cdef int commit(self) except -1 nogil
    cdef int renew(self) except -1 nogil
