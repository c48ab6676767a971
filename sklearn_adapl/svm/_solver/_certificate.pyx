"""The best intercept for given scores, and the duality gap there."""

from libc.math cimport INFINITY

import numpy as np

# Sums of bounds that differ by less than this share are a tie.
cdef double TIE = 1e-12


def measure(dual, const double[::1] scores, bint fit_intercept):
    """Return the intercept, the hinge loss, the sum of all phi_i and its unused part.

    The last is what sets with slack to spare pay for falling short of the margin.
    """
    cdef const Py_ssize_t[::1] pointers = dual.pointers
    cdef const double[::1] signs = dual.signs, bounds = dual.bounds
    cdef const double[::1] alpha = dual.alpha, slack = dual.slack
    cdef Py_ssize_t block, entry, n_sets = signs.shape[0]
    cdef double[::1] least = np.empty(n_sets)
    cdef double[:, ::1] kinks = np.empty((n_sets, 2))
    cdef double intercept = 0, loss = 0, gap = 0, unused = 0, positive = 0
    cdef double sign, smallest, hinge
    with nogil:
        for block in range(n_sets):
            sign, smallest = signs[block], INFINITY
            for entry in range(pointers[block], pointers[block + 1]):
                smallest = min(smallest, sign * scores[entry])
            least[block] = smallest
            kinks[block, 0], kinks[block, 1] = sign * (1 - smallest), bounds[block]
            positive += bounds[block] * (sign > 0)
        if fit_intercept:
            # The loss falls at the rate `positive` far left, and each kink adds its
            # bound to the slope. Where it is flat, take the middle, as SVC does.
            intercept = 0.5 * quantile(kinks, positive * (1 - TIE))
            intercept += 0.5 * quantile(kinks, positive * (1 + TIE))
        for block in range(n_sets):
            sign = signs[block]
            hinge = max(1 - (least[block] + sign * intercept), 0)
            loss += bounds[block] * hinge
            unused += slack[block] * hinge
            for entry in range(pointers[block], pointers[block + 1]):
                gap += alpha[entry] * (hinge - (1 - sign * (scores[entry] + intercept)))
    return intercept, loss, gap + unused, unused


cdef double quantile(double[:, ::1] kinks, double mass) noexcept nogil:
    """Return the first position at which the weights reach ``mass`` (quickselect)."""
    cdef Py_ssize_t low = 0, high = kinks.shape[0], below, above
    cdef size_t bits = 1
    cdef double pivot = 0, weight
    while low < high:
        bits = bits * 1103515245 + 12345
        pivot = kinks[low + <Py_ssize_t>((bits >> 8) % <size_t>(high - low)), 0]
        below = partition(kinks, low, high, pivot, False, &weight)
        if weight >= mass and below > low:
            high = below
            continue
        mass -= weight
        above = partition(kinks, below, high, pivot, True, &weight)
        if weight >= mass or above == below:  # the latter for NaN
            break
        mass -= weight
        low = above
    return pivot


cdef inline Py_ssize_t partition(
    double[:, ::1] kinks, Py_ssize_t low, Py_ssize_t high, double pivot, bint equal,
    double* weight,
) noexcept nogil:
    """Move the kinks below the pivot, or at it, to the front, without branching."""
    cdef Py_ssize_t k
    cdef double position, bound, total = 0
    cdef bint chosen
    for k in range(low, high):
        position, bound = kinks[k, 0], kinks[k, 1]
        chosen = position == pivot if equal else position < pivot
        kinks[k, 0], kinks[k, 1] = kinks[low, 0], kinks[low, 1]
        kinks[low, 0], kinks[low, 1] = position, bound
        total += chosen * bound
        low += chosen
    weight[0] = total
    return low
