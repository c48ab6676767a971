"""The paper's plain step: towards the solution of (6.5), which uses one path.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, sections 3 and 6.2.
"""

cimport cython
from libc.math cimport INFINITY

from ...engine._step_rules cimport Segment, armijo_step, exact_step
from ._curves cimport Curves
from ._pairs cimport PairProblem
from ._paths cimport PathSet, own_total, total

import numpy as np

cdef double BETA = 0.5, THETA = 0.5  # of rule (3.1); these give the counts of section 7


@cython.final
cdef class CurveSegment:
    """A straight move of some curves' arguments."""

    cdef Curves curves
    cdef Py_ssize_t count
    cdef int[::1] items
    cdef unsigned char[::1] listed
    cdef double[::1] start, direction, areas  # by item

    def __init__(self, Curves curves):
        size = curves.x.shape[0] + 1
        self.curves = curves
        self.items = np.zeros(size, dtype=np.intc)
        self.listed = np.zeros(size, dtype=np.uint8)
        self.start, self.direction, self.areas = np.zeros((3, size))

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            self.listed[self.items[k]] = False
        self.count = 0

    cdef void add(self, int item, double change) noexcept nogil:
        if not self.listed[item]:
            self.listed[item] = True
            self.items[self.count] = item
            self.count += 1
            self.start[item] = self.curves.x[item]
            self.direction[item] = 0
        self.direction[item] += change

    cdef void place(self, double length) noexcept nogil:
        cdef Py_ssize_t k, i
        for k in range(self.count):
            i = self.items[k]
            self.curves.x[i] = max(self.start[i] + length * self.direction[i], 0.0)

    cdef int go(self, double length) except -1 nogil:
        self.place(length)
        return self.curves.refresh(&self.items[0], self.count)

    cdef double change(self, double length) except? -1 nogil:
        self.place(length)
        self.curves.integrate(
            &self.items[0], self.count, &self.start[0], &self.curves.x[0],
            &self.areas[0],
        )
        return total(&self.areas[0], &self.items[0], 0, self.count)

    cdef double slope(self, double length) except? -1 nogil:
        cdef Py_ssize_t k, i
        cdef double slope = 0
        self.go(length)
        for k in range(self.count):
            i = self.items[k]
            if self.direction[i] != 0:
                slope += self.direction[i] * self.curves.value[i]
        return slope


@cython.final
cdef class PairSegment(Segment):
    cdef CurveSegment links, demand  # the second is None for fixed demand

    cdef double change(self, double length) except? -1 nogil:
        cdef double benefit = 0 if self.demand is None else self.demand.change(length)
        return self.links.change(length) - benefit

    cdef double slope(self, double length) except? -1 nogil:
        cdef double benefit = 0 if self.demand is None else self.demand.slope(length)
        return self.links.slope(length) - benefit


@cython.final
cdef class PlainPairs(PairProblem):
    """Every look at a pair finds its shortest path at the current costs."""

    cdef bint exact
    cdef PairSegment segment
    cdef Py_ssize_t tree_origin  # whose tree is up to date; -1 for none

    def __init__(self, data, tol, exact):
        super().__init__(data, tol)
        self.exact = exact
        self.segment = PairSegment()
        self.segment.links = CurveSegment(self.costs)
        self.segment.demand = CurveSegment(self.tau) if self.elastic else None

    cdef int after_survey(self) except -1 nogil:
        self.tree_origin = -1

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil:
        cdef int pair = self.pair_of[block]
        if self.tree_origin != self.origin_of[block]:
            self.tree_origin = self.origin_of[block]
            self.pass_costs_to_trees()
            self.trees.grow(self.tree_origin, self.roots[self.tree_origin])
        self.pair_gaps[pair] = self.price_pair(pair)
        if self.elastic:
            self.add_demand_gaps(&pair, 1)
        return self.pair_gaps[pair]

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        cdef int pair = self.pair_of[block]
        cdef PathSet* active = &self.paths.sets[pair]
        cdef double demand = self.demands[pair], length, change
        cdef double auxiliary = self.auxiliary[pair] if self.elastic else demand
        cdef Py_ssize_t path, k, best = self.cheapest_path(active)
        self.segment.links.clear()
        if self.elastic:
            self.segment.demand.clear()
            self.segment.demand.add(pair, auxiliary - demand)
            for k in range(active.ends[0]):
                self.segment.links.add(active.links[k], auxiliary - demand)
        for path in range(active.n_paths):
            change = (auxiliary if path == best else 0) - active.flows[path]
            for k in range(active.ends[path], active.ends[path + 1]):
                self.segment.links.add(active.links[k], change)

        if self.exact:
            length = exact_step(self.segment, gap)
        else:
            length = armijo_step(self.segment, gap, BETA, THETA)

        self.segment.links.go(length)
        if self.elastic:
            self.segment.demand.go(length)
            self.demands[pair] = min(self.demands[pair], self.volumes[pair])
        for path in range(active.n_paths):
            active.flows[path] *= 1 - length
        active.flows[best] += length * auxiliary
        self.tree_origin = -1
        return length > 0

    cdef Py_ssize_t cheapest_path(self, PathSet* active) noexcept nogil:
        cdef Py_ssize_t path, best = 0
        cdef double cost, least = INFINITY
        for path in range(active.n_paths):
            cost = own_total(active, path, &self.costs.value[0])
            if cost < least:
                least, best = cost, path
        return best
