# Quadratic models of the loss on the columns of the working set.
#
# A model applies H, the loss's Hessian with the intercept minimised out, to the move
# made since the model was anchored. It holds that move as a *state*: a vector, linear in
# the move, from which any block's part of the product is cheap. Columns are known by
# their *slot*, the order in which they joined the working set.

# Costs count the entries that a sweep could read in the same time.
cdef double BLAS3_SPEED = 5
cdef double SPARSE_ENTRY_COST = 5
# Keeps a Gram matrix summed in single precision from being indefinite.
cdef double ROUGH_DAMPING = 2e-6
# The least copy worth reserving; pages that are never written cost nothing.
cdef Py_ssize_t LEAST_STORE_ENTRIES = 1 << 21


cdef class Model:
    cdef Design source           # X
    cdef Design design           # what the model reads: X, or a copy of some columns
    cdef Loss loss
    cdef Py_ssize_t n_outputs
    cdef const Py_ssize_t[::1] slot_columns
    cdef Py_ssize_t n_slots, state_size
    cdef bint rough              # single precision will do
    cdef double[::1] weights     # the curvature of each row
    cdef Buffer moments, listed, scratch

    def __init__(self, Design source, Loss loss, slot_columns, rough):
        self.source = self.design = source
        self.loss = loss
        self.n_outputs = loss.n_outputs
        self.slot_columns = slot_columns
        self.rough = rough
        self.weights = np.empty(loss.n_rows)
        self.moments = Buffer()
        self.listed = Buffer()
        self.scratch = Buffer()

    cdef int extend(self, Py_ssize_t n_slots) except -1 nogil:
        """Take in the slots up to ``n_slots``. States made before are void."""
        with gil:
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
        with gil:
            raise NotImplementedError

    cdef int move(
        self, double* state, const Py_ssize_t* slots, Py_ssize_t count,
        const double* step,
    ) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef double cross(
        self, const double* state, const double* step_state, const Py_ssize_t* slots,
        Py_ssize_t count, const double* step,
    ) except? -1 nogil:
        """Return ``move . H . step``, given the step both as a state and by slot."""
        with gil:
            raise NotImplementedError

    cdef int gram(
        self, const Py_ssize_t* slots, Py_ssize_t count, double* out, Py_ssize_t stride
    ) except -1 nogil:
        """Write a matrix that, repeated for each output, bounds H at these slots."""
        return self.design.gram(
            self.columns_of(slots, count), 0, count, &self.weights[0], False, out,
            stride, self.scratch.reserve(count),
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
                self.gram(slots + start, stop - start, out + start * (count + 1), count)
                start = stop
        return 0

    cdef double move_cost(self, Py_ssize_t slot) noexcept nogil:
        """Return the cost of a product and a move at the slot, for one output."""
        return 2 * self.source.n_entries(self.slot_columns[slot]) * (
            SPARSE_ENTRY_COST if self.source.is_sparse else 1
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


cdef class GramModel(Model):
    """Keep H itself; the state is H times the move. For few columns and many rows."""

    cdef double[:, ::1] matrix
    cdef Py_ssize_t capacity

    cdef int extend(self, Py_ssize_t n_slots) except -1 nogil:
        cdef Py_ssize_t slot
        if n_slots > self.capacity:
            with gil:
                capacity = min(2 * n_slots, self.source.n_columns) | 1
                grown = np.empty((capacity, capacity))
                if self.n_slots:
                    kept = np.s_[: self.n_slots, : self.n_slots]
                    grown[kept] = np.asarray(self.matrix)[kept]
                self.matrix, self.capacity = grown, capacity
        if n_slots > self.n_slots:
            self.source.gram(
                &self.slot_columns[0], self.n_slots, n_slots, &self.weights[0],
                self.rough, &self.matrix[0, 0], self.capacity,
                self.moments.reserve(n_slots),
            )
        if self.rough:
            for slot in range(self.n_slots, n_slots):
                self.matrix[slot, slot] *= 1 + ROUGH_DAMPING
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
        self, const Py_ssize_t* slots, Py_ssize_t count, double* out, Py_ssize_t stride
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


cdef class ColumnModel(Model):
    """Work on the columns; dense ones are copied out of X, shifted and contiguous.

    The state is the move of the predictor times each row's curvature, followed by
    the sum of that for each output, which gives the move of the intercept.
    """

    cdef Py_ssize_t n_stored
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
        cdef Py_ssize_t j, count = n_slots - self.n_slots
        cdef Py_ssize_t* slots
        if count == 0:
            return 0
        if not self.source.is_sparse:
            self.store(n_slots)
        slots = self.scratch.indices(count)
        for j in range(count):
            slots[j] = self.n_slots + j
        self.design.correlate(
            self.columns_of(slots, count), count, &self.weights[0], 1,
            self.moments.reserve(n_slots) + self.n_slots,
        )
        self.n_slots = n_slots
        return 0

    cdef int store(self, Py_ssize_t n_slots) except -1 nogil:
        cdef Py_ssize_t n = self.source.n_rows, capacity
        if self.design is self.source or n_slots > self.design.n_columns:
            capacity = max(4 * n_slots, LEAST_STORE_ENTRIES // n)
            with gil:
                # Copying afresh from X means that two stores never exist at once.
                self.design, self.n_stored = self.source, 0
                shape = n, min(capacity, self.source.n_columns)
                self.design = DenseDesign(
                    np.empty(shape, np.float32 if self.rough else float, order="F"),
                    np.asarray(self.source.sample_weight),
                    self.source.centred,
                )
                self.design.host = self.source.host
        if n_slots > self.n_stored:
            (<DenseDesign>self.source).copy_shifted(
                &self.slot_columns[self.n_stored], n_slots - self.n_stored,
                <DenseDesign>self.design, self.n_stored,
            )
            self.n_stored = n_slots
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
