"""The objective along a direction, and the engine's step rules applied to it."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from ..engine._step_rules cimport armijo_step, exact_step, gradient_step, lipschitz_step
from ..engine._vector cimport dot
from ._kernel cimport Kernel

RULES = ("auto", "armijo", "gradient", "lipschitz", "exact")
cdef enum:
    AUTO, ARMIJO, GRADIENT, LIPSCHITZ, EXACT

# Where each slope costs a Python call, this share of the first one counts as zero.
cdef double FLAT_FOR_AUTO = 0.05
cdef double FLAT_FOR_EXACT = 1e-6
cdef double LEAST_VISIBLE_SHARE = 1e-4  # of the model's generous noise


cdef const double* shifted(Kernel kernel, double length) noexcept nogil:
    cdef Py_ssize_t j
    cdef double* at = &kernel.point.scratch[kernel.start]
    for j in range(kernel.n):
        at[j] = kernel.x[j] + length * kernel.d[j]
    return at


@cython.final
cdef class Line(Segment):
    """mu from x to x + reach d, as a linear fall, the excess of f and the sag of h.

    The sag is how far h lies below its chord. In this form no large terms cancel.
    """

    def __init__(self, Model model not None, rule, double beta, double theta):
        self.model, self.beta, self.theta = model, beta, theta
        self.rule = RULES.index(rule)

    cdef double search(
        self, PyObject** kernels, Py_ssize_t n_kernels, double reach, double descent,
        double lipschitz,
    ) except -1 nogil:
        """Return the multiple of d to move by, or 0; the model must have aimed."""
        cdef Py_ssize_t i, start = self.model.start
        cdef const double* d = &self.model.point.d[start]
        cdef double length, curvature
        self.kernels, self.n_kernels, self.sags = kernels, n_kernels, False
        self.reach, self.descent = reach, reach * descent
        if self.rule == LIPSCHITZ:
            curvature = lipschitz * reach * reach * dot(self.model.stop - start, d, d)
            return reach * lipschitz_step(self.descent, curvature, self.beta)
        for i in range(n_kernels):
            if (<Kernel>kernels[i]).sags:
                self.sags = True
                measure_chord(<Kernel>kernels[i])
        if self.rule == ARMIJO:
            length = self.checked_armijo()
        elif self.rule == GRADIENT:
            length = gradient_step(self, self.descent, self.beta, self.theta)
        else:
            length = self.checked_exact()
        return reach * length

    cdef double checked_armijo(self) except -1 nogil:
        cdef double length = armijo_step(self, self.descent, self.beta, self.theta)
        cdef double share, noise = self.model.noise()
        if self.model.is_quadratic or (
            length * self.descent > LEAST_VISIBLE_SHARE * noise
        ):
            return length
        # Values cannot show so small a fall, so (4.1) takes over on the part of the
        # segment where they are blind. If all of it descends they should have seen it.
        share = min(1.0, noise / self.descent)
        self.reach *= share
        self.descent *= share
        length = 1.0
        if share > 0:
            length = gradient_step(self, self.descent, self.beta, self.theta)
        if length == 1 and share < 1:
            self.failed = True
            return 0.0
        while length > 0 and self.change(length) > noise:  # it went over a hill
            share *= 0.1
            self.reach *= 0.1
            self.descent *= 0.1
            length = gradient_step(self, self.descent, self.beta, self.theta)
            if share < DBL_EPSILON:
                return 0.0
        return share * length

    cdef double checked_exact(self) except -1 nogil:
        cdef double length = exact_step(self, self.descent)
        if self.model.is_quadratic or self.change(length) <= self.model.noise():
            return length
        return self.checked_armijo()  # a root of the slope may lie beyond a hill

    cdef double change(self, double length) except? -1 nogil:
        return (
            -length * self.descent + self.model.excess(length * self.reach)
            + self.sag(length, False)
        )

    cdef double slope(self, double length) except? -1 nogil:
        cdef double flat = FLAT_FOR_AUTO if self.rule == AUTO else FLAT_FOR_EXACT
        cdef double slope = -self.descent + self.reach * (
            self.model.slope_rise(length * self.reach) + self.sag(length, True)
        )
        if not self.model.is_quadratic and fabs(slope) <= flat * self.descent:
            return 0.0
        return slope

    cdef double slope_bound(self, double length) except? -1 nogil:
        return (
            -self.descent + self.reach * self.model.slope_rise(length * self.reach)
            + self.sag(length, False) / length
        )

    cdef double sag(self, double length, bint as_slope) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        if self.sags:
            for i in range(self.n_kernels):
                if (<Kernel>self.kernels[i]).sags:
                    total += sag_of(
                        <Kernel>self.kernels[i], length * self.reach, as_slope
                    )
        return total


cdef int measure_chord(Kernel kernel) except -1 nogil:
    kernel.height = kernel.value(kernel.x)
    kernel.rise = kernel.value(shifted(kernel, 1.0)) - kernel.height
    return 0


cdef double sag_of(Kernel kernel, double length, bint as_slope) except? -1 nogil:
    cdef double sag
    if as_slope:
        return kernel.value_slope(shifted(kernel, length)) - kernel.rise
    sag = kernel.value(shifted(kernel, length)) - kernel.height - length * kernel.rise
    return sag if sag < -16 * DBL_EPSILON * fabs(kernel.height) else 0.0
