"""Quadratic models of the loss on the columns in use.

A model applies H, the loss's Hessian with the intercept minimised out, to the move
made since the model was anchored. It holds that move as a *state*: a vector, linear
in the move, from which any block's part of the product is cheap. Columns are known
by their *slot*, the order in which they came into use.
"""

from ....engine._buffer cimport Buffer, clear
from ....engine._vector cimport dot
from ..designs._design cimport Design
from ..designs._lines cimport combine
from ._loss cimport Loss, add_constant, sum_of

import numpy as np

# Curvature below these shares of the diagonal is rounding, in either precision.
cdef double SINGLE_ROUNDING = 1e-7, DOUBLE_ROUNDING = 1e-14
# A Gram matrix with so many entries per column of X costs about a survey.
cdef double ENTRIES_WORTH_A_SURVEY = 20


cdef class QuadraticModel:
    def __init__(self, Design source, Loss loss, slot_columns, in_single):
        self.source = self.design = source
        self.loss = loss
        self.n_outputs = loss.n_outputs
        self.slot_columns = slot_columns
        self.in_single = in_single
        self.rounding = SINGLE_ROUNDING if in_single else DOUBLE_ROUNDING
        self.weights = np.empty(loss.n_rows)
        self.moments = Buffer()
        self.listed = Buffer()
        self.scratch = Buffer()

    cdef int extend(self, Py_ssize_t n_slots) except -1 nogil:
        """Take in the slots up to ``n_slots``. States made before are void."""
        raise NotImplementedError

    cdef int reweigh(self) except -1 nogil:
        """Adopt the curvature at the loss's last point; ``extend`` must follow."""
        self.loss.curvature(&self.weights[0])
        self.n_slots = 0
        return 0

    cdef int product(
        self, const double* state, const Py_ssize_t* slots, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        """Write H times the state's move at these slots, output by output."""
        raise NotImplementedError

    cdef int move(
        self, double* state, const Py_ssize_t* slots, Py_ssize_t count,
        const double* step,
    ) except -1 nogil:
        raise NotImplementedError

    cdef double cross(
        self, const double* state, const double* step_state, const Py_ssize_t* slots,
        Py_ssize_t count, const double* step,
    ) except? -1 nogil:
        """Return ``move . H . step``, given the step both as a state and by slot."""
        raise NotImplementedError

    cdef int gram(
        self, const Py_ssize_t* slots, Py_ssize_t count, bint in_single, double* out,
        Py_ssize_t stride,
    ) except -1 nogil:
        """Write a matrix that, repeated for each output, bounds H at these slots."""
        return self.design.gram(
            self.columns_of(slots, count), 0, count, &self.weights[0], in_single,
            out, stride, self.scratch.reserve(count),
        )

    cdef int hessian(
        self, const Py_ssize_t* slots, const Py_ssize_t* outputs, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        """Write H at pairs of a slot and an output, which are sorted by output."""
        cdef Py_ssize_t start = 0, stop
        if self.n_outputs > 1:
            clear(count * count, out)
        for stop in range(1, count + 1):
            if stop == count or outputs[stop] != outputs[start]:
                self.gram(
                    slots + start, stop - start, False, out + start * (count + 1), count
                )
                start = stop
        return 0

    cdef int add_intercept_move(self, double* direction) except -1 nogil:
        """Add to a move of the predictor the best move of the model's intercept."""
        cdef Py_ssize_t k, n = self.loss.n_rows
        cdef double mean, total = sum_of(n, &self.weights[0])
        for k in range(self.n_outputs):
            mean = dot(n, &self.weights[0], direction + k * n) / total
            add_constant(n, -mean, direction + k * n)
        return 0

    cdef double move_cost(self, Py_ssize_t slot) noexcept nogil:
        """Return the cost of a product and a move at the slot, for one output."""
        return self.source.n_entries(self.slot_columns[slot]) * (
            2 * SPARSE_ENTRY_COST if self.source.is_sparse else 2 - self.in_single
        )

    cdef double hessian_cost(self, double count, double move_cost) noexcept nogil:
        """Return the cost of ``hessian``, given its pairs' total ``move_cost``."""
        cdef double cost = 0.25 * count * move_cost / self.n_outputs
        return cost if self.source.is_sparse else cost / BLAS3_SPEED + move_cost

    cdef const Py_ssize_t* columns_of(
        self, const Py_ssize_t* slots, Py_ssize_t count
    ) except NULL nogil:
        """Return the slots' columns in ``design``; the list lasts until the next."""
        cdef Py_ssize_t j
        cdef Py_ssize_t* columns
        if self.design is not self.source:
            return slots
        columns = self.listed.indices(count)
        for j in range(count):
            columns[j] = self.slot_columns[slots[j]]
        return columns

    cdef const Py_ssize_t* first_columns(self, Py_ssize_t count) except NULL nogil:
        cdef Py_ssize_t slot
        cdef Py_ssize_t* slots = self.listed.indices(count)
        for slot in range(count):
            slots[slot] = slot
        return self.columns_of(slots, count)


cdef class GramModel(QuadraticModel):
    """Keep H itself; the state is H times the move. For few columns and many rows."""

    cdef int extend(self, Py_ssize_t n_slots) except -1 nogil:
        # While it costs less than the survey that it may save, precision is worth it.
        cdef bint in_single = self.in_single and (
            not self.loss.quadratic
            or n_slots * n_slots > ENTRIES_WORTH_A_SURVEY * self.source.n_columns
        )
        cdef bint is_exact = not in_single and self.design is self.source
        self.rounding = (
            SINGLE_ROUNDING if self.in_single and not is_exact else DOUBLE_ROUNDING
        )
        if n_slots > self.capacity:
            grow_matrix(self, n_slots)
        if n_slots > self.n_slots:
            self.design.gram(
                self.first_columns(n_slots), self.n_slots, n_slots, &self.weights[0],
                in_single, &self.matrix[0, 0], self.capacity,
                self.moments.reserve(n_slots),
            )
        self.n_slots = n_slots
        self.state_size = n_slots * self.n_outputs
        return 0

    cdef int product(
        self, const double* state, const Py_ssize_t* slots, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        cdef Py_ssize_t j, k
        for k in range(self.n_outputs):
            for j in range(count):
                out[k * count + j] = state[k * self.n_slots + slots[j]]
        return 0

    cdef int move(
        self, double* state, const Py_ssize_t* slots, Py_ssize_t count,
        const double* step,
    ) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.n_outputs):
            combine(
                self.n_slots, &self.matrix[0, 0], self.capacity, slots, count,
                step + k * count, NULL, state + k * self.n_slots,
            )
        return 0

    cdef double cross(
        self, const double* state, const double* step_state, const Py_ssize_t* slots,
        Py_ssize_t count, const double* step,
    ) except? -1 nogil:
        cdef double* image = self.scratch.reserve(count * self.n_outputs)
        self.product(state, slots, count, image)
        return dot(count * self.n_outputs, image, step)

    cdef int gram(
        self, const Py_ssize_t* slots, Py_ssize_t count, bint in_single, double* out,
        Py_ssize_t stride,
    ) except -1 nogil:
        cdef Py_ssize_t i, j
        for i in range(count):
            for j in range(count):
                out[i * stride + j] = self.matrix[slots[i], slots[j]]
        return 0

    cdef double move_cost(self, Py_ssize_t slot) noexcept nogil:
        return self.n_slots

    cdef double hessian_cost(self, double count, double move_cost) noexcept nogil:
        return 4 * count * count


cdef int grow_matrix(GramModel model, Py_ssize_t n_slots) except -1 with gil:
    # An odd length keeps the rows from sharing their places in the cache.
    capacity = min(2 * n_slots, model.source.n_columns) | 1
    grown = np.empty((capacity, capacity))
    if model.n_slots:
        kept = np.s_[: model.n_slots, : model.n_slots]
        grown[kept] = np.asarray(model.matrix)[kept]
    model.matrix, model.capacity = grown, capacity
    return 0


cdef class ColumnModel(QuadraticModel):
    """One curvature per row, the same for every output.

    The state is the move of the predictor times each row's curvature, followed by
    the sum of that for each output, which gives the move of the intercept.
    """

    def __init__(self, Design source, Loss loss, slot_columns, in_single):
        QuadraticModel.__init__(self, source, loss, slot_columns, in_single)
        self.state_size = (loss.n_rows + 1) * loss.n_outputs
        self.inverse_weights = np.zeros(
            (loss.n_outputs if loss.coupled else 1, loss.n_rows)
        )

    cdef int reweigh(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        QuadraticModel.reweigh(self)
        for i in range(self.loss.n_rows):
            total += self.weights[i]
            self.inverse_weights[0, i] = 1 / self.weights[i] if self.weights[i] else 0
        self.inverse_total = 1 / total if self.source.centred else 0
        return 0

    cdef int extend(self, Py_ssize_t n_slots) except -1 nogil:
        if n_slots > self.n_slots:
            self.design.correlate(
                self.first_columns(n_slots) + self.n_slots, n_slots - self.n_slots,
                &self.weights[0], 1, self.moments.reserve(n_slots) + self.n_slots,
            )
        self.n_slots = n_slots
        return 0

    cdef int product(
        self, const double* state, const Py_ssize_t* slots, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        cdef const double* sums = state + self.state_size - self.n_outputs
        cdef Py_ssize_t j, k
        self.design.correlate(
            self.columns_of(slots, count), count, state, self.n_outputs, out
        )
        for k in range(self.n_outputs):
            for j in range(count):
                out[k * count + j] -= (
                    sums[k] * self.inverse_total * self.moments.data[slots[j]]
                )
        return 0

    cdef int move(
        self, double* state, const Py_ssize_t* slots, Py_ssize_t count,
        const double* step,
    ) except -1 nogil:
        cdef double* sums = state + self.state_size - self.n_outputs
        cdef Py_ssize_t j, k
        self.design.accumulate(
            self.columns_of(slots, count), count, step, self.n_outputs,
            &self.weights[0], state,
        )
        for k in range(self.n_outputs):
            for j in range(count):
                sums[k] += step[k * count + j] * self.moments.data[slots[j]]
        return 0

    cdef double cross(
        self, const double* state, const double* step_state, const Py_ssize_t* slots,
        Py_ssize_t count, const double* step,
    ) except? -1 nogil:
        cdef Py_ssize_t i, k, n = self.loss.n_rows, end = n * self.n_outputs
        cdef double* scaled = self.scratch.reserve(n)
        cdef const double* inverse
        cdef double total = 0
        for k in range(self.n_outputs):
            inverse = &self.inverse_weights[k if self.loss.coupled else 0, 0]
            for i in range(n):
                scaled[i] = inverse[i] * state[k * n + i]
            total += dot(n, scaled, step_state + k * n)
        return total - self.inverse_total * dot(
            self.n_outputs, state + end, step_state + end
        )
