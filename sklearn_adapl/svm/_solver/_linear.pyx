"""Pairwise steps for the linear kernel, which move one set at a time.

The intercept b is the multiplier of sum(alpha) = 0. These steps treat that constraint
by an augmented Lagrangian, which is the penalty of the paper's section 6.3 with a
multiplier, on centred points.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, sections 6.1 and 6.3.

C.-J. Hsieh, K.-W. Chang, C.-J. Lin, S. S. Keerthi and S. Sundararajan, A dual
coordinate descent method for large-scale linear SVM, ICML 2008.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from ...engine._buffer cimport copy
from ...engine._vector cimport prefetch
from ._dual cimport SLACK, Set, sign_of
from .newton._step cimport ENTRY_COST
from .spaces._points cimport Points
from ._problem cimport SetProblem

import numpy as np

cdef enum:
    LOOKAHEAD = 4  # sets; enough to hide a fetch from memory
    RUN_LENGTH = 32  # sets that a shuffle keeps together, so that their points stream
    MOST_FETCHED = 16  # entries of a set; more would push each other out

cdef double NU = 0.03  # a look costs as much as a step, so most should lead to one
cdef double SHRINK_FACTOR = 0.4  # sweeps are dear, and surveys mend mistakes
cdef double OVER_RELAXATION = 1.3  # it saves about a fifth of the sweeps
cdef double PENALTY_SHARE = 0.05  # of the spread: it shortens steps by only that much
cdef double LEAST_PENALTY = 0.1  # over the total bound: b moves even on equal points
# The multiplier speeds up by this factor while a sweep leaves this share of the
# imbalance. Past the limit the shrunk sets must be holding it, so a survey is due.
cdef double GAIN_GROWTH = 1.5
cdef double SLOW_ANSWER = 0.6
cdef double MOST_GAIN = 256
# A sample pays if it keeps some sets for each feature, and costs more than its setup.
cdef double SAMPLED_SETS_PER_FEATURE = 64
cdef double FEWEST_SAMPLED_ENTRIES = 4000
cdef double SYSTEM_PASSES = 4  # a guess saves passes, so systems must cost no more
cdef double GUESSED_STEP = 6  # smooths the hinge over about the error of a guess


@cython.final
cdef class LinearProblem(SetProblem):
    def __init__(self, Points points, bint shrinking):
        super().__init__(points, shrinking)
        self.points, self.guess = points, np.empty(points.width)
        self.nu, self.shrink_factor, self.run_length = NU, SHRINK_FACTOR, RUN_LENGTH
        self.shuffles = True

    cdef int prepare(self, double tol, bint warm) except -1 nogil:
        SetProblem.prepare(self, tol, warm)
        self.penalty = self.dual.fit_intercept * max(
            PENALTY_SHARE * self.points.spread,
            LEAST_PENALTY * self.dual.unit / self.dual.total_bound
        )
        return 0

    cdef double intercept_at_zero(self) noexcept nogil:
        """Return the intercept for points that are not centred."""
        return self.dual.intercept - self.points.inner(
            self.points.model, self.points.origin
        )

    # Warm-up on a sample: Newton steps from its model need few passes over tall data.

    cdef bint profits_from_sample(self, double n_sets, double n_entries) noexcept nogil:
        return (
            n_sets >= SAMPLED_SETS_PER_FEATURE * (self.points.width + 1)
            and n_entries >= FEWEST_SAMPLED_ENTRIES
            and self.newton.by_features.cost(n_entries)
            <= SYSTEM_PASSES * n_entries * (self.points.read_cost + ENTRY_COST)
        )

    cdef void keep_guess(self) noexcept nogil:
        cdef Py_ssize_t i, n_used = 0
        cdef double fill = 0
        for i in range(self.dual.n_sets):
            fill += 1 - self.dual.sets[i].slack / self.dual.sets[i].bound
            n_used += self.dual.sets[i].slack < self.dual.sets[i].bound
        copy(self.points.width, self.points.model, &self.guess[0])
        self.guessed_intercept = self.intercept_at_zero()
        self.guessed_fill = max(fill / max(n_used, 1), DBL_EPSILON)

    cdef int start_from_guess(self) except -1 nogil:
        self.newton.start_from(&self.guess[0])
        self.dual.intercept = self.guessed_intercept - self.intercept_at_zero()
        self.by_newton = self.guessed = True
        self.schedule.step_size = GUESSED_STEP * self.guessed_fill / self.dual.unit
        return 0

    # Pairwise steps

    cdef int after_survey(self) except -1 nogil:
        self.last_imbalance, self.gain = 0, 1
        return SetProblem.after_survey(self)

    cdef int begin_newton(self) except -1 nogil:
        self.wants_survey = True  # which restores the balance
        return SetProblem.begin_newton(self)

    cdef int begin_sweep(self) except -1 nogil:
        SetProblem.begin_sweep(self)
        if not self.by_newton:
            # An imbalance is work left to do, even while no block offers a step.
            self.least_gap = min(pull(self), 0.5 * self.state.threshold)
        return 0

    cdef int read_scores(self, const Set* one) except -1 nogil:
        cdef Py_ssize_t k, entry
        cdef double score
        cdef bint centring = self.points.along_centre != NULL and not self.by_newton
        fetch_ahead(self)
        for k in range(one.start, one.start + one.n_unshrunk):
            entry = self.dual.order[k]
            score = self.points.read(entry, self.points.model)
            if centring:
                score -= self.dual.imbalance * self.points.along_centre[entry]
            self.dual.scores[entry] = score
        return 0

    cdef int pairwise_step(self, Set* one) except -1 nogil:
        cdef Py_ssize_t best = self.pair.best, worst = self.pair.worst
        cdef Py_ssize_t entry = max(best, worst), other = min(best, worst)
        cdef double taking = sign_of(self.dual, one, best)
        cdef double giving = sign_of(self.dual, one, worst)
        cdef double curvature
        if other == SLACK:
            curvature = curvature_alone(self, entry)
        elif taking == giving:
            curvature = self.points.distance(entry, other)
        else:  # of the images' sum, by the parallelogram law
            curvature = curvature_alone(self, entry) + curvature_alone(self, other)
            curvature = 2 * curvature - self.points.distance(entry, other)
        cdef double amount = self.move_weight(one, taking, curvature, OVER_RELAXATION)
        shift(self, best, taking * amount)
        shift(self, worst, -giving * amount)
        return 1

    cdef int after_pairwise_sweep(self) except -1 nogil:
        """Move the multiplier, ever faster while the weights are slow to answer."""
        cdef double kept = self.dual.imbalance / self.last_imbalance
        # The points were read out of order, which costs as much again.
        self.space.work += self.n_unshrunk * self.points.read_cost
        if not 0 < kept < INFINITY:
            self.gain = 1
        elif kept > SLOW_ANSWER:
            self.gain *= GAIN_GROWTH
        self.last_imbalance = self.dual.imbalance
        self.dual.intercept += self.gain * self.penalty * self.dual.imbalance
        self.shrink_distance = max(
            self.shrink_distance, 2 * self.shrink_factor * pull(self)
        )
        self.unshrunk_gap += fabs(self.dual.imbalance) * self.shrink_distance
        self.wants_survey = self.gain > MOST_GAIN
        return 0

    cdef double next_threshold(self, double proposed) except? -1 nogil:
        proposed = SetProblem.next_threshold(self, proposed)
        if self.by_newton:
            return proposed
        return max(proposed, min(self.state.threshold, pull(self)))


cdef inline double pull(LinearProblem problem) noexcept nogil:
    """Return how far the next update of the multiplier will move the intercept."""
    return problem.gain * problem.penalty * fabs(problem.dual.imbalance)


cdef inline double curvature_alone(
    LinearProblem problem, Py_ssize_t entry
) noexcept nogil:
    """Return the curvature along one weight: of its centred image and the penalty."""
    cdef double curvature = problem.points.norm(entry) + problem.penalty
    if problem.points.along_centre != NULL:
        curvature += problem.points.centre_norm
        curvature -= 2 * problem.points.along_centre[entry]
    return curvature


cdef inline void shift(
    LinearProblem problem, Py_ssize_t entry, double amount
) noexcept nogil:
    if entry == SLACK:
        return
    problem.points.add(entry, amount, problem.points.model)
    problem.points.work += problem.points.add_cost
    if not problem.dual.fit_intercept:
        return
    problem.dual.imbalance += amount
    problem.dual.intercept += amount * problem.penalty
    if problem.points.along_centre != NULL:
        problem.dual.intercept += amount * (
            problem.points.centre_norm - problem.points.along_centre[entry]
        )


cdef inline void fetch_ahead(LinearProblem problem) noexcept nogil:
    """Fetch in stages, as each address comes from the stage before."""
    cdef Py_ssize_t k, entry
    cdef const Py_ssize_t* ahead = problem.state.watched + problem.state.position
    cdef const Set* sets = problem.dual.sets
    if problem.state.position + 3 * LOOKAHEAD >= problem.state.n_watched:
        return
    prefetch(&sets[ahead[3 * LOOKAHEAD]])
    entry = sets[ahead[2 * LOOKAHEAD]].start
    prefetch(&problem.dual.order[entry])
    prefetch(&problem.dual.rows[entry])
    for k in range(min(sets[ahead[LOOKAHEAD]].n_unshrunk, MOST_FETCHED)):
        entry = problem.dual.order[sets[ahead[LOOKAHEAD]].start + k]
        prefetch(&problem.dual.alpha[entry])
        prefetch(&problem.dual.scores[entry])
        prefetch(&problem.points.norms[entry])
        problem.points.anticipate(entry)
