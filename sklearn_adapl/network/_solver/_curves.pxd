cdef class Curves:
    cdef readonly double[::1] x, value, slope
    cdef int[::1] everything

    cdef int refresh(self, const int* items, Py_ssize_t count) except -1 nogil
    cdef int integrate(
        self, const int* items, Py_ssize_t count, const double* start,
        const double* stop, double* areas,
    ) except -1 nogil
    cdef int invert(
        self, const int* items, Py_ssize_t count, const double* level,
        const double* upper, double* roots,
    ) except -1 nogil
