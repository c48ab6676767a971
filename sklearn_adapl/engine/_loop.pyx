"""The threshold loop of section 3.

Basic cycle: scan the blocks and step where phi_i >= delta. Upper level: lower delta
when no block qualifies. A *sweep* visits the watched blocks; a *survey* looks at all
of them and certifies the point. Every run starts and ends with a survey.

With stages on a group (section 4), each survey lowers delta to the k-th largest phi_i
of the blocks not in play. Those that pass join the ones in play, and all of them step.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, sections 3 and 4.
"""

cimport cython
from libc.math cimport INFINITY, isnan
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ._interrupt cimport clock_seconds, poll
from ._problem cimport BlockProblem, Certificate, LoopState

from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ._problem import snapshot
from ._types import HISTORY_DTYPE, Outcome, Reason

cdef enum:
    # Reading the clock costs about as much as a visit to a small block.
    VISITS_PER_POLL = 16
    # With fewer runs of neighbours than this, their order is not random enough.
    FEWEST_SHUFFLED_RUNS = 256
    # Enough surveys for every block to get its turn when the largest cannot move.
    DEFAULT_PATIENCE = 20
    # A sequence that is still too high after so many may never come down.
    MOST_SKIPPED_THRESHOLDS = 200_000
    # A long stage is surveyed after this many full sweeps' worth of block gradients.
    # Without a threshold stages never end, so the surveys must come sooner.
    PASSES_PER_SURVEY = 50
    PASSES_PER_SURVEY_WITHOUT_THRESHOLD = 5
    # The first sweeps on a group overshoot, so none of its blocks leaves in them.
    SETTLING_SWEEPS = 2
    # Entrants per block in play, while nearly all of the last group has stayed in play.
    FAST_GROWTH = 4

# Rounding alone seldom lowers the least gap so far to this share.
cdef double GAP_PROGRESS = 0.9
cdef double NEARLY_ALL = 0.9  # see FAST_GROWTH

cdef object _adaptive = ContextVar("adaptive", default=True)
cdef object _UNLIMITED = 2**63 - 1


@contextmanager
def threshold_off():
    """Hold the threshold at 0, to measure what it buys.

    Every sweep then visits every block that is not shrunk, and steps wherever it can.
    """
    token = _adaptive.set(False)
    try:
        yield
    finally:
        _adaptive.reset(token)


@cython.final
cdef class Loop:
    """Runs of the method, one after another; ``_run.run`` explains the settings."""

    def __init__(
        self, *, delta0=None, nu=0.5, thresholds=None, scan="cyclic", seed=0,
        max_sweeps=None, max_steps=None, certify_each_step=False, on_survey=None,
        on_step=None,
    ):
        self.adaptive = _adaptive.get()
        self.delta0 = delta0 or 0.0
        self.nu = nu
        self.thresholds = None if thresholds is None else iter(thresholds)
        self.shuffled = scan == "shuffled"
        self.greedy = scan == "greedy"
        self.random_bits = seed
        self.max_sweeps = limit(max_sweeps)
        self.max_steps = limit(max_steps)
        self.certify_each_step = certify_each_step
        self.on_survey = on_survey
        self.on_step = on_step
        self.history = np.zeros(32, dtype=HISTORY_DTYPE)
        self.records = self.history

    def run(self, BlockProblem problem not None, bint resume=False):
        with nogil:
            self.solve(problem, resume)
        return self.outcome()

    def outcome(self):
        """Return how the last run ended."""
        history = self.history[: self.state.n_surveys].copy()
        return Outcome(Reason(self.reason), snapshot(self.problem), history)

    cdef int solve(self, BlockProblem problem, bint resume) except -1 nogil:
        """Run from the problem's current point, and return why the run ended.

        With ``resume`` the counters, their limits and the history go on from the last
        run, which may have been a warm-up on another problem.
        """
        self.begin_run(problem, resume)
        try:
            self.reason = self.iterate()
        finally:
            self.state.watched = NULL
            self.state.n_watched = 0
        return self.reason

    cdef int begin_run(self, BlockProblem problem, bint resume) except -1 nogil:
        cdef LoopState* state = &problem.state
        cdef LoopState before
        resume = resume and self.state != NULL
        if resume:
            before = self.state[0]
        else:
            self.started = clock_seconds()
        if self.state == NULL or self.gaps.shape[0] <= problem.n_blocks:
            with gil:
                self.gaps, self.ranked = np.zeros((2, problem.n_blocks + 1))
                self.watched = np.zeros(problem.n_blocks + 1, dtype=np.intp)
        if state != self.state:
            with gil:
                self.problem = problem
        self.state = state
        memset(state, 0, sizeof(LoopState))
        if resume:
            state.n_steps, state.n_sweeps = before.n_steps, before.n_sweeps
            state.n_stages, state.n_surveys = before.n_stages, before.n_surveys
            state.n_block_gradients = before.n_block_gradients
        state.watched = &self.watched[0]
        self.least_gap = self.least_merit = INFINITY
        self.resume_at = self.n_quiet = self.n_idle_surveys = self.moved = 0
        return 0

    cdef int iterate(self) except -1 nogil:
        cdef LoopState* state = self.state
        cdef int verdict
        cdef int reason = self.survey()
        if reason == RUNNING:
            self.problem.after_survey()
            reason = self.begin_stage(state.largest_gap)
        while reason == RUNNING:
            if state.n_sweeps >= self.max_sweeps:
                reason = MAX_SWEEPS
                break
            reason = self.sweep()
            if reason != RUNNING:
                break
            if self.problem.joint_step():
                self.moved = True
                self.n_quiet = 0
            if self.problem.survey_due() or self.needs_survey():
                reason = self.survey()
                if reason == RUNNING:
                    reason = self.continue_after_survey()
            elif not self.problem.least_entrants and self.problem.stage_done():
                reason = self.begin_stage(state.sweep_largest_gap)
        if state.sweeps_since_survey > 0:
            verdict = self.survey()
            if verdict != RUNNING and verdict != STALLED and reason != CALLBACK:
                reason = verdict
        return reason

    cdef bint needs_survey(self) noexcept nogil:
        """Say whether the last survey is long ago, or no sweep could step any more."""
        cdef LoopState* state = self.state
        cdef long long work = (
            state.n_block_gradients - self.records[state.n_surveys - 1].block_gradients
        )
        cdef double passes = self.problem.passes_per_survey
        if passes == 0 and self.adaptive:
            passes = PASSES_PER_SURVEY
        elif passes == 0:
            passes = PASSES_PER_SURVEY_WITHOUT_THRESHOLD
        return work >= passes * self.problem.n_blocks or (
            state.sweep_steps == 0 and not 0 < state.sweep_largest_gap < state.threshold
        )

    # The upper level

    cdef int continue_after_survey(self) except -1 nogil:
        cdef LoopState* state = self.state
        cdef double largest_below = 0
        cdef Py_ssize_t block
        self.problem.after_survey()
        if state.largest_gap < state.threshold or self.problem.least_entrants:
            return self.begin_stage(state.largest_gap)
        if self.n_idle_surveys < 2 or not self.adaptive:
            self.choose_watched()
            return RUNNING
        # The blocks that qualify cannot move, so give the others their turn.
        for block in range(self.problem.n_blocks):
            if largest_below < self.gaps[block] < state.threshold:
                largest_below = self.gaps[block]
        return self.begin_stage(largest_below)

    cdef int begin_stage(self, double largest_gap) except -1 nogil:
        """Lower the threshold, past any stage in which no block would qualify."""
        cdef LoopState* state = self.state
        cdef double threshold = state.threshold
        if not self.adaptive:
            state.n_stages = max(state.n_stages, 1)
        elif self.problem.least_entrants:
            threshold = self.threshold_for_entrants()
            if 0 < threshold < (state.threshold or INFINITY) or not state.n_stages:
                state.n_stages += 1
            else:
                threshold = state.threshold
        elif self.thresholds is not None:
            with gil:
                threshold = self.next_in_sequence(largest_gap)
            if threshold < 0:
                return THRESHOLDS_SPENT
            state.n_stages += 1
        else:
            if threshold > 0:
                threshold *= self.nu
            else:
                threshold = self.delta0 if self.delta0 > 0 else self.nu * largest_gap
            while 0 < largest_gap < threshold and threshold * self.nu < threshold:
                threshold *= self.nu
                poll()
            threshold = self.problem.next_threshold(threshold)
            state.n_stages += 1
        state.threshold = threshold
        self.choose_watched()
        return RUNNING

    cdef double threshold_for_entrants(self) except? -1 nogil:
        """Return the k-th largest gap out of play; k grows with the blocks in play."""
        cdef Py_ssize_t block, k, n_in_play = 0, count = 0
        for block in range(self.problem.n_blocks):
            if self.problem.in_play(block):
                n_in_play += 1
            elif self.gaps[block] > 0:
                self.ranked[count] = self.gaps[block]
                count += 1
        if count == 0:
            return self.nu * self.state.largest_gap
        k = n_in_play
        if NEARLY_ALL * self.state.n_watched <= n_in_play <= self.problem.uncrowded:
            k *= FAST_GROWTH
        k = min(max(k, self.problem.least_entrants), count)
        return kth_largest(&self.ranked[0], count, k - 1)

    cdef bint is_watched(self, Py_ssize_t block) except -1 nogil:
        cdef long long n_sweeps = self.state.sweeps_since_survey
        cdef double gap = self.gaps[block]
        if not (self.adaptive or self.shrinking):
            return True
        if not self.problem.least_entrants:
            return self.problem.watches(block, gap)
        if self.problem.in_play(block) or 0 < n_sweeps <= SETTLING_SWEEPS:
            return True
        return gap > 0 and (n_sweeps > 0 or gap >= self.state.threshold)

    cdef double next_in_sequence(self, double largest_gap) except? -1:
        """Return the next threshold that a block would pass, or -1 if none comes."""
        cdef double threshold
        for _skipped in range(MOST_SKIPPED_THRESHOLDS):
            threshold = next(self.thresholds, -1.0)
            if not 0 < largest_gap < threshold:
                return threshold
        return -1

    cdef int choose_watched(self) except -1 nogil:
        cdef Py_ssize_t block, count = 0
        for block in range(self.problem.n_blocks):
            self.watched[count] = block
            count += self.is_watched(block) != 0  # a branch would be hard to predict
        self.state.n_watched = count
        self.n_quiet = 0
        if count < self.problem.n_blocks:
            self.resume_at = 0
        return 0

    # The basic cycle

    cdef int sweep(self) except -1 nogil:
        cdef LoopState* state = self.state
        cdef int reason
        state.n_sweeps += 1
        state.sweeps_since_survey += 1
        state.sweep_steps = 0
        if self.shuffled:
            self.shuffle_watched()
        poll()
        self.problem.begin_sweep()
        reason = self.scan_greedily() if self.greedy else self.scan_in_order()
        self.drop_settled()
        return reason

    cdef int scan_in_order(self) except -1 nogil:
        cdef LoopState* state = self.state
        cdef Py_ssize_t _visit, position = self.resume_at
        cdef int reason = RUNNING
        for _visit in range(state.n_watched):
            if self.qualifies(self.look(position)):
                reason = self.step(position)
            position = position + 1 if position + 1 < state.n_watched else 0
            if reason != RUNNING or self.n_quiet >= state.n_watched:
                break
        self.resume_at = position
        return reason

    cdef int scan_greedily(self) except -1 nogil:
        cdef LoopState* state = self.state
        cdef Py_ssize_t _round, position, best
        cdef long long steps_before
        cdef int reason = RUNNING
        for _round in range(state.n_watched):
            best = 0
            for position in range(state.n_watched):
                if self.look(position) > self.gaps[self.watched[best]]:
                    best = position
            if not self.qualifies(self.gaps[self.watched[best]]):
                break
            steps_before = state.n_steps
            self.look(best)  # a step follows the oracle's latest answer
            reason = self.step(best)
            if reason == RUNNING and state.n_steps == steps_before:
                # The best block is stuck; do not let it hold up the others.
                self.n_quiet = 0
                return self.scan_in_order()
            if reason != RUNNING:
                break
        return reason

    cdef bint qualifies(self, double gap) noexcept nogil:
        return gap > 0 and (gap >= self.state.threshold or self.problem.least_entrants)

    cdef double look(self, Py_ssize_t position) except? -1 nogil:
        cdef Py_ssize_t block = self.watched[position]
        self.state.position = position
        self.state.n_block_gradients += 1
        self.n_quiet += 1
        if self.state.n_block_gradients % VISITS_PER_POLL == 0:
            poll()
        self.gaps[block] = self.problem.block_gap(block)
        return self.gaps[block]

    cdef int step(self, Py_ssize_t position) except -1 nogil:
        cdef LoopState* state = self.state
        cdef Py_ssize_t block = self.watched[position]
        cdef Certificate certificate
        cdef double gap = self.gaps[block]
        cdef int reason = RUNNING
        if state.n_steps >= self.max_steps:
            return MAX_STEPS
        if not self.problem.step(block, gap):
            return RUNNING
        state.n_steps += 1
        state.sweep_steps += 1
        self.n_quiet = 0
        self.moved = True
        if self.certify_each_step:
            reason = self.certify(&certificate)
        if self.on_step is not None:
            with gil:
                if self.on_step(snapshot(self.problem), block, gap):
                    return CALLBACK
        return reason

    cdef int drop_settled(self) except -1 nogil:
        """Total the sweep's gaps, and stop watching blocks far below the threshold."""
        cdef LoopState* state = self.state
        cdef Py_ssize_t position, block, count = 0
        cdef double gap, total = 0, largest = 0
        for position in range(state.n_watched):
            block = self.watched[position]
            gap = self.gaps[block]
            total += gap
            if gap > largest:
                largest = gap
            self.watched[count] = block
            count += self.is_watched(block) != 0
        if count < state.n_watched:
            self.resume_at = self.n_quiet = 0
        state.n_watched = count
        state.sweep_gap = total
        state.sweep_largest_gap = largest
        return 0

    cdef void shuffle_watched(self) noexcept nogil:
        """Shuffle blocks, or runs of neighbours, whose data streams from memory."""
        cdef Py_ssize_t* watched = self.state.watched
        cdef Py_ssize_t last, other, offset, here, there
        cdef Py_ssize_t length = self.problem.run_length
        cdef uint64_t bits
        if length < 1 or self.state.n_watched < FEWEST_SHUFFLED_RUNS * length:
            length = 1
        for last in range(self.state.n_watched // length - 1, 0, -1):
            # Knuth's 64-bit congruential generator; only its high bits are good.
            self.random_bits = (
                self.random_bits * 6364136223846793005ULL + 1442695040888963407ULL
            )
            bits = self.random_bits >> 32
            other = <Py_ssize_t>((bits * <uint64_t>(last + 1)) >> 32)
            for offset in range(length):
                here, there = last * length + offset, other * length + offset
                watched[here], watched[there] = watched[there], watched[here]
        self.resume_at = self.n_quiet = 0

    # Certificates

    cdef int certify(self, Certificate* certificate) except -1 nogil:
        cdef LoopState* state = self.state
        certificate[0] = Certificate(0.0, INFINITY, 0.0, False)
        self.problem.survey(&self.gaps[0], certificate)
        state.objective = certificate.objective
        state.gap = certificate.gap
        state.target = certificate.target
        if certificate.halt:
            return HALTED
        if isnan(state.gap) or isnan(state.objective):
            return NOT_FINITE
        return CONVERGED if state.gap <= state.target and state.gap < INFINITY else 0

    cdef int survey(self) except -1 nogil:
        cdef LoopState* state = self.state
        cdef Certificate certificate
        cdef Py_ssize_t block
        cdef int reason = self.certify(&certificate)
        state.largest_gap = 0
        for block in range(self.problem.n_blocks):
            if state.largest_gap < self.gaps[block] < INFINITY:
                state.largest_gap = self.gaps[block]
        state.sweeps_since_survey = 0
        self.n_idle_surveys = 0 if self.moved else self.n_idle_surveys + 1
        if reason == RUNNING and self.has_stalled():
            reason = STALLED
        self.moved = False
        self.record()
        if self.on_survey is not None:
            with gil:
                if self.on_survey(snapshot(self.problem)) and reason == RUNNING:
                    reason = CALLBACK
        return reason

    cdef bint has_stalled(self) except -1 nogil:
        """Count the surveys since the gap or the merit last fell beyond rounding."""
        cdef LoopState* state = self.state
        cdef double merit = self.problem.merit()
        if (
            state.gap < GAP_PROGRESS * self.least_gap
            or merit < self.least_merit - self.problem.merit_rounding()
        ):
            state.n_futile_surveys = 0
            self.least_gap = min(self.least_gap, state.gap)
            self.least_merit = min(self.least_merit, merit)
        elif not self.moved or self.problem.expects_progress():
            state.n_futile_surveys += 1
        return state.n_futile_surveys > (self.problem.patience or DEFAULT_PATIENCE)

    cdef int record(self) except -1 nogil:
        cdef LoopState* state = self.state
        if state.n_surveys == self.records.shape[0]:
            with gil:
                self.history = np.concatenate([self.history, self.history])
                self.records = self.history
        self.records[state.n_surveys] = Record(
            state.n_stages, state.n_sweeps, state.n_steps, state.n_block_gradients,
            state.threshold, state.objective, state.gap, state.target,
            clock_seconds() - self.started,
        )
        state.n_surveys += 1
        return 0


cdef double kth_largest(double* values, Py_ssize_t count, Py_ssize_t k) noexcept nogil:
    """Hoare's selection, counting from 0; it reorders the values."""
    cdef Py_ssize_t i, j, low = 0, high = count - 1
    cdef double pivot
    while low <= k <= high and low < high:
        i, j, pivot = low, high, values[low + (high - low) // 2]
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if k <= j:
            high = j
        else:
            low = i
    return values[k]


cdef long long limit(count) except? -1:
    return _UNLIMITED if count is None else min(int(count), _UNLIMITED)
