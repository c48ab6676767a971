from libc.math cimport fabs, log


cdef extern from "elementary.h" nogil:
    void exps "adapl_exps"(Py_ssize_t n, double* x, double limit) noexcept

cdef extern from "rows.h" nogil:
    double sum_of "adapl_total"(Py_ssize_t n, const double* x) noexcept
    double l1_distance "adapl_l1_distance"(
        Py_ssize_t n, const double* x, const double* y
    ) noexcept
    void add_constant "adapl_add_constant"(
        Py_ssize_t n, double step, double* x
    ) noexcept

cdef extern from *:
    """
    /* Exponents stop here, so that products with weights stay normal numbers. */
    #define LARGEST_EXPONENT 600.0
    /* Curvature is kept above this share of the error, which bounds Newton steps. */
    #define CURVATURE_PER_ERROR 1e-4
    /* And above this, so that its inverse is finite. */
    #define LEAST_CURVATURE 1e-100
    /* A Newton step this short is applied to first order; the error is its square. */
    #define LAST_INTERCEPT_STEP 1e-8
    /* Damped steps cross the whole range of exponents in fewer. */
    #define MAX_INTERCEPT_STEPS 200
    """
    const double LARGEST_EXPONENT, CURVATURE_PER_ERROR, LEAST_CURVATURE
    const double LAST_INTERCEPT_STEP
    const int MAX_INTERCEPT_STEPS


cdef class Loss:
    cdef readonly Py_ssize_t n_rows, n_outputs
    cdef readonly bint fit_intercept
    cdef bint quadratic, coupled  # `is_quadratic` and `couples_outputs`, for C
    cdef readonly bint can_separate            # its infimum may lie at infinity
    cdef readonly const double[:, ::1] y
    cdef readonly const double[::1] weights    # they sum to one
    cdef const double[:, ::1] offset           # if `has_offset`
    cdef bint has_offset
    cdef readonly double[:, ::1] predictor     # X w + b + offset
    cdef readonly double[:, ::1] residual      # minus the gradient in the predictor
    cdef readonly double[::1] intercept
    cdef readonly double value

    cdef int evaluate(self) except -1 nogil
    cdef void curvature(self, double* out) noexcept nogil
    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil
    cdef double pearson(self) noexcept nogil
    cdef double residual_gap(self, double scale, double harmless) noexcept nogil
    cdef double expected_gap(self, double scale) noexcept nogil
    cdef void add_offset(self, double* predictor) noexcept nogil
    cdef void move_intercept(self, Py_ssize_t output, double step) noexcept nogil


cdef class ScalarLoss(Loss):
    cdef double[::1] curvatures   # of each row, times its weight
    cdef const double[::1] sizes  # their usual order of magnitude

    cdef void nudge_intercept(self, double step) noexcept nogil


cdef inline double divergence(double mass, double change) noexcept nogil:
    """Bound the Kullback-Leibler term ``q log(q / mass) - change`` of their sum q."""
    cdef double moved = mass + change
    if moved <= 0:
        return mass
    if fabs(change) <= 0.25 * mass:  # within 30%, with no logarithm or cancellation
        return 0.56 * change * (change / mass)
    return moved * log(moved / mass) - change
