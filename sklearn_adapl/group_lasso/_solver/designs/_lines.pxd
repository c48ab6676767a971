ctypedef void Dots(
    Py_ssize_t n, const void* base, Py_ssize_t stride, const Py_ssize_t* chosen,
    Py_ssize_t count, const double* x, double* out,
) noexcept nogil
ctypedef void Combine(
    Py_ssize_t n, const void* base, Py_ssize_t stride, const Py_ssize_t* chosen,
    Py_ssize_t count, const double* scales, const double* weights, double* y,
) noexcept nogil
ctypedef void Relay(
    Py_ssize_t n, const void* rows, Py_ssize_t stride, const double* x, double* out,
    const double* scales, double* y, double* z,
) noexcept nogil

cdef extern from "lines.h":
    Dots* dots "adapl_dots_f64"
    Dots* float_dots "adapl_dots_f32"
    Dots* single_dots "adapl_single_dots"
    Combine* combine "adapl_combine_f64"
    Combine* float_combine "adapl_combine_f32"
    Combine* single_combine "adapl_single_combine"
    Relay* relay "adapl_relay_f64"
    Relay* float_relay "adapl_relay_f32"
