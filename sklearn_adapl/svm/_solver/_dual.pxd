cimport cython
from libc.math cimport copysign, fabs

from ...engine._buffer cimport Buffer

cdef enum:
    SLACK = -1  # stands for a set's slack where an entry is expected

cdef struct Set:
    Py_ssize_t start    # its entries are start..start + size
    Py_ssize_t size
    Py_ssize_t n_unshrunk   # its unshrunk entries are order[start..start + n_unshrunk]
    double sign     # of its weights: its class's, or 0 if they may have either
    double target   # 0 for a class
    double bound
    double slack

cdef struct Pair:
    Py_ssize_t best     # the vertex of largest shortfall
    Py_ssize_t worst    # the used vertex of smallest shortfall
    double high
    double low
    double weighted     # sum of |alpha| * shortfall, from the true margin
    Py_ssize_t n_used   # entries

cdef struct Kink:
    double position
    double weight


@cython.final
cdef class Dual:
    # Set by __init__.
    cdef Buffer memory              # holds all the arrays
    cdef Py_ssize_t capacity        # in entries
    cdef bint fit_intercept
    cdef bint two_sided             # regression: every set has the sign 0
    cdef double true_margin         # 1 for classes, and -epsilon for regression
    cdef double unit                # a typical shortfall at w = 0; 1 for classes
    cdef Kink* kinks                # scratch for balance and choose_intercept

    # The subproblem, set by clear and append.
    cdef Set* sets
    cdef Py_ssize_t n_sets, n_entries
    cdef double total_bound
    cdef Py_ssize_t* rows           # by entry: in the matrix of points
    cdef Py_ssize_t* positions      # by entry: among the entries of all classes
    cdef Py_ssize_t* set_of         # by entry
    cdef Py_ssize_t split           # by Batch: where a second class begins, or 0

    # The current point, which steps and surveys change.
    cdef double* alpha              # by entry, with the sign of its vertex
    cdef double* scores             # by entry: w . x when last read
    cdef double intercept
    cdef double imbalance           # sum(alpha)
    cdef double margin              # that steps aim at; see SetProblem.widen_margin
    cdef Py_ssize_t* order          # by SetProblem.shrink: see Set.n_unshrunk

    # A combination of images, on its way to ``Space.accumulate``.
    cdef Py_ssize_t* listed
    cdef double* amounts

    cdef void clear(self) noexcept nogil
    cdef void append(
        self, const Py_ssize_t* rows, Py_ssize_t start, Py_ssize_t stop, double sign,
        double target, double bound,
    ) noexcept nogil
    cdef void start_from(self, const double* coefficients) noexcept nogil
    cdef Py_ssize_t list_support(self) noexcept nogil
    cdef Py_ssize_t balance(self) noexcept nogil
    cdef void choose_intercept(self, double window) noexcept nogil
    cdef double measure(self, double* loss) noexcept nogil
    cdef double loss_in_doubt(self, const double* errors) noexcept nogil


cdef inline double total_weight(Dual dual, const Set* one) noexcept nogil:
    cdef Py_ssize_t entry
    cdef double total = 0
    for entry in range(one.start, one.start + one.size):
        total += fabs(dual.alpha[entry])
    return total


cdef inline double residual(Dual dual, const Set* one, Py_ssize_t entry) noexcept nogil:
    return (one.target - dual.intercept) - dual.scores[entry]


cdef inline double sign_of(Dual dual, const Set* one, Py_ssize_t entry) noexcept nogil:
    """Return the sign of the vertex that an entry stands for; the slack's is 0.

    In regression a point has two. The entry is the one in use, or else the better.
    """
    if entry == SLACK:
        return 0
    if one.sign != 0:
        return one.sign
    cdef double weight = dual.alpha[entry]
    return copysign(1, weight if weight != 0 else residual(dual, one, entry))


cdef inline double shortfall(
    Dual dual, const Set* one, Py_ssize_t entry
) noexcept nogil:
    cdef double sign = one.sign if one.sign != 0 else sign_of(dual, one, entry)
    return dual.margin + sign * residual(dual, one, entry)
