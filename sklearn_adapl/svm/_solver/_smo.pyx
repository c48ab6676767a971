"""Pairwise steps for a kernel, on cached rows.

With an intercept a set cannot change its total weight alone. Such steps move two sets
at once, the smallest group that section 4 allows, for as long as two pass the
threshold: sequential minimal optimisation (SMO), with the partner of largest gain.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, sections 4 and 6.1.

R.-E. Fan, P.-H. Chen and C.-J. Lin, Working set selection using second order
information for training support vector machines, J. Mach. Learn. Res. 6, 2005.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, isfinite

from ...engine._interrupt cimport poll
from ...engine._vector cimport axpy
from ._dual cimport SLACK, Pair, Set, sign_of
from ._exchanges cimport Requests, exchange
from .spaces._gram cimport MOST_LANES, MOST_ROWS, Extremes
from ._problem cimport SetProblem, best_pair
from .spaces._table cimport KernelTable

import numpy as np

cdef enum:
    STEPS_PER_POLL = 64  # a poll costs as much as a short step
    SHORT_STAGE = 60  # steps, which cost about as much as the sweep before them
    FEWEST_STEPS = 200  # that a sweep allows, so that it stays a small part of the work
    STEPS_PER_QUEUED = 4  # enough to place new rows' weights; the next ones shift them
    RUN_LENGTH = 16  # sets that a shuffle keeps together, so that their data streams
    PASSES_PER_SURVEY = 500  # at most: a survey may need many kernel values

# A look costs little beside a step, so a high threshold picks the best single steps.
# Pairs are picked best first anyway, so their stages need only outweigh the sweeps.
cdef double NU_OF_SINGLES = 0.7
cdef double NU_OF_PAIRS = 0.3
cdef double NU_AFTER_SHORT = 0.03
cdef double SHRINK_FACTOR = 1.5  # sets shrunk in error cost kernel values
cdef double OVER_RELAXATION = 1.3  # it saves about a fifth of the steps in single sets
cdef double STEP_COST = 60  # nanoseconds
cdef double FLAT = 1e-12  # of the largest kernel value: a curvature that is rounding
cdef double NARROW_AT = 0.6  # of the columns; a smaller saving does not repay the copy
cdef double NARROW_FULL_AT = 0.9  # in a full cache, shorter rows also make room
# Dropped columns need their scores at the next survey, and rows again if they return.
cdef double NARROWING_PRICE = 1.5
cdef double NARROWING_COST = 5000  # nanoseconds, however small the table
cdef double PACKING_ROWS = 16  # laying out points costs as much as so many rows on them
# Of the threshold: the gaps that may be left within sets, and where rows are missing.
cdef double UNSEEN = 0.9
cdef double AIM_BELOW = 0.7  # the gap falls only roughly in step with the threshold


@cython.final
cdef class KernelProblem(SetProblem):
    """Each column *asks* for the intercept that would put it on the margin.

    ``rise`` holds that request, plus the score, where the weight can rise, and
    ``fall`` where it can fall. At the optimum no rising request exceeds a falling one.

    Where single rows are cheap, a pair is chosen among all unshrunk entries, and its
    rows are computed then. Otherwise the sweep is ``batching``: sets that pass the
    threshold queue for their rows, and pairs are chosen among the entries with rows.
    """

    # Set by __init__.
    cdef KernelTable table      # the space, under its own type

    # Set by mark, for step_pairs.
    cdef double[::1] rise, fall  # by column

    # Set by joint_step.
    cdef double wasted          # work on shrunk columns since they were last dropped
    cdef double counted_work    # the work that is already counted in that

    # Set by begin_sweep; pairwise_step raises the second.
    cdef bint batching
    cdef double largest_alone   # of the gaps that this sweep met within one set

    # Filled by pairwise_step, and emptied by admit_queue.
    cdef Py_ssize_t queue[MOST_ROWS + 2]  # entries that wait for their rows
    cdef Py_ssize_t n_queued

    def __init__(self, KernelTable table, bint shrinking):
        super().__init__(table, shrinking)
        self.table = table
        self.rise, self.fall = np.empty((2, table.dual.capacity + MOST_LANES))
        self.shrink_factor, self.run_length = SHRINK_FACTOR, RUN_LENGTH
        self.passes_per_survey = PASSES_PER_SURVEY

    cdef int prepare(self, double tol, bint warm) except -1 nogil:
        self.wasted = self.counted_work = self.n_queued = 0
        SetProblem.prepare(self, tol, warm)
        self.nu = NU_OF_PAIRS if self.dual.fit_intercept else NU_OF_SINGLES
        self.shuffles = (
            not self.dual.fit_intercept or self.dual.n_entries > self.dual.n_sets
            or self.table.kernel.fewest_rows(self.dual.n_entries) > 1
        )
        return 0

    cdef int after_survey(self) except -1 nogil:
        SetProblem.after_survey(self)
        return self.table.admit_unshrunk()

    cdef int begin_newton(self) except -1 nogil:
        self.table.measure_spread()
        return SetProblem.begin_newton(self)

    cdef int begin_sweep(self) except -1 nogil:
        self.largest_alone = 0
        self.batching = self.table.batch_size() > 1 and not self.by_newton
        return SetProblem.begin_sweep(self)

    cdef int read_scores(self, const Set* one) except -1 nogil:
        cdef Py_ssize_t k, entry
        for k in range(one.start, one.start + one.n_unshrunk):
            entry = self.dual.order[k]
            self.dual.scores[entry] = self.table.model[self.table.column_of[entry]]
        return 0

    cdef int joint_step(self) except -1 nogil:
        """First drop the shrunk columns, once they have cost as much as that will."""
        cdef double shrunk = self.table.n_columns - self.n_unshrunk
        cdef double work = self.table.work + self.table.setup_work
        self.wasted += (work - self.counted_work) * shrunk / self.table.n_columns
        cdef double price = min(self.table.n_filled, self.n_unshrunk) * self.n_unshrunk
        price += NARROWING_PRICE * self.rescoring_cost(shrunk) + NARROWING_COST
        cdef bint full = self.table.n_filled == self.table.height < self.n_unshrunk
        cdef double share = NARROW_FULL_AT if full else NARROW_AT
        if (
            0 < self.n_unshrunk <= share * self.table.n_columns
            and self.wasted >= price and self.unshrunk_gap > self.due_gap
            and not self.newton.lagging
        ):
            self.admit_queue()
            self.table.narrow()
            self.wasted = 0
        self.counted_work = work
        return SetProblem.joint_step(self)

    cdef inline double rescoring_cost(self, double n_dropped) noexcept nogil:
        """The free sets will move, and about as many others."""
        cdef double n_moving = min(2 * self.n_free, self.n_unshrunk) + PACKING_ROWS
        return n_moving * n_dropped * self.table.kernel.value_cost

    cdef double survey_cost(self) noexcept nogil:
        return SetProblem.survey_cost(self) + self.rescoring_cost(
            self.dual.n_entries - self.table.n_columns
        )

    cdef int pairwise_step(self, Set* one) except -1 nogil:
        """Step within a set that passes the threshold, or else queue its rows."""
        cdef Pair pair = self.pair
        cdef bint alone = self.moves_alone(one)
        if alone:
            self.largest_alone = max(self.largest_alone, pair.high - pair.low)
        elif not self.batching:
            return 0
        if not (self.missing(pair.best) or self.missing(pair.worst)):
            return alone and self.step_alone(one)
        self.queue[self.n_queued] = pair.best
        self.n_queued += self.missing(pair.best)
        self.queue[self.n_queued] = pair.worst
        self.n_queued += self.missing(pair.worst)
        if self.n_queued >= self.table.batch_size():
            self.admit_queue()
            if self.batching:
                self.step_pairs(
                    self.state.threshold, STEPS_PER_QUEUED * self.table.batch_size()
                )
        return 0

    cdef inline bint moves_alone(self, const Set* one) noexcept nogil:
        cdef bint keeps_total = sign_of(self.dual, one, self.pair.best) == sign_of(
            self.dual, one, self.pair.worst
        )
        return keeps_total or not self.dual.fit_intercept

    cdef inline bint missing(self, Py_ssize_t entry) noexcept nogil:
        return entry != SLACK and self.table.slot_of[entry] < 0

    cdef int admit_queue(self) except -1 nogil:
        """Compute the queued rows together, and take the steps that waited for them."""
        cdef Py_ssize_t k, count = self.n_queued
        cdef double gap
        cdef Set* one
        self.n_queued = 0
        for k in range(count):
            self.table.fetch(self.queue + k, count - k)
        for k in range(count):
            one = &self.dual.sets[self.dual.set_of[self.queue[k]]]
            self.read_scores(one)
            self.pair = best_pair(self.dual, one)
            gap = self.pair.high - self.pair.low
            if self.moves_alone(one) and gap > self.state.threshold:
                self.count_steps(self.step_alone(one))
        return 0

    cdef inline void count_steps(self, Py_ssize_t count) noexcept nogil:
        self.state.n_steps += count
        self.state.sweep_steps += count
        self.scores_current &= count == 0

    cdef int step_alone(self, Set* one) except -1 nogil:
        cdef Py_ssize_t first = max(self.pair.best, self.pair.worst)
        cdef Py_ssize_t second = min(self.pair.best, self.pair.worst)
        cdef double taking = sign_of(self.dual, one, self.pair.best)
        cdef double giving = sign_of(self.dual, one, self.pair.worst)
        cdef const double* row = self.table.fetch(&first, 1)
        cdef const double* other_row = NULL
        cdef double curvature = row[self.table.column_of[first]]
        if second != SLACK:
            other_row = self.fetch_second(first, second, &row)
            curvature += other_row[self.table.column_of[second]]
            curvature -= 2 * taking * giving * row[self.table.column_of[second]]
        cdef double amount = self.move_weight(one, taking, curvature, OVER_RELAXATION)
        cdef double change = taking * amount, other_change = -giving * amount
        if first != self.pair.best:
            change, other_change = other_change, change
        axpy(self.table.stride, change, row, self.table.model)
        if second != SLACK:
            axpy(self.table.stride, other_change, other_row, self.table.model)
        self.table.work += (1 + (second != SLACK)) * self.table.add_cost
        return 1

    cdef inline const double* fetch_second(
        self, Py_ssize_t first, Py_ssize_t second, const double** first_row
    ) except NULL nogil:
        """Return a second row; loading it keeps the first, but may move it."""
        self.table.pinned = first
        cdef const double* row = self.table.fetch(&second, 1)
        self.table.pinned = -1
        first_row[0] = self.table.row(first)
        return row

    cdef int after_pairwise_sweep(self) except -1 nogil:
        cdef double goal, left
        cdef bint pairs_only = self.dual.n_entries == self.dual.n_sets
        pairs_only &= self.table.kernel.fewest_rows(self.table.n_columns) == 1
        self.admit_queue()
        if self.dual.fit_intercept and self.unshrunk_gap > self.due_gap:
            # The last stage stops where the duality gap should meet its aim.
            goal = AIM_BELOW * self.due_gap / self.unshrunk_gap
            goal = max(goal * self.state.sweep_largest_gap, self.state.threshold)
            left = self.step_pairs(goal, FEWEST_STEPS + self.state.n_watched)
            self.state.sweep_largest_gap = max(
                left, self.largest_alone, UNSEEN * self.state.threshold, self.rounding
            )
            self.shrink_distance = self.shrink_factor * self.state.sweep_largest_gap
            self.nu = NU_OF_PAIRS
            if left > goal and not self.batching and self.table.batch_size() > 1:
                self.nu = 1  # the stage goes on in batches
            elif self.largest_alone > 0:
                self.nu = NU_OF_SINGLES
            elif self.state.sweep_steps < SHORT_STAGE and pairs_only:
                self.nu = NU_AFTER_SHORT
        return self.state.sweep_steps > 0

    # Steps between two sets

    cdef double step_pairs(self, double goal, Py_ssize_t most_steps) except? -1 nogil:
        """Step while two sets' gaps average above ``goal``; return what is left."""
        cdef Py_ssize_t k, n_steps = 0, stride = self.table.stride
        cdef Py_ssize_t n_loaded = self.table.n_loaded
        cdef double* scores = self.table.model
        if not self.dual.fit_intercept:
            return 0
        if self.dual.two_sided and self.dual.n_entries > self.dual.n_sets:
            return self.step_exchanges(goal, most_steps)
        for k in range(stride):
            self.rise[k], self.fall[k] = -INFINITY, INFINITY
        if self.batching and self.table.n_filled < self.state.n_watched:
            for k in range(self.table.n_filled):  # the shorter way to the same sets
                self.mark(&self.dual.sets[self.dual.set_of[self.table.entry_in[k]]])
        else:
            for k in range(self.state.n_watched):
                self.mark(&self.dual.sets[self.state.watched[k]])
        cdef Extremes asked = self.table.kernel.loops.move_pair(
            stride, 0, scores, scores, scores, &self.rise[0], &self.fall[0]
        )
        while asked.high - asked.low > 2 * max(goal, self.rounding):
            if n_steps == most_steps or not self.step_pair(&asked):
                break
            n_steps += 1
            if self.table.n_loaded > n_loaded and not self.batching:
                n_loaded = self.table.n_loaded
                if self.table.batch_size() > 1:
                    break  # the next sweep does better
            if n_steps % STEPS_PER_POLL == 0:
                poll()
        self.table.work += (n_steps + 1) * (STEP_COST + 2 * self.table.add_cost)
        self.count_steps(n_steps)
        return self.settle_intercept(asked.high, asked.low)

    cdef double step_exchanges(
        self, double goal, Py_ssize_t most_steps
    ) except? -1 nogil:
        """Do as ``step_pairs`` for sets with several points and both signs."""
        cdef Requests asked
        self.count_steps(
            exchange(
                self, self.table, self.batching, 2 * max(goal, self.rounding),
                most_steps, &asked,
            )
        )
        return self.settle_intercept(asked.high, asked.low)

    cdef inline double settle_intercept(self, double high, double low) noexcept nogil:
        """Meet the extreme requests halfway, and return the gap that this leaves."""
        # If no weight can move one way, the intercept calls up the sets that can.
        if isfinite(high + low):
            self.dual.intercept = 0.5 * (high + low)
        elif isfinite(high) or isfinite(low):
            self.dual.intercept = high if isfinite(high) else low
        return 0.5 * (high - low)

    cdef inline void mark(self, const Set* one) noexcept nogil:
        """Note which ways the weights of a set's unshrunk entries can move."""
        cdef Py_ssize_t k, entry, column
        cdef double weight
        cdef double positive = one.target + self.dual.margin  # requests, by sign
        cdef double negative = one.target - self.dual.margin
        cdef double up = positive if (one.slack > 0) & (one.sign >= 0) else -INFINITY
        cdef double down = negative if (one.slack > 0) & (one.sign <= 0) else INFINITY
        for k in range(one.start, one.start + one.n_unshrunk):
            entry = self.dual.order[k]
            if self.batching and self.missing(entry):
                continue
            column, weight = self.table.column_of[entry], self.dual.alpha[entry]
            self.rise[column] = negative if weight < 0 else up
            self.fall[column] = positive if weight > 0 else down

    cdef inline int step_pair(self, Extremes* asked) except -1 nogil:
        """Pair the highest request with its best partner; find the next extremes."""
        cdef Py_ssize_t i = asked.highest, stride = self.table.stride
        cdef double* scores = self.table.model
        cdef const double* row = self.table.fetch(&self.table.columns[i], 1)
        cdef Py_ssize_t j = self.table.kernel.loops.best_partner(
            stride, asked.high, row[i], FLAT * self.table.largest + DBL_MIN, row,
            self.table.diagonal, scores, &self.fall[0],
        )
        if j < 0:
            return 0
        cdef Py_ssize_t rising = self.table.columns[i], falling = self.table.columns[j]
        cdef const double* other_row = self.fetch_second(rising, falling, &row)

        cdef Set* one = &self.dual.sets[self.dual.set_of[rising]]
        cdef Set* other = &self.dual.sets[self.dual.set_of[falling]]
        cdef double slope = asked.high - (self.fall[j] - scores[j])
        cdef double curvature = row[i] + other_row[j] - 2 * row[j]
        cdef double amount = min(
            -self.dual.alpha[rising] if self.dual.alpha[rising] < 0 else one.slack,
            self.dual.alpha[falling] if self.dual.alpha[falling] > 0 else other.slack,
        )
        if curvature * amount > slope:
            amount = slope / curvature
        self.dual_value += amount * (slope - 0.5 * curvature * amount)
        self.add_weight(one, rising, amount)
        self.add_weight(other, falling, -amount)
        asked[0] = self.table.kernel.loops.move_pair(
            stride, amount, row, other_row, scores, &self.rise[0], &self.fall[0]
        )
        return 1

    cdef inline void add_weight(
        self, Set* one, Py_ssize_t entry, double amount
    ) noexcept nogil:
        cdef double weight = self.dual.alpha[entry]
        cdef double sign = copysign(1, weight if weight != 0 else amount)
        weight = min(fabs(weight) + sign * amount, one.bound)
        one.slack = min(one.slack - sign * amount, one.bound)
        if one.n_unshrunk == 1 and (one.slack == 0 or weight == 0):
            # Shed the rounding of earlier steps.
            weight = one.bound if one.slack == 0 else 0
            one.slack = one.bound - weight
        self.dual.alpha[entry] = sign * weight
        self.mark(one)
