"""The weights of the unshrunk sets as a function of the model, for the Newton step.

A proximal step from the dual's weights, the *anchor*, has the solution

    alpha = projection on the simplices of (anchor + step size * bound * shortfalls)

at the right model. The projection is piecewise linear. A piece is a *face*: the used
entries with their signs, and for each set whether it is full.

References
----------
C. Michelot, A finite algorithm for finding the projection of a point onto the
canonical simplex of R^n, J. Optim. Theory Appl. 50, 1986.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs

from ....engine._buffer cimport Buffer
from ....engine._step_rules cimport Segment, exact_step
from .._dual cimport Dual, Set, shortfall, sign_of
from ._systems cimport Face, FreeSet


cdef inline double clipped(double point, double turn, double bound) noexcept nogil:
    """Return the weight of a set's only member."""
    cdef double weight = min(max(point, 0), bound)
    return weight if turn == -INFINITY else weight + max(min(point - turn, 0), -bound)


cdef inline double project(
    const GroupSet* block, double length, double* weights
) noexcept nogil:
    """Write the weights at some length of the move, and return the slack."""
    cdef Py_ssize_t k, n_used, n_before = -1
    cdef double point, total = 0, top = 0, shift, bound = block.bound
    if block.count == 1:
        point = block.members.point + length * block.members.velocity
        weights[0] = clipped(point, block.turn, bound)
        return bound - fabs(weights[0])
    for k in range(block.count):
        point = block.members[k].point + length * block.members[k].velocity
        weights[k] = clipped(point, block.turn, INFINITY)
        total += fabs(weights[k])
        top = max(top, fabs(weights[k]))
    if total < bound:
        return bound - total
    # Shifts are measured from the top, so that a huge point leaves the sum exact.
    shift = -min(top, bound)
    while True:
        total, n_used = 0, 0
        for k in range(block.count):
            if fabs(weights[k]) - top > shift:
                total += fabs(weights[k]) - top
                n_used += 1
        if n_used == n_before or n_used == 0:
            break
        shift, n_before = max(shift, (total - bound) / n_used), n_used
    for k in range(block.count):
        weights[k] = copysign(max(fabs(weights[k]) - top - shift, 0), weights[k])
    return 0


cdef inline bint differ_in_sign(double one, double other) noexcept nogil:
    return ((one > 0) != (other > 0)) | ((one < 0) != (other < 0))


cdef inline double slope_change(
    const GroupSet* block, const double* trial
) noexcept nogil:
    """Return what a set adds to the slope on its way to ``trial``, times step size."""
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(block.count):
        total += (trial[k] - block.members[k].weight) * block.members[k].velocity
    return total / block.bound


@cython.final
cdef class Group(Segment):
    """The unshrunk sets and entries. Lists pass through the dual's ``listed``."""

    def __init__(self, Dual dual):
        self.dual, self.memory = dual, Buffer()

    cdef int gather(self, double step_size) except -1 nogil:
        """Begin at the anchor, with the dual's scores."""
        cdef Py_ssize_t i, k, entry, n_blocks = 0, n = 0
        cdef Set* one
        for i in range(self.dual.n_sets):
            n += self.dual.sets[i].n_unshrunk
            n_blocks += self.dual.sets[i].n_unshrunk > 0
        self.blocks = <GroupSet*>self.memory.reserve_bytes(
            n_blocks * (sizeof(GroupSet) + sizeof(Single) + sizeof(Py_ssize_t))
            + n * (sizeof(GroupEntry) + 8)
        )
        cdef GroupEntry* member = <GroupEntry*>(self.blocks + n_blocks)
        self.trial = <double*>(member + n)
        self.singles = <Single*>(self.trial + n)
        self.crossing = <Py_ssize_t*>(self.singles + n_blocks)
        self.n_blocks, self.n_members, self.step_size = 0, n, step_size
        for i in range(self.dual.n_sets):
            one = &self.dual.sets[i]
            if one.n_unshrunk == 0:
                continue
            self.blocks[self.n_blocks] = GroupSet(
                i, member, one.n_unshrunk, -INFINITY, one.bound, one.slack
            )
            if self.dual.two_sided:
                self.blocks[self.n_blocks].turn = (
                    2 * step_size * one.bound * self.dual.margin
                )
            self.n_blocks += 1
            for k in range(one.n_unshrunk):
                entry = self.dual.order[one.start + k]
                member[0] = GroupEntry(
                    entry, sign_of(self.dual, one, entry), 0,
                    fabs(self.dual.alpha[entry]), 0,
                )
                member.point = member.weight + (
                    step_size * one.bound * shortfall(self.dual, one, entry)
                )
                member += 1
        return 0

    cdef Py_ssize_t list_members(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_members):
            self.dual.listed[k] = self.blocks[0].members[k].entry  # all lie in one run
        return self.n_members

    cdef bint find_face(self, Face face) noexcept nogil:
        """List the free sets; say if any of them can change its total weight."""
        cdef Py_ssize_t i, k, count
        cdef bint full, can_change = False
        cdef GroupSet* block
        cdef double* signs
        face.n_sets = face.size = 0
        for i in range(self.n_blocks):
            block, count, signs = &self.blocks[i], 0, face.signs + face.size
            for k in range(block.count):
                if block.members[k].weight != 0:
                    face.entries[face.size + count] = block.members[k].entry
                    signs[count] = block.members[k].sign
                    signs[count] *= copysign(1, block.members[k].weight)
                    can_change |= signs[count] != signs[0]
                    count += 1
            full = block.slack == 0
            if count > full:
                face.sets[face.n_sets] = FreeSet(
                    block.index, face.size, count, block.bound, full
                )
                face.n_sets += 1
                face.size += count
                can_change |= not full
        return can_change

    cdef double search(
        self, const double* scores, double intercept, double norm, double descent
    ) except -1 nogil:
        """Return the best length of a move, and count the sets that its whole carries
        to another face.

        The move changes the members' ``scores`` and the ``intercept``, and has
        the squared ``norm`` in w. At its start the objective falls at ``descent``.
        """
        cdef Py_ssize_t i, k
        cdef double weight, rate = 0, linear = 0
        cdef bint crosses
        cdef GroupSet* block
        cdef GroupEntry* member = NULL
        cdef Py_ssize_t n_singles = 0, n_listed = 0
        for i in range(self.n_blocks):
            block = &self.blocks[i]
            for k in range(block.count):
                member = &block.members[k]
                rate = -member.sign * self.step_size * (scores[k] + intercept)
                member.velocity = rate * block.bound
            scores += block.count
            # Faces are convex, so a set that ends on its own is linear all along.
            if block.count == 1:
                weight = member.point + member.velocity
                weight = clipped(weight, block.turn, block.bound)
                crosses = (fabs(weight) < block.bound) != (block.slack > 0)
                crosses |= differ_in_sign(weight, member.weight)
                self.singles[n_singles] = Single(
                    member.point, member.velocity, member.weight, block.turn,
                    block.bound, rate,
                )
                n_singles += crosses
                linear += (not crosses) * (weight - member.weight) * rate
                continue
            crosses = (project(block, 1, self.trial) > 0) != (block.slack > 0)
            for k in range(block.count):
                crosses |= differ_in_sign(self.trial[k], block.members[k].weight)
            self.crossing[n_listed] = i
            n_listed += crosses
            linear += (not crosses) * slope_change(block, self.trial)
        self.n_singles, self.n_crossing = n_singles, n_singles + n_listed
        self.first_slope, self.curvature = -descent, norm + linear / self.step_size
        return exact_step(self, descent)

    cdef double slope(self, double length) except? -1 nogil:
        cdef Py_ssize_t k
        cdef double weight, total = 0
        cdef Single* one
        for k in range(self.n_singles):
            one = &self.singles[k]
            weight = clipped(one.point + length * one.velocity, one.turn, one.bound)
            total += (weight - one.weight) * one.rate
        for k in range(self.n_crossing - self.n_singles):
            project(&self.blocks[self.crossing[k]], length, self.trial)
            total += slope_change(&self.blocks[self.crossing[k]], self.trial)
        return self.first_slope + length * self.curvature + total / self.step_size

    cdef Py_ssize_t advance(self, double length, double* imbalance) noexcept nogil:
        """Go along the last move; list the signed changes and return their number."""
        cdef Py_ssize_t i, k, count = 0
        cdef double change, total = 0
        cdef GroupSet* block
        cdef GroupEntry* member
        for i in range(self.n_blocks):
            block = &self.blocks[i]
            block.slack = project(block, length, self.trial)
            for k in range(block.count):
                member = &block.members[k]
                change = member.sign * (self.trial[k] - member.weight)
                self.dual.listed[count], self.dual.amounts[count] = member.entry, change
                count += change != 0
                total += change
                member.point += length * member.velocity
                member.weight = self.trial[k]
        if self.dual.fit_intercept:
            imbalance[0] += total
        return count

    cdef Py_ssize_t list_along(self, Face face, double* imbalance) noexcept nogil:
        """List the signed changes from the anchor that would keep to its ``face``."""
        cdef Py_ssize_t i, k
        cdef double mean
        cdef double* amounts = self.dual.amounts
        cdef FreeSet* free
        cdef Set* one
        for i in range(face.n_sets):
            free, mean = &face.sets[i], 0
            one = &self.dual.sets[free.index]
            for k in range(free.start, free.start + free.count):
                self.dual.listed[k] = face.entries[k]
                amounts[k] = shortfall(self.dual, one, face.entries[k])
                mean += free.full * amounts[k] / free.count
            for k in range(free.start, free.start + free.count):
                amounts[k] -= mean
                amounts[k] *= face.signs[k] * one.bound * self.step_size
                imbalance[0] += self.dual.fit_intercept * amounts[k]
        return face.size

    cdef double distance_moved(self, double* largest) noexcept nogil:
        """Return twice the proximal term, and write the largest of its gradients."""
        cdef Py_ssize_t i, k
        cdef double change, total = 0, top = 0
        cdef GroupSet* block
        cdef GroupEntry* member
        for i in range(self.n_blocks):
            block = &self.blocks[i]
            for k in range(block.count):
                member = &block.members[k]
                change = member.weight - fabs(self.dual.alpha[member.entry])
                total += change * (change / block.bound)
                top = max(top, fabs(change / block.bound))
        largest[0] = top / self.step_size
        return total / self.step_size
