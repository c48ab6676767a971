"""The default steps: Newton shifts of flow between the paths that a pair keeps.

A stage begins with a *tree sweep* over all pairs. It grows each origin's tree at the
current costs, adds the new shortest paths and steps at once, so later origins see what
earlier ones did. *Cheap sweeps* follow, whose phi_m is that of the kept paths, until
these offer little more. A survey replaces the tree sweep when it might certify the end.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from ..engine._problem cimport Certificate
from ._momentum cimport Momentum
from ._pairs cimport PairProblem
from ._paths cimport Bundle, ahead, fetch, own_total, total

import numpy as np

cdef enum:
    MAX_BACKTRACKS = 330  # tenfold cuts that span the range of a double
    MAX_STAGES_PER_SURVEY = 6
    # Surveys without a new best gap, at the level of rounding, before giving up.
    MAX_FRUITLESS_SURVEYS = 10

cdef double ROUNDING_GAP = 1e-13
# A shift may overshoot by this share of the cost difference that it set out to close.
cdef double OVERSHOOT = 0.75
# The threshold, as a share of the mean phi_m that the next trees should find.
cdef double THRESHOLD_SHARE = 0.2
# Cheap sweeps end at this share of the gap that the trees found, or of the target,
cdef double GAP_SHARE = 0.12, TARGET_SHARE = 0.1
# or when this share of the pairs steps, or when they have cost as much as this many
# rounds of trees.
cdef double STEPPING_SHARE = 0.002, TREE_ROUNDS_PER_STAGE = 5


@cython.final
cdef class NewtonPairs(PairProblem):
    cdef Momentum momentum
    cdef bint trees_next, survey_next  # what the coming or current sweep is
    cdef Py_ssize_t tree_origin
    cdef Py_ssize_t n_movable          # pairs with a choice
    cdef int stages_since_survey, n_fruitless
    cdef double found_gap              # so far in this tree sweep
    cdef double tree_gap, tree_ratio   # at the last trees; and over the one before
    cdef double best_gap
    cdef double work, tree_work        # roughly, in links read
    cdef Py_ssize_t best               # the cheapest path of the pair last looked at
    cdef int[::1] moving               # the links that lose flow, then those that gain
    cdef double[::1] flows_before
    cdef long long[::1] marks
    cdef long long last_mark

    def __init__(self, model, paths, tol):
        super().__init__(model, paths, tol)
        self.passes_per_survey = 1e6  # `plan` decides
        self.best_gap = INFINITY
        self.momentum = Momentum(self.n_links, self.n_blocks)
        self.moving = np.zeros(2 * model.n_nodes + 1, dtype=np.intc)
        self.flows_before = np.zeros(2 * model.n_nodes + 1)
        self.marks = np.zeros(self.n_links, dtype=np.int64)

    # The balance between cheap sweeps and trees

    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil:
        PairProblem.survey(self, gaps, certificate)
        self.stages_since_survey = 0
        self.note_trees(certificate.gap)
        if certificate.gap < self.best_gap:
            self.best_gap, self.n_fruitless = certificate.gap, 0
        elif self.best_gap <= ROUNDING_GAP * self.total_cost:
            self.n_fruitless += 1
        return 0

    cdef void note_trees(self, double gap) noexcept nogil:
        cdef Py_ssize_t pair
        self.tree_ratio = gap / self.tree_gap if gap < self.tree_gap else 1
        self.tree_gap = gap
        self.trees_next = False
        self.work = self.n_movable = 0
        for pair in range(self.n_blocks):
            self.n_movable += self.movable(pair)
        self.tree_work = 3.0 * (self.roots.shape[0] * self.n_links + self.paths.size)

    cdef inline bint movable(self, Py_ssize_t pair) noexcept nogil:
        return self.paths.bundles[pair].n_paths + self.elastic > 1

    cdef int begin_sweep(self) except -1 nogil:
        self.tree_origin, self.found_gap = -1, 0
        return 0

    cdef int joint_step(self) except -1 nogil:
        cdef bint moved
        self.plan()
        # Extrapolating unsettles the steepest links, which a certificate would show.
        if self.survey_next or self.state.sweep_steps == 0:
            return 0
        moved = self.momentum.step(self)
        self.work += self.momentum.work
        return moved

    cdef void plan(self) noexcept nogil:
        """After a sweep, choose between a cheap sweep, a tree sweep and a survey."""
        if self.trees_next:
            self.stages_since_survey += 1
            self.note_trees(max(self.found_gap, self.state.sweep_gap))
        self.trees_next = (
            self.state.sweep_gap <= GAP_SHARE * self.tree_gap
            or self.state.sweep_gap <= TARGET_SHARE * self.state.target
            or self.state.sweep_steps <= STEPPING_SHARE * self.n_movable
            or self.work >= TREE_ROUNDS_PER_STAGE * self.tree_work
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
            fetch(&self.paths.bundles[self.pair_of[self.state.watched[soon]]])
        elif self.origin_of[block] != self.tree_origin:
            self.tree_origin = self.origin_of[block]
            self.pass_costs_to_trees()
            self.found_gap += self.review_origin(self.tree_origin)
        return self.kept_gap(self.pair_of[block])

    cdef double kept_gap(self, Py_ssize_t pair) noexcept nogil:
        cdef Bundle bundle = self.paths.bundles[pair]
        cdef const double* costs = &self.costs.value[0]
        cdef double cost, least = INFINITY, carried = 0, gap = 0
        cdef Py_ssize_t path
        if not self.movable(pair):
            return 0
        for path in range(bundle.n_paths):
            cost = own_total(&bundle, path, costs)
            if cost >= least:
                gap += bundle.flows[path] * (cost - least)
            else:
                if carried > 0:
                    gap += carried * (least - cost)
                least, self.best = cost, path
            carried += bundle.flows[path]
        self.work += 20 + bundle.ends[bundle.n_paths] - bundle.ends[0]
        if self.elastic:
            self.work += bundle.ends[0]
            least += total(costs, bundle.links, 0, bundle.ends[0])
            gap += self.demand_gap(pair, least)
        return gap

    cdef double demand_gap(self, Py_ssize_t pair, double cost) noexcept nogil:
        """Estimate the demand's part of phi as if tau were linear."""
        cdef double excess = self.prices.value[pair] - cost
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
        cdef double tangent = -self.prices.slope[pair], demand = self.demands[pair]
        cdef double fall = self.prices.value[pair] - self.shortest[pair]
        if rising and self.wanted[pair] > 2 * demand and fall > 0:
            return min(tangent, fall / (self.wanted[pair] - demand))
        return tangent

    cdef inline double headroom(self, Py_ssize_t pair) noexcept nogil:
        """Return how far one step may raise the demand; finite, unlike gamma."""
        cdef double demand = self.demands[pair]
        return min(self.volumes[pair], max(self.wanted[pair], 2 * demand)) - demand

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        cdef Py_ssize_t pair = self.pair_of[block]
        cdef Bundle* bundle = &self.paths.bundles[pair]
        cdef Py_ssize_t path
        cdef bint moved = False
        if self.n_fruitless > MAX_FRUITLESS_SURVEYS:
            return 0
        for path in range(bundle.n_paths):
            if path != self.best and bundle.flows[path] > 0:
                moved |= self.reroute(bundle, path)
        if not self.elastic:
            return moved
        moved |= self.adjust_demand(pair, self.best)
        if bundle.flows[self.best] == 0:
            # Trips that should go may be on paths that tie with the cheapest.
            for path in range(bundle.n_paths):
                if bundle.flows[path] > 0:
                    moved |= self.adjust_demand(pair, path)
        return moved

    cdef int reroute(self, Bundle* bundle, Py_ssize_t path) except -1 nogil:
        """Move flow from a path to the cheapest, on the links where they differ."""
        cdef const int* links = bundle.links
        cdef long long* marks = &self.marks[0]
        cdef int* moving = &self.moving[0]
        cdef Py_ssize_t k, n_losing, count = 0
        cdef Py_ssize_t start = bundle.ends[self.best]
        cdef Py_ssize_t stop = bundle.ends[self.best + 1]
        cdef long long on_best = self.last_mark + 1, on_path = self.last_mark + 2
        cdef double amount
        self.last_mark = on_path
        for k in range(start, stop):
            marks[links[k]] = on_best
        for k in range(bundle.ends[path], bundle.ends[path + 1]):
            moving[count] = links[k]
            count += marks[links[k]] != on_best
            marks[links[k]] = on_path
        n_losing = count
        for k in range(start, stop):
            moving[count] = links[k]
            count += marks[links[k]] == on_best
        self.work += 4 * (stop - start)
        amount = self.shift(n_losing, count, bundle.flows[path], 0, 0)
        bundle.flows[path] -= amount
        bundle.flows[self.best] += amount
        return amount > 0

    cdef int adjust_demand(self, Py_ssize_t pair, Py_ssize_t path) except -1 nogil:
        """Add trips to a path or take some off, until it costs tau."""
        cdef Bundle* bundle = &self.paths.bundles[pair]
        cdef Py_ssize_t k, count = bundle.ends[0]
        cdef double amount
        for k in range(count):
            self.moving[k] = bundle.links[k]
        for k in range(bundle.ends[path], bundle.ends[path + 1]):
            self.moving[count] = bundle.links[k]
            count += 1
        if self.prices.value[pair] > total(
            &self.costs.value[0], &self.moving[0], 0, count
        ):
            amount = self.shift(0, count, self.headroom(pair), pair, 1)
        else:
            amount = -self.shift(count, count, bundle.flows[path], pair, -1)
        bundle.flows[path] += amount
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
        cdef double excess = saved - paid, noise = 4 * DBL_EPSILON * (saved + paid)
        cdef double curvature, amount, left, demand = self.demands[pair]
        cdef Py_ssize_t k, attempt
        if sign:
            excess += sign * self.prices.value[pair]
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
            self.work += 8 * count
            left = total(costs, moving, 0, n_losing)
            left -= total(costs, moving, n_losing, count)
            if sign:
                self.set_demand(pair, demand, sign * amount)
                left += sign * self.prices.value[pair]
            if left >= -OVERSHOOT * excess - noise or amount == 0:
                break
            # The secant's root, unless a steep cost makes that far too short.
            amount *= excess / (excess - left) if left > -9 * excess else 0.1
        return amount

    cdef int set_demand(self, int pair, double before, double change) except -1 nogil:
        if change >= self.volumes[pair] - before:
            self.demands[pair] = self.volumes[pair]  # exactly, whatever the rounding
        else:
            self.demands[pair] = max(before + change, 0.0)
        return self.prices.refresh(&pair, 1)
