from ._block_solver cimport RunVectors


cdef class TermModel:
    cdef RunVectors point
    cdef Py_ssize_t size
    cdef bint is_quadratic
    cdef long long n_outside      # trials at which f or its gradient was not finite
    cdef bint is_steep            # at one of them f was, as an entropy is at 0
    cdef Py_ssize_t start, stop   # the variables that d may move
    cdef double curvature         # d . Hessian . d, if f is quadratic

    cdef int gradient(
        self, Py_ssize_t block, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil
    cdef int refresh(self) except -1 nogil
    cdef double value(self) except? -1 nogil
    cdef double noise(self) except? -1 nogil
    cdef int aim(
        self, Py_ssize_t block, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil
    cdef double bregman(self, double length) except? -1 nogil
    cdef double slope_rise(self, double length) except? -1 nogil
    cdef int admits(self, double length) except -1 nogil
    cdef int move(self, double length) except -1 nogil
    cdef int confirm(self) except -1 nogil
    cdef int product(
        self, double[::1] out, const unsigned char[::1] wanted, double max_step
    ) except -1 nogil
