cimport cython

from ...engine._buffer cimport Buffer
from ._penalty cimport Penalty
from .designs._design cimport Design
from .losses._loss cimport Loss

cdef enum:
    UNSEEN = -1  # in place of a slot
    VOID = -2


@cython.final
cdef class LatentPoint:
    # Set by `__init__`.
    cdef readonly Design design
    cdef readonly Loss loss
    cdef readonly Penalty penalty
    cdef const Py_ssize_t[::1] pointers, columns  # as in `Groups`
    cdef Py_ssize_t n_groups, n_outputs
    cdef Buffer support, scales, fitted           # scratch

    # Set by `admit`.
    cdef readonly Py_ssize_t[::1] sizes    # per group; -1 until it is admitted
    cdef Py_ssize_t[::1] slots, positions  # per entry of an admitted group
    cdef Py_ssize_t[::1] admitted          # groups, in order
    cdef Py_ssize_t n_admitted
    cdef readonly Py_ssize_t[::1] slot_of  # per column
    cdef Py_ssize_t[::1] slot_columns      # its inverse
    cdef Py_ssize_t n_slots

    # Set by `set_latent` and `Subproblem.store`, which clear `is_fresh`.
    cdef double[::1] latent

    # Set by `refresh`.
    cdef readonly double[:, ::1] coef, correlation
    cdef readonly double ridge_value
    cdef bint is_fresh  # these three and the loss agree with `latent`

    cdef void admit(self, Py_ssize_t group) noexcept nogil
    cdef void sum_latent(self) noexcept nogil
    cdef int refresh(self) except -1 nogil
    cdef void reweigh(self) noexcept nogil
    cpdef double conjugate(
        self, const double[:, ::1] correlation, double scale
    ) except? -1 nogil
    cdef double penalty_value(self) noexcept nogil


cdef inline double* latent_of(LatentPoint point, Py_ssize_t group) noexcept nogil:
    return &point.latent[point.n_outputs * point.pointers[group]]


cdef inline bint is_active(LatentPoint point, Py_ssize_t group) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(point.n_outputs * point.sizes[group]):
        if latent_of(point, group)[i] != 0:
            return True
    return False
