from .._dual cimport Dual


cdef class Space:
    cdef Dual dual
    cdef Py_ssize_t width       # of a vector
    cdef double* model          # the vector of w
    cdef double spread          # the images' mean squared distance from their centre
    cdef double centre_norm     # that centre's squared norm
    cdef double read_cost, add_cost, product_cost
    cdef double work            # rough nanoseconds spent on the problem so far

    cdef int prepare(self) except -1 nogil
    cdef double read(self, Py_ssize_t entry, const double* vector) noexcept nogil
    cdef double inner(self, const double* first, const double* second) noexcept nogil
    cdef double coefficient(self, Py_ssize_t entry, const double* vector) noexcept nogil
    cdef int evaluate(
        self, const Py_ssize_t* entries, Py_ssize_t count, const double* vector,
        double* out,
    ) except -1 nogil
    cdef int accumulate(
        self, const Py_ssize_t* entries, const double* amounts, Py_ssize_t count,
        double* vector,
    ) except -1 nogil
    cdef int gram(
        self, const Py_ssize_t* entries, Py_ssize_t count, double* out
    ) except -1 nogil
    cdef double score_all(self, bint afresh, double* rounding_error) except? -1 nogil
    cdef double rounding_allowance(self, double negligible) noexcept nogil
