"""Keeps the subproblem's model in step with the loss: proximal Newton, in effect."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ....engine._buffer cimport Buffer, clear, copy, is_zero
from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy, dot
from .._point cimport latent_of
from ..losses._loss cimport l1_distance, sum_of
from ..losses._models cimport COUPLED_COST, SPARSE_ENTRY_COST, ColumnModel, GramModel
from ._subproblem cimport Member, Subproblem, is_unrestrained

cdef enum:
    LARGEST_GRAM = 4096  # 128 MB
    SMALL_GRAM = 400     # it stays in cache, so it pays even on square data
    CACHED_GAIN = 4      # in the speed of reading it
    MAX_HALVINGS = 60    # a shorter step is lost in rounding

# A Gram matrix is built at once if it costs no more than this many sweeps.
cdef double SWEEPS_EXPECTED = 8
# A Gram matrix of m columns costs m over this many sweeps.
cdef double COLUMNS_PER_SWEEP = 25, SPARSE_COLUMNS_PER_SWEEP = 4
# The relative change of curvature at which a model is rebuilt.
cdef double STALE_FOR_COLUMNS = 0.03
cdef double STALE_FOR_GRAM = 0.03  # times the root of its price in sweeps
# A Gram matrix that must be rebuilt is never worth more sweeps than this.
cdef double DEAREST_REBUILT = 20
# With coupled outputs, sweeps by columns are this much slower per entry.
cdef double COUPLED_GAIN = 6
cdef double ARMIJO = 0.1  # the share of the promised decrease that a step must gain
cdef double LOSS_ROUNDING = 1e-13  # of a sum over many rows
# After a longer move of the predictor, coupled intercepts are too dear to optimise in
# every trial of a line search.
cdef double LONG_STEP = 2


@cython.final
cdef class Linearisation:
    def __init__(self, Subproblem subproblem):
        self.subproblem = subproblem
        self.loss = subproblem.loss
        self.scratch = Buffer()

    cdef int begin(self) except -1 nogil:
        """Choose the kind of model for the members, and anchor it."""
        cdef bint gram = self.wants_gram()
        if (
            self.subproblem.model is None
            or gram != self.uses_gram
            or self.in_single != self.subproblem.model.in_single
        ):
            self.uses_gram = gram
            make_model(self)
            self.subproblem.model.reweigh()
            self.subproblem.oracle.forget()
        else:
            self.update_curvature()
        # A Gram matrix that is built once can be streamed from X.
        if not self.subproblem.point.design.is_sparse and (
            self.store is not None or not gram or not self.loss.quadratic
        ):
            self.stock(self.subproblem.point.n_slots)
        return self.subproblem.anchor()

    cdef int stock(self, Py_ssize_t n_slots) except -1 nogil:
        if (
            self.store is None
            or n_slots > self.store.n_columns
            or self.store_in_single != self.in_single
        ):
            with gil:
                # Copying afresh from X means that two stores never exist at once.
                self.store, self.subproblem.model.design = None, None
                self.store = self.subproblem.point.design.column_copy(
                    n_slots, self.in_single
                )
                self.store_in_single = self.in_single
        if self.subproblem.model.design is not self.store:
            with gil:
                self.subproblem.model.design = self.store
        return self.store.extend(&self.subproblem.point.slot_columns[0], n_slots)

    cdef bint wants_gram(self) noexcept nogil:
        """Buy a Gram matrix once the sweeps so far, by columns, would cost as much."""
        cdef Py_ssize_t slot, n_slots = self.subproblem.point.n_slots
        cdef double price, n_entries = 0, size = n_slots, known = 0
        cdef bint sparse = self.subproblem.point.design.is_sparse
        cdef double coupled = self.loss.n_outputs if self.loss.coupled else 1
        if not 0 < n_slots * coupled <= LARGEST_GRAM:
            return False
        for slot in range(n_slots):
            n_entries += self.subproblem.point.design.n_entries(
                self.subproblem.point.slot_columns[slot]
            )
        if self.loss.coupled:
            n_entries *= COUPLED_COST * (SPARSE_ENTRY_COST if sparse else 1) / coupled
        elif self.loss.quadratic and size <= SMALL_GRAM:
            n_entries *= CACHED_GAIN
        # Its sweeps must be cheaper, and clearly so to be worth a change of model.
        if size * size > n_entries * (1 if self.uses_gram else 0.5):
            return False
        # Prices are in sweeps over all slots, and credit is in sweeps over one.
        price = size / self.loss.n_outputs / (
            SPARSE_COLUMNS_PER_SWEEP if sparse else COLUMNS_PER_SWEEP
        )
        if not self.loss.quadratic:  # it is rebuilt as the curvature changes
            price *= coupled * coupled / (COUPLED_GAIN if coupled > 1 else 1)
            self.price = price
            return price <= SWEEPS_EXPECTED / 2 or price <= DEAREST_REBUILT and (
                self.uses_gram or 2 * price * size <= self.credit
            )
        if self.uses_gram and self.subproblem.model is not None:
            known = self.subproblem.model.n_slots / size
        price *= 1 - known * known
        if price > SWEEPS_EXPECTED + self.credit / size:
            return False
        self.credit = max(self.credit - price * size, 0.0)
        return True

    cdef int update_curvature(self) except -1 nogil:
        cdef double* current
        cdef double apart
        if self.loss.quadratic:
            return 0
        current = self.scratch.reserve(self.loss.n_rows)
        self.loss.curvature(current)
        apart = l1_distance(
            self.loss.n_rows, current, &self.subproblem.model.weights[0]
        )
        if not self.is_stale and apart <= sum_of(self.loss.n_rows, current) * (
            STALE_FOR_GRAM * sqrt(max(self.price, 1.0)) if self.uses_gram
            else STALE_FOR_COLUMNS
        ):
            return 0
        self.is_stale = False
        self.subproblem.model.reweigh()
        self.subproblem.oracle.forget()
        return 0

    cdef int commit(self) except -1 nogil:
        """Move the point towards the subproblem's, as far as Armijo's rule allows."""
        cdef Py_ssize_t i, _halving, size = self.loss.n_rows * self.loss.n_outputs
        cdef const Member* member
        cdef const double* latent
        cdef double* start
        cdef double* direction
        cdef double* step
        cdef double* x = self.subproblem.x
        cdef double rest, slope, longest, before = self.loss.value
        cdef bint screens, fit_intercept = self.loss.fit_intercept
        if self.loss.quadratic:
            self.subproblem.store()
            return 0
        self.overshot = False
        start = self.scratch.reserve(2 * size + self.subproblem.length)
        direction, step = start + size, start + 2 * size
        for member in self.subproblem.members[:self.subproblem.n_members]:
            if self.loss.coupled:
                centre_classes(self.subproblem, member)
            latent = latent_of(self.subproblem.point, member.group)
            for i in range(member.length):
                step[member.start + i] = x[member.start + i] - latent[i]
            copy(member.length, latent, x + member.start)
        self.subproblem.move_all_coef(step, -1)
        if is_zero(self.subproblem.length, step):
            return 0
        copy(size, &self.loss.predictor[0, 0], start)
        clear(size, direction)
        self.subproblem.model.design.accumulate(
            self.subproblem.model.columns_of(
                self.subproblem.slots, self.subproblem.n_entries
            ),
            self.subproblem.n_entries, self.subproblem.by_output(step),
            self.loss.n_outputs, NULL, direction,
        )
        if fit_intercept:
            self.subproblem.model.add_intercept_move(direction)
        longest = 0
        for i in range(size if self.loss.coupled else 0):
            longest = max(longest, fabs(direction[i]))
        screens = longest > LONG_STEP
        for _halving in range(MAX_HALVINGS):
            rest = self.subproblem.move_all_coef(step, 1)
            for member in self.subproblem.members[:self.subproblem.n_members]:
                rest += self.subproblem.penalty.change(
                    member.group, x + member.start, step + member.start, member.length
                )
            slope = rest - dot(self.subproblem.length, step, self.subproblem.linear)
            copy(size, start, &self.loss.predictor[0, 0])
            axpy(size, 1.0, direction, &self.loss.predictor[0, 0])
            screens = screens and longest > LONG_STEP
            self.loss.fit_intercept = fit_intercept and not screens
            self.loss.evaluate()
            self.loss.fit_intercept = fit_intercept
            if self.loss.value + rest - ARMIJO * slope <= (1 + LOSS_ROUNDING) * before:
                axpy(self.subproblem.length, 1.0, step, x)
                if screens:
                    self.loss.evaluate()
                break
            self.is_stale = self.overshot = True
            longest *= 0.5
            self.subproblem.move_all_coef(step, -1)
            for i in range(size + self.subproblem.length):
                direction[i] *= 0.5  # and the step, which lies behind it
            poll()
        else:
            copy(size, start, &self.loss.predictor[0, 0])
            self.loss.evaluate()
        self.subproblem.store()
        return 0

    cdef int renew(self) except -1 nogil:
        """Commit, and anchor the model there without a pass over all of X."""
        cdef Py_ssize_t size = self.loss.n_rows * self.loss.n_outputs
        cdef double* change = self.subproblem.probe.reserve(
            size + self.subproblem.length
        )
        clear(size, change)
        axpy(size, -1.0, &self.loss.residual[0, 0], change)
        self.commit()
        axpy(size, 1.0, &self.loss.residual[0, 0], change)
        self.subproblem.model.design.correlate(
            self.subproblem.model.columns_of(
                self.subproblem.slots, self.subproblem.n_entries
            ),
            self.subproblem.n_entries, change, self.loss.n_outputs, change + size,
        )
        self.subproblem.add_by_output(change + size, self.subproblem.linear)
        self.update_curvature()
        return self.subproblem.anchor()


cdef int make_model(Linearisation self) except -1 with gil:
    # Apart from begin, because a function with Python locals takes the GIL to return.
    point, kind = self.subproblem.point, self.loss.column_model or ColumnModel
    if self.uses_gram:
        kind = self.loss.gram_model or GramModel
    self.subproblem.model = kind(
        point.design, self.loss, point.slot_columns, self.in_single
    )
    return 0


cdef void centre_classes(Subproblem subproblem, const Member* member) noexcept nogil:
    """Take from unpenalised coefficients the idle part that all classes share."""
    cdef Py_ssize_t j, k
    cdef double* x
    cdef double common
    for j in range(member.size):
        if not is_unrestrained(subproblem, member, j):
            continue
        x = subproblem.x + member.start + j
        common = INFINITY if subproblem.penalty.positive else 0
        for k in range(subproblem.n_outputs):
            if subproblem.penalty.positive:
                common = min(common, x[k * member.size])
            else:
                common += x[k * member.size] / subproblem.n_outputs
        for k in range(subproblem.n_outputs):
            x[k * member.size] -= common
