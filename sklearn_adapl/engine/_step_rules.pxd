cdef class Segment:
    cdef double change(self, double length) except? -1 nogil
    cdef double slope(self, double length) except? -1 nogil
    cdef double slope_bound(self, double length) except? -1 nogil


cdef double armijo_step(
    Segment segment, double gap, double beta, double theta
) except -1 nogil
cdef double gradient_step(
    Segment segment, double gap, double beta, double theta
) except -1 nogil
cdef double lipschitz_step(double gap, double curvature, double beta) noexcept nogil
cdef double exact_step(Segment segment, double gap) except -1 nogil
