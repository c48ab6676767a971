from libc.math cimport INFINITY, fabs

from ...engine._problem cimport BlockProblem
from ._dual cimport SLACK, Dual, Pair, Set, shortfall
from .newton._step cimport JointNewtonStep
from .newton._schedule cimport Schedule
from .spaces._space cimport Space


cdef class SetProblem(BlockProblem):
    # Set by __init__, here or in a subclass.
    cdef Dual dual
    cdef Space space
    cdef JointNewtonStep newton
    cdef Schedule schedule
    cdef bint shrinking
    cdef double shrink_factor   # shrink_distance over the largest block gap
    cdef bint pairwise_only     # by Batch: a warm-up, ended where Newton steps begin

    # Set by prepare; the kernel's pairwise sweeps also adjust nu.
    cdef double tol             # of the relative duality gap
    cdef double nu              # the next threshold over the largest block gap
    cdef bint shuffles          # whether the order of a sweep matters

    # How the next survey finds the model. It clears both.
    cdef bint afresh            # by prepare: w must be rebuilt from the weights
    cdef bint guessed           # by start_from_guess: w is a guess, the weights are 0

    # Set by survey.
    cdef double norm_squared    # |w|^2
    cdef double allowance       # the part of the gap that stands for rounded scores

    # Set by after_survey.
    cdef double rounding        # a block gap this small is rounding
    cdef double due_share       # of the target, at which the sweeps aim
    cdef double surveyed_at     # the work done until then

    # Set by after_survey, and kept up by the steps and joint_step.
    cdef double shrink_distance  # in shortfall, below a set's worst used vertex
    cdef double due_gap         # the unshrunk_gap at which a survey is due
    cdef double dual_value      # that of the last survey, and the steps' gains since
    cdef bint scores_current    # no weight has moved since the survey
    cdef bint wants_survey      # the answer of survey_due

    # Set by begin_newton and start_from_guess; newton_step clears it if it gives up.
    cdef bint by_newton         # whether Newton steps have taken over

    # Set by begin_sweep, and summed by block_gap over the sweep.
    cdef double unshrunk_gap    # the unshrunk sets' part of the duality gap
    cdef double unused_gap      # the part of that which is due to slacks
    cdef Py_ssize_t n_unshrunk  # entries
    cdef Py_ssize_t n_free      # used entries of sets that are not at a vertex
    cdef double least_gap       # not summed: the least that block_gap reports

    # Set by block_gap, for the step that follows.
    cdef Pair pair              # the oracle's answer

    cdef int prepare(self, double tol, bint warm) except -1 nogil
    cdef int read_scores(self, const Set* one) except -1 nogil
    cdef int pairwise_step(self, Set* one) except -1 nogil
    cdef int after_pairwise_sweep(self) except -1 nogil
    cdef void widen_margin(self, double amount) noexcept nogil
    cdef double survey_cost(self) noexcept nogil
    cdef int begin_newton(self) except -1 nogil
    cdef int newton_step(self) except -1 nogil
    cdef void shrink(self, Set* one, double low) noexcept nogil
    cdef double move_weight(
        self, Set* one, double sign, double curvature, double relaxation
    ) noexcept nogil


cdef inline Pair best_pair(Dual dual, const Set* one) noexcept nogil:
    """The oracle: between which vertices weight should move, by the dual's scores."""
    cdef Py_ssize_t k, entry
    cdef double value, widening = dual.margin - dual.true_margin
    cdef Pair pair = Pair(SLACK, SLACK, 0, 0 if one.slack > 0 else INFINITY, 0, 0)
    for k in range(one.start, one.start + one.n_unshrunk):
        entry = dual.order[k]
        value = shortfall(dual, one, entry)
        if value > pair.high:
            pair.best, pair.high = entry, value
        if dual.alpha[entry] != 0:
            pair.n_used += 1
            pair.weighted += fabs(dual.alpha[entry]) * (value - widening)
            if value < pair.low:
                pair.worst, pair.low = entry, value
    return pair
