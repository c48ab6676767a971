"""A step over all watched pairs at once, onwards in the direction of the last sweep.

Where pairs share congested links, each can move only a little before the others must
follow, so sweeps creep along one direction. Repeating the last move, as in Nesterov's
method, builds up speed; a line search keeps it a descent.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from ._pairs cimport PairProblem
from ._paths cimport Bundle, ahead, fetch

import numpy as np

# Going beyond the line's minimum still descends, and keeps more of the speed.
cdef double OVERRELAXATION = 1.5
cdef double OVERSHOOT = 0.75  # of the first slope, with the other sign

cdef enum:
    MAX_HALVINGS = 4
    PAIRS_PER_POLL = 1024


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
        cdef Bundle* bundle
        cdef double length, change
        self.n_elastic = 0
        self.work = 6 * problem.n_links
        for k in range(problem.n_links):
            self.link_changes[k] = 0
            self.link_flows[k] = problem.costs.x[k]
        for k in range(n_watched):
            if k % PAIRS_PER_POLL == 0:
                problem.poll()
            fetch(&problem.paths.bundles[problem.pair_of[watched[ahead(k, n_watched)]]])
            self.aim(problem, problem.pair_of[watched[k]])
        length = self.search(problem)
        for k in range(n_watched):
            fetch(&problem.paths.bundles[problem.pair_of[watched[ahead(k, n_watched)]]])
            bundle = &problem.paths.bundles[problem.pair_of[watched[k]]]
            for path in range(bundle.n_paths):
                change = bundle.earlier[path]
                bundle.earlier[path] = bundle.flows[path]
                bundle.flows[path] = max(bundle.flows[path] + length * change, 0.0)
        return length > 0

    cdef void aim(self, PairProblem problem, Py_ssize_t pair) noexcept nogil:
        """Add the pair's last move to the direction, cut to what stays feasible.

        Until the step ends, ``earlier`` holds the paths' changes.
        """
        cdef Bundle bundle = problem.paths.bundles[pair]
        cdef double* link_changes = &self.link_changes[0]
        cdef double change, demand, gained = 0, lost = 0, net = 0, to_gain, to_lose
        cdef Py_ssize_t path, k
        for path in range(bundle.n_paths):
            change = max(bundle.flows[path] - bundle.earlier[path], -bundle.flows[path])
            bundle.earlier[path] = change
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
        for path in range(bundle.n_paths):
            change = bundle.earlier[path]
            if change != 0:
                change *= to_gain / gained if change > 0 else to_lose / lost
                bundle.earlier[path] = change
            if change != 0:
                self.work += bundle.ends[path + 1] - bundle.ends[path]
                for k in range(bundle.ends[path], bundle.ends[path + 1]):
                    link_changes[bundle.links[k]] += change
        if net != 0:
            self.demand_changes[pair] = net
            self.elastic_pairs[self.n_elastic] = pair
            self.n_elastic += 1
            self.work += 10 + bundle.ends[0]
            for k in range(bundle.ends[0]):
                link_changes[bundle.links[k]] += net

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
            slope -= change * problem.prices.value[pair]
            curvature -= change * change * problem.prices.slope[pair]
        if not slope < -4 * DBL_EPSILON * scale:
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
        problem.prices.refresh(&self.elastic_pairs[0], self.n_elastic)
        for k in range(self.n_elastic):
            pair = self.elastic_pairs[k]
            slope -= self.demand_changes[pair] * problem.prices.value[pair]
        return slope
