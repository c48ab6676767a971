cdef extern from "lanes.h" nogil:
    enum:
        MOST_LANES
        PANEL

    ctypedef struct Extremes:
        double high
        double low
        Py_ssize_t highest

    ctypedef struct LaneLoops:
        int lanes
        void dense_tile(
            bint, Py_ssize_t, const double*, Py_ssize_t, const double*, Py_ssize_t,
            Py_ssize_t, double**,
        ) noexcept nogil
        void sparse_products(
            Py_ssize_t, const double*, const Py_ssize_t*, const double*, double*
        ) noexcept nogil
        void gaussian(Py_ssize_t, double, double*) noexcept nogil
        void polynomial(Py_ssize_t, double, double, long long, double*) noexcept nogil
        void sigmoid(Py_ssize_t, double, double, double*) noexcept nogil
        Extremes move_pair(
            Py_ssize_t, double, const double*, const double*, double*, const double*,
            const double*,
        ) noexcept nogil
        Py_ssize_t best_partner(
            Py_ssize_t, double, double, double, const double*, const double*,
            const double*, const double*,
        ) noexcept nogil

cdef enum:
    # More rows at once make no kernel faster, and more of them go unused.
    MOST_ROWS = 64


cdef class Gram:
    cdef const LaneLoops* loops
    cdef double value_cost      # rough nanoseconds for one value
    cdef Py_ssize_t most_rows   # of a batch; at most MOST_ROWS
    cdef Py_ssize_t bytes_per_column
    cdef const Py_ssize_t* columns

    cdef int set_columns(self, const Py_ssize_t* rows, Py_ssize_t count) except -1 nogil
    cdef int fill(
        self, const Py_ssize_t* rows, Py_ssize_t count, Py_ssize_t first,
        Py_ssize_t last, double** out,
    ) except -1 nogil
    cdef double diagonal(self, Py_ssize_t row) noexcept nogil
    cdef Py_ssize_t fewest_rows(self, Py_ssize_t n_columns) noexcept nogil


cdef enum Formula:
    LINEAR, RBF, POLY, SIGMOID


cdef class FormulaGram(Gram):
    cdef Formula formula
    cdef double gamma, coef0
    cdef long long degree

    cdef void apply(self, Py_ssize_t count, double* values) noexcept nogil
    cdef double squared_norm(self, Py_ssize_t row) noexcept nogil
