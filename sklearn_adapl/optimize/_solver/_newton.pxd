from cpython.object cimport PyObject

from ._block_solver cimport BlockFace
from ._models cimport TermModel


cdef class FaceNewton:
    cdef TermModel model
    cdef PyObject** solvers
    cdef Py_ssize_t n_solvers
    cdef Py_ssize_t[::1] members   # the blocks with a face, and where its
    cdef Py_ssize_t[::1] offsets   # coordinates begin
    cdef Py_ssize_t n_members, size
    cdef Py_ssize_t[::1] index
    cdef double[::1] origin, low, high, slope, metric, normal
    cdef double[::1] shift, residual, search, product, trial
    cdef double[::1] image
    cdef unsigned char[::1] wanted
    cdef long long n_gradients     # one per member for each product with the Hessian
    cdef long long n_products

    cdef int step(self, long long budget) except -1 nogil
    cdef BlockFace* face_of(self, Py_ssize_t member) noexcept nogil
    cdef int reserve(self, Py_ssize_t capacity) except -1
    cdef int open_faces(self) except -1 nogil
    cdef void reduce(self, double[::1] gradient) noexcept nogil
    cdef double max_step(self, const double[::1] shift) noexcept nogil
    cdef void lift(self, const double[::1] shift) noexcept nogil
    cdef double multiply(self) except? -1 nogil
    cdef int solve(self) except -1 nogil
    cdef double try_length(self, double length) except -1 nogil
