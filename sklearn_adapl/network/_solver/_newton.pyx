"""The default steps: gradient projection on each pair's active paths.

A stage begins with *column generation*: a sweep over all pairs that grows each origin's
tree at the current costs, adds the new shortest paths and steps at once. Sweeps of the
*restricted problem* follow, whose phi_m is that of the active paths, until these offer
little more. A survey replaces column generation when it might certify the end.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, sections 4 and 6.2.
R. Jayakrishnan et al., A Faster Path-Based Algorithm for Traffic Assignment, 1994.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, fmax

from ._momentum cimport OVERSHOOT, Momentum
from ._pairs cimport ROUNDING_ULPS, PairProblem
from ._paths cimport PathSet, ahead, fetch, own_total, total

import numpy as np

cdef enum:
    MAX_BACKTRACKS = 330  # tenfold cuts that span the range of a double
    MAX_STAGES_PER_SURVEY = 6  # bounds the time to a certificate, at a small cost
    # Times in units of one link read, to balance sweeps against trees without a clock.
    TREE_WORK = 3, VISIT_WORK = 20, COMPARE_WORK = 4, REFRESH_WORK = 8

# Above this relative gap a run that shows no progress is slow, and not at rounding.
cdef double ROUNDING_GAP = 1e-13
# A cut shorter than this is a secant misled by a steep cost.
cdef double SHORTEST_CUT = 0.1
# Pairs below this share of the mean phi_m gain too little to pay for a step.
cdef double THRESHOLD_SHARE = 0.2
# Below these shares of the trees' gap and of the target, missing paths matter more.
cdef double GAP_SHARE = 0.12, TARGET_SHARE = 0.1
# With so few pairs stepping, or after so many rounds' work, new trees are cheaper.
cdef double STEPPING_SHARE = 0.002, TREE_ROUNDS_PER_STAGE = 5


@cython.final
cdef class NewtonPairs(PairProblem):
    cdef Momentum momentum
    cdef bint trees_next, survey_next  # what the coming or current sweep is
    cdef Py_ssize_t tree_origin
    cdef Py_ssize_t n_movable          # pairs with a choice
    cdef int stages_since_survey
    cdef double found_gap              # so far in this column generation
    cdef double tree_gap, tree_ratio   # at the last trees; and over the one before
    cdef double tree_work              # the links that a round of trees reads
    cdef Py_ssize_t best               # the cheapest path of the pair last looked at
    cdef int[::1] moving               # the links that lose flow, then those that gain
    cdef double[::1] flows_before
    cdef long long[::1] marks
    cdef long long last_mark

    def __init__(self, data, tol):
        super().__init__(data, tol)
        self.passes_per_survey = INFINITY  # `plan` decides
        self.momentum = Momentum(self.n_links, self.n_blocks)
        self.moving = np.zeros(2 * data.n_nodes + 1, dtype=np.intc)
        self.flows_before = np.zeros(2 * data.n_nodes + 1)
        self.marks = np.zeros(self.n_links, dtype=np.int64)

    # The balance between restricted sweeps and column generation

    cdef int after_survey(self) except -1 nogil:
        self.stages_since_survey = 0
        self.note_trees(self.state.gap)

    cdef bint expects_progress(self) except -1 nogil:
        return self.state.gap <= ROUNDING_GAP * self.total_cost

    cdef void note_trees(self, double gap) noexcept nogil:
        cdef Py_ssize_t pair
        self.tree_ratio = gap / self.tree_gap if gap < self.tree_gap else 1
        self.tree_gap = gap
        self.trees_next = False
        self.work = self.n_movable = 0
        for pair in range(self.n_blocks):
            self.n_movable += self.movable(pair)
        self.tree_work = self.roots.shape[0] * self.n_links + self.paths.size

    cdef inline bint movable(self, Py_ssize_t pair) noexcept nogil:
        return self.paths.sets[pair].n_paths + self.elastic > 1

    cdef int begin_sweep(self) except -1 nogil:
        self.tree_origin, self.found_gap = -1, 0
        return 0

    cdef int joint_step(self) except -1 nogil:
        self.plan()
        # Extrapolating unsettles the steepest links, which a certificate would show.
        if self.survey_next or self.state.sweep_steps == 0:
            return 0
        return self.momentum.step(self)

    cdef void plan(self) noexcept nogil:
        """After a sweep, choose between a restricted sweep, trees and a survey."""
        if self.trees_next:
            self.stages_since_survey += 1
            self.note_trees(max(self.found_gap, self.state.sweep_gap))
        self.trees_next = (
            self.state.sweep_gap <= GAP_SHARE * self.tree_gap
            or self.state.sweep_gap <= TARGET_SHARE * self.state.target
            or self.state.sweep_steps <= STEPPING_SHARE * self.n_movable
            or self.work >= TREE_ROUNDS_PER_STAGE * TREE_WORK * self.tree_work
        )
        self.survey_next = self.trees_next and (
            self.tree_ratio * self.tree_gap <= self.state.target
            or self.stages_since_survey >= MAX_STAGES_PER_SURVEY
        )

    cdef int survey_due(self) except -1 nogil:
        return self.survey_next

    cdef bint stage_done(self) noexcept nogil:
        return self.trees_next

    cdef bint watches(self, Py_ssize_t block, double gap) noexcept nogil:
        return self.trees_next or self.movable(self.pair_of[block])

    cdef double next_threshold(self, double proposed) noexcept nogil:
        cdef double mean = self.tree_ratio * self.tree_gap / max(self.n_movable, 1)
        return min(proposed, THRESHOLD_SHARE * mean)

    # One pair

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil:
        cdef Py_ssize_t soon = ahead(self.state.position, self.state.n_watched)
        if not self.trees_next:
            fetch(&self.paths.sets[self.pair_of[self.state.watched[soon]]])
        elif self.origin_of[block] != self.tree_origin:
            self.tree_origin = self.origin_of[block]
            self.pass_costs_to_trees()
            self.found_gap += self.price_origin(self.tree_origin)
        return self.restricted_gap(self.pair_of[block])

    cdef double restricted_gap(self, Py_ssize_t pair) noexcept nogil:
        cdef PathSet active = self.paths.sets[pair]
        cdef const double* costs = &self.costs.value[0]
        cdef double cost, least = INFINITY, carried = 0, gap = 0
        cdef Py_ssize_t path
        if not self.movable(pair):
            return 0
        for path in range(active.n_paths):
            cost = own_total(&active, path, costs)
            if cost >= least:
                gap += active.flows[path] * (cost - least)
            else:
                if carried > 0:
                    gap += carried * (least - cost)
                least, self.best = cost, path
            carried += active.flows[path]
        self.work += VISIT_WORK + active.ends[active.n_paths] - active.ends[0]
        if self.elastic:
            self.work += active.ends[0]
            least += total(costs, active.links, 0, active.ends[0])
            gap += self.demand_gap(pair, least)
        return gap

    cdef double demand_gap(self, Py_ssize_t pair, double cost) noexcept nogil:
        """Estimate the demand's part of phi as if tau were linear."""
        cdef double excess = self.tau.value[pair] - cost
        cdef double change = self.headroom(pair) if excess > 0 else self.demands[pair]
        cdef double steepness = self.steepness(pair, excess > 0)
        excess = fabs(excess)
        if not change > 0:
            return 0
        if steepness * change > excess:
            return 0.5 * excess * excess / steepness
        return change * (excess - 0.5 * steepness * change)

    cdef inline double steepness(self, Py_ssize_t pair, bint rising) noexcept nogil:
        """Return how fast tau falls. Near 0 its tangent can be far too steep."""
        cdef double tangent = -self.tau.slope[pair], demand = self.demands[pair]
        cdef double fall = self.tau.value[pair] - self.shortest[pair]
        if rising and self.auxiliary[pair] > 2 * demand and fall > 0:
            return min(tangent, fall / (self.auxiliary[pair] - demand))
        return tangent

    cdef inline double headroom(self, Py_ssize_t pair) noexcept nogil:
        """Return how far one step may raise the demand; finite, unlike gamma."""
        cdef double demand = self.demands[pair]
        return min(self.volumes[pair], max(self.auxiliary[pair], 2 * demand)) - demand

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        cdef Py_ssize_t pair = self.pair_of[block]
        cdef PathSet* active = &self.paths.sets[pair]
        cdef Py_ssize_t path
        cdef bint moved = False
        for path in range(active.n_paths):
            if path != self.best and active.flows[path] > 0:
                moved |= self.reroute(active, path)
        if not self.elastic:
            return moved
        moved |= self.adjust_demand(pair, self.best)
        if active.flows[self.best] == 0:
            # Trips that should go may be on paths that tie with the cheapest.
            for path in range(active.n_paths):
                if active.flows[path] > 0:
                    moved |= self.adjust_demand(pair, path)
        return moved

    cdef int reroute(self, PathSet* active, Py_ssize_t path) except -1 nogil:
        """Move flow from a path to the cheapest, on the links where they differ."""
        cdef const int* links = active.links
        cdef long long* marks = &self.marks[0]
        cdef int* moving = &self.moving[0]
        cdef Py_ssize_t k, n_losing, count = 0
        cdef Py_ssize_t start = active.ends[self.best]
        cdef Py_ssize_t stop = active.ends[self.best + 1]
        cdef long long on_best = self.last_mark + 1, on_path = self.last_mark + 2
        cdef double amount
        self.last_mark = on_path
        for k in range(start, stop):
            marks[links[k]] = on_best
        for k in range(active.ends[path], active.ends[path + 1]):
            moving[count] = links[k]
            count += marks[links[k]] != on_best
            marks[links[k]] = on_path
        n_losing = count
        for k in range(start, stop):
            moving[count] = links[k]
            count += marks[links[k]] == on_best
        self.work += COMPARE_WORK * (stop - start)
        amount = self.shift(n_losing, count, active.flows[path], 0, 0)
        active.flows[path] -= amount
        active.flows[self.best] += amount
        return amount > 0

    cdef int adjust_demand(self, Py_ssize_t pair, Py_ssize_t path) except -1 nogil:
        """Add trips to a path or take some off, until it costs tau."""
        cdef PathSet* active = &self.paths.sets[pair]
        cdef Py_ssize_t k, count = active.ends[0]
        cdef double amount
        for k in range(count):
            self.moving[k] = active.links[k]
        for k in range(active.ends[path], active.ends[path + 1]):
            self.moving[count] = active.links[k]
            count += 1
        if self.tau.value[pair] > total(
            &self.costs.value[0], &self.moving[0], 0, count
        ):
            amount = self.shift(0, count, self.headroom(pair), pair, 1)
        else:
            amount = -self.shift(count, count, active.flows[path], pair, -1)
        active.flows[path] += amount
        return amount != 0

    cdef double shift(
        self, Py_ssize_t n_losing, Py_ssize_t count, double limit, int pair, int sign
    ) except? -1 nogil:
        """Move up to ``limit`` between the links of ``moving``; return the amount.

        The pair's demand changes by ``sign`` times as much.
        """
        cdef const int* moving = &self.moving[0]
        cdef const double* costs = &self.costs.value[0]
        cdef double* flows = &self.costs.x[0]
        cdef double* before = &self.flows_before[0]
        cdef double saved = total(costs, moving, 0, n_losing)
        cdef double paid = total(costs, moving, n_losing, count)
        cdef double noise = ROUNDING_ULPS * DBL_EPSILON * (saved + paid)
        cdef double excess = saved - paid, demand = self.demands[pair]
        cdef double curvature, amount, left
        cdef Py_ssize_t k, attempt
        if sign:
            excess += sign * self.tau.value[pair]
        if not (excess > noise and limit > 0):
            return 0
        curvature = total(&self.costs.slope[0], moving, 0, count)
        if sign:
            curvature += self.steepness(pair, sign > 0)
        amount = limit
        if excess < curvature * limit and curvature < INFINITY:
            amount = min(excess / curvature, limit)
        for k in range(count):
            before[k] = flows[moving[k]]
        for attempt in range(MAX_BACKTRACKS + 1):
            if attempt == MAX_BACKTRACKS:
                amount = 0
            for k in range(n_losing):
                flows[moving[k]] = max(before[k] - amount, 0.0)
            for k in range(n_losing, count):
                flows[moving[k]] = before[k] + amount
            self.costs.refresh(moving, count)
            self.work += REFRESH_WORK * count
            left = total(costs, moving, 0, n_losing)
            left -= total(costs, moving, n_losing, count)
            if sign:
                self.set_demand(pair, demand, sign * amount)
                left += sign * self.tau.value[pair]
            if left >= -OVERSHOOT * excess - noise or amount == 0:
                break
            amount *= fmax(excess / (excess - left), SHORTEST_CUT)
        return amount

    cdef int set_demand(self, int pair, double before, double change) except -1 nogil:
        if change >= self.volumes[pair] - before:
            self.demands[pair] = self.volumes[pair]  # exactly, whatever the rounding
        else:
            self.demands[pair] = max(before + change, 0.0)
        return self.tau.refresh(&pair, 1)
