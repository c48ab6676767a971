"""The objective along a direction, and the engine's step rules applied to it.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, rules (3.1), (4.1) and (4.2).
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from ...engine._step_rules cimport (
    armijo_step,
    exact_step,
    gradient_step,
    lipschitz_step,
)
from ...engine._vector cimport dot
from ._block_solver cimport BlockSolver

RULES = ("auto", "armijo", "gradient", "lipschitz", "exact")
cdef enum:
    AUTO, ARMIJO, GRADIENT, LIPSCHITZ, EXACT

cdef double FLAT_FOR_AUTO = 0.05  # of the first slope; each one costs a Python call
cdef double FLAT_FOR_EXACT = 1e-6  # likewise; the rest is 1e-12 of the step's gain
cdef double RETREAT = 0.1  # from a hill; large, since each try is a whole line search
cdef double CHORD_ROUNDING = 16 * DBL_EPSILON  # of h: three values and their sum
cdef double LEAST_VISIBLE_SHARE = 1e-4  # of the model's generous noise


cdef const double* shifted(BlockSolver solver, double length) noexcept nogil:
    cdef Py_ssize_t j
    cdef double* at = &solver.point.scratch[solver.start]
    for j in range(solver.n):
        at[j] = solver.x[j] + length * solver.d[j]
    return at


@cython.final
cdef class Line(Segment):
    """mu from x to x + max_step d, as a sum in which no large terms cancel.

    They are a linear fall, f's Bregman divergence, and h's Jensen gap below its chord.
    """

    def __init__(self, TermModel model not None, rule, double beta, double theta):
        self.model, self.beta, self.theta = model, beta, theta
        self.rule = RULES.index(rule)

    cdef double search(
        self, PyObject** solvers, Py_ssize_t n_solvers, double max_step, double descent,
        double lipschitz,
    ) except -1 nogil:
        """Return the multiple of d to move by, or 0; the model must have aimed."""
        cdef Py_ssize_t i, start = self.model.start
        cdef const double* d = &self.model.point.d[start]
        cdef double length, curvature
        self.solvers, self.n_solvers, self.is_curved = solvers, n_solvers, False
        self.max_step, self.descent = max_step, max_step * descent
        if self.rule == LIPSCHITZ:
            curvature = lipschitz * max_step**2 * dot(self.model.stop - start, d, d)
            return max_step * lipschitz_step(self.descent, curvature, self.beta)
        for i in range(n_solvers):
            if (<BlockSolver>solvers[i]).is_curved:
                self.is_curved = True
                measure_chord(<BlockSolver>solvers[i])
        if self.rule == ARMIJO:
            length = self.checked_armijo()
        elif self.rule == GRADIENT:
            length = gradient_step(self, self.descent, self.beta, self.theta)
        else:
            length = self.checked_exact()
        return max_step * length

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
        self.max_step *= share
        self.descent *= share
        length = 1.0
        if share > 0:
            length = gradient_step(self, self.descent, self.beta, self.theta)
        if length == 1 and share < 1:
            self.failed = True
            return 0.0
        while length > 0 and self.change(length) > noise:  # it went over a hill
            share *= RETREAT
            self.max_step *= RETREAT
            self.descent *= RETREAT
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
            -length * self.descent + self.model.bregman(length * self.max_step)
            + self.jensen_gap(length, False)
        )

    cdef double slope(self, double length) except? -1 nogil:
        cdef double flat = FLAT_FOR_AUTO if self.rule == AUTO else FLAT_FOR_EXACT
        cdef double slope = -self.descent + self.max_step * (
            self.model.slope_rise(length * self.max_step)
            + self.jensen_gap(length, True)
        )
        if not self.model.is_quadratic and fabs(slope) <= flat * self.descent:
            return 0.0
        return slope

    cdef double slope_bound(self, double length) except? -1 nogil:
        return (
            self.max_step * self.model.slope_rise(length * self.max_step)
            - self.descent + self.jensen_gap(length, False) / length
        )

    cdef double jensen_gap(self, double length, bint as_slope) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        if self.is_curved:
            for i in range(self.n_solvers):
                if (<BlockSolver>self.solvers[i]).is_curved:
                    total += jensen_gap_of(
                        <BlockSolver>self.solvers[i], length * self.max_step, as_slope
                    )
        return total


cdef int measure_chord(BlockSolver solver) except -1 nogil:
    solver.height = solver.value(solver.x)
    solver.rise = solver.value(shifted(solver, 1.0)) - solver.height
    return 0


cdef double jensen_gap_of(
    BlockSolver solver, double length, bint as_slope
) except? -1 nogil:
    cdef double gap
    if as_slope:
        return solver.value_slope(shifted(solver, length)) - solver.rise
    gap = solver.value(shifted(solver, length)) - solver.height - length * solver.rise
    return gap if gap < -CHORD_ROUNDING * fabs(solver.height) else 0.0
