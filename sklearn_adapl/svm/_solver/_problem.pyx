"""The dual of the set SVM as a block problem for the engine.

    primal:  minimise |w|^2 / 2 + sum_i bound_i max(0, max_k shortfall_ik)
    dual:    minimise |w|^2 / 2 - sum_ik (t_i alpha_ik + m |alpha_ik|),
             with w = sum_ik alpha_ik x_ik, sum_k |alpha_ik| <= bound_i, sum(alpha) = 0

A point's vertex of sign s has the *shortfall* m + s (t_i - w . x_ik - b). For classes
the margin m is 1, the target t is 0, and s is the set's side. For regression m is
-epsilon, and each point has a vertex of either sign. No optimum needs both, so they
share one signed weight.

A run stops when the duality gap is at most ``tol`` times the primal objective.

A block is a set. Its vertices and its slack share the bound, so they lie in a simplex.
The shortfall is minus the gradient at a vertex, and that of the slack is 0. A block's
gap is the largest shortfall less the smallest of a used vertex, which is at least the
paper's phi_i over the bound.

Sweeps look only at *unshrunk* entries. An entry is shrunk when it is unused and
``shrink_distance`` away from entering, and a set when one vertex is left. Each survey
unshrinks them all. Shrinking does not depend on the threshold.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, sections 3, 4 and 6.1.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite

from ...engine._problem cimport BlockProblem, Certificate
from ._dual cimport SLACK, Set, shortfall, total_weight
from .newton._step cimport JointNewtonStep
from .newton._schedule cimport Schedule
from .spaces._space cimport Space

cdef int PATIENCE = 12  # futile surveys; Newton steps get a last chance halfway
cdef double PASSES_PER_SURVEY = 50  # at most; the same without a threshold
cdef double LOOK_COST = 10  # nanoseconds for an entry in a sweep, besides its read
cdef double SWEEP_COST = 500  # overstated, so that tiny problems need few sweeps too
cdef double SURVEY_SWEEPS = 5  # a survey goes over the sets so often, and reads once
# Pairwise steps are surveyed when the unshrunk sets' gap has fallen by this factor, so
# that sets shrunk by mistake are found before much work is spent without them, unless
# they have not yet done this many times the work of a survey.
cdef double WORK_PER_SURVEY = 3
cdef double DUE_RATIO = 0.02
cdef double DUE_CAUTION = 0.7  # lowers the next aim after a survey that came too soon
# The threshold never rises, so one sweep that finds little must not end all selection.
cdef double STEEPEST_FALL = 0.01
cdef double SHRINK_DECAY = 0.5  # at most, in a sweep: one sweep's largest gap is noisy
# While Newton's systems cost more than its passes, shrinking sets saves little.
cdef double WARY_SHRINK_FACTOR = 6
# Otherwise, of the gap that a Newton step left; the next one moves the scores less.
cdef double NEWTON_SHRINK_FACTOR = 1
cdef double EXACT_WITHIN = 10  # a Newton step this near the aim may well be the last
# Rounding is mended when it would take up this share of the duality gap.
cdef double ROUNDING_SHARE = 0.25
# A crude bound on it will do up to these shares of the objective and of the target.
cdef double NEGLIGIBLE = 1e-10, NEGLIGIBLE_SHARE = 1e-3
# Aiming at a wider margin may add this much of tol to the relative gap.
cdef double MARGIN_SHARE = 0.25
cdef double MARGIN_GAPS = 8  # the margin widens by so many block gaps, to clear all
cdef double LARGEST_MARGIN_TOL = 1e-3  # a looser fit has no need of the wider margin


cdef class SetProblem(BlockProblem):
    """Starts with pairwise steps, and turns to Newton steps if those prove slow.

    A subclass supplies the space and the pairwise steps. After a run, the dual and
    ``norm_squared`` describe the model that the last survey certified.
    """

    def __init__(self, Space space, bint shrinking):
        self.space, self.dual, self.shrinking = space, space.dual, shrinking
        self.newton = JointNewtonStep(space)
        self.schedule = Schedule(self.newton)
        self.patience, self.passes_per_survey = PATIENCE, PASSES_PER_SURVEY

    cdef int prepare(self, double tol, bint warm) except -1 nogil:
        """Take up the dual's new problem; ``warm`` says that it has weights."""
        self.n_blocks, self.tol, self.afresh = self.dual.n_sets, tol, warm
        self.by_newton = self.guessed = False
        self.shrink_distance = self.due_gap = INFINITY
        self.due_share = 1
        self.space.work = 0
        self.space.prepare()
        self.newton.reset()
        self.schedule.reset()
        return 0

    cdef int read_scores(self, const Set* one) except -1 nogil:
        """Bring the dual's scores of a set's unshrunk entries up to date."""
        return 0

    cdef int pairwise_step(self, Set* one) except -1 nogil:
        """Act on ``pair``, and say whether any weight moved."""
        return 0

    cdef int after_pairwise_sweep(self) except -1 nogil:
        """See to the intercept, and say whether any weight moved."""
        return 0

    # Surveys

    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t i, k, count, _round
        cdef double loss, gap, error
        cdef Set* one
        if not self.guessed:
            self.newton.absorb_lag()
        for _round in range(2 * self.dual.fit_intercept):  # one mends the other
            count = self.dual.balance()
            if count == 0:
                break
            self.space.accumulate(
                self.dual.listed, self.dual.amounts, count, self.space.model
            )
        while True:
            self.norm_squared = self.space.score_all(self.afresh, &error)
            if self.dual.fit_intercept:
                self.dual.choose_intercept(self.shrink_distance)
            gap = self.dual.measure(&loss)
            certificate.objective = 0.5 * self.norm_squared + loss
            certificate.target = self.tol * fabs(certificate.objective)
            if self.afresh or self.guessed:
                break
            if not error > ROUNDING_SHARE * max(gap, certificate.target):
                break
            self.afresh = True
        error += 2 * fabs(self.dual.intercept * self.dual.imbalance)
        self.allowance = self.space.rounding_allowance(
            min(NEGLIGIBLE, NEGLIGIBLE_SHARE * self.tol) * certificate.objective
        )
        certificate.gap = gap + error + self.allowance
        if not isfinite(certificate.objective + certificate.gap + self.space.spread):
            certificate.gap = NAN
        certificate.halt = self.pairwise_only and self.by_newton
        self.afresh = self.guessed = False
        self.dual.imbalance = 0
        if certificate.halt or certificate.gap <= certificate.target:
            return 0
        for i in range(self.n_blocks):
            one = &self.dual.sets[i]
            one.n_unshrunk = one.size
            for k in range(one.start, one.start + one.size):
                self.dual.order[k] = k
            self.pair = best_pair(self.dual, one)
            gaps[i] = max(self.pair.high - self.pair.low, 0)
        return 0

    cdef double merit(self) except? -1 nogil:
        return self.state.gap - self.state.objective

    cdef bint expects_progress(self) except -1 nogil:
        return True

    cdef int after_survey(self) except -1 nogil:
        """Shrink what is far from the margin, and choose the steps and their aim."""
        cdef Py_ssize_t i
        cdef int n_futile = self.state.n_futile_surveys
        self.dual_value = self.state.objective - self.state.gap
        if not self.by_newton and (
            n_futile == PATIENCE // 2 or n_futile >= 2 and self.schedule.allows()
        ):
            self.begin_newton()
        self.schedule.after_survey(self.state.largest_gap if self.by_newton else 0)
        if self.allowance > ROUNDING_SHARE * self.state.target:
            self.widen_margin(INFINITY)
        self.rounding = 4 * DBL_EPSILON * (self.dual.unit + fabs(self.dual.intercept))
        self.shrink_distance = (
            self.shrink_factor * self.state.largest_gap + self.rounding
        )
        for i in range(self.n_blocks):
            self.shrink(
                &self.dual.sets[i], best_pair(self.dual, &self.dual.sets[i]).low
            )
        if self.unshrunk_gap <= self.due_gap < INFINITY:
            self.due_share *= DUE_CAUTION
        self.due_gap = self.due_share * self.state.target
        self.surveyed_at = self.space.work
        self.scores_current, self.wants_survey = True, False
        return 0

    # Sweeps

    cdef int begin_sweep(self) except -1 nogil:
        self.unshrunk_gap = self.unused_gap = self.least_gap = 0
        self.n_unshrunk = self.n_free = 0
        return 0

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil:
        cdef Set* one = &self.dual.sets[block]
        if one.n_unshrunk == 0:
            return 0
        if not self.scores_current:
            self.read_scores(one)
        self.pair = best_pair(self.dual, one)
        cdef double widening = self.dual.margin - self.dual.true_margin
        cdef double hinge = max(self.pair.high - widening, 0)
        self.unshrunk_gap += one.bound * hinge - self.pair.weighted
        self.unused_gap += one.slack * hinge
        self.shrink(one, self.pair.low)
        self.n_unshrunk += one.n_unshrunk
        self.n_free += self.pair.n_used if self.pair.n_used + (one.slack > 0) > 1 else 0
        return max(self.pair.high - self.pair.low, self.least_gap)

    cdef void shrink(self, Set* one, double low) noexcept nogil:
        cdef Py_ssize_t k, entry, count = 0
        cdef Py_ssize_t* order = self.dual.order + one.start
        cdef double cutoff = low - self.shrink_distance
        cdef bint near
        if not self.shrinking:
            return
        for k in range(one.n_unshrunk):
            entry = order[k]
            order[count] = entry
            near = shortfall(self.dual, one, entry) >= cutoff
            count += near | (self.dual.alpha[entry] != 0)
        one.n_unshrunk = 0 if count == 1 and cutoff > 0 else count

    cdef bint watches(self, Py_ssize_t block, double gap) except? -1 nogil:
        return self.dual.sets[block].n_unshrunk > 0

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        if self.pair.high - self.pair.low <= self.rounding:
            return 0
        if self.by_newton:
            return 1  # the block moves with the others, after the sweep
        if not self.pairwise_step(&self.dual.sets[block]):
            return 0
        self.scores_current = False
        return 1

    cdef double move_weight(
        self, Set* one, double sign, double curvature, double relaxation
    ) noexcept nogil:
        """Move weight from the worst used vertex to the best, which has this sign.

        Return how much.
        """
        cdef Py_ssize_t best = self.pair.best, worst = self.pair.worst
        cdef double* giver = &one.slack if worst == SLACK else &self.dual.alpha[worst]
        cdef double* taker = &one.slack if best == SLACK else &self.dual.alpha[best]
        cdef double amount = fabs(giver[0])
        cdef double slope = relaxation * (self.pair.high - self.pair.low)
        if curvature * amount > slope:
            amount = slope / curvature
        self.dual_value += amount * (slope / relaxation - 0.5 * curvature * amount)
        giver[0] -= copysign(amount, giver[0])
        cdef double taken = min(fabs(taker[0]) + amount, one.bound)
        if giver[0] == 0 and one.n_unshrunk == 1:
            taken = one.bound  # shed the rounding of earlier steps
        taker[0] = copysign(taken, sign)
        return amount

    # Between sweeps

    cdef int joint_step(self) except -1 nogil:
        cdef double largest = self.state.sweep_largest_gap
        self.space.work += SWEEP_COST + self.n_unshrunk * (
            LOOK_COST + self.space.read_cost
        )
        self.scores_current = False
        if not self.by_newton and self.dual_value > 0:
            self.due_gap = self.due_share * self.tol * min(
                self.dual_value, self.state.objective
            )
        if (
            self.due_gap < self.unshrunk_gap < 2 * self.unused_gap
            and largest < MARGIN_GAPS * self.tol * self.dual.unit
        ):
            self.widen_margin(MARGIN_GAPS * largest)
        if self.by_newton:
            return self.newton_step()
        self.shrink_distance = max(
            self.shrink_factor * largest, SHRINK_DECAY * self.shrink_distance
        )
        self.shrink_distance += self.rounding
        cdef bint moved = self.after_pairwise_sweep()
        if self.unshrunk_gap <= self.due_gap or largest <= self.rounding:
            self.wants_survey = True
        elif self.schedule.prefers_newton(
            self.unshrunk_gap, self.due_gap, self.n_unshrunk, self.n_free
        ):
            self.begin_newton()
        elif self.space.work - self.surveyed_at >= WORK_PER_SURVEY * self.survey_cost():
            self.wants_survey |= self.unshrunk_gap <= DUE_RATIO * self.state.gap
        return moved

    cdef void widen_margin(self, double amount) noexcept nogil:
        """With a large C, a hair's shortfall costs more than a hair's excess.

        That costs the hair times the sum of the weights, which for classes is at most
        twice the objective. A tube can narrow only until it is a line.
        """
        cdef Py_ssize_t i
        cdef double mass = 0, most = MARGIN_SHARE * min(self.tol, LARGEST_MARGIN_TOL)
        if self.dual.two_sided:
            for i in range(self.n_blocks):
                mass += total_weight(self.dual, &self.dual.sets[i])
            most *= self.dual_value / mass if min(self.dual_value, mass) > 0 else 0
            most = min(most, -self.dual.true_margin)
        else:
            most /= 2
        self.dual.margin = min(self.dual.margin + amount, self.dual.true_margin + most)

    cdef double survey_cost(self) noexcept nogil:
        return SURVEY_SWEEPS * (SWEEP_COST + self.dual.n_entries * LOOK_COST) + (
            self.dual.n_entries * self.space.read_cost
        )

    cdef int begin_newton(self) except -1 nogil:
        self.by_newton = True
        self.wants_survey |= self.pairwise_only
        self.schedule.begin_newton()
        return 0

    cdef int newton_step(self) except -1 nogil:
        cdef bint careful = False
        cdef double before = self.space.work
        self.wants_survey = self.unshrunk_gap <= self.due_gap
        self.wants_survey |= self.state.sweep_largest_gap <= self.rounding
        if self.n_unshrunk == 0 or self.wants_survey and not self.newton.lagging:
            self.wants_survey = True
            return 0
        cdef bint exact = (
            self.wants_survey or self.unshrunk_gap <= EXACT_WITHIN * self.due_gap
            or self.state.n_futile_surveys
        )
        while not self.newton.step(self.schedule.step_size, exact, careful):
            if not self.schedule.retries():
                self.by_newton, self.wants_survey = False, True
                return 0
            careful = True
        self.schedule.after_step()
        self.shrink_distance = self.rounding + self.newton.proximal_gap * (
            WARY_SHRINK_FACTOR if 2 * self.newton.system_work > self.space.work - before
            else NEWTON_SHRINK_FACTOR
        )
        self.wants_survey |= self.newton.at_optimum()
        return 1

    cdef int survey_due(self) except -1 nogil:
        return self.wants_survey

    cdef bint stage_done(self) except? -1 nogil:
        return self.nu * self.state.sweep_largest_gap < self.state.threshold

    cdef double next_threshold(self, double proposed) except? -1 nogil:
        """Follow the largest block gap down, at the distance ``nu``."""
        if self.state.sweeps_since_survey == 0 or self.state.sweep_largest_gap == 0:
            return proposed
        return max(
            self.nu * self.state.sweep_largest_gap, STEEPEST_FALL * self.state.threshold
        )
