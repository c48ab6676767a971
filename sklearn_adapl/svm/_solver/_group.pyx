"""The weights of a group of sets as a function of the model, for the Newton step.

A proximal step from the weights ``anchor`` has the solution

    alpha = projection on the simplices of (anchor + reach * shortfalls)

at the right model. Each set's ``reach`` is in proportion to its bound. The projection
is piecewise linear; a piece is a face: the used entries, and whether a set is full.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from ...engine._step_rules cimport Segment, exact_step

import numpy as np


cdef inline double project(
    Py_ssize_t count, const double* point, double bound, double* weights
) noexcept nogil:
    """Project on {weights >= 0, sum <= bound} (Michelot) and return the slack."""
    cdef Py_ssize_t k, n_used, n_before = -1
    cdef double total = 0, top = 0, level
    if count == 1:
        weights[0] = min(max(point[0], 0), bound)
        return bound - weights[0]
    for k in range(count):
        weights[k] = max(point[k], 0)
        total += weights[k]
        top = max(top, point[k])
    if total < bound:
        return bound - total
    # Levels are measured from the top, so that a huge point leaves the sum exact.
    level = -min(top, bound)
    while True:
        total, n_used = 0, 0
        for k in range(count):
            if point[k] - top > level:
                total += point[k] - top
                n_used += 1
        if n_used == n_before or n_used == 0:
            break
        level, n_before = max(level, (total - bound) / n_used), n_used
    for k in range(count):
        weights[k] = max(point[k] - top - level, 0)
    return 0


@cython.final
cdef class Group(Segment):
    """Some sets and entries of the dual; ``awake`` lists the sets that may still move.

    Arguments and results per entry cover the awake entries, in order.
    """

    cdef const Py_ssize_t[::1] pointers
    cdef const double[::1] signs, bounds, reach
    cdef double[::1] velocity, trial, moved
    cdef Py_ssize_t[::1] awake, crossing
    cdef Py_ssize_t n_awake, n_crossing, n_entries
    cdef double first_slope, curvature
    cdef readonly double[::1] point, weights, slack

    def __init__(self, pointers, signs, bounds, reach, anchor, shortfalls):
        self.pointers, self.signs, self.bounds = pointers, signs, bounds
        self.reach = reach
        self.point = anchor + np.repeat(reach, np.diff(pointers)) * shortfalls
        self.weights = anchor.copy()
        self.slack = np.empty(len(signs))
        self.velocity = np.zeros(len(anchor))
        self.trial, self.moved = np.empty((2, np.diff(pointers).max()))
        self.awake = np.arange(len(signs), dtype=np.intp)
        self.crossing = np.empty(len(signs), dtype=np.intp)
        self.n_awake, self.n_entries = len(signs), len(anchor)

    cdef inline double try_length(self, Py_ssize_t block, double length) noexcept nogil:
        cdef Py_ssize_t k, start = self.pointers[block]
        cdef Py_ssize_t count = self.pointers[block + 1] - start
        for k in range(count):
            self.moved[k] = self.point[start + k] + length * self.velocity[start + k]
        return project(count, &self.moved[0], self.bounds[block], &self.trial[0])

    cdef inline double slope_change(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t k, start = self.pointers[block]
        cdef double total = 0
        for k in range(start, self.pointers[block + 1]):
            total += (self.trial[k - start] - self.weights[k]) * self.velocity[k]
        return total / self.reach[block]

    cdef double slope(self, double length) except? -1 nogil:
        cdef Py_ssize_t k
        cdef double total = self.first_slope + length * self.curvature
        for k in range(self.n_crossing):
            self.try_length(self.crossing[k], length)
            total += self.slope_change(self.crossing[k])
        return total

    def search(self, const double[::1] scores, double norm, double descent):
        """Return the best length of a move, and how many sets its whole would carry
        to another face.

        The move changes the entries' ``scores`` and has the squared ``norm`` in w. At
        its start the objective falls at the rate ``descent``.
        """
        cdef Py_ssize_t i, k, block, start, at = 0
        cdef double length, rate
        cdef bint crosses
        with nogil:
            self.first_slope, self.curvature, self.n_crossing = -descent, norm, 0
            for i in range(self.n_awake):
                block = self.awake[i]
                start, rate = self.pointers[block], -self.signs[block] * self.reach[block]
                for k in range(start, self.pointers[block + 1]):
                    self.velocity[k] = rate * scores[at]
                    at += 1
                crosses = (self.try_length(block, 1) > 0) != (self.slack[block] > 0)
                for k in range(start, self.pointers[block + 1]):
                    crosses |= (self.trial[k - start] > 0) != (self.weights[k] > 0)
                if crosses:
                    self.crossing[self.n_crossing] = block
                    self.n_crossing += 1
                else:  # faces are convex, so this set is linear all along
                    self.curvature += self.slope_change(block)
            length = exact_step(self, descent)
        return length, self.n_crossing

    def advance(self, double length):
        """Go along the last move; return the change of the signed weights."""
        cdef Py_ssize_t i, k, block, start, at = 0
        result = np.empty(self.n_entries)
        cdef double[::1] change = result
        with nogil:
            for i in range(self.n_awake):
                block = self.awake[i]
                start = self.pointers[block]
                self.slack[block] = self.try_length(block, length)
                for k in range(start, self.pointers[block + 1]):
                    change[at] = self.signs[block] * (
                        self.trial[k - start] - self.weights[k]
                    )
                    self.point[k] = self.moved[k - start]
                    self.weights[k] = self.trial[k - start]
                    at += 1
        return result

    def rest(self, double band):
        """Stop moving the sets that are ``band`` away from any other face.

        Return the positions, in the whole group, of the entries that stay awake.
        """
        cdef Py_ssize_t i, k, block, count = 0, at = 0
        cdef double top, second, distance
        result = np.empty(self.n_entries, dtype=np.intp)
        cdef Py_ssize_t[::1] positions = result
        with nogil:
            for i in range(self.n_awake):
                block = self.awake[i]
                top = second = -INFINITY
                for k in range(self.pointers[block], self.pointers[block + 1]):
                    second = max(second, min(top, self.point[k]))
                    top = max(top, self.point[k])
                distance = max(-top, top - max(second, 0) - self.bounds[block])
                if distance <= band * self.reach[block]:
                    self.awake[count] = block
                    count += 1
                    for k in range(self.pointers[block], self.pointers[block + 1]):
                        positions[at] = k
                        at += 1
            self.n_awake, self.n_entries = count, at
        return result[:at]

    def face(self, Py_ssize_t stride=1):
        """Return the entries that can move without leaving the current face.

        With a ``stride``, one free set stands for that many.
        """
        cdef Py_ssize_t n_free = 0
        cdef Py_ssize_t i, k, block, first, at = 0, size = 0, n_sets = 0
        cdef Py_ssize_t[::1] members = np.empty(self.n_entries + 1, dtype=np.intp)
        cdef Py_ssize_t[::1] starts = np.zeros(self.n_awake + 1, dtype=np.intp)
        cdef double[::1] roots = np.empty(self.n_awake)
        cdef unsigned char[::1] full = np.empty(self.n_awake, dtype=np.uint8)
        with nogil:
            for i in range(self.n_awake):
                block, first = self.awake[i], size
                for k in range(self.pointers[block], self.pointers[block + 1]):
                    members[size] = at
                    size += self.weights[k] > 0
                    at += 1
                if size - first + (self.slack[block] > 0) < 2:
                    size = first
                    continue
                n_free += 1
                if stride > 1 and n_free % stride:
                    size = first
                    continue
                roots[n_sets] = sqrt(stride * self.reach[block])
                full[n_sets] = self.slack[block] == 0
                n_sets += 1
                starts[n_sets] = size
        return Face(members[:size], starts[: n_sets + 1], roots[:n_sets], full[:n_sets])

    def shortfalls(self, const double[::1] anchor):
        """Return the shortfalls of all entries; for a resting set, when it stopped."""
        cdef Py_ssize_t block, k
        result = np.empty(anchor.shape[0])
        cdef double[::1] values = result
        with nogil:
            for block in range(self.signs.shape[0]):
                for k in range(self.pointers[block], self.pointers[block + 1]):
                    values[k] = (self.point[k] - anchor[k]) / self.reach[block]
        return result

    def largest_shift(self, const double[::1] anchor):
        """Return the largest shortfall that the proximal term holds back."""
        cdef Py_ssize_t block, k
        cdef double shift, largest = 0
        with nogil:
            for block in range(self.signs.shape[0]):
                for k in range(self.pointers[block], self.pointers[block + 1]):
                    shift = fabs(self.weights[k] - anchor[k])
                    if shift > largest * self.reach[block]:
                        largest = shift / self.reach[block]
        return largest


@cython.final
cdef class Face:
    """The free entries, set by set, and the root of the projection's Jacobian there."""

    cdef readonly object members, starts
    cdef const double[::1] roots
    cdef const unsigned char[::1] full

    def __init__(self, members, starts, roots, full):
        self.members, self.starts = np.asarray(members), np.asarray(starts)
        self.roots, self.full = roots, full

    def has_slack(self):
        """Say whether some free set's total weight can change."""
        return not np.asarray(self.full).all()

    def reach(self):
        """Return each member's reach."""
        return np.repeat(np.square(self.roots), np.diff(self.starts))

    def scale(self, double[:, ::1] matrix, Py_ssize_t first=0):
        """Multiply by that root in place; the rows are whole sets from ``first`` on."""
        cdef const Py_ssize_t[::1] starts = self.starts
        cdef double[::1] mean = np.empty(matrix.shape[1])
        cdef Py_ssize_t row, column, start = 0, stop, block = first
        cdef double root
        with nogil:
            while start < matrix.shape[0]:
                stop = start + starts[block + 1] - starts[block]
                root = self.roots[block]
                if self.full[block]:  # weight can only move within the set
                    mean[:] = 0
                    for row in range(start, stop):
                        for column in range(matrix.shape[1]):
                            mean[column] += matrix[row, column]
                    for column in range(matrix.shape[1]):
                        mean[column] /= stop - start
                    for row in range(start, stop):
                        for column in range(matrix.shape[1]):
                            matrix[row, column] -= mean[column]
                for row in range(start, stop):
                    for column in range(matrix.shape[1]):
                        matrix[row, column] *= root
                start, block = stop, block + 1


def solve_positive(double[:, ::1] matrix, double[:, ::1] sides):
    """Solve for each row of ``sides`` in place; say whether Cholesky succeeded."""
    cdef int size = matrix.shape[0], count = sides.shape[0], info = 0
    if size == 0:
        return True
    with nogil:
        dpotrf("L", &size, &matrix[0, 0], &size, &info)
        if info == 0:
            dpotrs("L", &size, &count, &matrix[0, 0], &size, &sides[0, 0], &size, &info)
    return info == 0
