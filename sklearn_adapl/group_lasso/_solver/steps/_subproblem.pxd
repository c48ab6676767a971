cimport cython

from ....engine._buffer cimport Buffer
from .._penalty cimport Penalty, is_free
from .._point cimport Point
from ..losses._loss cimport Loss
from ..losses._models cimport QuadraticModel
from ._oracle cimport Oracle


cdef struct Member:
    Py_ssize_t group
    Py_ssize_t size    # in slots
    Py_ssize_t start   # in packed vectors
    Py_ssize_t length  # size times the number of outputs
    const Py_ssize_t* slots


@cython.final
cdef class Subproblem:
    cdef Point point
    cdef Penalty penalty
    cdef Loss loss
    cdef QuadraticModel model
    cdef Oracle oracle
    cdef Py_ssize_t n_outputs

    cdef Member* members
    cdef Py_ssize_t n_members, n_entries, length
    cdef double* x        # packed, like the next two
    cdef double* linear     # minus the loss's gradient at the anchor
    cdef double* metric   # the roots of the Hessian's diagonal, where known
    cdef double* state
    cdef Py_ssize_t* slots  # of all entries
    cdef double[::1] column_norms
    cdef Buffer member_room, packed_room, state_room, slot_room, scratch, probe

    cdef int open(self, const Py_ssize_t* groups, Py_ssize_t count) except -1 nogil
    cdef int anchor(self) except -1 nogil
    cdef void store(self) noexcept nogil
    cdef int gradient(self, const Member* member, double* out) except -1 nogil
    cdef int move(self, const Member* member, const double* step) except -1 nogil
    cdef double move_coef(
        self, const Member* member, const double* step, double scale
    ) noexcept nogil
    cdef double move_all_coef(self, const double* step, double scale) noexcept nogil
    cdef double minimise(
        self, const Member* member, const double* c, double* step
    ) except? -1 nogil
    cdef int prepare(self, const Member* member) except -1 nogil
    cdef int bound_by_diagonal(self, const Member* member, double* out) except -1 nogil
    cdef double try_step(self, double* step, double* step_state) except? -1 nogil
    cdef const double* by_output(self, const double* packed) except NULL nogil
    cdef void add_by_output(self, const double* values, double* packed) noexcept nogil


cdef inline bint floats_freely(
    Subproblem subproblem, const Member* member, Py_ssize_t j
) noexcept nogil:
    """Say whether no term of the penalty acts on the member's column j."""
    return is_free(subproblem.penalty, member.group) and (
        subproblem.penalty.ridge[subproblem.point.slot_columns[member.slots[j]]] == 0
    )
