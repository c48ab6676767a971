"""Link costs and inverse demands: one monotone curve per link or pair.

Methods take a batch of items, so that a curve written in Python costs one call per
step. Array arguments are indexed by item, not by position in the batch.
"""

from libc.math cimport INFINITY, exp, expm1, log, log1p, pow

import numpy as np


cdef class Curves:
    """Holds each curve's argument ``x``, and its ``value`` and ``slope`` there."""

    def __init__(self, size):
        self.x, self.value, self.slope = np.zeros((3, size))
        self.everything = np.arange(size, dtype=np.intc)

    cdef int refresh(self, const int* items, Py_ssize_t count) except -1 nogil:
        """Bring ``value`` and ``slope`` up to date with ``x``."""
        raise NotImplementedError

    cdef int integrate(
        self, const int* items, Py_ssize_t count, const double* start,
        const double* stop, double* areas,
    ) except -1 nogil:
        """Integrate from ``start`` to ``stop``, accurately on short intervals too."""
        raise NotImplementedError

    cdef int invert(
        self, const int* items, Py_ssize_t count, const double* costs,
        const double* upper, double* roots,
    ) except -1 nogil:
        """Find the demand in [0, upper] at the given costs: cases 1 to 3."""
        raise NotImplementedError


cdef inline double whole_power(double base, double exponent) noexcept nogil:
    """``pow``, with short cuts for the usual BPR exponents."""
    if exponent == 4:
        return (base * base) * (base * base)
    if exponent == 1:
        return base
    if exponent == 2:
        return base * base
    return pow(base, exponent)


cdef class PowerCurves(Curves):
    """base + rise * (x / capacity) ** power, with positive capacity and power."""

    cdef const double[::1] base, rise, per_capacity, power

    def __init__(self, base, rise, capacity, power):
        super().__init__(len(base))
        self.base, self.rise, self.power = base, rise, power
        self.per_capacity = 1 / capacity

    cdef int refresh(self, const int* items, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, i
        cdef double load, delay
        for k in range(count):
            i = items[k]
            load = self.x[i] * self.per_capacity[i]
            if self.power[i] == 4:
                delay = self.rise[i] * load * (load * load)
                self.slope[i] = 4 * self.per_capacity[i] * delay
                delay *= load
            elif load > 0:
                delay = self.rise[i] * whole_power(load, self.power[i])
                self.slope[i] = self.power[i] * delay / self.x[i]
            else:
                # Powers below 1 start vertically; the step's safeguard handles that.
                delay = 0
                self.slope[i] = (
                    self.rise[i] * self.per_capacity[i] if self.power[i] == 1 else 0
                )
            self.value[i] = self.base[i] + delay
        return 0

    cdef int integrate(
        self, const int* items, Py_ssize_t count, const double* start,
        const double* stop, double* areas,
    ) except -1 nogil:
        cdef Py_ssize_t k, i
        cdef double low, high, degree, area
        for k in range(count):
            i = items[k]
            low, high = min(start[i], stop[i]), max(start[i], stop[i])
            degree = self.power[i] + 1
            area = self.rise[i] * high / degree
            area *= whole_power(high * self.per_capacity[i], self.power[i])
            if low > 0:
                area *= -expm1(degree * log1p((low - high) / high))
            area += self.base[i] * (high - low)
            areas[i] = area if stop[i] >= start[i] else -area
        return 0


cdef class DemandCurves(Curves):
    """Inverse demands with two parameters and closed forms."""

    cdef const double[::1] scale, rate

    def __init__(self, scale, rate):
        super().__init__(len(scale))
        self.scale, self.rate = scale, rate

    cdef double price(self, Py_ssize_t i, double demand) noexcept nogil:
        return 0

    cdef double price_slope(self, Py_ssize_t i) noexcept nogil:
        """Return the slope at ``x[i]``, where ``value[i]`` is up to date."""
        return 0

    cdef double area(self, Py_ssize_t i, double low, double high) noexcept nogil:
        return 0

    cdef double root(self, Py_ssize_t i, double price) noexcept nogil:
        """Return the demand at a price below that of no demand; inf if none."""
        return 0

    cdef int refresh(self, const int* items, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k, i
        for k in range(count):
            i = items[k]
            self.value[i] = self.price(i, self.x[i])
            self.slope[i] = self.price_slope(i)
        return 0

    cdef int integrate(
        self, const int* items, Py_ssize_t count, const double* start,
        const double* stop, double* areas,
    ) except -1 nogil:
        cdef Py_ssize_t k, i
        for k in range(count):
            i = items[k]
            if start[i] < stop[i]:
                areas[i] = self.area(i, start[i], stop[i])
            elif start[i] > stop[i]:
                areas[i] = -self.area(i, stop[i], start[i])
            else:
                areas[i] = 0
        return 0

    cdef int invert(
        self, const int* items, Py_ssize_t count, const double* costs,
        const double* upper, double* roots,
    ) except -1 nogil:
        cdef Py_ssize_t k, i
        for k in range(count):
            i = items[k]
            if self.price(i, 0) <= costs[i]:
                roots[i] = 0
            else:
                # The root lies beyond the bound exactly in case 2.
                roots[i] = min(self.root(i, costs[i]), upper[i])
        return 0


cdef class LinearCurves(DemandCurves):
    """scale - rate * x"""

    cdef double price(self, Py_ssize_t i, double demand) noexcept nogil:
        return self.scale[i] - self.rate[i] * demand

    cdef double price_slope(self, Py_ssize_t i) noexcept nogil:
        return -self.rate[i]

    cdef double area(self, Py_ssize_t i, double low, double high) noexcept nogil:
        return (high - low) * self.price(i, 0.5 * (low + high))

    cdef double root(self, Py_ssize_t i, double price) noexcept nogil:
        return (self.scale[i] - price) / self.rate[i] if self.rate[i] > 0 else INFINITY


cdef class ExponentialCurves(DemandCurves):
    """scale * exp(-rate * x)"""

    cdef double price(self, Py_ssize_t i, double demand) noexcept nogil:
        return self.scale[i] * exp(-self.rate[i] * demand)

    cdef double price_slope(self, Py_ssize_t i) noexcept nogil:
        return -self.rate[i] * self.value[i]

    cdef double area(self, Py_ssize_t i, double low, double high) noexcept nogil:
        return -self.price(i, low) * expm1(self.rate[i] * (low - high)) / self.rate[i]

    cdef double root(self, Py_ssize_t i, double price) noexcept nogil:
        return log(self.scale[i] / price) / self.rate[i] if price > 0 else INFINITY


cdef class LogarithmicCurves(DemandCurves):
    """log(scale / x) / rate"""

    cdef double price(self, Py_ssize_t i, double demand) noexcept nogil:
        if demand <= 0:
            return INFINITY
        return (log(self.scale[i]) - log(demand)) / self.rate[i]

    cdef double price_slope(self, Py_ssize_t i) noexcept nogil:
        return -1 / (self.rate[i] * self.x[i]) if self.x[i] > 0 else 0

    cdef double area(self, Py_ssize_t i, double low, double high) noexcept nogil:
        cdef double width = high - low, curved = high - low
        if low > 1e-17 * high:  # else the term is lost in rounding, or overflows
            curved -= low * log1p(width / low)
        return width * self.price(i, high) + curved / self.rate[i]

    cdef double root(self, Py_ssize_t i, double price) noexcept nogil:
        return self.scale[i] * exp(-self.rate[i] * price)


cdef object _as_indices(const int* items, Py_ssize_t count):
    cdef Py_ssize_t[::1] indices = np.empty(count, dtype=np.intp)
    for k in range(count):
        indices[k] = items[k]
    return indices.base


cdef object _gather(const double* source, const int* items, Py_ssize_t count):
    cdef double[::1] values = np.empty(count)
    for k in range(count):
        values[k] = source[items[k]]
    return values.base


cdef void _scatter(const double[:] values, const int* items, double* target) noexcept:
    for k in range(values.shape[0]):
        target[items[k]] = values[k]


cdef class CallbackCurves(Curves):
    """Adapt a ``_user_curves.UserCurves``, which returns one float64 per item."""

    cdef object curves

    def __init__(self, curves, size):
        super().__init__(size)
        self.curves = curves

    cdef int refresh(self, const int* items, Py_ssize_t count) except -1 nogil:
        if count == 0:
            return 0
        with gil:
            values, slopes = self.curves.values_and_slopes(
                _as_indices(items, count), _gather(&self.x[0], items, count)
            )
            _scatter(values, items, &self.value[0])
            _scatter(slopes, items, &self.slope[0])
        return 0

    cdef int integrate(
        self, const int* items, Py_ssize_t count, const double* start,
        const double* stop, double* areas,
    ) except -1 nogil:
        with gil:
            ends = _gather(start, items, count), _gather(stop, items, count)
            _scatter(self.curves.areas(_as_indices(items, count), *ends), items, areas)
        return 0

    cdef int invert(
        self, const int* items, Py_ssize_t count, const double* costs,
        const double* upper, double* roots,
    ) except -1 nogil:
        with gil:
            given = _gather(costs, items, count), _gather(upper, items, count)
            _scatter(self.curves.roots(_as_indices(items, count), *given), items, roots)
        return 0
