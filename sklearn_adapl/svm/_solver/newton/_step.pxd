cimport cython

from ....engine._buffer cimport Buffer
from .._dual cimport Dual
from ._group cimport Group
from ..spaces._space cimport Space
from ._systems cimport Face, Move, System

cdef enum:
    ENTRY_COST = 15  # nanoseconds for an entry in an iteration, besides its read


@cython.final
cdef class JointNewtonStep:
    # Set by __init__.
    cdef Space space
    cdef Dual dual
    cdef Group group            # the unshrunk sets, with their trial weights
    cdef Face face              # the free ones among them
    cdef System by_features, by_gram, iterative  # those that cannot apply cost infinity
    cdef Buffer memory          # holds the vectors, which reserve lays out

    # Set by choose_system.
    cdef System system          # one of the three

    # Set by step and iterate.
    cdef Move move              # one Newton iteration's input and direction
    cdef double* moved          # the change of w in this step so far
    cdef int n_iterations
    cdef double proximal_gap    # the largest block gap that the proximal term left
    cdef double system_work     # by predict and propose: spent on linear systems

    # Set by commit and start_from, and cleared by absorb_lag.
    cdef double* lag            # w(alpha) - w
    cdef bint lagging           # whether that counts

    cdef void reset(self) noexcept nogil
    cdef double iteration_cost(self, double n_free) noexcept nogil
    cdef bint at_optimum(self) noexcept nogil
    cdef int start_from(self, const double* guess) except -1 nogil
    cdef void absorb_lag(self) noexcept nogil
    cdef int step(self, double step_size, bint exact, bint careful) except -1 nogil

    cdef int reserve(self) except -1 nogil
    cdef int choose_system(self, bint careful) except -1 nogil
    cdef int iterate(self, bint exact, bint careful, double* intercept) except -1 nogil
    cdef int predict(self) except -1 nogil
    cdef int propose(self) except -1 nogil
    cdef bint lowers_dual(self, double intercept) noexcept nogil
    cdef void commit(self, int ending, double intercept) noexcept nogil
