# Models that read the columns at every step, for working sets too wide for a Gram
# matrix and for the multinomial loss.


cdef class ColumnModel(Model):
    """One curvature per row, the same for every output.

    The state is the move of the predictor times each row's curvature, followed by
    the sum of that for each output, which gives the move of the intercept.
    """

    cdef double inverse_total
    cdef double[:, ::1] inverse_weights

    def __init__(self, Design source, Loss loss, slot_columns, rough):
        Model.__init__(self, source, loss, slot_columns, rough)
        self.state_size = (loss.n_rows + 1) * loss.n_outputs
        self.inverse_weights = np.zeros(
            (loss.n_outputs if loss.couples_outputs else 1, loss.n_rows)
        )

    cdef int reweigh(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        Model.reweigh(self)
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
            inverse = &self.inverse_weights[k if self.loss.couples_outputs else 0, 0]
            for i in range(n):
                scaled[i] = inverse[i] * state[k * n + i]
            total += dot(n, scaled, step_state + k * n)
        return total - self.inverse_total * dot(
            self.n_outputs, state + end, step_state + end
        )


cdef class MultinomialModel(ColumnModel):
    """Columns again, but row i has the Hessian ``s_i (diag(p_i) - p_i p_i')``."""

    cdef double[:, ::1] probability
    cdef double[:, ::1] spread  # zero between uses
    cdef double[:, ::1] intercept_factor
    cdef double[::1] intercept_move
    cdef bint moves_intercept
    cdef Buffer rows, probe

    def __init__(self, Design source, MultinomialLoss loss, slot_columns, rough):
        ColumnModel.__init__(self, source, loss, slot_columns, rough)
        self.probability = np.empty((loss.n_outputs, loss.n_rows))
        self.spread = np.zeros((loss.n_outputs, loss.n_rows))
        self.intercept_factor = np.empty((loss.n_outputs, loss.n_outputs))
        self.intercept_move = np.zeros(loss.n_outputs)
        self.rows = Buffer()
        self.probe = Buffer()

    cdef int reweigh(self) except -1 nogil:
        cdef Py_ssize_t i, k
        cdef double weight
        Model.reweigh(self)
        for k in range(self.n_outputs):
            for i in range(self.loss.n_rows):
                self.probability[k, i] = (<MultinomialLoss>self.loss).probability[k, i]
                weight = self.loss.weights[i] * self.probability[k, i]
                self.inverse_weights[k, i] = 1 / weight if weight > 1e-200 else 0
        self.moves_intercept = self.source.centred and factor_intercept_hessian(
            &self.probability[0, 0], &self.loss.weights[0], self.loss.n_rows,
            self.n_outputs, &self.intercept_factor[0, 0],
        )
        return 0

    cdef const double* offset(self, const double* state) noexcept nogil:
        """Return minus the move of the intercepts."""
        cdef Py_ssize_t k
        for k in range(self.n_outputs):
            self.intercept_move[k] = (
                state[self.state_size - self.n_outputs + k] * self.moves_intercept
            )
        if self.moves_intercept:
            solve_factored(
                &self.intercept_factor[0, 0], self.n_outputs, &self.intercept_move[0]
            )
        return &self.intercept_move[0]

    cdef int product(
        self, const double* state, const Py_ssize_t* slots, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        cdef const Py_ssize_t* columns = self.columns_of(slots, count)
        cdef Py_ssize_t at, i, k, n = self.loss.n_rows
        cdef Py_ssize_t n_rows = self.design.list_rows(columns, count, self.rows)
        cdef const Py_ssize_t* rows = self.rows.indices(0)
        cdef const double* offset = self.offset(state)
        cdef double* full = self.scratch.reserve(n * self.n_outputs)
        cdef double mean
        for at in range(n_rows):
            i, mean = rows[at], 0
            for k in range(self.n_outputs):
                mean += self.probability[k, i] * offset[k]
            for k in range(self.n_outputs):
                full[k * n + i] = state[k * n + i] - (
                    self.loss.weights[i] * self.probability[k, i] * (offset[k] - mean)
                )
        return self.design.correlate(columns, count, full, self.n_outputs, out)

    cdef int move(
        self, double* state, const Py_ssize_t* slots, Py_ssize_t count,
        const double* step,
    ) except -1 nogil:
        cdef const Py_ssize_t* columns = self.columns_of(slots, count)
        cdef Py_ssize_t at, i, k, n = self.loss.n_rows
        cdef Py_ssize_t n_rows = self.design.list_rows(columns, count, self.rows)
        cdef const Py_ssize_t* rows = self.rows.indices(0)
        cdef double* sums = state + n * self.n_outputs
        cdef double mean, change
        self.design.accumulate(
            columns, count, step, self.n_outputs, &self.loss.weights[0],
            &self.spread[0, 0],
        )
        for at in range(n_rows):
            i, mean = rows[at], 0
            for k in range(self.n_outputs):
                mean += self.probability[k, i] * self.spread[k, i]
            for k in range(self.n_outputs):
                change = self.probability[k, i] * (self.spread[k, i] - mean)
                state[k * n + i] += change
                sums[k] += change
                self.spread[k, i] = 0
        return 0

    cdef double cross(
        self, const double* state, const double* step_state, const Py_ssize_t* slots,
        Py_ssize_t count, const double* step,
    ) except? -1 nogil:
        return ColumnModel.cross(self, state, step_state, slots, count, step) - dot(
            self.n_outputs, self.offset(state),
            step_state + self.state_size - self.n_outputs,
        )

    cdef int hessian(
        self, const Py_ssize_t* slots, const Py_ssize_t* outputs, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        """Apply H to each unit vector."""
        cdef Py_ssize_t i, j, n_classes = self.n_outputs
        cdef double* state = self.probe.reserve(
            self.state_size + n_classes * (self.n_slots + 1) + self.n_slots
        )
        cdef double* unit = state + self.state_size
        cdef double* image = unit + n_classes
        cdef Py_ssize_t* every = <Py_ssize_t*>(image + n_classes * self.n_slots)
        for j in range(self.n_slots):
            every[j] = j
        for i in range(count):
            clear(self.state_size + n_classes, state)
            unit[outputs[i]] = 1
            self.move(state, slots + i, 1, unit)
            self.product(state, every, self.n_slots, image)
            for j in range(count):
                out[i * count + j] = image[outputs[j] * self.n_slots + slots[j]]
            self.source.poll()
        return 0

    cdef double move_cost(self, Py_ssize_t slot) noexcept nogil:
        return 4 * Model.move_cost(self, slot)

    cdef double hessian_cost(self, double count, double move_cost) noexcept nogil:
        return count * move_cost / 8
