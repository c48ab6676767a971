cimport cython

from ....engine._buffer cimport Buffer
from ..spaces._space cimport Space

cdef enum:
    # Its Cholesky factor takes a quarter of a second and 72 MB.
    LARGEST_SYSTEM = 3000

cdef enum:
    UNSOLVED, APPROXIMATE, EXACT

cdef struct FreeSet:
    Py_ssize_t index    # in the dual
    Py_ssize_t start    # of its used entries in the face's list
    Py_ssize_t count
    double bound
    bint full           # without slack, weight can only move between its entries


@cython.final
cdef class Face:
    cdef Buffer memory
    cdef FreeSet* sets
    cdef Py_ssize_t* entries
    cdef double* signs  # of their weights
    cdef Py_ssize_t n_sets, size

    cdef int make_room(self, Py_ssize_t most_entries) except -1 nogil
    cdef int assign(self, Face other) except -1 nogil


cdef struct Move:
    double step_size    # in: of the proximal step
    double* residual    # in: w(alpha) - w
    double imbalance    # in
    bint moves_intercept  # in
    bint settled        # in: the last move changed no set's face
    double* vector      # out: the change of w
    double intercept    # out: that of b
    double descent      # out: minus the slope at the start


cdef class System:
    cdef Space space
    cdef Buffer memory

    cdef void reset(self) noexcept nogil
    cdef double cost(self, double n_free) noexcept nogil
    cdef int solve(self, Face face, Move* move) except -1 nogil
