"""Cached kernel rows. Their vectors are the scores of the cache's columns."""

from ...engine._vector cimport axpy
from ._space cimport Space

cdef extern from "loops.h" nogil:
    void rbf_row(Py_ssize_t, double, double, const double*, double*)


cdef class KernelRows(Space):
    """A table of kernel values, which ``KernelCache`` fills and arranges.

    ``slot_of`` and ``column_of`` give each entry's row and column in it, or -1.
    """

    cdef public double[:, ::1] table
    cdef public Py_ssize_t[::1] slot_of, column_of

    def __init__(self):
        self.in_memory = False
        self.read_cost = 5

    cdef double read(self, Py_ssize_t entry, const double* vector) noexcept nogil:
        return vector[self.column_of[entry]]

    cdef void add(self, Py_ssize_t entry, double amount, double* vector) noexcept nogil:
        axpy(self.table.shape[1], amount, &self.table[self.slot_of[entry], 0], vector)

    cdef double distance(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        cdef Py_ssize_t slot = self.slot_of[entry]
        cdef double total = self.table[slot, self.column_of[entry]]
        if other >= 0:
            total += self.table[self.slot_of[other], self.column_of[other]]
            total -= 2 * self.table[slot, self.column_of[other]]
        return total

    cdef bint holds(self, Py_ssize_t entry) noexcept nogil:
        return self.slot_of[entry] >= 0


def copy_table(
    const double[:, ::1] table,
    const Py_ssize_t[::1] slots,
    const Py_ssize_t[::1] columns,
    double[:, ::1] out,
    const Py_ssize_t[::1] out_rows,
):
    """Copy part of a table. With rising indices, ``out`` may reuse its memory."""
    cdef Py_ssize_t k, j, slot, row
    with nogil:
        for k in range(slots.shape[0]):
            slot, row = slots[k], out_rows[k]
            for j in range(columns.shape[0]):
                out[row, j] = table[slot, columns[j]]


def products_to_rbf(
    double[:, ::1] values,
    const double[::1] row_norms,
    const double[::1] column_norms,
    double gamma,
):
    """Turn inner products into RBF kernel values in place, given squared norms."""
    cdef Py_ssize_t row, width = values.shape[1]
    with nogil:
        for row in range(values.shape[0] if width else 0):
            rbf_row(width, gamma, row_norms[row], &column_norms[0], &values[row, 0])
