"""A smooth term that is known only through a user's Python functions."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.string cimport memcmp, memcpy

from ...engine._vector cimport dot
from ._models cimport TermModel

import numpy as np

cdef double VALUE_NOISE = 1e-10       # generous: a user's sum may cancel
cdef double DIFFERENCE_STEP = 1e-7    # near the root of the rounding unit
cdef double REMEMBERED = 1e-3         # of the largest value, since f may pass through 0
cdef double CANCELLED = 1e-15         # what rounding leaves of a shift that ends at 0


@cython.final
cdef class PythonModel(TermModel):
    """Calls checked Python functions, and never twice at one point if it can help it.

    ``gradient_of(x, block)`` returns one block's part, or all of g for block -1.
    """

    cdef object value_of, gradient_of
    cdef bint has_block_gradient
    cdef Py_ssize_t block
    cdef bint knows_value, knows_gradient
    cdef double known_value, largest_value
    # The last trial along d, which a step of the same length inherits.
    cdef double value_length, trial_value, gradient_length
    cdef double[::1] trial_gradient
    cdef double[::1] tried  # where the last move ended, before the solvers rounded it

    def __init__(self, point, value_of, gradient_of, bint has_block_gradient):
        super().__init__(point)
        self.value_of, self.gradient_of = value_of, gradient_of
        self.has_block_gradient, self.is_quadratic = has_block_gradient, False
        self.trial_gradient, self.tried = np.zeros((2, self.size))

    cdef void displace(self, double length) noexcept nogil:
        cdef Py_ssize_t j
        cdef double shift
        for j in range(self.start, self.stop):
            self.point.scratch[j], shift = self.point.x[j], length * self.point.d[j]
            self.point.x[j] += shift
            if fabs(self.point.x[j]) <= CANCELLED * fabs(shift):
                self.point.x[j] = 0  # rounding must not cross the edge of a domain

    cdef object call_at(self, function, double length, tuple arguments):
        """Call a function at x + length d."""
        cdef Py_ssize_t j
        if length == 0:
            return function(np.asarray(self.point.x), *arguments)
        self.displace(length)
        try:
            return function(np.asarray(self.point.x), *arguments)
        finally:
            for j in range(self.start, self.stop):
                self.point.x[j] = self.point.scratch[j]

    cdef bint evaluate(
        self, double length, Py_ssize_t block, Py_ssize_t start, double[::1] out
    ) except -1:
        """Write a gradient at x + length d, and say whether it is finite."""
        cdef Py_ssize_t j
        cdef bint finite = True
        if not self.has_block_gradient:
            block, start = -1, 0
        cdef const double[::1] part = self.call_at(self.gradient_of, length, (block,))
        for j in range(part.shape[0]):
            out[start + j] = part[j]
            finite = finite and isfinite(part[j])
        return finite

    cdef int gradient(
        self, Py_ssize_t block, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        if self.knows_gradient:
            return 0
        self.value()
        with gil:
            if not self.evaluate(0.0, block, start, self.point.g):
                by_block = self.has_block_gradient and block >= 0
                name = "block_grad" if by_block else "grad"
                raise ValueError(
                    f"{name} returned NaN or infinity at a feasible point."
                )
        self.knows_gradient = block < 0 or not self.has_block_gradient
        return 0

    cdef int refresh(self) except -1 nogil:
        self.knows_value = self.knows_gradient = False
        return 0

    cdef double value(self) except? -1 nogil:
        if not self.knows_value:
            with gil:
                self.known_value = self.call_at(self.value_of, 0.0, ())
                if not isfinite(self.known_value):
                    raise ValueError(
                        f"fun returned {self.known_value} at a feasible point."
                    )
            self.knows_value = True
        return self.known_value

    cdef double noise(self) except? -1 nogil:
        self.largest_value = max(self.largest_value, REMEMBERED * fabs(self.value()))
        return VALUE_NOISE * max(self.largest_value, fabs(self.value()))

    cdef int aim(
        self, Py_ssize_t block, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        self.block, self.start, self.stop = block, start, stop
        self.value_length = self.gradient_length = -1
        return 0

    cdef int has_value(self, double length) except -1 nogil:
        if length != self.value_length:
            with gil:
                self.trial_value = self.call_at(self.value_of, length, ())
            self.value_length = length
            self.n_outside += not isfinite(self.trial_value)
        return isfinite(self.trial_value) != 0

    cdef int admits(self, double length) except -1 nogil:
        if length == self.gradient_length:
            return True
        if not self.has_value(length):
            return False
        self.gradient_length = -1
        with gil:
            if not self.evaluate(length, self.block, self.start, self.trial_gradient):
                self.is_steep = True
                return False
        self.gradient_length = length
        return True

    cdef double bregman(self, double length) except? -1 nogil:
        cdef double before = self.value()
        if not self.has_value(length):
            return INFINITY
        return self.trial_value - before - length * dot(
            self.stop - self.start, &self.point.g[self.start], &self.point.d[self.start]
        )

    cdef double slope_rise(self, double length) except? -1 nogil:
        cdef Py_ssize_t j
        cdef double rise = 0
        if not self.admits(length):
            return INFINITY
        for j in range(self.start, self.stop):
            rise += (self.trial_gradient[j] - self.point.g[j]) * self.point.d[j]
        return rise

    cdef int move(self, double length) except -1 nogil:
        cdef Py_ssize_t j
        self.knows_value = length == self.value_length
        self.known_value = self.trial_value
        self.knows_gradient = length == self.gradient_length and (
            self.block < 0 or not self.has_block_gradient
        )
        if self.knows_gradient:
            for j in range(self.size):
                self.point.g[j] = self.trial_gradient[j]
        self.displace(length)
        for j in range(self.start, self.stop):
            self.tried[j] = self.point.x[j]
        return 0

    cdef int confirm(self) except -1 nogil:
        cdef size_t n_bytes = (self.stop - self.start) * sizeof(double)
        if memcmp(&self.point.x[self.start], &self.tried[self.start], n_bytes) == 0:
            return 0
        self.aim(self.block, self.start, self.stop)
        if self.admits(0.0):
            return self.move(0.0)
        memcpy(&self.point.x[self.start], &self.tried[self.start], n_bytes)
        return 0

    cdef int product(
        self, double[::1] out, const unsigned char[::1] wanted, double max_step
    ) except -1 nogil:
        cdef Py_ssize_t j
        cdef double length, extent = 0, longest = 0
        for j in range(self.size):
            if wanted[j]:
                extent = max(extent, fabs(self.point.x[j]))
                longest = max(longest, fabs(self.point.d[j]))
        if longest == 0:
            out[:] = 0
            return 0
        length = DIFFERENCE_STEP * (extent if extent > 0 else 1.0) / longest
        length = min(length, 0.5 * max_step)
        self.aim(-1, 0, self.size)
        if not self.admits(length):
            out[:] = NAN
            return 0
        for j in range(self.size):
            out[j] = (self.trial_gradient[j] - self.point.g[j]) / length
        return 0
