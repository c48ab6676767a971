# Quadratic models of the loss on the columns of the working set.
#
# A model applies H, the loss's Hessian with the intercept minimised out, to the move
# made since the model was anchored. It holds that move as a *state*: a vector, linear
# in the move, from which any block's part of the product is cheap. Columns are known
# by their *slot*, the order in which they joined the working set.

# Costs count the entries that a sweep could read in the same time.
cdef double BLAS3_SPEED = 5
cdef double SPARSE_ENTRY_COST = 5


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
        self, const Py_ssize_t* slots, Py_ssize_t count, bint rough, double* out,
        Py_ssize_t stride,
    ) except -1 nogil:
        """Write a matrix that, repeated for each output, bounds H at these slots."""
        return self.design.gram(
            self.columns_of(slots, count), 0, count, &self.weights[0], rough, out,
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
                self.gram(
                    slots + start, stop - start, False, out + start * (count + 1), count
                )
                start = stop
        return 0

    cdef double move_cost(self, Py_ssize_t slot) noexcept nogil:
        """Return the cost of a product and a move at the slot, for one output."""
        return self.source.n_entries(self.slot_columns[slot]) * (
            2 * SPARSE_ENTRY_COST if self.source.is_sparse else 1 if self.rough else 2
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


cdef class GramModel(Model):
    """Keep H itself; the state is H times the move. For few columns and many rows."""

    cdef double[:, ::1] matrix
    cdef Py_ssize_t capacity

    cdef int extend(self, Py_ssize_t n_slots) except -1 nogil:
        # While it costs less than the survey that it may save, precision is worth it.
        cdef bint rough = self.rough and (
            not self.loss.is_quadratic or n_slots * n_slots > 20 * self.source.n_columns
        )
        if n_slots > self.capacity:
            with gil:
                capacity = min(2 * n_slots, self.source.n_columns) | 1
                grown = np.empty((capacity, capacity))
                if self.n_slots:
                    kept = np.s_[: self.n_slots, : self.n_slots]
                    grown[kept] = np.asarray(self.matrix)[kept]
                self.matrix, self.capacity = grown, capacity
        if n_slots > self.n_slots:
            self.design.gram(
                self.first_columns(n_slots), self.n_slots, n_slots, &self.weights[0],
                rough, &self.matrix[0, 0], self.capacity, self.moments.reserve(n_slots),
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
        self, const Py_ssize_t* slots, Py_ssize_t count, bint rough, double* out,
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
