from cpython.object cimport PyObject

from ...engine._step_rules cimport Segment
from ._models cimport TermModel


cdef class Line(Segment):
    cdef TermModel model
    cdef int rule
    cdef double beta, theta
    cdef PyObject** solvers   # those that move
    cdef Py_ssize_t n_solvers
    cdef bint is_curved
    cdef double max_step, descent
    cdef bint failed          # values of f contradicted its gradient

    cdef double search(
        self, PyObject** solvers, Py_ssize_t n_solvers, double max_step, double descent,
        double lipschitz,
    ) except -1 nogil
    cdef double checked_armijo(self) except -1 nogil
    cdef double checked_exact(self) except -1 nogil
    cdef double jensen_gap(self, double length, bint as_slope) except? -1 nogil
