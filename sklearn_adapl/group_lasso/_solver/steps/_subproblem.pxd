cimport cython

from ....engine._buffer cimport Buffer
from .._penalty cimport Penalty, is_unshrunk, ridge_curvature
from .._point cimport LatentPoint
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
    # Set by `__init__`.
    cdef LatentPoint point
    cdef Penalty penalty
    cdef Loss loss
    cdef Oracle oracle
    cdef Py_ssize_t n_outputs
    cdef Buffer member_room, packed_room, state_room, slot_room  # for the pointers
    cdef Buffer scratch, probe

    # Set by `Linearisation.begin`.
    cdef QuadraticModel model

    # Set by `open`.
    cdef Member* members
    cdef Py_ssize_t n_members, n_entries  # the entries are the members' columns
    cdef Py_ssize_t length                # of a packed vector: entries times outputs
    cdef Py_ssize_t* slots                # of all entries
    cdef double* linear  # minus the loss's gradient at the anchor, packed

    # Begun by `open` and `anchor`; `move` and `try_step` advance them.
    cdef double* x       # the latent vectors, packed
    cdef double* state   # the model's record of the move since the anchor

    # Set by `prepare`: the roots of the Hessian's diagonal, where known.
    cdef double* metric             # packed
    cdef double[::1] column_norms   # by slot; they outlast the round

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


cdef inline bint is_unrestrained(
    Subproblem subproblem, const Member* member, Py_ssize_t j
) noexcept nogil:
    """Say whether no term of the penalty acts on the member's column j."""
    cdef Py_ssize_t column = subproblem.point.slot_columns[member.slots[j]]
    return is_unshrunk(subproblem.penalty, member.group) and (
        ridge_curvature(subproblem.penalty, column) == 0
    )
