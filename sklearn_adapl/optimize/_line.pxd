from cpython.object cimport PyObject

from ..engine._step_rules cimport Segment
from ._models cimport Model


cdef class Line(Segment):
    cdef Model model
    cdef int rule
    cdef double beta, theta
    cdef PyObject** kernels   # those that move
    cdef Py_ssize_t n_kernels
    cdef bint sags
    cdef double reach, descent
    cdef bint failed          # values of f contradicted its gradient

    cdef double search(
        self, PyObject** kernels, Py_ssize_t n_kernels, double reach, double descent,
        double lipschitz,
    ) except -1 nogil
    cdef double checked_armijo(self) except -1 nogil
    cdef double checked_exact(self) except -1 nogil
    cdef double sag(self, double length, bint as_slope) except? -1 nogil
