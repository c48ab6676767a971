cimport cython

from ....engine._buffer cimport Buffer
from .._penalty cimport Penalty
from ._subproblem cimport Subproblem


@cython.final
cdef class GroupNewton:
    # Set by `__init__`.
    cdef Subproblem subproblem
    cdef Penalty penalty
    cdef Buffer vectors, matrix_room  # hold what the pointers point to

    # Set by `plan`. The face has `size` coordinates, each at a packed position.
    cdef int size
    cdef Py_ssize_t* index      # per position, its coordinate or -1; see also `drop`
    cdef Py_ssize_t* positions  # per coordinate, like the next two
    cdef Py_ssize_t* slots
    cdef Py_ssize_t* outputs

    # Set by `descend`.
    cdef double* x         # the point, packed
    cdef double* c         # minus the model's gradient there, per coordinate
    cdef double* matrix    # the Hessian and, from `factor`, its factor
    cdef double* diagonal  # the Hessian's, whose place the factor takes
    cdef double spent      # the cost of the search so far

    # Set by `find_direction` and `change`.
    cdef double* direction  # packed
    cdef double* step       # packed: a length of that, cut at the kinks
    cdef double* vector     # whichever was set last, per coordinate
    cdef double* image      # the Hessian times that

    cdef double plan(self) except -1 nogil
    cdef double descend(self) except? -1 nogil
    cdef bint factor(self, double damping, bint bends) except -1 nogil
    cdef double find_direction(self) noexcept nogil
    cdef double first_kink(self) noexcept nogil
    cdef double change(self, double length) noexcept nogil
    cdef void drop(self, Py_ssize_t coordinate) noexcept nogil
