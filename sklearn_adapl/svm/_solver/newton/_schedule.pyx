"""When Newton steps take over from pairwise steps, and the size of each one.

A step size is the share of its bound by which a shortfall of 1 moves a weight. The
constants are for shortfalls in the dual's ``unit``.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, log

from ._step cimport ENTRY_COST, JointNewtonStep

# What Newton steps usually need: iterations, and passes over the unshrunk entries.
cdef double USUAL_ITERATIONS = 20
cdef double USUAL_PASSES = 8
cdef double FREED_SHARE = 0.33  # of the unshrunk entries, by the first Newton step
# The rate of pairwise steps is measured over this growth of the work, as it is noisy.
cdef double OBSERVED_GROWTH = 1.4
# Shrinking improves it, so a forecast counts for at most this multiple of the work.
cdef double TRUSTED_AHEAD = 3

cdef double FIRST_STEP_SIZE = 2  # a hinge smoothed over half the margin
cdef double FIRST_CONDITION = 400  # of a system in which one set is free
cdef double LARGEST_STEP_SIZE = 1e9  # beyond it, rounding in scores moves the weights
# The step size grows by these factors after a step of at most so many iterations, and
# otherwise doubles: long strides save steps, but each then takes more iterations.
cdef double QUICK_GROWTH = 10, USUAL_GROWTH = 5
cdef int QUICK_STEP = 3, USUAL_STEP = 10
# The most that a step should move a weight, in bounds: if the last left it on its way
# to the bound, if the last took it there, and after a survey has found it misplaced.
cdef double MOVE_UNDER_WAY = 2
cdef double MOVE_ARRIVED = 8
cdef double MOVE_AFTER_SURVEY = 100
cdef double ARRIVED = 0.7  # of the bound, moved in one step
# More show that steps cannot grow, as on an indefinite kernel, and short ones crawl.
cdef int MOST_FAILURES = 3
cdef double SHORTENING = 10  # after a failure, which takes back the largest growth


@cython.final
cdef class Schedule:
    def __init__(self, JointNewtonStep newton):
        self.newton, self.space = newton, newton.space

    cdef void reset(self) noexcept nogil:
        self.not_before = self.marked_gap = self.n_failures = 0
        self.work_ahead = INFINITY

    cdef bint allows(self) noexcept nogil:
        return self.space.work >= self.not_before

    cdef bint prefers_newton(
        self, double gap, double target, Py_ssize_t n_unshrunk, Py_ssize_t n_free
    ) noexcept nogil:
        """Compare the price of Newton steps with the progress of pairwise steps."""
        cdef double rate, work = self.space.work
        if self.marked_gap == 0 or work >= OBSERVED_GROWTH * self.marked_work:
            if self.marked_gap > 0 and gap > 0:
                rate = log(self.marked_gap / gap) / (work - self.marked_work)
                self.work_ahead = INFINITY
                if rate > 0:
                    self.work_ahead = log(gap / max(target, DBL_EPSILON * gap)) / rate
            self.marked_work, self.marked_gap = work, gap
        cdef double ahead = min(max(self.work_ahead, work), TRUSTED_AHEAD * work)
        return self.allows() and ahead >= (
            USUAL_PASSES * n_unshrunk * (self.space.read_cost + ENTRY_COST)
            + USUAL_ITERATIONS
            * self.newton.iteration_cost(max(n_free, FREED_SHARE * n_unshrunk))
        )

    cdef void begin_newton(self) noexcept nogil:
        cdef double mean_bound = self.space.dual.total_bound / self.space.dual.n_sets
        cdef double stiffness = max(self.space.spread * mean_bound, DBL_MIN)
        self.step_size = min(
            FIRST_STEP_SIZE / self.space.dual.unit, FIRST_CONDITION / stiffness
        )

    cdef void after_survey(self, double largest_gap) noexcept nogil:
        self.marked_gap = 0
        if largest_gap * self.step_size > MOVE_AFTER_SURVEY:
            self.step_size = MOVE_AFTER_SURVEY / largest_gap

    cdef void after_step(self) noexcept nogil:
        """Grow the step size, the more the fewer iterations the last step took."""
        cdef double gap = self.newton.proximal_gap
        cdef int n_iterations = self.newton.n_iterations
        cdef double largest = LARGEST_STEP_SIZE / self.space.dual.unit
        cdef double growth = 2, most = MOVE_UNDER_WAY
        if n_iterations <= USUAL_STEP:
            growth = QUICK_GROWTH if n_iterations <= QUICK_STEP else USUAL_GROWTH
        # Weights that are still on their way to a bound must not all arrive at once.
        if self.step_size * gap > ARRIVED:
            most = MOVE_ARRIVED
        if not self.newton.at_optimum():
            self.step_size = min(self.step_size * growth, most / gap, largest)

    cdef bint retries(self) noexcept nogil:
        """After a failed step, shorten it, or leave pairwise steps as much work."""
        self.n_failures += 1
        if self.newton.n_iterations and self.n_failures <= MOST_FAILURES:
            self.step_size = max(self.step_size / SHORTENING, DBL_MIN)
            return True
        self.not_before, self.n_failures = 2 * self.space.work, 0
        return False
