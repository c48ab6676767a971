"""A step over all watched pairs at once, onwards in the direction of the last sweep.

Where pairs share congested links, each can move only a little before the others must
follow, so sweeps creep along one direction. Repeating the last move, as in Nesterov's
method, builds up speed; a line search sizes the move.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, section 4.
Y. Nesterov, Introductory Lectures on Convex Optimization, 2004, section 2.2.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from ._pairs cimport ROUNDING_ULPS, PairProblem
from ._paths cimport PathSet, ahead, fetch, poll_at

import numpy as np

# Going beyond the line's minimum still descends, and keeps more of the speed.
cdef double OVERRELAXATION = 1.5
# A step may reverse this share of the first slope; on a quadratic it still descends.
OVERSHOOT = 0.75

cdef enum:
    MAX_HALVINGS = 4  # a shorter move gains less than its trials cost
    SEARCH_WORK = 6, DEMAND_WORK = 10  # per link and per pair, in links read


@cython.final
cdef class Momentum:
    def __init__(self, n_links, n_pairs):
        self.link_changes, self.link_flows = np.zeros((2, n_links))
        self.demand_changes, self.demands, self.earlier_demands = np.zeros((3, n_pairs))
        self.elastic_pairs = np.zeros(n_pairs + 1, dtype=np.intc)

    cdef int step(self, PairProblem problem) except -1 nogil:
        """Return 1 if the flows moved."""
        cdef const Py_ssize_t* watched = problem.state.watched
        cdef Py_ssize_t k, path, n_watched = problem.state.n_watched
        cdef PathSet* active
        cdef double length, change
        self.n_elastic = 0
        problem.work += SEARCH_WORK * problem.n_links
        for k in range(problem.n_links):
            self.link_changes[k] = 0
            self.link_flows[k] = problem.costs.x[k]
        for k in range(n_watched):
            poll_at(k)
            fetch(&problem.paths.sets[problem.pair_of[watched[ahead(k, n_watched)]]])
            self.add_pair(problem, problem.pair_of[watched[k]])
        length = self.search(problem)
        for k in range(n_watched):
            fetch(&problem.paths.sets[problem.pair_of[watched[ahead(k, n_watched)]]])
            active = &problem.paths.sets[problem.pair_of[watched[k]]]
            for path in range(active.n_paths):
                change = active.earlier[path]
                active.earlier[path] = active.flows[path]
                active.flows[path] = max(active.flows[path] + length * change, 0.0)
        return length > 0

    cdef void add_pair(self, PairProblem problem, Py_ssize_t pair) noexcept nogil:
        """Add the pair's last move to the direction, cut to what stays feasible.

        Until the step ends, ``earlier`` holds the paths' changes.
        """
        cdef PathSet active = problem.paths.sets[pair]
        cdef double* link_changes = &self.link_changes[0]
        cdef double change, demand, gained = 0, lost = 0, net = 0, to_gain, to_lose
        cdef Py_ssize_t path, k
        for path in range(active.n_paths):
            change = max(active.flows[path] - active.earlier[path], -active.flows[path])
            active.earlier[path] = change
            gained += max(change, 0.0)
            lost -= min(change, 0.0)
        if problem.elastic:
            demand = self.demands[pair] = problem.demands[pair]
            net = max(demand - self.earlier_demands[pair], -lost)
            net = min(net, gained, problem.volumes[pair] - demand)
            self.earlier_demands[pair] = demand
        if gained == 0 and lost == 0:
            return
        to_gain, to_lose = min(gained, lost + net), min(lost, gained - net)
        for path in range(active.n_paths):
            change = active.earlier[path]
            if change != 0:
                change *= to_gain / gained if change > 0 else to_lose / lost
                active.earlier[path] = change
            if change != 0:
                problem.work += active.ends[path + 1] - active.ends[path]
                for k in range(active.ends[path], active.ends[path + 1]):
                    link_changes[active.links[k]] += change
        if net != 0:
            self.demand_changes[pair] = net
            self.elastic_pairs[self.n_elastic] = pair
            self.n_elastic += 1
            problem.work += DEMAND_WORK + active.ends[0]
            for k in range(active.ends[0]):
                link_changes[active.links[k]] += net

    cdef double search(self, PairProblem problem) except -1 nogil:
        """Move the links and demands by a length of at most 1, and return it."""
        cdef double change, length, slope = 0, curvature = 0, scale = 0
        cdef Py_ssize_t k, pair
        cdef int _halving
        for k in range(problem.n_links):
            change = self.link_changes[k]
            slope += change * problem.costs.value[k]
            scale += fabs(change) * problem.costs.value[k]
            curvature += change * change * problem.costs.slope[k]
        for k in range(self.n_elastic):
            pair = self.elastic_pairs[k]
            change = self.demand_changes[pair]
            slope -= change * problem.tau.value[pair]
            curvature -= change * change * problem.tau.slope[pair]
        if not slope < -ROUNDING_ULPS * DBL_EPSILON * scale:
            return 0
        length = 1
        if curvature > -OVERRELAXATION * slope:
            length = -OVERRELAXATION * slope / curvature
        for _halving in range(MAX_HALVINGS + 1):
            if self.slope_at(problem, length) <= -OVERSHOOT * slope:
                return length
            length *= 0.5
        self.slope_at(problem, 0)
        return 0

    cdef double slope_at(self, PairProblem problem, double length) except? -1 nogil:
        cdef Py_ssize_t k, pair
        cdef double demand, slope = 0
        for k in range(problem.n_links):
            problem.costs.x[k] = max(
                self.link_flows[k] + length * self.link_changes[k], 0.0
            )
        problem.costs.refresh(&problem.costs.everything[0], problem.n_links)
        for k in range(problem.n_links):
            slope += self.link_changes[k] * problem.costs.value[k]
        if self.n_elastic == 0:
            return slope
        for k in range(self.n_elastic):
            pair = self.elastic_pairs[k]
            demand = self.demands[pair] + length * self.demand_changes[pair]
            problem.demands[pair] = min(max(demand, 0.0), problem.volumes[pair])
        problem.tau.refresh(&self.elastic_pairs[0], self.n_elastic)
        for k in range(self.n_elastic):
            pair = self.elastic_pairs[k]
            slope -= self.demand_changes[pair] * problem.tau.value[pair]
        return slope
