cimport cython

from ._step cimport JointNewtonStep
from ..spaces._space cimport Space


@cython.final
cdef class Schedule:
    # Set by __init__.
    cdef JointNewtonStep newton
    cdef Space space

    # Set by prefers_newton.
    cdef double marked_work, marked_gap  # where the rate of pairwise steps was taken
    cdef double work_ahead      # that they should still need, at that rate

    # Set by begin_newton, and adjusted after each survey, step and failure.
    cdef double step_size       # of the next Newton step

    # Set by retries.
    cdef double not_before      # the work before which Newton steps stay off
    cdef int n_failures         # since Newton steps last took over

    cdef void reset(self) noexcept nogil
    cdef bint allows(self) noexcept nogil
    cdef bint prefers_newton(
        self, double gap, double target, Py_ssize_t n_unshrunk, Py_ssize_t n_free
    ) noexcept nogil
    cdef void begin_newton(self) noexcept nogil
    cdef void after_survey(self, double largest_gap) noexcept nogil
    cdef void after_step(self) noexcept nogil
    cdef bint retries(self) noexcept nogil
