cimport cython

from ...engine._buffer cimport Buffer


cdef struct Multipliers:  # of a group's two norms, at the current alpha
    double norm, l1
    bint positive


@cython.final
cdef class Penalty:
    cdef public double alpha
    cdef readonly bint positive, is_concave
    cdef bint holds_tangent  # steps are judged by it, not by the concave term itself
    # Only this module reads the rest. `__init__` sets it.
    cdef object _groups
    cdef const Py_ssize_t[::1] _pointers, _columns
    cdef const double[::1] _norm_weights, _l1_weights  # per group, at alpha = 1
    cdef object _penalised                             # where either is positive
    cdef const double[::1] _ridge                      # per column
    cdef bint _has_ridge
    cdef const unsigned char[::1] _excluded  # `exclude_penalised` changes it
    cdef Buffer _gathered
    cdef double _taper_start, _taper_end
    cdef double[::1] _shares   # of each group's weight at the tangent; see `reweigh`
    cdef double[::1] _reaches  # per group; `adapt` sets it and the next
    cdef bint _can_diverge

    cdef void reweigh(
        self, Py_ssize_t group, const double* v, Py_ssize_t n
    ) noexcept nogil
    cdef double conjugate(
        self, Py_ssize_t group, const double* v, const double* c, Py_ssize_t n,
        double scale,
    ) noexcept nogil
    cpdef bint has_diverged(
        self, double loss, double null_loss, double n_rows
    ) noexcept nogil
    cdef double value(
        self, Py_ssize_t group, const double* v, Py_ssize_t n
    ) noexcept nogil
    cdef double change(
        self, Py_ssize_t group, const double* v, const double* step, Py_ssize_t n
    ) noexcept nogil
    cdef void subtract_gradient(
        self, Py_ssize_t group, const double* v, Py_ssize_t n, const Py_ssize_t* index,
        const double* c, double* out,
    ) noexcept nogil
    cdef void add_hessian(
        self, Py_ssize_t group, const double* v, Py_ssize_t n, const Py_ssize_t* index,
        double* matrix, Py_ssize_t stride, bint bends,
    ) noexcept nogil
    cdef double subgradient(
        self, Py_ssize_t group, double entry, double norm, double c
    ) noexcept nogil
    cdef double first_kink(
        self, Py_ssize_t group, const double* v, const double* direction, Py_ssize_t n
    ) noexcept nogil
    cdef void stop_at_kinks(
        self, Py_ssize_t group, const double* v, double* step, Py_ssize_t n
    ) noexcept nogil
    cdef double dual_norm(
        self, Py_ssize_t group, const double* c, Py_ssize_t n
    ) noexcept nogil
    cdef int find_dual_norms(
        self, const double* correlation, Py_ssize_t n_outputs, double* out
    ) except -1 nogil


cdef inline double shrink(double x, double l1, bint positive) noexcept nogil:
    if x > l1:
        return x - l1
    return x + l1 if x < -l1 and not positive else 0


cdef inline Multipliers multipliers(Penalty penalty, Py_ssize_t group) noexcept nogil:
    return Multipliers(
        penalty.alpha * penalty._norm_weights[group] * penalty._shares[group],
        penalty.alpha * penalty._l1_weights[group], penalty.positive,
    )


cdef inline double strength(Penalty penalty, Py_ssize_t group) noexcept nogil:
    """Return the correlation at which one coefficient alone would leave zero."""
    return penalty.alpha * (penalty._norm_weights[group] + penalty._l1_weights[group])


cdef inline bint is_unpenalised(Penalty penalty, Py_ssize_t group) noexcept nogil:
    """Say whether neither norm restrains the group. A ridge still may."""
    return strength(penalty, group) == 0


cdef inline bint is_unshrunk(Penalty penalty, Py_ssize_t group) noexcept nogil:
    """Say whether the group is unpenalised, or so large that its term is flat."""
    cdef Multipliers by = multipliers(penalty, group)
    return by.norm + by.l1 == 0


cdef inline bint is_excluded(Penalty penalty, Py_ssize_t group) noexcept nogil:
    return penalty._excluded[group]


cdef inline bint has_kinks(Penalty penalty, Py_ssize_t group) noexcept nogil:
    """Say whether single coefficients of the group can stick at zero."""
    return penalty.positive or penalty.alpha * penalty._l1_weights[group] > 0


cdef inline bint has_ridge(Penalty penalty) noexcept nogil:
    return penalty._has_ridge


cdef inline double ridge_curvature(Penalty penalty, Py_ssize_t column) noexcept nogil:
    return penalty._ridge[column]
