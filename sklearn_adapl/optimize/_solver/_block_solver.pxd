cdef class RunVectors:
    cdef readonly double[::1] x
    cdef readonly double[::1] g   # the gradient of f
    cdef readonly double[::1] y   # the oracles' answers
    cdef double[::1] d            # the direction
    cdef double[::1] metric       # a positive estimate of the Hessian's diagonal
    cdef double[::1] scratch


# The smooth piece of a block that holds x, in the coordinates that are free on it.
cdef struct BlockFace:
    Py_ssize_t size
    Py_ssize_t* index
    double* origin
    double* low
    double* high
    double* slope     # of f + h_i
    double* metric
    double* normal
    double budget     # normal . coordinates is at most this,
    bint tight        # or equal to it
    double curvature   # curvature that h_i or a round boundary adds,
    bint radial       # except along the normal


cdef class BlockSolver:
    cdef RunVectors point
    cdef Py_ssize_t start, n
    cdef double* x
    cdef double* g
    cdef double* y
    cdef double* d
    cdef double* metric
    cdef bint is_curved       # h_i may lie below its chord along d
    cdef bint projects   # it has aim_proximal
    cdef double max_step    # the longest feasible multiple of d
    cdef double height   # h_i(x), and
    cdef double rise     # h_i(x + d) - h_i(x), during a line search
    cdef double cap      # of the coordinates under a face's budget
    cdef BlockFace face

    cdef double oracle(self) except? -1 nogil
    cdef double value(self, const double* at) except? -1 nogil
    cdef double value_slope(self, const double* at) noexcept nogil
    cdef double value_bound(self) except? -1 nogil
    cdef double aim_vertex(self, double gap) noexcept nogil
    cdef double aim_pairwise(self, double gap) except? -1 nogil
    cdef double aim_proximal(self, double curvature) noexcept nogil
    cdef void settle(self, double length) noexcept nogil

    cdef Py_ssize_t face_capacity(self) noexcept nogil
    cdef void open_face(self) noexcept nogil
    cdef void free(
        self, Py_ssize_t j, double low, double high, double slope, double normal
    ) noexcept nogil
    cdef void lift(self, const double* coordinates) noexcept nogil
    cdef void lower(self, const double* vector, double* coordinates) noexcept nogil
    cdef void retract(self, double* coordinates) noexcept nogil
    cdef double face_bregman(self, const double* shift) noexcept nogil
    cdef void land(self, const double* coordinates) noexcept nogil


cdef void project_on_sum(
    Py_ssize_t n, double* values, double total, double cap, bint exactly
) noexcept nogil


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return low if value < low else high if value > high else value
