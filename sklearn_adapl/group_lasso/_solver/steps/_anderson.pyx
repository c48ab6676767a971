"""Anderson extrapolation of the sweeps: a cheap joint step on all members.

References
----------
Q. Bertrand and M. Massias, Anderson acceleration of coordinate descent, AISTATS 2021.
"""

cimport cython
from scipy.linalg.cython_lapack cimport dposv

from ....engine._buffer cimport Buffer, clear, copy
from ..designs._lines cimport combine, dots
from ._subproblem cimport Subproblem

cdef enum:
    MEMORY = 8  # sweeps to mix; more gain less than they cost

cdef double REGULARISATION = 1e-10  # the last moves are nearly dependent


@cython.final
cdef class Anderson:
    """Find the mix of the last sweeps that would have moved least.

    A record holds a sweep's move, its end point and the model's state there. States
    mix like points, so extrapolation reads no data. Set ``n_seen`` to 0 to restart.
    """

    def __init__(self, Subproblem subproblem):
        self.subproblem = subproblem
        self.history = Buffer()
        self.products = Buffer()

    cdef int begin_sweep(self) except -1 nogil:
        cdef Py_ssize_t n = self.subproblem.length
        cdef Py_ssize_t width = 2 * n + self.subproblem.model.state_size
        copy(n, self.subproblem.x, self.history.reserve((MEMORY + 2) * width))
        return 0

    cdef double extrapolate(self) except? -1 nogil:
        """Record the sweep just made and try the mix; return the decrease."""
        cdef Py_ssize_t i, j, n = self.subproblem.length
        cdef Py_ssize_t width = 2 * n + self.subproblem.model.state_size
        cdef double* new = self.history.data
        cdef double* last = new + width
        cdef double* differences = last + width
        cdef double* products = self.products.reserve(MEMORY * MEMORY)
        cdef double[MEMORY * MEMORY] system
        cdef double[MEMORY] mix
        cdef int count = <int>min(self.n_seen, <Py_ssize_t>MEMORY), one = 1, status
        cdef Py_ssize_t newest = (self.n_seen + MEMORY - 1) % MEMORY
        for i in range(n):
            new[i] = (self.subproblem.x[i] - new[i]) * self.subproblem.metric[i]
        copy(n, self.subproblem.x, new + n)
        copy(width - 2 * n, self.subproblem.state, new + 2 * n)
        self.n_seen += 1
        if count:
            for i in range(width):
                differences[newest * width + i] = last[i] - new[i]
        copy(width, new, last)
        if not count:
            return 0
        dots(n, differences, width, NULL, count, differences + newest * width, mix)
        for i in range(count):
            products[i * MEMORY + newest] = products[newest * MEMORY + i] = mix[i]
        dots(n, differences, width, NULL, count, new, mix)
        for i in range(count):
            mix[i] = -mix[i]
            for j in range(count):
                system[i * count + j] = products[i * MEMORY + j]
            system[i * count + i] *= 1 + REGULARISATION
        dposv("L", &count, &one, system, &count, mix, &count, &status)
        if status:
            self.n_seen = 1
            return 0
        clear(width - n, new + n)
        combine(width - n, differences + n, width, NULL, count, mix, NULL, new + n)
        return self.subproblem.try_step(new + n, new + 2 * n)
