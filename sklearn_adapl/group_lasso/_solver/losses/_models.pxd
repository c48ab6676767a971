from ....engine._buffer cimport Buffer
from ..designs._design cimport Design
from ._loss cimport Loss

# Costs count the entries that a sweep could read in the same time.
cdef enum:
    BLAS3_SPEED = 5
    SPARSE_ENTRY_COST = 5
    COUPLED_COST = 4  # of a sweep by columns with coupled outputs, over one without


cdef class QuadraticModel:
    cdef Design source           # X
    cdef Design design           # what the model reads: X, or a copy of some columns
    cdef Loss loss
    cdef Py_ssize_t n_outputs
    cdef const Py_ssize_t[::1] slot_columns
    cdef Py_ssize_t n_slots, state_size
    cdef bint in_single              # single precision will do
    cdef double rounding             # of H, relative to its diagonal
    cdef double[::1] weights         # the curvature of each row
    cdef Buffer moments, listed, scratch

    cdef int extend(self, Py_ssize_t n_slots) except -1 nogil
    cdef int reweigh(self) except -1 nogil
    cdef int product(
        self, const double* state, const Py_ssize_t* slots, Py_ssize_t count,
        double* out,
    ) except -1 nogil
    cdef int move(
        self, double* state, const Py_ssize_t* slots, Py_ssize_t count,
        const double* step,
    ) except -1 nogil
    cdef double cross(
        self, const double* state, const double* step_state, const Py_ssize_t* slots,
        Py_ssize_t count, const double* step,
    ) except? -1 nogil
    cdef int gram(
        self, const Py_ssize_t* slots, Py_ssize_t count, bint in_single, double* out,
        Py_ssize_t stride,
    ) except -1 nogil
    cdef int hessian(
        self, const Py_ssize_t* slots, const Py_ssize_t* outputs, Py_ssize_t count,
        double* out,
    ) except -1 nogil
    cdef int add_intercept_move(self, double* direction) except -1 nogil
    cdef double move_cost(self, Py_ssize_t slot) noexcept nogil
    cdef double hessian_cost(self, double count, double move_cost) noexcept nogil
    cdef const Py_ssize_t* columns_of(
        self, const Py_ssize_t* slots, Py_ssize_t count
    ) except NULL nogil
    cdef const Py_ssize_t* first_columns(self, Py_ssize_t count) except NULL nogil


cdef class GramModel(QuadraticModel):
    cdef double[:, ::1] matrix
    cdef Py_ssize_t capacity


cdef class ColumnModel(QuadraticModel):
    cdef double inverse_total
    cdef double[:, ::1] inverse_weights
