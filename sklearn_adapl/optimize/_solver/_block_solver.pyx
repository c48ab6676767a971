"""A block during one run: its oracle, its directions and its current face."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

import numpy as np

cdef double LARGE_SHIFT = 4  # times the total; cancellation then spoils a projection


cdef class RunVectors:
    """The vectors of a run, which the smooth term and all solvers share."""

    def __init__(self, Py_ssize_t size, metric=None):
        self.x, self.g, self.y, self.d, self.scratch = np.zeros((5, size))
        self.metric = np.ones(size) if metric is None else metric


cdef class BlockSolver:
    """X_i and h_i. Only ``oracle`` must be overridden, and ``value`` if h_i is not 0.

    An ``aim`` method writes the block's part of d and returns the *descent*, a rate at
    which mu is sure to fall along d at first. It is worked out from differences of
    gradients, since g . d drowns in rounding long before the gap does.
    """

    def bind(self, RunVectors point not None, Py_ssize_t start, Py_ssize_t size):
        """Take charge of ``size`` variables of the point."""
        if not 0 <= start < start + size <= point.x.shape[0]:
            raise ValueError("the block lies outside the point")
        self.point, self.start, self.n = point, start, size
        self.x, self.g, self.y = &point.x[start], &point.g[start], &point.y[start]
        self.d, self.metric = &point.d[start], &point.metric[start]

    def center(self):
        """Set x to the default start."""
        memset(self.x, 0, self.n * sizeof(double))

    def accept_start(self):
        """Say whether x is in X_i up to rounding, and undo that rounding."""
        return True

    def restart(self):
        """Make x an iterate that owes nothing to the earlier ones."""

    def call_oracle(self):
        return self.oracle()

    def call_value(self):
        return self.value(self.x)

    cdef double oracle(self) except? -1 nogil:
        """Write the solution of (2.9) to y and return phi_i."""
        with gil:
            raise NotImplementedError("a block solver must implement oracle")

    cdef double value(self, const double* at) except? -1 nogil:
        return 0.0

    cdef double value_slope(self, const double* at) noexcept nogil:
        """Return the slope of h_i along d, or that of its chord if it is unknown."""
        return self.rise

    cdef double value_bound(self) except? -1 nogil:
        """Return the upper bound on h_i(x) that steps are sure to respect."""
        return self.value(self.x)

    cdef double aim_vertex(self, double gap) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.d[j] = self.y[j] - self.x[j]
        self.max_step = 1.0
        return gap

    cdef double aim_pairwise(self, double gap) except? -1 nogil:
        return self.aim_vertex(gap)

    cdef double aim_proximal(self, double curvature) noexcept nogil:
        """Aim at the oracle's answer when h_i also holds curvature / 2 |y - x|^2."""
        return 0.0

    cdef void settle(self, double length) noexcept nogil:
        """Note that x moved by ``length`` d, and undo rounding at the bounds."""

    # The face

    cdef Py_ssize_t face_capacity(self) noexcept nogil:
        return self.n

    cdef void open_face(self) noexcept nogil:
        """Describe the face in ``self.face``, which comes empty and unconstrained."""

    cdef void free(
        self, Py_ssize_t j, double low, double high, double slope, double normal
    ) noexcept nogil:
        """Add variable ``j`` to the face."""
        cdef BlockFace* face = &self.face
        cdef Py_ssize_t k = face.size
        face.index[k], face.origin[k], face.metric[k] = j, self.x[j], self.metric[j]
        face.low[k], face.high[k] = low, high
        face.slope[k], face.normal[k] = slope, normal
        face.size += 1

    cdef void lift(self, const double* coordinates) noexcept nogil:
        """Write a shift on the face to d, which is zero off the face."""
        cdef Py_ssize_t k
        for k in range(self.face.size):
            self.d[self.face.index[k]] = coordinates[k]

    cdef void lower(self, const double* vector, double* coordinates) noexcept nogil:
        """Apply the transpose of ``lift``."""
        cdef Py_ssize_t k
        for k in range(self.face.size):
            coordinates[k] = vector[self.face.index[k]]

    cdef void retract(self, double* coordinates) noexcept nogil:
        """Project on the closure of the face."""
        cdef BlockFace* face = &self.face
        cdef Py_ssize_t k
        if face.budget == INFINITY:
            for k in range(face.size):
                coordinates[k] = clip(coordinates[k], face.low[k], face.high[k])
            return
        for k in range(face.size):  # under a budget the normal holds signs
            coordinates[k] *= face.normal[k]
        project_on_sum(face.size, coordinates, face.budget, self.cap, face.tight)
        for k in range(face.size):
            coordinates[k] *= face.normal[k]

    cdef double face_bregman(self, const double* shift) noexcept nogil:
        """Return what a shift costs beyond the face's slope and the curvature of f."""
        cdef Py_ssize_t k
        cdef double square = 0
        for k in range(self.face.size):
            square += shift[k] * shift[k]
        return 0.5 * self.face.curvature * square

    cdef void land(self, const double* coordinates) noexcept nogil:
        """Note that x moved to these coordinates."""
        self.settle(1.0)


cdef void project_on_sum(
    Py_ssize_t n, double* values, double total, double cap, bint exactly
) noexcept nogil:
    """Project on 0 <= values <= cap with a sum of ``total``, or at most that.

    The answer is clip(values - shift). Each round solves for the shift as if no open
    variable met a bound, then closes those on the side that is violated more.
    """
    cdef double least = -INFINITY, most = INFINITY, shift = 0, excess, value
    cdef Py_ssize_t j, n_open, n_open_before = -1
    if not exactly:
        excess = -total
        for j in range(n):
            excess += clip(values[j], 0, cap)
        exactly = excess > 0
    while exactly:
        n_open, excess = 0, -total
        for j in range(n):
            if values[j] - most >= cap:
                excess += cap
            elif values[j] > least:
                excess += values[j]
                n_open += 1
        if n_open == 0 or n_open == n_open_before:
            break
        shift, n_open_before, excess = excess / n_open, n_open, 0
        for j in range(n):
            if values[j] > least and values[j] - most < cap:
                value = values[j] - shift
                excess += clip(value, 0, cap) - value
        if excess > 0:
            least = shift
        elif excess < 0:
            most = shift
        else:
            break
    for j in range(n):
        values[j] = clip(values[j] - shift, 0, min(cap, max(total, 0.0)))
    if fabs(shift) > LARGE_SHIFT * total > 0:
        project_on_sum(n, values, total, cap, True)
