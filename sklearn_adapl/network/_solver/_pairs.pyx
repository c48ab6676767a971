"""Problem (6.4) with one block per origin-destination pair: its start and its survey.

    minimise  sum_a integral_0^f_a c_a  -  sum_m integral_0^v_m tau_m

With lambda the cost of the pair's shortest path and w the oracle's demand at that cost,

    phi_m = sum_p u_p (g_p - lambda)  +  integral_v^w (tau_m - lambda).

The sum of the phi_m bounds the objective's distance from the optimum. The run has
converged when it is at most ``tol`` times the total cost, sum_a f_a c_a. Subclasses
supply the steps.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, section 6.2.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY

from ...engine._interrupt cimport poll
from ...engine._problem cimport BlockProblem, Certificate
from ._curves cimport Curves
from ._paths cimport PathSet, ahead, fetch, own_total, poll_at, total
from ._trees cimport Trees

import numpy as np

cdef enum:
    ITEMS_PER_BATCH = 4096  # bounds the time and memory of a call to a user's function


cdef class PairProblem(BlockProblem):
    """The assignment's paths may hold flows to start from."""

    def __init__(self, data, tol):
        self.data, self.paths, self.tol = data, data.paths, tol
        self.n_blocks, self.n_links = len(data.origins), len(data.tails)
        self.costs, self.tau = data.costs, data.tau
        self.elastic = data.tau is not None
        roots, counts = np.unique(data.origins, return_counts=True)
        self.roots = roots
        self.first_block = np.concatenate([[0], np.cumsum(counts)]).astype(np.intc)
        self.pair_of = np.argsort(data.origins, kind="stable").astype(np.intc)
        self.origin_of = np.repeat(np.arange(len(roots), dtype=np.intc), counts)
        self.destinations, self.volumes = data.destinations, data.volumes
        self.demands = self.tau.x if self.elastic else data.volumes.copy()
        self.shortest, self.auxiliary, self.pair_gaps = np.zeros((3, self.n_blocks))
        self.zeros, self.areas = np.zeros((2, max(self.n_blocks, self.n_links)))
        self.route = np.zeros(data.n_nodes, dtype=np.intc)
        self.trees = Trees(data.tails, data.heads, data.n_nodes, len(roots))

    # The starting point

    cdef int start(self) except -1 nogil:
        """Send pairs that have no flow along shortest paths, origin by origin."""
        cdef Py_ssize_t origin, pair, path
        cdef PathSet* active
        cdef double flow
        if self.elastic:
            for pair in range(self.n_blocks):
                active, flow = &self.paths.sets[pair], 0
                for path in range(active.n_paths):
                    flow += active.flows[path]
                self.demands[pair] = min(flow, self.volumes[pair])
        self.load_links()
        for origin in range(self.roots.shape[0]):
            poll()
            self.start_origin(origin)
        self.started = True
        return 0

    cdef int start_origin(self, Py_ssize_t origin) except -1 nogil:
        cdef const int* pairs = &self.pair_of[self.first_block[origin]]
        cdef Py_ssize_t count = self.first_block[origin + 1] - self.first_block[origin]
        cdef Py_ssize_t k, pair, length
        for k in range(count):
            if self.paths.sets[pairs[k]].n_paths == 0:
                break
        else:
            return 0
        self.trees.grow(origin, self.roots[origin])
        for k in range(count):
            pair = pairs[k]
            self.shortest[pair] = self.trees.distance[self.destinations[pair]]
            if self.shortest[pair] == INFINITY and self.volumes[pair] > 0:
                with gil:
                    self.data.drop_unreachable(pair)
                self.demands[pair] = 0
        if self.elastic:
            self.choose_demands(pairs, count)
        for k in range(count):
            pair = pairs[k]
            if self.paths.sets[pair].n_paths > 0 or self.volumes[pair] == 0:
                continue
            if self.elastic:
                self.demands[pair] = self.auxiliary[pair]
            length = self.trees.trace(self.destinations[pair], &self.route[0])
            self.paths.rebuild(pair, -1, &self.route[0], length)
            self.paths.sets[pair].flows[0] = self.demands[pair]
            self.load_pair(pair)
        return self.refresh_costs()

    # Link flows and costs

    cdef int load_links(self) except -1 nogil:
        """Sum the link flows afresh, so that the steps' rounding cannot build up."""
        cdef Py_ssize_t link, pair
        for link in range(self.n_links):
            self.costs.x[link] = 0
        for pair in range(self.n_blocks):
            poll_at(pair)
            fetch(&self.paths.sets[ahead(pair, self.n_blocks)])
            self.load_pair(pair)
        return self.refresh_costs()

    cdef void load_pair(self, Py_ssize_t pair) noexcept nogil:
        """Scale the pair's path flows to its demand and add them to the links."""
        cdef PathSet active = self.paths.sets[pair]
        cdef double* link_flows = &self.costs.x[0]
        cdef double flow = 0, carried = 0, demand = self.demands[pair]
        cdef Py_ssize_t path, k
        for path in range(active.n_paths):
            carried += active.flows[path]
        if carried == 0:
            if self.elastic:
                self.demands[pair] = 0
            return
        for k in range(active.ends[0]):
            link_flows[active.links[k]] += demand
        for path in range(active.n_paths):
            if carried != demand:
                active.flows[path] = active.flows[path] / carried * demand
            flow = active.flows[path]
            if flow > 0:
                for k in range(active.ends[path], active.ends[path + 1]):
                    link_flows[active.links[k]] += flow

    cdef int refresh_costs(self) except -1 nogil:
        self.costs.refresh(&self.costs.everything[0], self.n_links)
        return self.pass_costs_to_trees()

    cdef int pass_costs_to_trees(self) except -1 nogil:
        cdef Py_ssize_t link = self.trees.set_costs(&self.costs.value[0])
        if link >= 0:
            with gil:
                raise self.data.overflow_error(link, self.costs.x[link])
        return 0

    # The survey

    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t origin, link, count, k = 0
        if not self.started:
            self.start()
        self.load_links()
        for origin in range(self.roots.shape[0]):
            self.price_origin(origin)

        certificate.objective = self.area_under(self.costs)
        while self.elastic and k < self.n_blocks:
            poll()
            count = min(<Py_ssize_t>ITEMS_PER_BATCH, self.n_blocks - k)
            self.tau.refresh(&self.tau.everything[k], count)
            self.add_demand_gaps(&self.tau.everything[k], count)
            k += count
        if self.elastic:
            certificate.objective -= self.area_under(self.tau)
        certificate.gap = self.total_cost = 0
        for k in range(self.n_blocks):
            gaps[k] = self.pair_gaps[self.pair_of[k]]
            certificate.gap += gaps[k]
        for link in range(self.n_links):
            self.total_cost += self.costs.x[link] * self.costs.value[link]
        certificate.halt = not self.total_cost < INFINITY
        certificate.target = self.tol * self.total_cost
        return 0

    cdef double price_origin(self, Py_ssize_t origin) except? -1 nogil:
        """Grow an origin's tree and price its pairs; total their gaps."""
        cdef Py_ssize_t block, pair, first = self.first_block[origin]
        cdef double gap = 0
        self.trees.grow(origin, self.roots[origin])
        for block in range(first, self.first_block[origin + 1]):
            poll_at(block - first)
            fetch(&self.paths.sets[self.pair_of[ahead(block, self.n_blocks)]])
            pair = self.pair_of[block]
            self.pair_gaps[pair] = self.price_pair(pair)
            gap += self.pair_gaps[pair]
        return gap

    cdef double price_pair(self, Py_ssize_t pair) except? -1 nogil:
        """Keep the used paths and the current tree's; return the paths' part of phi."""
        cdef PathSet active = self.paths.sets[pair]
        cdef const double* costs = &self.costs.value[0]
        cdef double shortest = self.trees.distance[self.destinations[pair]]
        cdef double shared, cost, least = INFINITY, gap = 0
        cdef Py_ssize_t path, length, best = 0, n_unused = 0
        self.shortest[pair] = shortest
        if active.n_paths == 0:
            return 0
        shared = total(costs, active.links, 0, active.ends[0])
        for path in range(active.n_paths):
            cost = shared + own_total(&active, path, costs)
            gap += active.flows[path] * max(cost - shortest, 0.0)
            n_unused += active.flows[path] == 0
            if cost < least:
                least, best = cost, path
        if shortest < least * (1 - ROUNDING_ULPS * DBL_EPSILON):
            length = self.trees.trace(self.destinations[pair], &self.route[0])
            # Only rounding can make an active path look dearer than itself.
            if (
                shortest < least * (1 - 2 * length * DBL_EPSILON)
                or self.paths.find(pair, &self.route[0], length) < 0
            ):
                self.paths.rebuild(pair, -1, &self.route[0], length)
                return gap
        if n_unused > (active.flows[best] == 0):
            self.paths.rebuild(pair, best, NULL, 0)
        return gap

    cdef int choose_demands(self, const int* pairs, Py_ssize_t count) except -1 nogil:
        """Solve (6.5) for the demand, given the shortest paths' costs."""
        cdef Py_ssize_t k
        self.tau.invert(
            pairs, count, &self.shortest[0], &self.volumes[0], &self.auxiliary[0]
        )
        for k in range(count):
            if not self.auxiliary[pairs[k]] < INFINITY:
                with gil:
                    raise self.data.unbounded_error(pairs[k], self.shortest[pairs[k]])
        return 0

    cdef int add_demand_gaps(self, const int* pairs, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, pair
        cdef double change, gain
        self.choose_demands(pairs, count)
        self.tau.integrate(
            pairs, count, &self.demands[0], &self.auxiliary[0], &self.areas[0]
        )
        for k in range(count):
            pair = pairs[k]
            change = self.auxiliary[pair] - self.demands[pair]
            if change != 0:
                gain = self.areas[pair] - self.shortest[pair] * change
                self.pair_gaps[pair] += max(gain, 0.0)
        return 0

    cdef double area_under(self, Curves curves) except? -1 nogil:
        cdef Py_ssize_t count, k = 0, size = curves.x.shape[0]
        while k < size:
            poll()
            count = min(<Py_ssize_t>ITEMS_PER_BATCH, size - k)
            curves.integrate(
                &curves.everything[k], count, &self.zeros[0], &curves.x[0],
                &self.areas[0],
            )
            k += count
        return total(&self.areas[0], &curves.everything[0], 0, size)
