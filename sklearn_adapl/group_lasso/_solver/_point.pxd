cimport cython

from ...engine._buffer cimport Buffer
from ._penalty cimport Penalty
from .designs._design cimport Design
from .losses._loss cimport Loss

cdef enum:
    UNSEEN = -1  # in place of a slot
    VOID = -2


@cython.final
cdef class Point:
    cdef readonly Design design
    cdef readonly Loss loss
    cdef readonly Penalty penalty
    cdef Py_ssize_t n_outputs

    cdef double[::1] latent
    cdef readonly Py_ssize_t[::1] sizes    # per group; -1 until it is admitted
    cdef Py_ssize_t[::1] slots, positions  # per entry of an admitted group
    cdef Py_ssize_t[::1] admitted          # groups, in order
    cdef Py_ssize_t n_admitted
    cdef readonly Py_ssize_t[::1] slot_of  # per column
    cdef Py_ssize_t[::1] slot_columns
    cdef Py_ssize_t n_slots

    cdef readonly double[:, ::1] coef, correlation
    cdef readonly double ridge_value
    cdef bint is_fresh
    cdef Buffer support, scales, fitted

    cdef void admit(self, Py_ssize_t group) noexcept nogil
    cdef void sum_latent(self) noexcept nogil
    cdef int refresh(self) except -1 nogil
    cdef double penalty_value(self) noexcept nogil
    cdef int find_dual_norms(
        self, const double* correlation, double* dual_norms
    ) except -1 nogil


cdef inline double* latent_of(Point point, Py_ssize_t group) noexcept nogil:
    return &point.latent[point.n_outputs * point.penalty.pointers[group]]


cdef inline bint is_active(Point point, Py_ssize_t group) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(point.n_outputs * point.sizes[group]):
        if latent_of(point, group)[i] != 0:
            return True
    return False
