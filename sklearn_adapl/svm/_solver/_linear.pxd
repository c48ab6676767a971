cimport cython

from .spaces._points cimport Points
from ._problem cimport SetProblem


@cython.final
cdef class LinearProblem(SetProblem):
    # Set by __init__.
    cdef Points points          # the space, under its own type

    # Set by prepare.
    cdef double penalty         # on the squared imbalance; 0 without an intercept

    # Reset by after_survey, and set by after_pairwise_sweep.
    cdef double gain            # lengthens the multiplier's update
    cdef double last_imbalance  # after the sweep before

    # Set by keep_guess, from the model of a sample.
    cdef double[::1] guess      # its w
    cdef double guessed_intercept
    cdef double guessed_fill    # the mean share of its bound that a used set holds

    cdef double intercept_at_zero(self) noexcept nogil
    cdef bint profits_from_sample(self, double n_sets, double n_entries) noexcept nogil
    cdef void keep_guess(self) noexcept nogil
    cdef int start_from_guess(self) except -1 nogil
