"""A step on a group of blocks (section 4): truncated Newton on the current faces.

Steps in single blocks find the faces but crawl where blocks are strongly coupled.
Conjugate gradients minimise the quadratic model over all free coordinates at once, and
a projected search keeps the result feasible.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, section 4.
J. J. Moré and G. Toraldo, On the Solution of Large Quadratic Programming Problems with
Bound Constraints, 1991.
"""

cimport cython
from libc.math cimport INFINITY, isfinite

from ...engine._interrupt cimport poll
from ...engine._vector cimport axpy, dot
from ._block_solver cimport BlockFace, BlockSolver
from ._models cimport TermModel

import numpy as np

cdef enum:
    SPARE_ITERATIONS = 10  # of conjugate gradients, so that tiny faces get enough
    ITERATIONS_PER_COORDINATE = 3  # in exact arithmetic 1 would do
    MAX_TRIALS = 12  # of a length; shorter steps than that gain nothing
    LAST_TRIALS = 3  # kept for lengths within the first bound

cdef double BACKTRACK = 0.25  # of a length; steep, since each trial costs a product
cdef double JUST_PAST = 1 + 1e-12  # the first bound, so that the projection meets it
cdef double RESIDUAL_REDUCTION = 1e-6  # of its square; the faces may yet change
cdef double FLAT = 1e-14               # curvature over the metric that is rounding
cdef double SUFFICIENT_DECREASE = 0.01  # Armijo's share, small so that whole steps pass
cdef double WORTHWHILE_GAIN = 0.1      # share of the total that earns another round


@cython.final
cdef class FaceNewton:
    """Its owner sets ``solvers`` and keeps them alive."""

    def __init__(self, TermModel model not None, Py_ssize_t n_solvers):
        self.model, self.n_solvers = model, n_solvers
        self.members, self.offsets = np.zeros((2, n_solvers), dtype=np.intp)
        self.image = np.zeros(model.size)
        self.wanted = np.zeros(model.size, dtype=np.uint8)
        self.reserve(0)

    cdef int reserve(self, Py_ssize_t capacity) except -1:
        self.index = np.zeros(capacity + 1, dtype=np.intp)
        (
            self.origin, self.low, self.high, self.slope, self.metric, self.normal,
            self.shift, self.residual, self.search, self.product, self.trial,
        ) = np.zeros((11, capacity + 1))
        return 0

    cdef int step(self, long long budget) except -1 nogil:
        """Return 1 if x moved. Go on while faces shrink, up to ``budget`` products."""
        cdef long long last_product = self.n_products + budget
        cdef double length, max_step, gain, total_gain = 0
        cdef int trial
        while self.n_products < last_product and self.open_faces() and self.solve():
            length, max_step = 1.0, self.max_step(self.shift)
            for trial in range(MAX_TRIALS):
                gain = self.try_length(length)
                if gain > 0:
                    break
                if length > max_step and (
                    BACKTRACK * length < max_step or trial == MAX_TRIALS - LAST_TRIALS
                ):
                    length = max_step * JUST_PAST
                    max_step = INFINITY
                else:
                    length *= BACKTRACK
            else:
                break
            total_gain += gain
            if (
                gain < WORTHWHILE_GAIN * total_gain
                or length < self.max_step(self.shift)
            ):
                break
        return total_gain > 0

    cdef BlockFace* face_of(self, Py_ssize_t member) noexcept nogil:
        return &(<BlockSolver>self.solvers[self.members[member]]).face

    cdef int open_faces(self) except -1 nogil:
        """Lay the faces end to end; return 0 if there is none."""
        cdef Py_ssize_t block, k, at = 0, capacity = 0, start
        cdef BlockFace* face
        for block in range(self.n_solvers):
            capacity += (<BlockSolver>self.solvers[block]).face_capacity()
        if capacity >= self.index.shape[0]:
            with gil:
                self.reserve(capacity + capacity // 4)
        self.model.gradient(-1, 0, self.model.size)
        self.model.point.d[:] = 0
        self.wanted[:] = 0
        self.n_members = 0
        for block in range(self.n_solvers):
            face = &(<BlockSolver>self.solvers[block]).face
            face[0] = BlockFace(
                0, &self.index[at], &self.origin[at], &self.low[at], &self.high[at],
                &self.slope[at], &self.metric[at], &self.normal[at], INFINITY, False,
                0.0, False,
            )
            (<BlockSolver>self.solvers[block]).open_face()
            if face.size <= face.tight:
                continue
            start = (<BlockSolver>self.solvers[block]).start
            if face.index[0] < 0:  # its coordinates mix all variables of the block
                for k in range((<BlockSolver>self.solvers[block]).n):
                    self.wanted[start + k] = True
            else:
                for k in range(face.size):
                    self.wanted[start + face.index[k]] = True
                    face.metric[k] += face.curvature
            for k in range(face.size):
                face.metric[k] = 1 / face.metric[k]  # from here on, the preconditioner
            self.members[self.n_members], self.offsets[self.n_members] = block, at
            self.n_members += 1
            at += face.size
        self.size = at
        self.n_gradients += self.n_solvers
        self.reduce(self.slope)
        self.reduce(self.slope)  # the first pass leaves the rounding of a large part
        return at > 0

    cdef void reduce(self, double[::1] gradient) noexcept nogil:
        """Remove the normal part, so that a preconditioned gradient keeps to a face."""
        cdef Py_ssize_t member, k
        cdef double along, square, weight
        cdef double* part
        cdef BlockFace* face
        for member in range(self.n_members):
            face, part = self.face_of(member), &gradient[self.offsets[member]]
            if face.tight:
                along = square = 0
                for k in range(face.size):
                    weight = face.normal[k] * face.metric[k]
                    along += weight * part[k]
                    square += weight * face.normal[k]
                along /= square
                for k in range(face.size):
                    part[k] -= along * face.normal[k]

    cdef double max_step(self, const double[::1] shift) noexcept nogil:
        """Return the multiple of a shift that meets the first bound."""
        cdef Py_ssize_t member, k
        cdef double crowding = 0, along, slack  # crowding is 1 / max_step
        cdef BlockFace* face
        for k in range(self.size):
            slack = (self.high[k] if shift[k] > 0 else self.low[k]) - self.origin[k]
            crowding = max(crowding, shift[k] / slack)
        for member in range(self.n_members):
            face = self.face_of(member)
            if not face.tight and face.budget < INFINITY:
                along = dot(face.size, face.normal, &shift[self.offsets[member]])
                slack = face.budget - dot(face.size, face.normal, face.origin)
                crowding = max(crowding, along / slack)
        return 1 / crowding if crowding > 0 else INFINITY

    cdef void lift(self, const double[::1] shift) noexcept nogil:
        cdef Py_ssize_t member
        for member in range(self.n_members):
            (<BlockSolver>self.solvers[self.members[member]]).lift(
                &shift[self.offsets[member]]
            )
        self.n_products += 1
        self.n_gradients += self.n_members

    cdef double multiply(self) except? -1 nogil:
        """Set ``product`` to the Hessian times ``search``, and return the curvature."""
        cdef Py_ssize_t member, block, at
        cdef BlockFace* face
        poll()
        self.lift(self.search)
        self.model.product(
            self.image, self.wanted,
            INFINITY if self.model.is_quadratic else self.max_step(self.search),
        )
        for member in range(self.n_members):
            block, at = self.members[member], self.offsets[member]
            face = self.face_of(member)
            (<BlockSolver>self.solvers[block]).lower(
                &self.image[(<BlockSolver>self.solvers[block]).start], &self.product[at]
            )
            if face.curvature != 0:
                axpy(face.size, face.curvature, &self.search[at], &self.product[at])
            if face.radial:
                axpy(
                    face.size,
                    -face.curvature * dot(face.size, face.normal, &self.search[at]),
                    face.normal, &self.product[at],
                )
        return dot(self.size, &self.search[0], &self.product[0])

    cdef int solve(self) except -1 nogil:
        """Find ``shift`` by preconditioned conjugate gradients; return 0 if none."""
        cdef Py_ssize_t k, done = 0
        cdef Py_ssize_t limit = ITERATIONS_PER_COORDINATE * self.size + SPARE_ITERATIONS
        cdef double square, previous = INFINITY, first = 0, curvature, length, ratio
        cdef bint inside = True
        for k in range(self.size):
            self.residual[k], self.shift[k], self.search[k] = self.slope[k], 0, 0
        while done < limit:
            square = 0
            for k in range(self.size):
                self.trial[k] = self.residual[k] * self.metric[k]
                square += self.residual[k] * self.trial[k]
            if done == 0:
                first = square
            if not square > RESIDUAL_REDUCTION * first:
                break
            ratio, previous = square / previous, square
            for k in range(self.size):
                self.search[k] = ratio * self.search[k] - self.trial[k]
            curvature = self.multiply()
            if not isfinite(curvature):
                break
            if curvature <= FLAT * square:
                length = self.max_step(self.search)
                if length < INFINITY:
                    axpy(self.size, 2 * length, &self.search[0], &self.shift[0])
                    done += 1
                break
            length = square / curvature
            axpy(self.size, length, &self.search[0], &self.shift[0])
            axpy(self.size, length, &self.product[0], &self.residual[0])
            self.reduce(self.residual)
            done += 1
            if inside and self.max_step(self.shift) < 1:
                # These faces are the wrong ones, so an inexact answer will do.
                inside, limit = False, min(limit, 2 * done + SPARE_ITERATIONS)
        return done > 0

    cdef double try_length(self, double length) except -1 nogil:
        """Move to the projection of x + length shift and return the gain, or 0."""
        cdef Py_ssize_t member, k, at
        cdef double slope, gain, excess = 0
        cdef PyObject* solver
        for k in range(self.size):
            self.trial[k] = self.origin[k] + length * self.shift[k]
        for member in range(self.n_members):
            solver, at = self.solvers[self.members[member]], self.offsets[member]
            (<BlockSolver>solver).retract(&self.trial[at])
            for k in range(at, at + (<BlockSolver>solver).face.size):
                self.search[k] = self.trial[k] - self.origin[k]
            excess += (<BlockSolver>solver).face_bregman(&self.search[at])
        slope = dot(self.size, &self.slope[0], &self.search[0])
        if not slope < 0:
            return 0
        self.lift(self.search)
        self.model.aim(-1, 0, self.model.size)
        gain = -slope - excess - 0.5 * self.model.slope_rise(1.0)
        if not (
            gain >= -SUFFICIENT_DECREASE * slope
            and slope + excess + self.model.bregman(1.0) <= self.model.noise()
        ):
            return 0
        self.model.move(1.0)
        for member in range(self.n_members):
            (<BlockSolver>self.solvers[self.members[member]]).land(
                &self.trial[self.offsets[member]]
            )
        self.model.confirm()
        return gain
