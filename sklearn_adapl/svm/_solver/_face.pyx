"""The free entries of a group, and the linear algebra of Newton's systems."""

cimport cython
from libc.math cimport sqrt
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

import numpy as np


@cython.final
cdef class Face:
    """The used entries of the free sets, and the root of the projection's Jacobian.

    In a set with slack that root is sqrt(reach) times the identity. In a full set
    weight can only move between points, so the mean is subtracted first.
    """

    def __init__(self, most_entries, most_sets):
        self.positions = np.empty(most_entries + 1, dtype=np.intp)
        self.bounds = np.empty(most_sets + 1, dtype=np.intp)
        self.bounds[0] = 0
        self.roots = np.empty(most_sets)
        self.full = np.empty(most_sets, dtype=np.uint8)

    cdef void keep(self, double reach, bint full) noexcept nogil:
        self.roots[self.n_sets], self.full[self.n_sets] = sqrt(reach), full
        self.n_sets += 1
        self.bounds[self.n_sets] = self.size

    @property
    def members(self):
        return np.asarray(self.positions)[: self.size]

    @property
    def starts(self):
        """Where each set's members begin, and where the last one's end."""
        return np.asarray(self.bounds)[: self.n_sets + 1]

    def has_slack(self):
        """Say whether some free set's total weight can change."""
        cdef Py_ssize_t block
        for block in range(self.n_sets):
            if not self.full[block]:
                return True
        return False

    def reach(self):
        """Return each member's reach."""
        roots = np.asarray(self.roots)[: self.n_sets]
        return np.repeat(roots * roots, np.diff(self.starts))

    def scale(self, double[:, ::1] matrix, Py_ssize_t first=0):
        """Multiply by the root in place; the rows are whole sets from ``first`` on."""
        cdef Py_ssize_t row, column, start = 0, stop, block = first
        cdef Py_ssize_t width = matrix.shape[1]
        cdef double[::1] mean = np.zeros(width)
        cdef double root
        with nogil:
            while start < matrix.shape[0]:
                stop = start + self.bounds[block + 1] - self.bounds[block]
                root = self.roots[block]
                if self.full[block]:
                    for column in range(width):
                        mean[column] = 0
                    for row in range(start, stop):
                        for column in range(width):
                            mean[column] += matrix[row, column] / (stop - start)
                    for row in range(start, stop):
                        for column in range(width):
                            matrix[row, column] -= mean[column]
                for row in range(start, stop):
                    for column in range(width):
                        matrix[row, column] *= root
                start, block = stop, block + 1

    def scale_columns(self, double[:, ::1] matrix):
        """Multiply by the root from the right, in place."""
        cdef Py_ssize_t row, column, block, start, stop
        cdef double mean
        with nogil:
            for row in range(matrix.shape[0]):
                for block in range(self.n_sets):
                    start, stop, mean = self.bounds[block], self.bounds[block + 1], 0
                    if self.full[block]:
                        for column in range(start, stop):
                            mean += matrix[row, column]
                        mean /= stop - start
                    for column in range(start, stop):
                        matrix[row, column] -= mean
                        matrix[row, column] *= self.roots[block]


def solve_positive(double[:, ::1] matrix, double[:, ::1] sides):
    """Solve for each row of ``sides`` in place; say whether Cholesky succeeded."""
    cdef int size = matrix.shape[0], count = sides.shape[0], info = 0
    with nogil:
        dpotrf("L", &size, &matrix[0, 0], &size, &info)
        if info == 0:
            dpotrs("L", &size, &count, &matrix[0, 0], &size, &sides[0, 0], &size, &info)
    return info == 0
