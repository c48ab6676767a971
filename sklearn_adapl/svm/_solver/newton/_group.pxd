cimport cython

from ....engine._buffer cimport Buffer
from ....engine._step_rules cimport Segment
from .._dual cimport Dual
from ._systems cimport Face

cdef struct GroupEntry:
    Py_ssize_t entry
    double sign         # of its vertex at the anchor; the rest is relative to that
    double point        # anchor + step size * bound * shortfall, before the projection
    double weight       # after it; negative on the point's other vertex
    double velocity     # of the point, along the current move

cdef struct GroupSet:
    Py_ssize_t index    # of its set in the dual
    GroupEntry* members
    Py_ssize_t count
    double turn         # below this point the other vertex is used; -inf without one
    double bound
    double slack

# A set of one member, laid out for the line search.
cdef struct Single:
    double point, velocity, weight, turn, bound
    double rate         # velocity over bound


@cython.final
cdef class Group(Segment):
    # Set by __init__.
    cdef Dual dual
    cdef Buffer memory          # holds the arrays

    # Set by gather; advance moves the weights.
    cdef GroupSet* blocks       # the unshrunk sets
    cdef Py_ssize_t n_blocks, n_members
    cdef double step_size       # of the proximal step
    cdef double* trial          # scratch for one set's projected weights

    # Set by search, for slope.
    cdef Py_ssize_t* crossing   # the blocks that the whole move takes to another face
    cdef Py_ssize_t n_crossing
    cdef Single* singles        # those of them with one member, which are not listed
    cdef Py_ssize_t n_singles
    cdef double first_slope     # of the objective along the move
    cdef double curvature       # of all but the crossing blocks

    cdef int gather(self, double step_size) except -1 nogil
    cdef Py_ssize_t list_members(self) noexcept nogil
    cdef bint find_face(self, Face face) noexcept nogil
    cdef double search(
        self, const double* scores, double intercept, double norm, double descent
    ) except -1 nogil
    cdef Py_ssize_t advance(self, double length, double* imbalance) noexcept nogil
    cdef Py_ssize_t list_along(self, Face face, double* imbalance) noexcept nogil
    cdef double distance_moved(self, double* largest) noexcept nogil
