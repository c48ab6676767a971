"""The weights of a group of sets as a function of the model, for the Newton step.

A proximal step from the weights ``anchor`` has the solution

    alpha = projection on the simplices of (anchor + reach * shortfalls)

at the right model. Each set's ``reach`` is in proportion to its bound. The projection
is piecewise linear; a piece is a face: the used entries, and whether a set is full.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from ...engine._step_rules cimport Segment, exact_step
from ._face cimport Face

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
    cdef Py_ssize_t[::1] awake, crossing, listed_at_mark
    cdef unsigned char[::1] was_used, was_full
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
                start = self.pointers[block]
                rate = -self.signs[block] * self.reach[block]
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
        """Return the free entries; with a ``stride``, one set stands for so many."""
        cdef Py_ssize_t i, k, block, at = 0, n_free = 0
        cdef Face face = Face(self.n_entries, self.n_awake)
        with nogil:
            for i in range(self.n_awake):
                block = self.awake[i]
                for k in range(self.pointers[block], self.pointers[block + 1]):
                    face.offer(at, self.weights[k] > 0)
                    at += 1
                if face.is_free(self.slack[block] == 0):
                    n_free += 1
                    if stride == 1 or n_free % stride == 0:
                        face.keep(stride * self.reach[block], self.slack[block] == 0)
                face.next_set()
        return face

    def mark_face(self):
        """Remember the current face for ``face_changes``."""
        self.was_used = (np.asarray(self.weights) > 0).view(np.uint8)
        self.was_full = (np.asarray(self.slack) == 0).view(np.uint8)
        self.listed_at_mark = np.array(self.awake[: self.n_awake])

    def face_changes(self):
        """Return the sets that differ from the mark, as they are and as they were.

        The members count all entries, awake or not. The mark moves to the current face.
        """
        cdef Py_ssize_t i, k, block
        cdef Face now = Face(self.weights.shape[0], self.signs.shape[0])
        cdef Face then = Face(self.weights.shape[0], self.signs.shape[0])
        cdef bint full, differs
        with nogil:
            for i in range(self.listed_at_mark.shape[0]):
                block = self.listed_at_mark[i]
                full = self.slack[block] == 0
                differs = full != self.was_full[block]
                for k in range(self.pointers[block], self.pointers[block + 1]):
                    differs |= (self.weights[k] > 0) != self.was_used[k]
                if not differs:
                    continue
                for k in range(self.pointers[block], self.pointers[block + 1]):
                    now.offer(k, self.weights[k] > 0)
                    then.offer(k, self.was_used[k])
                    self.was_used[k] = self.weights[k] > 0
                if now.is_free(full):
                    now.keep(self.reach[block], full)
                if then.is_free(self.was_full[block]):
                    then.keep(self.reach[block], self.was_full[block])
                self.was_full[block] = full
                now.next_set()
                then.next_set()
        self.listed_at_mark = np.array(self.awake[: self.n_awake])
        return now, then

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
