"""Kernel values between two tables, neither empty. Callers check the shapes."""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t

from ....engine._vector cimport dot
from ._gram cimport MOST_ROWS, RBF, FormulaGram, Gram

from ._gram import make_gram

cdef extern from "loops.h" nogil:
    double squared_distance_f32(Py_ssize_t, const float*, const double*)
    double squared_distance_f64(Py_ssize_t, const double*, const double*)

ctypedef fused index_t:
    int32_t
    int64_t


cdef class Rectangles:
    """The solver's kernel loops, between runs of the rows of one table."""

    cdef Gram gram
    cdef const Py_ssize_t[::1] numbers

    def __init__(self, kernel, table):
        self.gram = make_gram(kernel, table)
        self.numbers = np.arange(table.shape[0], dtype=np.intp)

    def set_columns(self, Py_ssize_t first, Py_ssize_t count):
        with nogil:
            self.gram.set_columns(&self.numbers[first], count)

    def fill(self, Py_ssize_t top, double[:, ::1] out):
        """Compare the rows from ``top`` on with all the columns."""
        cdef double* rows[MOST_ROWS]
        cdef Py_ssize_t row, count, done = 0
        with nogil:
            while done < out.shape[0]:
                count = min(self.gram.most_rows, out.shape[0] - done)
                for row in range(count):
                    rows[row] = &out[done + row, 0]
                self.gram.fill(&self.numbers[top + done], count, 0, out.shape[1], rows)
                done += count


def dense_in_place(kernel, const double[:, ::1] left, const floating[:, ::1] right):
    """Return the kernel's values, reading ``right`` where it is stored."""
    cdef FormulaGram gram = FormulaGram(kernel)
    result = np.empty((left.shape[0], right.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j, depth = left.shape[1]
    with nogil:
        for j in range(right.shape[0]):
            for i in range(left.shape[0]):
                if gram.formula != RBF:
                    out[i, j] = dot(depth, &right[j, 0], &left[i, 0])
                elif floating is float:
                    out[i, j] = squared_distance_f32(depth, &right[j, 0], &left[i, 0])
                else:
                    out[i, j] = squared_distance_f64(depth, &right[j, 0], &left[i, 0])
        gram.apply(out.shape[0] * out.shape[1], &out[0, 0])
    return result


def sparse_in_place(
    kernel,
    const double[::1] left_data,
    const int64_t[::1] left_indices,
    const int64_t[::1] left_indptr,
    const floating[::1] data,
    const index_t[::1] indices,
    const index_t[::1] indptr,
):
    """Do as ``dense_in_place`` for two CSR matrices with sorted indices."""
    cdef FormulaGram gram = FormulaGram(kernel)
    result = np.empty((left_indptr.shape[0] - 1, indptr.shape[0] - 1))
    cdef double[:, ::1] out = result
    cdef bint distances = gram.formula == RBF
    cdef Py_ssize_t i, j, a, b, a_stop, b_stop
    cdef double product, distance, x, y
    cdef bint in_left, in_right
    with nogil:
        for i in range(out.shape[0]):
            for j in range(out.shape[1]):
                a, a_stop = left_indptr[i], left_indptr[i + 1]
                b, b_stop = indptr[j], indptr[j + 1]
                product = distance = 0
                while a < a_stop and b < b_stop:
                    in_left = left_indices[a] <= indices[b]
                    in_right = left_indices[a] >= indices[b]
                    x, y = in_left * left_data[a], in_right * <double> data[b]
                    product += x * y
                    distance += (x - y) * (x - y)
                    a += in_left
                    b += in_right
                if distances:
                    for a in range(a, a_stop):
                        distance += left_data[a] * left_data[a]
                    for b in range(b, b_stop):
                        distance += <double> data[b] * data[b]
                out[i, j] = distance if distances else product
        gram.apply(out.shape[0] * out.shape[1], &out[0, 0])
    return result
