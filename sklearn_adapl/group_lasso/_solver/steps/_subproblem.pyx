"""The penalty plus a quadratic model of the loss, on the groups of a round."""

cimport cython
from libc.math cimport fabs, sqrt

from ....engine._buffer cimport Buffer, clear, copy, is_zero
from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy, dot
from .._penalty cimport has_ridge, is_excluded, is_unshrunk, ridge_curvature
from .._point cimport LatentPoint, latent_of
from ._oracle cimport UNKNOWN, Oracle

import numpy as np

cdef enum:
    # Beyond these a block's Hessian is bounded by a diagonal instead of factored.
    LARGEST_FACTORED = 1024
    LARGEST_FACTORED_IF_SPARSE = 32
    # A longer sparse block is still factored if its Hessian is small, or as cheap to
    # apply as its columns.
    SMALL_HESSIAN = 1 << 14
    FACTORED_PER_ENTRY = 4
    # A block of coupled outputs gets its exact Hessian while that costs about a sweep.
    LONGEST_COUPLED_FROM_GRAM = 128
    LONGEST_COUPLED_FROM_COLUMNS = 24
    POWER_STEPS = 20  # ample, as half of the eigenvalue will do

# Of a sum over many rows, relative to the largest gradient that the loss allows.
cdef double GRADIENT_ROUNDING = 1e-13


@cython.final
cdef class Subproblem:
    """Its variables ``x`` are the members' latent vectors, packed end to end.

    The model is anchored at the ``LatentPoint``, which stays put until ``store``; only
    its ``coef`` follows ``x``, and only where the ridge needs it.
    """

    def __init__(self, LatentPoint point):
        self.point = point
        self.penalty = point.penalty
        self.loss = point.loss
        self.n_outputs = point.n_outputs
        self.oracle = Oracle(point.penalty, point.n_groups)
        self.column_norms = np.zeros(point.design.n_columns)
        self.member_room = Buffer()
        self.packed_room = Buffer()
        self.state_room = Buffer()
        self.slot_room = Buffer()
        self.scratch = Buffer()
        self.probe = Buffer()

    cdef int open(self, const Py_ssize_t* groups, Py_ssize_t count) except -1 nogil:
        """Make these groups the members, at a fresh point; ``anchor`` must follow."""
        cdef Py_ssize_t at, group, size, j, k, column, position
        cdef Member* member
        self.members = <Member*>self.member_room.reserve_bytes(count * sizeof(Member))
        self.n_members = self.n_entries = 0
        for at in range(count):
            group = groups[at]
            if is_excluded(self.penalty, group):
                continue
            self.point.admit(group)
            size = self.point.sizes[group]
            if size:
                self.members[self.n_members] = Member(
                    group, size, self.n_entries * self.n_outputs, size * self.n_outputs,
                    &self.point.slots[self.point.pointers[group]],
                )
                self.n_members += 1
                self.n_entries += size
        self.length = self.n_entries * self.n_outputs
        self.x = self.packed_room.reserve(3 * self.length)
        self.linear = self.x + self.length
        self.metric = self.linear + self.length
        self.slots = self.slot_room.indices(self.n_entries)
        for member in self.members[:self.n_members]:
            copy(
                member.length, latent_of(self.point, member.group),
                self.x + member.start,
            )
            for j in range(member.size):
                self.slots[member.start // self.n_outputs + j] = member.slots[j]
                column = self.point.slot_columns[member.slots[j]]
                for k in range(self.n_outputs):
                    position = member.start + k * member.size + j
                    self.metric[position] = self.column_norms[member.slots[j]]
                    self.linear[position] = self.point.correlation[k, column] + (
                        ridge_curvature(self.penalty, column)
                        * self.point.coef[k, column]
                    )
        return 0

    cdef int anchor(self) except -1 nogil:
        self.model.extend(self.point.n_slots)
        self.state = self.state_room.zeros(self.model.state_size)
        return 0

    cdef void store(self) noexcept nogil:
        cdef Member* member
        for member in self.members[:self.n_members]:
            copy(
                member.length, self.x + member.start,
                latent_of(self.point, member.group),
            )
        self.point.is_fresh = False

    cdef int gradient(self, const Member* member, double* out) except -1 nogil:
        """Write minus the gradient of the model and the ridge."""
        cdef Py_ssize_t j, k, column
        self.model.product(self.state, member.slots, member.size, out)
        for j in range(member.length):
            out[j] = self.linear[member.start + j] - out[j]
        if has_ridge(self.penalty):
            for k in range(self.n_outputs):
                for j in range(member.size):
                    column = self.point.slot_columns[member.slots[j]]
                    out[k * member.size + j] -= (
                        ridge_curvature(self.penalty, column)
                        * self.point.coef[k, column]
                    )
        return 0

    cdef int move(self, const Member* member, const double* step) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(member.length):
            self.x[member.start + j] += step[j]
        self.move_coef(member, step, 1)
        return self.model.move(self.state, member.slots, member.size, step)

    cdef double move_coef(
        self, const Member* member, const double* step, double scale
    ) noexcept nogil:
        """Let ``coef`` follow a step; return the change of the ridge term."""
        cdef Py_ssize_t j, k, column
        cdef double moved, change = 0
        if not has_ridge(self.penalty):
            return 0
        for k in range(self.n_outputs):
            for j in range(member.size):
                column = self.point.slot_columns[member.slots[j]]
                moved = scale * step[k * member.size + j]
                change += ridge_curvature(self.penalty, column) * moved * (
                    self.point.coef[k, column] + 0.5 * moved
                )
                self.point.coef[k, column] += moved
        return change

    cdef double move_all_coef(self, const double* step, double scale) noexcept nogil:
        cdef const Member* member
        cdef double change = 0
        for member in self.members[:self.n_members]:
            change += self.move_coef(member, step + member.start, scale)
        return change

    cdef double minimise(
        self, const Member* member, const double* c, double* step
    ) except? -1 nogil:
        """Return the decrease that the oracle offers, and write its step if any."""
        cdef Py_ssize_t j
        cdef double noise
        if self.oracle.forms[member.group] == UNKNOWN:
            self.prepare(member)
        if is_unshrunk(self.penalty, member.group):
            # Rounding alone would drive collinear columns apart for ever.
            noise = GRADIENT_ROUNDING * sqrt(self.loss.value)
            for j in range(member.length):
                if fabs(c[j]) > noise * self.metric[member.start + j]:
                    break
            else:
                return 0
        return self.oracle.minimise(
            member.group, member.length, c, self.x + member.start, step
        )

    cdef int prepare(self, const Member* member) except -1 nogil:
        """Give the oracle the block's Hessian."""
        cdef Py_ssize_t j, slot, size = member.size, n_entries = 0
        cdef Py_ssize_t* slots
        cdef bint diagonal = size == 1 or size > LARGEST_FACTORED
        cdef double* hessian
        cdef double* entry
        if self.point.design.is_sparse and size > LARGEST_FACTORED_IF_SPARSE:
            for j in range(size):
                n_entries += self.point.design.n_entries(
                    self.point.slot_columns[member.slots[j]]
                )
            diagonal = diagonal or size * size > max(
                FACTORED_PER_ENTRY * n_entries, SMALL_HESSIAN
            )
        if self.loss.coupled and member.length <= (
            LONGEST_COUPLED_FROM_GRAM
            if self.model.state_size == self.model.n_slots * self.n_outputs
            else 0 if self.point.design.is_sparse else LONGEST_COUPLED_FROM_COLUMNS
        ):
            size, diagonal = member.length, False
        hessian = self.oracle.make_room(member.group, size, diagonal)
        if size > member.size:
            slots = self.probe.indices(2 * size)
            for j in range(size):
                slots[j] = member.slots[j % member.size]
                slots[size + j] = j // member.size
            self.model.hessian(slots, slots + size, size, hessian)
        elif diagonal and size > 1:
            self.bound_by_diagonal(member, hessian)
        else:
            self.model.gram(member.slots, size, self.model.in_single, hessian, size)
        for j in range(member.size):
            self.column_norms[member.slots[j]] = 0
        for j in range(member.length):
            slot = member.slots[j % member.size]
            entry = hessian + j % size * (1 if diagonal else size + 1)
            if j < size:
                entry[0] *= 1 + self.model.rounding
                entry[0] += ridge_curvature(self.penalty, self.point.slot_columns[slot])
            self.metric[member.start + j] = sqrt(entry[0])
            self.column_norms[slot] = max(self.column_norms[slot], sqrt(entry[0]))
        self.oracle.prepare(member.group, size, diagonal)
        return poll()

    cdef int bound_by_diagonal(self, const Member* member, double* out) except -1 nogil:
        """Scale the Hessian's diagonal by its largest eigenvalue in that metric.

        Steps descend as long as the estimate is above half of the truth.
        """
        cdef Py_ssize_t j, _step, n = member.length, size = member.size
        cdef double* vector = self.probe.reserve(2 * n + self.model.state_size)
        cdef double* image = vector + n
        cdef double* state = image + n
        cdef double before, after, largest = 1
        for j in range(size):
            self.model.gram(member.slots + j, 1, False, out + j, 1)
        for j in range(n):  # the golden ratio gives a start without any pattern
            vector[j] = ((0.6180339887 * (j + 1)) % 1 - 0.4) / sqrt(out[j % size])
        for _step in range(POWER_STEPS):
            clear(self.model.state_size, state)
            self.model.move(state, member.slots, size, vector)
            self.model.product(state, member.slots, size, image)
            before = after = 0
            for j in range(n):
                before += vector[j] * vector[j] * out[j % size]
                after += image[j] * image[j] / out[j % size]
            if not after > 0:
                break
            largest = max(largest, sqrt(after / before))
            for j in range(n):
                vector[j] = image[j] / (out[j % size] * sqrt(after))
        for j in range(size):
            out[j] *= largest
        return 0

    cdef double try_step(self, double* step, double* step_state) except? -1 nogil:
        """Take a step in all members if it descends; return the decrease, or 0.

        The step is first cut so that it keeps zeros, and crosses none of the kinks.
        """
        cdef Py_ssize_t j
        cdef Member* member
        cdef double* cut = self.probe.reserve(self.length)
        cdef double* part
        cdef double* x
        cdef const double* unpacked
        cdef double change = 0, squares = 0, scaled
        for member in self.members[:self.n_members]:
            part, x = step + member.start, self.x + member.start
            if is_zero(member.length, part):
                continue
            copy(member.length, part, cut)
            self.penalty.stop_at_kinks(member.group, x, part, member.length)
            for j in range(member.length):
                cut[j] = part[j] - cut[j]
                scaled = part[j] * self.metric[member.start + j]
                squares += scaled * scaled
            if not is_zero(member.length, cut):
                self.model.move(step_state, member.slots, member.size, cut)
            change += self.penalty.change(member.group, x, part, member.length)
            change += self.move_coef(member, part, 1)
        unpacked = self.by_output(step)
        cut = self.probe.reserve(self.model.state_size)
        for j in range(self.model.state_size):
            cut[j] = self.state[j] + 0.5 * step_state[j]
        change += self.model.cross(
            cut, step_state, self.slots, self.n_entries, unpacked
        ) - dot(self.length, step, self.linear)
        # Along collinear columns, rounding alone would pass for a decrease.
        if change < -self.model.rounding * squares:
            axpy(self.length, 1.0, step, self.x)
            axpy(self.model.state_size, 1.0, step_state, self.state)
            return -change
        self.move_all_coef(step, -1)
        return 0

    cdef const double* by_output(self, const double* packed) except NULL nogil:
        """Return a packed vector as one run of all entries per output, for a while."""
        cdef double* out = self.scratch.reserve(self.length)
        cdef Py_ssize_t k
        cdef Member* member
        if self.n_outputs == 1:
            return packed
        for member in self.members[:self.n_members]:
            for k in range(self.n_outputs):
                copy(
                    member.size, packed + member.start + k * member.size,
                    out + k * self.n_entries + member.start // self.n_outputs,
                )
        return out

    cdef void add_by_output(self, const double* values, double* packed) noexcept nogil:
        cdef Py_ssize_t k
        cdef Member* member
        for member in self.members[:self.n_members]:
            for k in range(self.n_outputs):
                axpy(
                    member.size, 1.0,
                    values + k * self.n_entries + member.start // self.n_outputs,
                    packed + member.start + k * member.size,
                )
