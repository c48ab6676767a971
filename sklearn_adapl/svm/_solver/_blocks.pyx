"""The dual of the set SVM as a block problem: oracle, pairwise step and watch list.

    minimise  |w|^2 / 2 - sum(alpha),   w = sum_k alpha_k y_k x_k

A block is a set. Its weights alpha_k and its slack share the set's bound, so they lie
in a simplex. The *shortfall* 1 - y_k (w . x_k + b) is minus the gradient at a point's
vertex, and that of the slack vertex is 0. The intercept b is the multiplier of
sum(y alpha) = 0, which enters as the penalty of section 6.3.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from ...engine._problem cimport BlockProblem, Certificate
from ...engine._vector cimport prefetch
from ._space cimport Space

import numpy as np

cdef enum:
    SLACK = -1
    LOOKAHEAD = 4
    MOST_GAIN = 256
    MOST_WANTED = 256
    SETS_PER_LOAD = 4096  # how far ahead a scan looks for rows to compute together

cdef double VISIT_COST = 30
cdef double SWEEP_COST = 3000  # overstated, so that tiny problems need few sweeps too
cdef double OVERSHOOT = 1.3  # over-relaxation; it saves about a fifth of the sweeps

cdef struct Pair:
    Py_ssize_t best      # the vertex of largest shortfall
    Py_ssize_t worst     # the used vertex of smallest shortfall
    double high
    double low
    double weighted      # sum of alpha * shortfall from a margin of 1


cdef class SetBlocks(BlockProblem):
    """The compiled part of ``SetProblem``, which supplies the methods it calls.

    The gap of a block is that of its best pair of vertices per unit of weight, which
    is at least phi_i over the bound. Only the first ``n_open[i]`` entries of set i in
    ``order`` are looked at. An entry closes when it is unused and ``band`` away from
    entering, and a set when one vertex is left.
    """

    cdef Space space
    cdef const Py_ssize_t[::1] pointers
    cdef const double[::1] signs, bounds
    cdef double[::1] alpha, slack, set_shortfall, shortfalls
    cdef Py_ssize_t[::1] order, n_open, worst_point, wanted
    cdef Pair pair
    cdef double[::1] scores
    cdef bint centring
    cdef Py_ssize_t loaded_until
    cdef double least_gap, gain, last_imbalance
    cdef public double intercept, imbalance, penalty, centre_norm, margin
    cdef public double band, band_factor, stage_share, rounding
    cdef public double work, review_at, watched_gap, due_gap, due_ratio
    cdef public bint jointly, wants_survey
    cdef Py_ssize_t n_looked

    def __init__(self, Space space, dual):
        self.space = space
        self.pointers, self.signs, self.bounds = dual.pointers, dual.signs, dual.bounds
        self.alpha, self.slack = dual.alpha, dual.slack
        self.set_shortfall, self.worst_point = dual.set_shortfall, dual.worst_point
        self.order, self.n_open = dual.order, dual.n_open
        self.n_blocks = len(dual.signs)
        self.shortfalls = np.empty(dual.sizes.max())
        self.wanted = np.empty(MOST_WANTED, dtype=np.intp)
        self.centring = space.along_centre.shape[0] > 0
        self.rounding = 4 * DBL_EPSILON
        self.run_length = 32
        # With cached rows a look costs next to nothing, and a survey a great deal.
        self.passes_per_survey = 50 if space.in_memory else 500
        self.margin = self.gain = 1

    def check_in(self):
        """Let Ctrl-C and progress reports through."""
        self.poll()

    # The oracle

    @cython.final
    cdef inline void read_shortfalls(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t k, entry, start = self.pointers[block]
        cdef double score, sign = self.signs[block]
        if self.jointly:  # the model stands still during such sweeps
            for k in range(self.n_open[block]):
                score = self.scores[self.order[start + k]] + self.intercept
                self.shortfalls[k] = self.margin - sign * score
            return
        for k in range(self.n_open[block]):
            entry = self.order[start + k]
            score = self.space.read(entry, &self.space.model[0]) + self.intercept
            if self.centring:
                score -= self.imbalance * self.space.along_centre[entry]
            self.shortfalls[k] = self.margin - sign * score

    @cython.final
    cdef inline Pair best_pair(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t k, entry, start = self.pointers[block]
        cdef double shortfall
        cdef Pair pair = Pair(SLACK, SLACK, 0, 0, 0)
        if self.slack[block] == 0:
            pair.low = INFINITY
        for k in range(self.n_open[block]):
            entry, shortfall = self.order[start + k], self.shortfalls[k]
            if shortfall > pair.high:
                pair.best, pair.high = entry, shortfall
            if self.alpha[entry] > 0:
                pair.weighted += self.alpha[entry] * (shortfall + 1 - self.margin)
                if shortfall < pair.low:
                    pair.worst, pair.low = entry, shortfall
        return pair

    @cython.final
    cdef inline void close_far(self, Py_ssize_t block, double low) noexcept nogil:
        cdef Py_ssize_t k, entry, count = 0, start = self.pointers[block]
        cdef double top = -INFINITY
        # With the threshold turned off nothing closes.
        cdef double cutoff = low - self.band if self.state.threshold > 0 else -INFINITY
        for k in range(self.n_open[block]):
            entry = self.order[start + k]
            if self.shortfalls[k] > top:
                top, self.worst_point[block] = self.shortfalls[k], entry
            if self.shortfalls[k] >= cutoff or self.alpha[entry] > 0:
                self.order[start + k] = self.order[start + count]
                self.order[start + count] = entry
                count += 1
        self.n_open[block] = 0 if count == 1 and cutoff > 0 else count
        self.set_shortfall[block] = top

    @cython.final
    cdef inline void fetch_ahead(self) noexcept nogil:
        """Fetch in stages, as each address comes from the stage before."""
        cdef Py_ssize_t block, k, entry, position = self.state.position
        if position + 3 * LOOKAHEAD >= self.state.n_watched:
            return
        block = self.state.watched[position + 3 * LOOKAHEAD]
        prefetch(&self.pointers[block])
        prefetch(&self.n_open[block])
        prefetch(&self.signs[block])
        prefetch(&self.bounds[block])
        prefetch(&self.slack[block])
        prefetch(&self.set_shortfall[block])
        prefetch(&self.worst_point[block])
        block = self.state.watched[position + 2 * LOOKAHEAD]
        prefetch(&self.order[self.pointers[block]])
        if self.jointly:
            return
        block = self.state.watched[position + LOOKAHEAD]
        for k in range(min(self.n_open[block], 16)):
            entry = self.order[self.pointers[block] + k]
            prefetch(&self.alpha[entry])
            self.space.anticipate(entry)

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil:
        if self.n_open[block] == 0:
            return 0
        if self.space.in_memory:
            self.fetch_ahead()
        self.n_looked += self.n_open[block]
        self.read_shortfalls(block)
        self.pair = self.best_pair(block)
        self.watched_gap += (
            self.bounds[block] * max(self.pair.high + 1 - self.margin, 0)
            - self.pair.weighted
        )
        self.close_far(block, self.pair.low)
        return max(self.pair.high - self.pair.low, self.least_gap)

    # The step

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        """Move weight from the worst used vertex to the best, as far as it pays."""
        cdef Py_ssize_t best = self.pair.best, worst = self.pair.worst
        cdef double* slack = &self.slack[block]
        cdef double* giver = slack if worst == SLACK else &self.alpha[worst]
        cdef double* taker = slack if best == SLACK else &self.alpha[best]
        cdef double curvature, amount = giver[0]
        gap = self.pair.high - self.pair.low
        if gap <= self.rounding:
            return 0
        if self.jointly:
            return 1  # the block moves with the others, in the Newton step
        if not self.space.in_memory and (self.missing(best) or self.missing(worst)):
            if self.state.position < self.loaded_until:
                return 0  # it came up after its batch was chosen; a later one takes it
            self.load_rows()
        if best != SLACK and worst != SLACK:
            curvature = self.space.distance(best, worst)
        else:
            curvature = self.lone_curvature(max(best, worst))
        if curvature * amount > OVERSHOOT * gap:
            amount = OVERSHOOT * gap / curvature
        giver[0] -= amount
        taker[0] = min(taker[0] + amount, self.bounds[block])
        if giver[0] == 0 and self.n_open[block] == 1:
            taker[0] = self.bounds[block]  # shed the rounding of earlier steps
        self.shift(best, self.signs[block] * amount)
        self.shift(worst, -self.signs[block] * amount)
        return 1

    @cython.final
    cdef inline double lone_curvature(self, Py_ssize_t entry) noexcept nogil:
        cdef double curvature = self.space.distance(entry, -1) + self.penalty
        if self.centring:
            curvature += self.centre_norm - 2 * self.space.along_centre[entry]
        return curvature

    @cython.final
    cdef inline void shift(self, Py_ssize_t entry, double amount) noexcept nogil:
        if entry == SLACK:
            return
        self.space.add(entry, amount, &self.space.model[0])
        self.work += self.space.add_cost
        self.imbalance += amount
        self.intercept += amount * self.penalty
        if self.centring:
            self.intercept += amount * (
                self.centre_norm - self.space.along_centre[entry]
            )

    @cython.final
    cdef inline bint missing(self, Py_ssize_t entry) noexcept nogil:
        return entry != SLACK and not self.space.holds(entry)

    cdef int load_rows(self) except -1 nogil:
        """Load this step's rows in a batch with those that the next steps may need."""
        cdef Py_ssize_t position, block, count = 0
        cdef Py_ssize_t first = self.state.position + 1
        cdef Py_ssize_t n_ahead = min(SETS_PER_LOAD, self.state.n_watched - 1)
        cdef Pair pair = self.pair
        count = self.want(pair.worst, self.want(pair.best, 0))
        for position in range(first, first + n_ahead):
            if count + 2 > min(self.space.batch_size, MOST_WANTED):
                break
            self.loaded_until = position + 1
            block = self.state.watched[position % self.state.n_watched]
            self.read_shortfalls(block)
            pair = self.best_pair(block)
            if pair.high - pair.low > self.state.threshold:
                if self.missing(pair.best):
                    count = self.want(pair.best, count)
                if self.missing(pair.worst):
                    count = self.want(pair.worst, count)
        with gil:
            self._load(np.asarray(self.wanted[:count]))
        return 0

    @cython.final
    cdef inline Py_ssize_t want(
        self, Py_ssize_t entry, Py_ssize_t count
    ) noexcept nogil:
        self.wanted[count] = entry
        return count + (entry != SLACK)

    # Sweeps and stages

    cdef int begin_sweep(self) except -1 nogil:
        self.watched_gap = 0
        self.n_looked = self.loaded_until = 0
        # An imbalance is work left to do, even while no block offers a step.
        self.least_gap = min(self.pull(), 0.5 * self.state.threshold)
        return 0

    @cython.final
    cdef inline double pull(self) noexcept nogil:
        return self.gain * self.penalty * fabs(self.imbalance)

    @cython.final
    cdef inline void update_multiplier(self) noexcept nogil:
        """Move the intercept, ever faster while the weights are slow to answer."""
        cdef double kept = self.imbalance / self.last_imbalance
        if not 0 < kept < INFINITY:
            self.gain = 1
        elif kept > 0.6:
            self.gain *= 1.5
        self.last_imbalance = self.imbalance
        self.intercept += self.gain * self.penalty * self.imbalance

    cdef int joint_step(self) except -1 nogil:
        if not self.jointly:  # reading out of order is slow
            self.work += 2 * self.n_looked * self.space.read_cost
        self.work += SWEEP_COST + self.state.n_watched * VISIT_COST
        self.update_multiplier()
        cdef double largest = max(self.state.sweep_largest_gap, 2 * self.pull())
        self.band = max(self.band_factor * largest, 0.5 * self.band) + self.rounding
        self.watched_gap += fabs(self.imbalance) * self.band
        if self.state.sweeps_since_survey == 1:
            self.due_gap = max(self.due_gap, self.due_ratio * self.watched_gap)
        if self.work < self.review_at:
            return 0
        with gil:
            return self._review(self.state.sweep_largest_gap)

    cdef int survey_due(self) except -1 nogil:
        return (
            self.wants_survey
            or self.gain > MOST_GAIN
            or self.watched_gap <= self.due_gap
            or self.state.sweep_largest_gap <= self.rounding
        )

    cdef bint stage_done(self) noexcept nogil:
        return self.state.sweep_steps <= self.stage_share * self.state.n_watched

    cdef double next_threshold(self, double proposed) noexcept nogil:
        return max(proposed, min(self.state.threshold, self.pull()))

    cdef bint watches(self, Py_ssize_t block, double gap) noexcept nogil:
        return self.n_open[block] > 0

    # Surveys

    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t block
        cdef double largest = 0
        with gil:
            (
                self.scores, certificate.objective, certificate.gap, certificate.target,
                certificate.halt,
            ) = self._certify()
        self.last_imbalance, self.gain = 0, 1
        if certificate.gap <= certificate.target:
            return 0
        for block in range(self.n_blocks):
            self.reopen(block)
            self.pair = self.best_pair(block)
            gaps[block] = max(self.pair.high - self.pair.low, 0)
            largest = max(largest, gaps[block])
        self.band = self.band_factor * largest + self.rounding
        for block in range(self.n_blocks):
            self.reopen(block)
            self.close_far(block, self.best_pair(block).low)
        with gil:
            self._resume(largest)
        return 0

    @cython.final
    cdef inline void reopen(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t k, start = self.pointers[block]
        self.n_open[block] = self.pointers[block + 1] - start
        for k in range(self.n_open[block]):
            self.order[start + k] = start + k
            self.shortfalls[k] = self.margin - self.signs[block] * (
                self.scores[start + k] + self.intercept
            )
