"""The step on a group of blocks (section 4): all unshrunk sets move at once.

It is a proximal step: it minimises the dual plus

    sum_i |alpha_i - anchor_i|^2 / (2 * step size * bound_i)

over the unshrunk sets. Seen from the model (w, b) that is a smooth, piecewise quadratic
problem, which Newton's method with exact line searches solves in a few iterations even
on ill-conditioned data. Each system involves only the free sets, and unlike an
active-set method an iteration may free and fix many sets at once. As the step size
grows, the step becomes the exact minimiser.

A step may end early, while w still *lags* behind its expansion w(alpha), once the lag
is small beside the distance moved. The next step takes up the rest.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, section 4.

R. T. Rockafellar, Augmented Lagrangians and applications of the proximal point
algorithm in convex programming, Math. Oper. Res. 1, 1976.

M. V. Solodov and B. F. Svaiter, A hybrid approximate extragradient-proximal point
algorithm using the enlargement of a maximal monotone operator, Set-Valued Anal. 7,
1999.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt

from ....engine._buffer cimport Buffer, clear, copy
from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy
from .._dual cimport Set, shortfall
from ._group cimport GroupSet, Group, GroupEntry
from ..spaces._points cimport Points
from ..spaces._space cimport Space
from ._systems cimport APPROXIMATE, EXACT, UNSOLVED, Face, System

from ._systems import FeatureSystem, GramSystem, IterativeSystem

# How the iterations of a step end.
cdef enum:
    FAILED
    LAGGING  # close enough, for a step that is not the last
    FOLLOWED  # so close that w may jump to w(alpha)
    SOLVED  # to rounding, which is then smaller in w than in w(alpha)

cdef int MOST_ITERATIONS = 60  # beyond this a shorter step is quicker
# The squared lag allowed, over twice the proximal term; below 1 the steps converge.
cdef double LAG_SHARE = 0.5
# The error in scores allowed at the end, as a share of the gap that the step leaves.
cdef double SCORE_SHARE = 0.3
cdef double NEGLIGIBLE = 1e-13  # a relative change that only rounding can explain
cdef double SUM_ROUNDING = 1e-12  # the same for a long sum, of the sizes of its terms
# Factors by which a more robust system may be dearer: in itself, and in passes.
cdef double ROBUST_PRICE = 2
cdef double ROBUST_PASSES = 5
cdef double CAREFUL_PRICE = 10  # of the Gram system, whose rounding is the worst


@cython.final
cdef class JointNewtonStep:
    def __init__(self, Space space):
        self.space, self.dual = space, space.dual
        self.group, self.face, self.memory = Group(space.dual), Face(), Buffer()
        self.by_gram = GramSystem(space)
        self.by_features = self.iterative = self.system = System(space)
        if isinstance(space, Points):
            self.by_features = FeatureSystem(space)
            self.iterative = IterativeSystem(space)

    cdef void reset(self) noexcept nogil:
        self.lagging = False
        self.by_features.reset()

    cdef double iteration_cost(self, double n_free) noexcept nogil:
        return min(
            self.by_features.cost(n_free),
            self.by_gram.cost(n_free),
            self.iterative.cost(n_free),
        )

    cdef bint at_optimum(self) noexcept nogil:
        """Say whether the last step left the unshrunk sets no gap but rounding."""
        return self.proximal_gap < NEGLIGIBLE * self.dual.unit

    cdef int reserve(self) except -1 nogil:
        cdef Py_ssize_t width = self.space.width
        self.lag = self.memory.reserve(4 * width)
        self.moved, self.move.vector = self.lag + width, self.lag + 2 * width
        self.move.residual = self.lag + 3 * width
        if not self.lagging:
            clear(width, self.lag)
        return 0

    cdef int start_from(self, const double* guess) except -1 nogil:
        """Take a guess as the model, while all weights are 0."""
        self.reserve()
        copy(self.space.width, guess, self.space.model)
        axpy(self.space.width, -1.0, guess, self.lag)
        self.lagging = True
        return 0

    cdef void absorb_lag(self) noexcept nogil:
        """Make w the expansion of the weights again."""
        if self.lagging:
            axpy(self.space.width, 1.0, self.lag, self.space.model)
            self.lagging = False

    cdef int step(self, double step_size, bint exact, bint careful) except -1 nogil:
        """Take a step from the dual's scores, and say whether it lowered the dual.

        An ``exact`` step leaves no lag. A ``careful`` one prefers robust systems, and
        does without ``predict``.
        """
        cdef double intercept = self.dual.intercept
        self.reserve()
        self.group.gather(step_size)
        self.face.make_room(self.group.n_members)
        clear(self.space.width, self.moved)
        copy(self.space.width, self.lag, self.move.residual)
        self.move.step_size, self.move.imbalance = step_size, self.dual.imbalance
        self.move.settled = False
        self.n_iterations, self.system_work = 0, 0
        cdef int ending = self.iterate(exact, careful, &intercept)
        if ending == FAILED or not self.lowers_dual(intercept):
            return 0
        self.commit(ending, intercept)
        return 1

    cdef int iterate(self, bint exact, bint careful, double* intercept) except -1 nogil:
        cdef Py_ssize_t k, count, width = self.space.width
        cdef int solved, n_whole = 0
        cdef double lag, norm, distance, largest, length = 0
        cdef Move* move = &self.move
        cdef double* scores = self.dual.amounts
        cdef bint predicted = not careful and self.predict()
        while True:
            poll()
            count = self.group.advance(length, &move.imbalance)
            if self.n_iterations == predicted:
                self.choose_system(careful)
                if not self.system.cost(self.face.size) < INFINITY:
                    self.n_iterations = 0  # which tells that no shorter step will do
                    return FAILED
            self.space.accumulate(self.dual.listed, scores, count, move.residual)
            lag = fabs(self.space.inner(move.residual, move.residual))
            lag += move.imbalance * move.imbalance * self.space.spread
            if self.n_iterations:
                distance = self.group.distance_moved(&self.proximal_gap)
                if sqrt(lag * self.space.spread) <= SCORE_SHARE * self.proximal_gap:
                    return FOLLOWED
                if n_whole == 2:  # the second has refined the first
                    return SOLVED
                if not exact and lag <= LAG_SHARE * distance:
                    return LAGGING
            if self.n_iterations == MOST_ITERATIONS or self.group.n_blocks == 0:
                return FAILED
            self.n_iterations += 1

            if predicted and self.n_iterations == 1:
                move.descent = self.space.inner(move.residual, move.vector)
                move.descent += move.imbalance * move.intercept
                solved, length = APPROXIMATE, 0
                if not move.descent > 0:
                    continue
            else:
                solved = self.propose()
            if solved == UNSOLVED or not isfinite(move.descent):
                return FAILED
            if move.descent <= 0:
                self.group.distance_moved(&self.proximal_gap)
                return FOLLOWED

            count = self.group.list_members()
            self.space.evaluate(self.dual.listed, count, move.vector, scores)
            self.space.work += count * ENTRY_COST
            largest = 0
            for k in range(count):
                largest = max(largest, fabs(scores[k] + move.intercept))
            norm = max(self.space.inner(move.vector, move.vector), 0)
            length = self.group.search(scores, move.intercept, norm, move.descent)
            move.settled = self.group.n_crossing == 0 and (
                solved == EXACT or self.system is self.iterative
            )
            if solved == EXACT and (
                move.settled or largest < NEGLIGIBLE * self.dual.unit
            ):
                length, n_whole = 1, n_whole + 1
            else:
                n_whole = 0
            intercept[0] += length * move.intercept
            axpy(width, length, move.vector, self.moved)
            axpy(width, -length, move.vector, move.residual)

    cdef int choose_system(self, bint careful) except -1 nogil:
        """Take the most robust system that is not much dearer than the cheapest."""
        self.group.find_face(self.face)
        cdef double by_features = self.by_features.cost(self.face.size)
        cdef double by_gram = self.by_gram.cost(self.face.size)
        cdef double iterative = self.iterative.cost(self.face.size)
        if careful:
            by_gram *= CAREFUL_PRICE
        cdef double affordable = ROBUST_PRICE * min(by_features, by_gram, iterative)
        affordable += (
            ROBUST_PASSES * self.group.n_members * (self.space.read_cost + ENTRY_COST)
        )
        cdef void* chosen = <void*>self.iterative
        if by_features <= affordable:
            chosen = <void*>self.by_features
        elif by_gram <= affordable:
            chosen = <void*>self.by_gram
        if chosen != <void*>self.system:
            self.move.settled = False
            with gil:
                self.system = <System>chosen
        return 0

    cdef int predict(self) except -1 nogil:
        """Find the move that would solve the step on the anchor's face, if it has one.

        At the present model a longer step throws the weights far off that face, which
        Newton's method would take many iterations to find again.
        """
        cdef Move* move = &self.move
        cdef double before = self.space.work
        move.moves_intercept = self.dual.fit_intercept
        if not self.group.find_face(self.face) and self.dual.fit_intercept:
            return 0
        self.choose_system(False)
        if self.face.size == 0 or not self.system.cost(self.face.size) < INFINITY:
            return 0
        cdef Py_ssize_t count = self.group.list_along(self.face, &move.imbalance)
        self.space.accumulate(self.dual.listed, self.dual.amounts, count, move.residual)
        cdef int solved = self.system.solve(self.face, move)
        copy(self.space.width, self.lag, move.residual)
        move.imbalance = self.dual.imbalance
        self.system_work += self.space.work - before
        return solved != UNSOLVED

    cdef int propose(self) except -1 nogil:
        """Find the next move, and say how well it solves the current face's system."""
        cdef Move* move = &self.move
        cdef Py_ssize_t i, k
        cdef double far = 0, heaviest = 0, before = self.space.work
        cdef GroupSet* block
        cdef bint can_change = self.group.find_face(self.face)
        move.moves_intercept = self.dual.fit_intercept and can_change
        if self.dual.fit_intercept and not can_change:
            for i in range(self.group.n_blocks):
                block = &self.group.blocks[i]
                heaviest = max(heaviest, block.bound)
                for k in range(block.count):
                    far = max(far, fabs(block.members[k].point) / block.bound)
            if fabs(move.imbalance) > NEGLIGIBLE * heaviest:
                # No free set can take up the imbalance, so shift b until one is freed.
                clear(self.space.width, move.vector)
                far = 2 * (far + 1) / move.step_size - 2 * min(self.dual.margin, 0)
                move.intercept = copysign(far, move.imbalance)
                move.descent = move.intercept * move.imbalance
                return APPROXIMATE
        cdef int solved = self.system.solve(self.face, move)
        self.system_work += self.space.work - before
        return solved

    cdef bint lowers_dual(self, double intercept) noexcept nogil:
        """Check the step, which rounding or an indefinite kernel can spoil."""
        cdef Py_ssize_t i, k, entry
        cdef double change, gain, gains = 0, sizes = 0, mass = 0
        cdef double* expansion = self.move.vector  # the change of w(alpha)
        cdef Set* one
        cdef GroupSet* block
        for i in range(self.group.n_blocks):
            block = &self.group.blocks[i]
            one = &self.dual.sets[block.index]
            for k in range(block.count):
                entry = block.members[k].entry
                change = block.members[k].weight - fabs(self.dual.alpha[entry])
                gain = change * shortfall(self.dual, one, entry)
                # A point's two shortfalls add up to twice the margin.
                gain -= 2 * self.dual.margin * min(block.members[k].weight, 0)
                gains += gain
                sizes += fabs(gain)
                mass += fabs(change)
        for k in range(self.space.width):
            expansion[k] = self.moved[k] + self.move.residual[k] - self.lag[k]
        cdef double norm = self.space.inner(expansion, expansion)
        # Large changes that cancel, as with a kernel of low rank, blur the norm.
        cdef double rounding = SUM_ROUNDING * (sizes + fabs(norm)) + (
            DBL_EPSILON * (self.space.spread + self.space.centre_norm) * mass * mass
        )
        # Restoring the balance may cost something.
        gains += fabs((intercept - self.dual.intercept) * self.dual.imbalance)
        gains -= self.space.inner(self.lag, expansion)
        return -rounding <= norm <= 2 * (gains + rounding)

    cdef void commit(self, int ending, double intercept) noexcept nogil:
        cdef Py_ssize_t i
        cdef GroupSet* block
        cdef GroupEntry* member
        self.dual.intercept, self.dual.imbalance = intercept, self.move.imbalance
        for i in range(self.group.n_blocks):
            block = &self.group.blocks[i]
            if ending == SOLVED:
                self.dual.imbalance += self.dual.fit_intercept * take_solved_weights(
                    self.space, block, self.move.residual
                )
            self.dual.sets[block.index].slack = block.slack
            member = block.members
            while member < block.members + block.count:
                self.dual.alpha[member.entry] = member.sign * member.weight
                member += 1
        axpy(self.space.width, 1.0, self.moved, self.space.model)
        copy(self.space.width, self.move.residual, self.lag)
        self.lagging = ending != SOLVED
        if ending == FOLLOWED:
            self.absorb_lag()


cdef double take_solved_weights(
    Space space, GroupSet* block, const double* residual
) noexcept nogil:
    """Correct a set's weights by the residual, and return the change of their sum.

    Projected weights carry the scores' rounding times the step size.
    """
    cdef Py_ssize_t k
    cdef double before = 0, after = 0, total = 0
    cdef GroupEntry* member
    for k in range(block.count):
        member = &block.members[k]
        before += member.sign * member.weight
        if member.weight < 0:
            member.sign, member.weight = -member.sign, -member.weight
        if member.weight > 0:
            member.weight -= member.sign * space.coefficient(member.entry, residual)
            member.weight = max(member.weight, 0)
            total += member.weight
    cdef bint full = not (block.slack > 0 and total < block.bound or total == 0)
    block.slack = 0 if full else block.bound - total
    for k in range(block.count):
        member = &block.members[k]
        if full:
            member.weight = member.weight / total * block.bound
        after += member.sign * member.weight
    return after - before
