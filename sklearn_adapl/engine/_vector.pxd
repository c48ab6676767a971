from cython cimport floating


cdef extern from "vector.h" nogil:
    double adapl_dot_f32(Py_ssize_t n, const float* x, const double* y) noexcept
    double adapl_dot_f64(Py_ssize_t n, const double* x, const double* y) noexcept
    void adapl_axpy_f32(Py_ssize_t n, double scale, const float* x, double* y) noexcept
    void adapl_axpy_f64(Py_ssize_t n, double scale, const double* x, double* y) noexcept
    void prefetch "adapl_prefetch"(const void* address) noexcept


cdef inline double dot(Py_ssize_t n, const floating* x, const double* y) noexcept nogil:
    if floating is float:
        return adapl_dot_f32(n, x, y)
    else:
        return adapl_dot_f64(n, x, y)


cdef inline void axpy(
    Py_ssize_t n, double scale, const floating* x, double* y
) noexcept nogil:
    if floating is float:
        adapl_axpy_f32(n, scale, x, y)
    else:
        adapl_axpy_f64(n, scale, x, y)
