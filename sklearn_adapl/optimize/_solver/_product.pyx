"""Problem (2.3) as the engine sees it: a smooth term over a product of blocks.

    mu(x) = f(x) + sum h_i(x_i),   phi(x) = sum phi_i(x),   stop at phi <= target.

For convex f, phi bounds mu(x) - mu* (section 5).

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, sections 2 to 5.
P. Tseng and S. Yun, A Coordinate Gradient Descent Method for Nonsmooth Separable
Minimization, 2009.
"""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.string cimport memset

from ...engine._interrupt cimport poll
from ...engine._problem cimport BlockProblem, Certificate
from ._block_solver cimport BlockSolver
from ._line cimport Line
from ._models cimport TermModel
from ._newton cimport FaceNewton

import numpy as np

cdef enum:
    MAX_BACKTRACKS = 60  # of a proximal step; they span every curvature in float64
    PATIENCE = 30  # futile surveys; a Newton step needs several to find its faces
    PASSES_TO_SHOW = 50  # of the paper's steps, before their gain must show in a survey
    PASSES_PER_NEWTON = 10  # block steps are cheaper, and find the faces first
    PRODUCTS_PER_NEWTON = 300  # after so many the faces are due for revision
    FUTILE_BEFORE_PATH = 4  # surveys; well within PATIENCE, and beyond a chance hitch
    PASSES_BEFORE_PATH = 500  # in one stage, a hundred times what is usual
    PASSES_NEAR_AN_EDGE = 50  # the same once a trial has left f's domain
    VARIABLES_PER_POLL = 1000  # a smaller compiled oracle takes microseconds
    BLOCKS_PER_POLL = 256  # likewise, so that reading the clock costs little

cdef double WATCH_RATIO = 0.5  # of the threshold; such a block may soon qualify
cdef double OVERSHOOT = 1.5  # of the curvature assumed; up to 2 a step still descends
cdef double LEAST_CURVATURE = 0.01  # of a vertex step's; less overshoots the whole set
cdef double CURVATURE_FACTOR = 4  # its change where no measurement says how much
cdef double MOST_CURVATURE_FACTOR = 100  # a measurement far along d may mislead
cdef double SUFFICIENT_DECREASE = 0.01  # Armijo's share, small so that whole steps pass
cdef double MERIT_ROUNDING = 100 * DBL_EPSILON  # of its terms, summed over many blocks
cdef double SURE_RISE = 1e-6  # of the merit's terms; an inexact oracle explains no more
cdef double SURE_NOISE = 1e4  # times that of one value, since steps accumulate it


@cython.final
cdef class ProductProblem(BlockProblem):
    """One run's state. With ``together`` all blocks form the engine's only block."""

    cdef TermModel model
    cdef Line line
    cdef FaceNewton newton
    cdef object make_path, path  # the central path, which is set up when first needed
    cdef bint has_path, is_on_path, is_exhausted
    cdef list solver_list
    cdef PyObject** solvers
    cdef Py_ssize_t n_solvers
    cdef bint together, pairwise
    cdef readonly bint accelerated  # proximal and joint steps are on
    cdef double tol, rtol
    cdef const double[::1] lipschitz
    cdef double[::1] gaps
    cdef double[::1] curvatures    # of f in each block, as last seen; 0 if never
    cdef bint gaps_are_current
    cdef long long n_gradients, gradients_at_stage, next_newton, newton_interval
    cdef long long steps_at_survey
    cdef double least_merit, merit_terms
    cdef readonly double last_length
    cdef readonly bint rose  # above its least value, so the gradient or L_i is wrong

    def __init__(
        self, TermModel model not None, list solvers, *, together, step, direction,
        beta, theta, lipschitz, tol, rtol, make_path,
    ):
        cdef Py_ssize_t i
        self.model, self.solver_list, self.n_solvers = model, solvers, len(solvers)
        self.solvers = <PyObject**>PyMem_Malloc(self.n_solvers * sizeof(PyObject*))
        if self.solvers == NULL:
            raise MemoryError
        for i in range(self.n_solvers):
            self.solvers[i] = <PyObject*>solvers[i]
        self.n_blocks = 1 if together else self.n_solvers
        self.together, self.tol, self.rtol = together, tol, rtol
        self.pairwise, self.accelerated = direction != "vertex", direction == "auto"
        self.lipschitz = lipschitz
        self.line = Line(model, step, beta, theta)
        self.newton = FaceNewton(model, self.n_solvers)
        self.newton.solvers = self.solvers
        self.gaps, self.curvatures = np.zeros((2, self.n_solvers))
        self.watch_ratio = WATCH_RATIO if self.accelerated else 0.0
        self.next_newton = self.newton_interval = PASSES_PER_NEWTON * self.n_solvers
        self.least_merit, self.patience = INFINITY, PATIENCE
        self.make_path, self.has_path = make_path, make_path is not None

    def __dealloc__(self):
        PyMem_Free(self.solvers)

    @property
    def n_block_gradients(self):
        """All that steered the method; those that only tested accuracy are left out."""
        on_path = 0 if self.path is None else self.path.n_gradients
        return self.n_gradients + self.newton.n_gradients + on_path

    @property
    def line_search_failed(self):
        return self.line.failed

    def certify_afresh(self):
        """Return the objective, gap and target without the drift of updates."""
        cdef Certificate certificate
        with nogil:
            self.measure_afresh(&certificate)
        return certificate.objective, certificate.gap, certificate.target

    def objective(self):
        cdef BlockSolver solver
        cdef double total = self.model.value()
        for solver in self.solver_list:
            total += solver.value(solver.x)
        return total

    # The basic cycle

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil:
        if self.together:
            return self.all_gaps()
        self.n_gradients += 1
        return self.one_gap(<BlockSolver>self.solvers[block], block)

    cdef inline double one_gap(
        self, BlockSolver solver, Py_ssize_t block
    ) except? -1 nogil:
        self.model.gradient(block, solver.start, solver.start + solver.n)
        self.gaps[block] = at_least_zero(solver.oracle())
        if solver.n > VARIABLES_PER_POLL or not solver.projects:
            poll()
        return self.gaps[block]

    cdef double all_gaps(self) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        if not self.gaps_are_current:
            self.model.gradient(-1, 0, self.model.size)
            for i in range(self.n_solvers):
                self.gaps[i] = at_least_zero((<BlockSolver>self.solvers[i]).oracle())
                if (
                    i % BLOCKS_PER_POLL == 0
                    or not (<BlockSolver>self.solvers[i]).projects
                ):
                    poll()
            self.gaps_are_current = True
        for i in range(self.n_solvers):
            total += self.gaps[i]
        return total

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        cdef int moved
        if self.together:
            moved = self.line_step(0, self.n_solvers)
            self.n_gradients += moved * self.n_solvers
        elif self.accelerated and (<BlockSolver>self.solvers[block]).projects:
            moved = self.proximal_step(<BlockSolver>self.solvers[block], block, gap)
        else:
            moved = self.line_step(block, block + 1)
        if moved:
            self.gaps_are_current = self.line.failed = False
        return moved

    cdef int line_step(self, Py_ssize_t first, Py_ssize_t end) except -1 nogil:
        """Step along the vertex or pairwise direction of a run of blocks."""
        cdef Py_ssize_t i, start = (<BlockSolver>self.solvers[first]).start
        cdef Py_ssize_t stop = (<BlockSolver>self.solvers[end - 1]).start
        cdef double length, max_step = INFINITY, descent = 0
        stop += (<BlockSolver>self.solvers[end - 1]).n
        for i in range(first, end):
            descent += self.aim(<BlockSolver>self.solvers[i], self.gaps[i])
            max_step = min(max_step, (<BlockSolver>self.solvers[i]).max_step)
        if not descent > 0:
            return 0
        self.model.aim(-1 if self.together else first, start, stop)
        length = self.line.search(
            self.solvers + first, end - first, max_step, descent, self.lipschitz[first]
        )
        # Only the far end can be an edge of f's domain that no rule has looked at.
        if length == max_step and not self.model.admits(length):
            length *= self.line.theta
        # A whole pairwise step, however short, frees the way for the next one.
        if not (self.pairwise and length == max_step or self.is_visible(length)):
            return 0
        self.model.move(length)
        for i in range(first, end):
            if (<BlockSolver>self.solvers[i]).max_step < INFINITY:
                (<BlockSolver>self.solvers[i]).settle(length)
        self.model.confirm()
        self.last_length = length
        return 1

    cdef double aim(self, BlockSolver solver, double gap) except? -1 nogil:
        cdef double descent
        if not self.pairwise:
            return solver.aim_vertex(gap)
        descent = solver.aim_pairwise(gap)
        if descent > 0:
            return descent
        memset(solver.d, 0, solver.n * sizeof(double))
        solver.max_step = INFINITY
        return 0.0

    cdef int proximal_step(
        self, BlockSolver solver, Py_ssize_t block, double gap
    ) except -1 nogil:
        """Take a whole step to the proximal point, so that zeros are exact.

        Its curvature is what the last step met, raised until f bends no more than that.
        """
        cdef Py_ssize_t j, _backtrack
        cdef double descent, rise, change, allowed, square = 0, mean = 0
        cdef double curvature = self.curvatures[block]
        cdef bint f_rose = False
        for j in range(solver.n):
            square += (solver.y[j] - solver.x[j]) * (solver.y[j] - solver.x[j])
            mean += solver.metric[j] / solver.n
        if not square > 0:
            return 0
        if curvature == 0:
            curvature = mean if self.model.is_quadratic else gap / square
        curvature = max(curvature, LEAST_CURVATURE * gap / square)
        for _backtrack in range(MAX_BACKTRACKS):
            descent = solver.aim_proximal(curvature)
            self.model.aim(block, solver.start, solver.start + solver.n)
            if not (descent > 0 and self.is_visible(1.0)):
                self.curvatures[block] /= MOST_CURVATURE_FACTOR  # it may be stale
                break
            rise = self.model.slope_rise(1.0) / descent
            if not rise <= OVERSHOOT:
                rise = rise if isfinite(rise) else CURVATURE_FACTOR
                curvature *= min(rise, MOST_CURVATURE_FACTOR)
                continue
            change = self.model.bregman(1.0) - descent
            if f_rose and descent <= self.model.noise():
                break
            allowed = -SUFFICIENT_DECREASE * descent if f_rose else self.model.noise()
            if change <= allowed:
                self.curvatures[block] = curvature * max(rise, 1 / CURVATURE_FACTOR)
                self.model.move(1.0)
                solver.settle(1.0)
                self.model.confirm()
                self.last_length = 1.0
                return 1
            f_rose = True  # against its gradient's word
            curvature *= CURVATURE_FACTOR
        self.line.failed = self.line.failed or f_rose
        return 0

    cdef bint is_visible(self, double length) noexcept nogil:
        """Say whether a step changes x by more than rounding."""
        cdef Py_ssize_t j
        for j in range(self.model.start, self.model.stop):
            if fabs(length * self.model.point.d[j]) > (
                DBL_EPSILON * fabs(self.model.point.x[j])
            ):
                return True
        return False

    cdef int joint_step(self) except -1 nogil:
        cdef int moved
        if not self.accelerated:
            return 0
        if self.wants_path():
            with gil:
                return self.follow_path()
        if self.n_gradients < self.next_newton:
            return 0
        moved = self.newton.step(PRODUCTS_PER_NEWTON)
        if moved:
            self.gaps_are_current = False
            self.newton_interval = PASSES_PER_NEWTON * self.n_solvers
        else:
            self.newton_interval *= 2
        self.next_newton = self.n_gradients + self.newton_interval
        return moved

    cdef double next_threshold(self, double proposed) noexcept nogil:
        self.gradients_at_stage = self.n_gradients
        return proposed

    cdef bint wants_path(self) noexcept nogil:
        """Say whether steps that end on the bounds have shown themselves unfit."""
        cdef long long spent = self.n_gradients - self.gradients_at_stage
        return self.has_path and (
            self.is_on_path or self.model.is_steep
            or self.state.n_futile_surveys >= FUTILE_BEFORE_PATH
            or spent >= self.n_solvers * (
                PASSES_NEAR_AN_EDGE if self.model.n_outside else PASSES_BEFORE_PATH
            )
        )

    cdef int follow_path(self) except -1:
        if not self.is_on_path:
            self.is_on_path, self.path = True, self.make_path()
        before = np.array(self.model.point.x)
        self.path.advance(before, self.state.target, self.offer)
        self.has_path = self.is_on_path = not self.path.is_spent
        self.line.failed = self.line.failed or self.path.is_contradicted
        self.is_exhausted = (
            self.path.is_spent and self.model.is_steep
            and self.path.best[0] <= self.state.gap
        )
        if self.gaps_are_current and np.sum(self.gaps) <= self.state.target:
            self.land_on_bounds()
        return not np.array_equal(before, self.model.point.x)

    cdef int land_on_bounds(self) except -1:
        """Make zeros exact by proximal steps, unless that spoils the gap."""
        cdef Certificate found
        cdef BlockSolver solver
        if self.model.is_steep:
            return 0
        inner = np.array(self.model.point.x)
        for block, solver in enumerate(self.solver_list):
            if solver.projects:
                self.proximal_step(solver, block, self.block_gap(block))
        self.measure_afresh(&found)
        if found.gap > found.target:
            np.asarray(self.model.point.x)[:] = inner
            self.measure_afresh(&found)
        return 0

    def offer(self, candidate):
        """Move to a point unless it is worse; return its gap, phi_i and answers."""
        cdef Certificate found
        cdef BlockSolver solver
        x = np.asarray(self.model.point.x)
        before, ceiling = x.copy(), self.objective()
        x[:] = candidate
        self.measure_afresh(&found)
        report = found.gap, np.array(self.gaps), np.array(self.model.point.y)
        if found.gap <= found.target:  # its objective need only be as close
            ceiling += found.target
        if found.gap <= self.state.gap:
            ceiling += self.model.noise()
        if found.objective <= ceiling:
            for solver in self.solver_list:
                solver.restart()
            self.line.failed = False
        else:
            x[:] = before
            self.model.refresh()
            self.gaps_are_current = False
        return report

    # The certificate

    cdef int survey_due(self) except -1 nogil:
        if self.is_exhausted or self.path is not None and self.gaps_are_current:
            return True  # a sweep would only spoil the point that the path offered
        # A small total over all blocks suggests that the stage need not be finished.
        return self.state.sweep_steps == 0 or (
            self.state.n_watched == self.n_blocks
            and self.state.sweep_gap <= self.state.target
        )

    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t i
        cdef double merit
        cdef bint is_first = self.state.n_surveys == 0
        if not is_first:
            self.measure(certificate)
        if is_first or certificate.gap <= certificate.target:
            self.measure_afresh(certificate)
        for i in range(self.n_blocks):
            gaps[i] = certificate.gap if self.together else self.gaps[i]
        if self.watch_ratio > 0 and (is_first or self.state.threshold > 0):
            self.n_gradients += self.n_solvers  # these gaps choose the watched blocks
        if not self.model.is_quadratic:
            merit = self.merit()
            self.least_merit = min(self.least_merit, merit)
            self.rose = merit - self.least_merit > self.tol + (
                SURE_RISE * self.merit_terms + SURE_NOISE * self.model.noise()
            )
        # By an infinite slope the other steps would only spoil what the path reached.
        certificate.halt = self.rose or self.is_exhausted
        return 0

    cdef int measure_afresh(self, Certificate* certificate) except -1 nogil:
        self.model.refresh()
        self.gaps_are_current = False
        return self.measure(certificate)

    cdef int measure(self, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t i
        certificate.gap = self.all_gaps()
        certificate.objective = self.model.value()
        for i in range(self.n_solvers):
            certificate.objective += (<BlockSolver>self.solvers[i]).value(
                (<BlockSolver>self.solvers[i]).x
            )
        certificate.target = max(self.tol, self.rtol * fabs(certificate.objective))
        if not isfinite(certificate.objective + certificate.gap):
            certificate.gap = NAN
        return 0

    cdef double merit(self) except? -1 nogil:
        """Return f plus the bounds on h_i that the steps lower."""
        cdef Py_ssize_t i
        cdef double part, merit = self.model.value()
        self.merit_terms = fabs(merit)
        for i in range(self.n_solvers):
            part = (<BlockSolver>self.solvers[i]).value_bound()
            merit += part
            self.merit_terms += fabs(part)
        return merit

    cdef double merit_rounding(self) except? -1 nogil:
        return MERIT_ROUNDING * self.merit_terms

    cdef bint expects_progress(self) except -1 nogil:
        cdef long long due = 1 if self.accelerated else PASSES_TO_SHOW * self.n_blocks
        if self.state.n_steps - self.steps_at_survey < due:
            return False
        self.steps_at_survey = self.state.n_steps
        return True


cdef inline double at_least_zero(double gap) noexcept nogil:
    """Clip rounding errors, but let NaN through."""
    return 0.0 if gap < 0 else gap
