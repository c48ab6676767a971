"""The Cox Hessian as that of least squares on columns that are made from those of X."""

cimport cython

from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy
from ..designs._design cimport Design
from ._models cimport QuadraticModel

import numpy as np

from ..designs._dense import DenseDesign
from ._squared import SquaredLoss

# The exact Hessian makes columns dense. For X sparser than this, and beyond 32 MB when
# dense, sweeps on the diagonal bound gain more than its extra renewals cost.
cdef double LEAST_DENSITY = 0.05
cdef double SMALL_ENTRIES = 1 << 22


def choose_model(exact, kind, Design source, loss, slot_columns, in_single):
    cdef Py_ssize_t column
    cdef double n_entries = 0, size = <double>source.n_rows * source.n_columns
    for column in range(source.n_columns):
        n_entries += source.n_entries(column)
    if size > SMALL_ENTRIES and n_entries < LEAST_DENSITY * size:
        return kind(source, loss, slot_columns, in_single)
    return exact(kind, source, loss, slot_columns, in_single)


def columns_of(design, columns):
    """Return the shifted columns as dense rows."""
    unit = np.ones((1, 1))
    rows = [design.times(columns[j : j + 1], unit)[0] for j in range(len(columns))]
    return np.array(rows) - design.shifts(columns)[:, None]


@cython.final
cdef class Squares:
    """A column of ``height`` values for each slot, and their least-squares model."""

    def __init__(self, height):
        self.height = height

    def allocate(self, kind, capacity, in_single):
        self.model = self.values = None
        dtype, ones = np.float32 if in_single else np.float64, np.ones(self.height)
        self.values = np.empty((self.height, capacity), dtype, order="F")
        self.data = <void*><size_t>self.values.ctypes.data
        self.model = kind(
            DenseDesign(self.values, ones, False),
            SquaredLoss(ones[None], ones, False),
            np.arange(capacity, dtype=np.intp),
            in_single,
        )
        self.model.reweigh()


cdef class SquaresModel(QuadraticModel):
    """The Gram matrix of ``added``, less that of ``subtracted`` unless that is None.

    A state is that of the one, followed by that of the other.
    """

    cdef void fill(
        self, const double* vectors, Py_ssize_t count, Py_ssize_t slot
    ) noexcept nogil:
        """Write the values of up to LANES slots, given their columns of X."""

    cdef int reweigh(self) except -1 nogil:
        if self.capacity:
            self.added.model.n_slots = 0
            if self.subtracted is not None:
                self.subtracted.model.n_slots = 0
        return QuadraticModel.reweigh(self)

    cdef int grow(self, Py_ssize_t n_slots) except -1:
        self.capacity = self.n_slots = 0
        capacity = min(2 * n_slots + LANES, self.source.n_columns)
        for squares in filter(None, (self.added, self.subtracted)):
            squares.allocate(self.kind, capacity, self.in_single)
        self.capacity = capacity
        return 0

    cdef int extend(self, Py_ssize_t n_slots) except -1 nogil:
        cdef Py_ssize_t slot, lane, count, n = self.loss.n_rows
        cdef const Py_ssize_t* columns = self.first_columns(n_slots)
        cdef double* vectors
        cdef double one = 1
        if n_slots > self.capacity or not self.capacity:
            with gil:
                self.grow(n_slots)
        slot = self.n_slots
        while slot < n_slots:
            count = min(<Py_ssize_t>LANES, n_slots - slot)
            vectors = self.scratch.zeros(count * n)
            for lane in range(count):
                self.design.accumulate(
                    columns + slot + lane, 1, &one, 1, NULL, vectors + lane * n
                )
            self.fill(vectors, count, slot)
            slot += count
            poll()
        self.added.model.extend(n_slots)
        self.n_slots, self.state_size = n_slots, self.added.model.state_size
        if self.subtracted is not None:
            self.subtracted.model.extend(n_slots)
            self.state_size += self.subtracted.model.state_size
        return 0

    cdef int product(
        self, const double* state, const Py_ssize_t* slots, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        cdef double* part
        self.added.model.product(state, slots, count, out)
        if self.subtracted is not None:
            part = self.scratch.reserve(count)
            state += self.added.model.state_size
            self.subtracted.model.product(state, slots, count, part)
            axpy(count, -1.0, part, out)
        return 0

    cdef int move(
        self, double* state, const Py_ssize_t* slots, Py_ssize_t count,
        const double* step,
    ) except -1 nogil:
        self.added.model.move(state, slots, count, step)
        if self.subtracted is not None:
            state += self.added.model.state_size
            self.subtracted.model.move(state, slots, count, step)
        return 0

    cdef double cross(
        self, const double* state, const double* step_state, const Py_ssize_t* slots,
        Py_ssize_t count, const double* step,
    ) except? -1 nogil:
        cdef Py_ssize_t at = self.added.model.state_size
        cdef double total = self.added.model.cross(
            state, step_state, slots, count, step
        )
        if self.subtracted is None:
            return total
        return total - self.subtracted.model.cross(
            state + at, step_state + at, slots, count, step
        )

    cdef int gram(
        self, const Py_ssize_t* slots, Py_ssize_t count, bint in_single, double* out,
        Py_ssize_t stride,
    ) except -1 nogil:
        cdef Py_ssize_t j
        cdef double* part
        self.added.model.gram(slots, count, in_single, out, stride)
        if self.subtracted is not None:
            part = self.scratch.reserve(count * count)
            self.subtracted.model.gram(slots, count, in_single, part, count)
            for j in range(count):
                axpy(count, -1.0, part + j * count, out + j * stride)
        return 0

    cdef double move_cost(self, Py_ssize_t slot) noexcept nogil:
        cdef double cost = self.added.model.move_cost(slot)
        if self.subtracted is None:
            return cost
        return cost + self.subtracted.model.move_cost(slot)

    cdef double hessian_cost(self, double count, double move_cost) noexcept nogil:
        return self.added.model.hessian_cost(count, move_cost)
