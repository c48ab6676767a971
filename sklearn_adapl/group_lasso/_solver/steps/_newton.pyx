"""Newton's method on the face where the penalty is smooth: a joint step (section 4).

Sweeps crawl on correlated or badly scaled columns; this step does not.
"""

cimport cython
from libc.math cimport INFINITY, hypot
from scipy.linalg.cython_blas cimport drot, dsymv, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from ....engine._buffer cimport Buffer, clear, copy, is_zero
from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy, dot
from .._penalty cimport has_kinks, has_ridge, ridge_curvature
from ._subproblem cimport Member, Subproblem, is_unrestrained

cdef enum:
    LARGEST_FACE = 3500  # its factor takes about half a second
    MAX_TRIALS = 12       # of a line search: down to a length of about 1e-6
    MAX_SMOOTH_STEPS = 6  # with one factor, which the norms' curvature outdates

# From about the rounding of a Cholesky factor, to where sweeps would do as well.
cdef double FIRST_DAMPING = 1e-13, LAST_DAMPING = 1e-3, DAMPING_GROWTH = 100
cdef double ARMIJO = 0.05  # the share of the promised decrease that a step must gain
cdef double BACKTRACK = 0.3
cdef double NEGLIGIBLE = 1e-12  # share of the decrease so far, or of a step's length


@cython.final
cdef class GroupNewton:
    """``matrix`` holds the model's Hessian below the diagonal, and on and above it the
    Cholesky factor of the whole Hessian. A coefficient or group that reaches zero is
    dropped from the factor, and the search goes on in what remains of the face.
    """

    def __init__(self, Subproblem subproblem):
        self.subproblem = subproblem
        self.penalty = subproblem.penalty
        self.vectors = Buffer()
        self.matrix_room = Buffer()

    cdef double plan(self) except -1 nogil:
        """List the face's coordinates, and return what ``descend`` would cost."""
        cdef Py_ssize_t j, k, position, count = 0, n = self.subproblem.length
        cdef const Member* member
        cdef const double* x = self.subproblem.x
        cdef double move_cost = 0, size
        cdef bint kinked
        self.x = self.vectors.reserve(11 * n)
        self.direction, self.step, self.c = self.x + n, self.x + 2 * n, self.x + 3 * n
        self.diagonal, self.vector = self.x + 4 * n, self.x + 5 * n
        self.image, self.index = self.x + 6 * n, <Py_ssize_t*>(self.x + 7 * n)
        self.positions, self.slots = self.index + n, self.index + 2 * n
        self.outputs = self.index + 3 * n
        for position in range(n):
            self.index[position] = -1
        for k in range(self.subproblem.n_outputs):
            for member in self.subproblem.members[:self.subproblem.n_members]:
                if is_zero(member.length, x + member.start):
                    continue
                kinked = has_kinks(self.penalty, member.group)
                for j in range(member.size):
                    position = member.start + k * member.size + j
                    if x[position] != 0 or not kinked:
                        self.index[position] = count
                        self.positions[count] = position
                        self.slots[count], self.outputs[count] = member.slots[j], k
                        move_cost += self.subproblem.model.move_cost(member.slots[j])
                        count += 1
        if not 0 < count <= LARGEST_FACE:
            return INFINITY
        size = self.size = <int>count
        return (
            self.subproblem.model.hessian_cost(size, move_cost) + move_cost
            + size * size * (size / 18 + 20)
        )

    cdef double descend(self) except? -1 nogil:
        """Step on the face just planned; return the decrease."""
        cdef Py_ssize_t i, j, _trial, n_dropped, n_smooth = 0, size = self.size
        cdef const Member* member
        cdef double length, kink, change, promise, total = 0
        cdef double damping = max(FIRST_DAMPING, self.subproblem.model.rounding)
        # The search may cost a few factors, or what a small problem never notices.
        cdef double allowance = 1e7 + size * size * (size / 4.0 + 100)
        cdef bint bends = self.penalty.is_concave and not self.penalty.holds_tangent
        self.spent = 0
        self.matrix = self.matrix_room.reserve(size * size)
        self.subproblem.model.hessian(self.slots, self.outputs, size, self.matrix)
        copy(self.subproblem.length, self.subproblem.x, self.x)
        for member in self.subproblem.members[:self.subproblem.n_members]:
            if not is_zero(member.length, self.x + member.start):
                self.subproblem.gradient(member, self.step + member.start)
        add_ridge(self)
        for i in range(size):
            self.c[i] = self.step[self.positions[i]]
            self.diagonal[i] = self.matrix[i * size + i]
        while not self.factor(damping, bends):
            damping *= 1 if bends else DAMPING_GROWTH
            bends = False  # no minimum is near, but the tangent has one
            if damping > LAST_DAMPING:
                return 0
            for i in range(size):  # the failed attempt has spoilt the upper half
                for j in range(i):
                    self.matrix[j * size + i] = self.matrix[i * size + j]
        while n_smooth < MAX_SMOOTH_STEPS and self.spent < allowance:
            poll()
            promise = self.find_direction()
            if not promise > NEGLIGIBLE * total:
                break
            kink, length = self.first_kink(), 1
            for _trial in range(MAX_TRIALS):
                change = self.change(length)
                if change < -ARMIJO * min(length, kink) * promise:
                    break
                if length > kink:
                    length = kink if _trial > 1 else max(BACKTRACK * length, kink)
                else:
                    length *= BACKTRACK
            if not change < 0:
                break
            total -= change
            axpy(self.subproblem.length, 1.0, self.step, self.x)
            axpy(size, -1.0, self.image, self.c)
            n_dropped = 0
            for i in range(size):
                if self.x[self.positions[i]] == 0 and self.vector[i] != 0:
                    self.drop(i)
                    n_dropped += 1
                    poll()
            if not n_dropped:
                if length < 1:
                    break
                n_smooth += 1
        for member in self.subproblem.members[:self.subproblem.n_members]:
            for i in range(member.length):
                self.step[i] = (
                    self.x[member.start + i] - self.subproblem.x[member.start + i]
                )
            if not is_zero(member.length, self.step):
                self.subproblem.move(member, self.step)
        return total

    cdef bint factor(self, double damping, bint bends) except -1 nogil:
        cdef Py_ssize_t i, size = self.size
        cdef const Member* member
        cdef int status
        poll()
        for i in range(size):
            self.matrix[i * size + i] = self.diagonal[i]
        for member in self.subproblem.members[:self.subproblem.n_members]:
            self.penalty.add_hessian(
                member.group, self.x + member.start, member.length,
                self.index + member.start, self.matrix, size, bends,
            )
        if self.subproblem.loss.coupled:
            pin_common_shifts(self)
        for i in range(size):
            self.matrix[i * size + i] *= 1 + damping
        dpotrf("L", &self.size, self.matrix, &self.size, &status)
        return status == 0

    cdef double find_direction(self) noexcept nogil:
        """Set ``direction``, and return minus the slope along it."""
        cdef Py_ssize_t i
        cdef const Member* member
        cdef int one = 1
        clear(self.size, self.vector)
        for member in self.subproblem.members[:self.subproblem.n_members]:
            self.penalty.subtract_gradient(
                member.group, self.x + member.start, member.length,
                self.index + member.start, self.c, self.vector,
            )
        copy(self.size, self.vector, self.image)
        dtrsv("L", "N", "N", &self.size, self.matrix, &self.size, self.vector, &one)
        dtrsv("L", "T", "N", &self.size, self.matrix, &self.size, self.vector, &one)
        clear(self.subproblem.length, self.direction)
        for i in range(self.size):
            self.direction[self.positions[i]] = self.vector[i]
        self.spent += 2.0 * self.size * self.size
        return dot(self.size, self.vector, self.image)

    cdef double first_kink(self) noexcept nogil:
        """Return the length at which a coefficient or a group first reaches zero."""
        cdef const Member* member
        cdef double kink = INFINITY
        for member in self.subproblem.members[:self.subproblem.n_members]:
            kink = min(kink, self.penalty.first_kink(
                member.group, self.x + member.start, self.direction + member.start,
                member.length,
            ))
        return kink * (1 + NEGLIGIBLE)

    cdef double change(self, double length) noexcept nogil:
        """Set ``step``, which stops at every kink; return the objective's change.

        ``vector`` gets the step by coordinate, and ``image`` the Hessian times that.
        """
        cdef Py_ssize_t i, size = self.size
        cdef const Member* member
        cdef const double* x
        cdef double* step
        cdef double change = 0, unit = 1, zero = 0
        cdef int one = 1
        for i in range(self.subproblem.length):
            self.step[i] = length * self.direction[i]
        for member in self.subproblem.members[:self.subproblem.n_members]:
            x, step = self.x + member.start, self.step + member.start
            self.penalty.stop_at_kinks(member.group, x, step, member.length)
            change += self.penalty.change(member.group, x, step, member.length)
        for i in range(size):
            self.vector[i] = self.step[self.positions[i]]
        swap_diagonals(self)
        dsymv(
            "U", &self.size, &unit, self.matrix, &self.size, self.vector, &one, &zero,
            self.image, &one,
        )
        swap_diagonals(self)
        for i in range(size):
            change += self.vector[i] * (0.5 * self.image[i] - self.c[i])
        self.spent += size * (size + 100.0)
        return change

    cdef void drop(self, Py_ssize_t coordinate) noexcept nogil:
        """Rotate the coordinate's row of the factor into those below; uncouple it."""
        cdef Py_ssize_t i, size = self.size
        cdef double* spare = self.matrix + coordinate * size
        cdef double* row
        cdef double radius, cosine, sine
        cdef int count, one = 1
        for i in range(coordinate + 1, size):
            if spare[i] != 0:
                row, count = self.matrix + i * (size + 1), <int>(size - i)
                radius = hypot(row[0], spare[i])
                cosine, sine = row[0] / radius, spare[i] / radius
                drot(&count, row, &one, spare + i, &one, &cosine, &sine)
                spare[i] = 0
        for i in range(coordinate):
            self.matrix[i * size + coordinate] = 0
        self.index[self.positions[coordinate]] = -1
        self.spent += (size - coordinate) * (size - coordinate + 200.0)


cdef inline void swap_diagonals(GroupNewton self) noexcept nogil:
    """The Hessian and the factor take turns on the diagonal that they share."""
    cdef Py_ssize_t i, stride = self.size + 1
    for i in range(self.size):
        self.diagonal[i], self.matrix[i * stride] = (
            self.matrix[i * stride], self.diagonal[i]
        )


cdef void pin_common_shifts(GroupNewton self) noexcept nogil:
    """Adding one number to an unpenalised column in every class changes nothing.

    Holding the stiffest class still keeps rounding from driving a step that way.
    """
    cdef Py_ssize_t j, k, i, stiffest
    cdef const Member* member
    for member in self.subproblem.members[:self.subproblem.n_members]:
        for j in range(member.size):
            if not is_unrestrained(self.subproblem, member, j):
                continue
            stiffest = self.index[member.start + j]
            for k in range(self.subproblem.n_outputs):
                i = self.index[member.start + k * member.size + j]
                if i < 0:
                    break
                if self.diagonal[i] > self.diagonal[stiffest]:
                    stiffest = i
            else:
                self.matrix[stiffest * (self.size + 1)] *= 2


cdef void add_ridge(GroupNewton self) noexcept nogil:
    """The ridge couples the copies of a column that overlapping groups hold."""
    cdef Py_ssize_t i, j, size = self.size
    cdef double ridge
    if not has_ridge(self.penalty):
        return
    for i in range(size):
        ridge = ridge_curvature(
            self.penalty, self.subproblem.point.slot_columns[self.slots[i]]
        )
        for j in range(size):
            if self.slots[j] == self.slots[i] and self.outputs[j] == self.outputs[i]:
                self.matrix[i * size + j] += ridge
