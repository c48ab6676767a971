"""Solvers of the blocks that are known only through their oracle.

Such a block keeps x as a convex combination of *atoms*, the answers met so far. Its
pairwise steps and its face live in their weights. There h_i is replaced by the same
combination of the atoms' values, an upper bound that is exact at a solution.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, equation (2.9).
S. Lacoste-Julien and M. Jaggi, On the Global Linear Convergence of Frank-Wolfe
Optimization Variants, 2015.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memcmp, memcpy, memset

from ...engine._vector cimport axpy, dot
from ._block_solver cimport BlockSolver

import numpy as np

cdef enum:
    FIRST_CAPACITY = 4  # most blocks end on a few atoms
    SPARE_ATOMS = 30  # beyond twice the dimension, so that small blocks seldom merge
    MAX_STORED_NUMBERS = 10_000_000  # 80 MB for a block

cdef double IMPOSSIBLE_GAP = 1e-6  # of its terms; a more negative gap is no rounding
cdef double SPENT_WEIGHT = 4 * DBL_EPSILON  # of a step: what rounding leaves of a 0
cdef double LEAST_METRIC = 1e-8  # of the largest, for an atom that nearly equals x


cdef class AtomSolver(BlockSolver):
    """A subclass implements ``ask``, and ``value`` if it has one."""

    cdef bint keeps_atoms
    cdef double[:, ::1] atoms
    cdef double[::1] weights, heights
    cdef Py_ssize_t count, gaining, losing
    cdef double answer_height  # h_i(y)

    def center(self):
        cdef Py_ssize_t j
        for j in range(self.n):
            self.g[j] = 1.0 + <double>j / self.n
        self.ask()
        memcpy(self.x, self.y, self.n * sizeof(double))

    def restart(self):
        if self.keeps_atoms:
            self.atoms = np.zeros((FIRST_CAPACITY, self.n))
            self.weights, self.heights = np.zeros((2, FIRST_CAPACITY))
            memcpy(&self.atoms[0, 0], self.x, self.n * sizeof(double))
            self.weights[0], self.heights[0], self.count = 1.0, self.value(self.x), 1
        self.cap = INFINITY

    cdef int ask(self) except -1 nogil:
        """Write the solution of (2.9) to y, and its h_i to ``answer_height``."""
        with gil:
            raise NotImplementedError("an atom solver must implement ask")

    cdef double oracle(self) except? -1 nogil:
        self.ask()
        return self.slope_to(self.y, self.x) + self.value(self.x) - self.answer_height

    cdef double slope_to(self, const double* source, const double* goal) noexcept nogil:
        cdef Py_ssize_t j
        cdef double slope = 0
        for j in range(self.n):
            slope += self.g[j] * (goal[j] - source[j])
        return slope

    cdef double value_bound(self) except? -1 nogil:
        if not self.keeps_atoms:
            return self.value(self.x)
        return dot(self.count, &self.weights[0], &self.heights[0])

    cdef double aim_pairwise(self, double gap) except? -1 nogil:
        cdef Py_ssize_t j, k
        cdef double slope, descent = -INFINITY
        self.drop_unused()
        self.gaining = self.find_or_add_answer()
        for k in range(self.count):
            slope = self.slope_to(self.y, &self.atoms[k, 0])
            slope += self.heights[k] - self.answer_height
            if slope > descent and self.weights[k] > 0:
                self.losing, descent = k, slope
        for j in range(self.n):
            self.d[j] = self.y[j] - self.atoms[self.losing, j]
        self.max_step = self.weights[self.losing]
        return descent

    cdef void settle(self, double length) noexcept nogil:
        if self.keeps_atoms:
            self.weights[self.gaining] += length
            self.weights[self.losing] -= length
            if self.weights[self.losing] <= SPENT_WEIGHT * length:
                self.weights[self.losing] = 0

    cdef Py_ssize_t find_or_add_answer(self) except -1 nogil:
        cdef Py_ssize_t k, limit
        for k in range(self.count):
            if memcmp(&self.atoms[k, 0], self.y, self.n * sizeof(double)) == 0:
                return k
        limit = min(2 * self.n, MAX_STORED_NUMBERS // self.n) + SPARE_ATOMS
        if self.count >= limit:
            self.merge_lightest()
        if self.count == self.weights.shape[0]:
            with gil:
                self.atoms = np.concatenate([self.atoms, self.atoms])
                self.weights = np.concatenate([self.weights, self.weights])
                self.heights = np.concatenate([self.heights, self.heights])
        k = self.count
        memcpy(&self.atoms[k, 0], self.y, self.n * sizeof(double))
        self.weights[k], self.heights[k] = 0, self.answer_height
        self.count += 1
        return k

    cdef void drop_unused(self) noexcept nogil:
        cdef Py_ssize_t k, last
        for k in range(self.count - 1, -1, -1):
            if self.weights[k] <= 0:
                last = self.count = self.count - 1
                if k < last:
                    self.weights[k] = self.weights[last]
                    self.heights[k] = self.heights[last]
                    memcpy(
                        &self.atoms[k, 0], &self.atoms[last, 0], self.n * sizeof(double)
                    )

    cdef void merge_lightest(self) noexcept nogil:
        """Replace the two lightest atoms by their mean, which leaves x as it is."""
        cdef Py_ssize_t j, k, first = 0, second = 1
        cdef double share
        for k in range(2, self.count):
            if self.weights[second] < self.weights[first]:
                first, second = second, first
            if self.weights[k] < self.weights[second]:
                second = k
        self.weights[first] += self.weights[second]
        share = self.weights[second] / self.weights[first]
        for j in range(self.n):
            self.atoms[first, j] += share * (
                self.atoms[second, j] - self.atoms[first, j]
            )
        self.heights[first] += share * (self.heights[second] - self.heights[first])
        self.weights[second] = 0
        self.drop_unused()

    # The face. Atoms are measured from x, so that close ones keep their digits.

    cdef Py_ssize_t face_capacity(self) noexcept nogil:
        return self.count

    cdef void open_face(self) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double offset, square, largest = 0
        self.drop_unused()
        self.face.size, self.face.tight, self.face.budget = self.count, True, 1.0
        for k in range(self.count):
            square = 0
            for j in range(self.n):
                offset = self.atoms[k, j] - self.x[j]
                square += self.metric[j] * offset * offset
            largest = max(largest, square)
            self.face.origin[k], self.face.metric[k] = self.weights[k], square
            self.face.low[k], self.face.high[k], self.face.normal[k] = 0, INFINITY, 1
            self.face.index[k] = -1
            self.face.slope[k] = self.slope_to(self.x, &self.atoms[k, 0])
            self.face.slope[k] += self.heights[k] - self.heights[0]
        for k in range(self.count):
            self.face.metric[k] += LEAST_METRIC * largest
        if largest == 0:
            self.face.size = 0

    cdef void lift(self, const double* coordinates) noexcept nogil:
        cdef Py_ssize_t j, k
        memset(self.d, 0, self.n * sizeof(double))
        for k in range(self.count):
            for j in range(self.n):
                self.d[j] += coordinates[k] * (self.atoms[k, j] - self.x[j])

    cdef void lower(self, const double* vector, double* coordinates) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double total
        for k in range(self.count):
            total = 0
            for j in range(self.n):
                total += vector[j] * (self.atoms[k, j] - self.x[j])
            coordinates[k] = total

    cdef void land(self, const double* coordinates) noexcept nogil:
        cdef Py_ssize_t k
        memset(self.x, 0, self.n * sizeof(double))
        for k in range(self.count):
            self.weights[k] = coordinates[k]
            axpy(self.n, coordinates[k], &self.atoms[k, 0], self.x)


@cython.final
cdef class HullSolver(AtomSolver):
    """The convex hull of the rows of ``points``."""

    cdef const double[:, ::1] points

    def __init__(self, points, bint keeps_atoms):
        self.points, self.keeps_atoms = points, keeps_atoms

    cdef int ask(self) except -1 nogil:
        cdef Py_ssize_t k, best = 0
        cdef double slope, least = INFINITY
        for k in range(self.points.shape[0]):
            slope = dot(self.n, &self.points[k, 0], self.g)
            if slope < least:
                best, least = k, slope
        memcpy(self.y, &self.points[best, 0], self.n * sizeof(double))
        return 0


@cython.final
cdef class PythonSolver(AtomSolver):
    """Calls checked Python functions; ``value_of`` is None where h_i is 0."""

    cdef object oracle_of, value_of, name
    cdef bint has_value, has_answer
    cdef double[::1] asked  # the gradient that y answers

    def __init__(self, oracle_of, value_of, name, bint keeps_atoms):
        self.oracle_of, self.value_of, self.name = oracle_of, value_of, name
        self.has_value, self.keeps_atoms = value_of is not None, keeps_atoms
        self.is_curved = self.has_value and not keeps_atoms

    cdef object copy_of(self, const double* values):
        copy = np.empty(self.n)
        cdef double[::1] view = copy
        memcpy(&view[0], values, self.n * sizeof(double))
        return copy

    cdef int ask(self) except -1 nogil:
        if self.has_answer and not memcmp(
            &self.asked[0], self.g, self.n * sizeof(double)
        ):
            return 0
        with gil:
            self.store(self.oracle_of(self.copy_of(self.g)))
        self.answer_height = self.value(self.y)
        return 0

    cdef int store(self, const double[::1] answer) except -1:
        memcpy(self.y, &answer[0], self.n * sizeof(double))
        self.asked, self.has_answer = self.copy_of(self.g), True
        return 0

    cdef double oracle(self) except? -1 nogil:
        cdef Py_ssize_t j
        cdef double gap, steepest = 0, extent = 0
        for j in range(self.n):
            steepest = max(steepest, fabs(self.g[j]))
        if steepest == 0 and not self.has_value:
            # Every point is an answer, and many an oracle would divide by zero.
            memcpy(self.y, self.x, self.n * sizeof(double))
            self.has_answer = False
            return 0.0
        gap = AtomSolver.oracle(self)
        for j in range(self.n):
            extent += fabs(self.x[j]) + fabs(self.y[j]) + fabs(self.d[j])
        if gap < -IMPOSSIBLE_GAP * (steepest * extent + fabs(self.answer_height)):
            with gil:
                raise ValueError(
                    f"The oracle of {self.name} returned a point that is worse than "
                    f"the current one by {-gap:.3g}. Either x0 lies outside the block, "
                    "or the oracle does not minimise gradient @ y + value(y)."
                )
        return gap

    cdef double value(self, const double* at) except? -1 nogil:
        if not self.has_value:
            return 0.0
        with gil:
            return self.value_of(self.copy_of(at))
