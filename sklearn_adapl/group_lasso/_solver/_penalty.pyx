"""The penalty: its value, derivatives, kinks and dual norm, and whom it restrains."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt

from ...engine._buffer cimport Buffer
from ...engine._vector cimport dot

import numpy as np

# Newton's method needs about five; this only guards against rounding.
cdef int MAX_DUAL_NORM_STEPS = 100


@cython.final
cdef class Penalty:
    """``alpha * (norm_weight * |v|_2 + l1_weight * |v|_1)`` on each latent vector.

    The ridge acts on the sum of the latent vectors, so it counts as part of the loss.
    An *excluded* group must stay at zero.
    """

    def __init__(self, groups, n_columns, l1_ratio, ridge, positive):
        bare = groups.exempt | np.isinf(groups.weights)
        self.alpha, self.positive = 1, positive
        self._groups, self._gathered = groups, Buffer()
        self._pointers = np.ascontiguousarray(groups.pointers, np.intp)
        self._columns = np.ascontiguousarray(groups.columns, np.intp)
        self._norm_weights = (1 - l1_ratio) * np.where(bare, 0.0, groups.weights)
        self._l1_weights = np.where(bare, 0.0, float(l1_ratio))
        self._penalised = np.add(self._norm_weights, self._l1_weights) > 0
        self.exclude_penalised(False)
        ridges = np.full(n_columns, float(ridge))
        if ridge:
            ridges[groups.columns_in(bare & self.allowed_groups())] = 0
        self._ridge, self._has_ridge = ridges, ridge > 0

    # On all groups at once. Arrays have a row per output.

    def exclude_penalised(self, exclude):
        """Hold the penalised groups at zero, for the null model, or let them go."""
        excluded = np.isinf(self._groups.weights) | self._penalised & exclude
        self._excluded = excluded.view(np.uint8)

    def allowed_groups(self):
        return np.asarray(self._excluded) == 0

    def penalised_groups(self):
        """Mark the groups that a positive alpha restrains."""
        return self._penalised

    def unpenalised_groups(self):
        """Mark the allowed groups that neither norm restrains at this alpha."""
        strengths = self.alpha * np.add(self._norm_weights, self._l1_weights)
        return (strengths == 0) & self.allowed_groups()

    def unpenalised_columns(self):
        mask = np.zeros(self._ridge.shape[0], dtype=bool)
        mask[self._groups.columns_in(self.unpenalised_groups())] = True
        return mask

    def ridged_columns(self):
        return np.asarray(self._ridge) > 0

    def entry_levels(self):
        """Return the correlation per unit of alpha at which a column alone enters."""
        by_group = np.add(self._norm_weights, self._l1_weights)
        by_group[~self.allowed_groups()] = np.inf
        levels = np.full(self._ridge.shape[0], np.inf)
        np.minimum.at(levels, self._groups.columns, by_group.repeat(self._groups.sizes))
        return levels

    def total(self, latent):
        """Sum ``value`` over latent vectors that are laid out like the columns."""
        cdef const double[:, ::1] entries = np.ascontiguousarray(latent.T)
        cdef Py_ssize_t group, start, size
        cdef double result = 0
        for group in range(self._excluded.shape[0]):
            start = self._pointers[group]
            size = (self._pointers[group + 1] - start) * entries.shape[1]
            result += self.value(group, &entries[start, 0], size)
        return result

    def ridge_gradient(self, coef):
        return np.multiply(self._ridge, coef)

    def dual_norms(self, correlation):
        cdef const double[:, ::1] c = np.ascontiguousarray(correlation)
        result = np.empty(self._excluded.shape[0])
        cdef double[::1] out = result
        self.find_dual_norms(&c[0, 0], c.shape[0], &out[0])
        return result

    def feasible_scale(self, correlation):
        """Return the factor, at most 1, after which no dual norm exceeds alpha."""
        largest = self.dual_norms(correlation).max()
        return self.alpha / largest if largest > self.alpha else 1.0

    def ridge_gap(self, left, coef, scale):
        """Return the ridge's part of the duality gap, at a dual point times ``scale``.

        It takes up the correlations that the norms have ``left``. On a column without
        a ridge there must be none.
        """
        excess = scale * left - (1 - scale) * self.ridge_gradient(coef)
        return np.sum(np.where(excess != 0, excess**2 / self._ridge, 0)) / 2

    cdef int find_dual_norms(
        self, const double* correlation, Py_ssize_t n_outputs, double* out
    ) except -1 nogil:
        """Write each group's dual norm; 0 if it is excluded or unpenalised."""
        cdef Py_ssize_t group, j, k, start, size, p = self._ridge.shape[0]
        cdef double* gathered = self._gathered.reserve(p * n_outputs)
        for group in range(self._excluded.shape[0]):
            if self._excluded[group] or is_unpenalised(self, group):
                out[group] = 0
                continue
            start = self._pointers[group]
            size = self._pointers[group + 1] - start
            if size * n_outputs == 1 and not self.positive:  # the lasso
                out[group] = fabs(correlation[self._columns[start]]) / (
                    self._norm_weights[group] + self._l1_weights[group]
                )
                continue
            for k in range(n_outputs):
                for j in range(size):
                    gathered[k * size + j] = correlation[
                        k * p + self._columns[start + j]
                    ]
            out[group] = self.dual_norm(group, gathered, size * n_outputs)
        return 0

    # On one group's latent vector v, of n entries.

    cdef double value(
        self, Py_ssize_t group, const double* v, Py_ssize_t n
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double squares = 0, total = 0
        for i in range(n):
            squares += v[i] * v[i]
            total += fabs(v[i])
        return self.alpha * (
            self._norm_weights[group] * sqrt(squares) + self._l1_weights[group] * total
        )

    cdef double change(
        self, Py_ssize_t group, const double* v, const double* step, Py_ssize_t n
    ) noexcept nogil:
        """Return ``value(v + step) - value(v)``, accurate even for a tiny step."""
        cdef Py_ssize_t i
        cdef double moved, before = 0, after = 0, growth = 0, total = 0
        for i in range(n):
            moved = v[i] + step[i]
            before += v[i] * v[i]
            after += moved * moved
            growth += step[i] * (v[i] + moved)
        if growth != 0:
            growth /= sqrt(before) + sqrt(after)
        if self._l1_weights[group] > 0:
            for i in range(n):
                moved = v[i] + step[i]
                if moved * v[i] > 0:
                    total += step[i] if moved > 0 else -step[i]
                else:
                    total += fabs(moved) - fabs(v[i])
        return self.alpha * (
            self._norm_weights[group] * growth + self._l1_weights[group] * total
        )

    cdef void subtract_gradient(
        self, Py_ssize_t group, const double* v, Py_ssize_t n, const Py_ssize_t* index,
        const double* c, double* out,
    ) noexcept nogil:
        """Write c less the gradient, unless v is zero.

        Entry i has the place ``index[i]`` in both; it is negative at a kink.
        """
        cdef Py_ssize_t i
        cdef Multipliers by = multipliers(self, group)
        cdef double norm = sqrt(dot(n, v, v))
        for i in range(n):
            if index[i] >= 0 and norm > 0:
                out[index[i]] = c[index[i]] - by.norm / norm * v[i] - (
                    by.l1 if v[i] > 0 else -by.l1
                )

    cdef void add_hessian(
        self, Py_ssize_t group, const double* v, Py_ssize_t n, const Py_ssize_t* index,
        double* matrix, Py_ssize_t stride,
    ) noexcept nogil:
        """Add the Hessian to the upper triangle, at the same rising places."""
        cdef Py_ssize_t i, j, row
        cdef double scale, squares = dot(n, v, v)
        cdef double curvature = multipliers(self, group).norm
        if squares == 0 or curvature == 0 or n == 1:
            return
        curvature /= sqrt(squares)
        for i in range(n):
            row = index[i]
            if row < 0:
                continue
            matrix[row * stride + row] += curvature * (1 - v[i] * v[i] / squares)
            scale = curvature * v[i] / squares
            for j in range(i + 1, n):
                if index[j] >= 0:
                    matrix[row * stride + index[j]] -= scale * v[j]

    cdef double subgradient(
        self, Py_ssize_t group, double entry, double norm, double c
    ) noexcept nogil:
        """Return the one nearest to c, for an entry of a v with this positive norm."""
        cdef double l1 = self._l1_weights[group]
        if entry == 0:
            return self.alpha * min(max(c / self.alpha, -l1), l1)
        return self.alpha * (
            copysign(l1, entry) + self._norm_weights[group] * entry / norm
        )

    cdef double first_kink(
        self, Py_ssize_t group, const double* v, const double* direction, Py_ssize_t n
    ) noexcept nogil:
        """Return the length of step at which an entry, or all of v, sticks at zero."""
        cdef Py_ssize_t i
        cdef double radial, kink = INFINITY
        if has_kinks(self, group):
            for i in range(n):
                if v[i] * direction[i] < 0:
                    kink = min(kink, -v[i] / direction[i])
        elif not is_unpenalised(self, group):
            radial = dot(n, v, direction)
            if radial < 0:
                kink = min(kink, -dot(n, v, v) / radial)
        return kink

    cdef void stop_at_kinks(
        self, Py_ssize_t group, const double* v, double* step, Py_ssize_t n
    ) noexcept nogil:
        """Cut a step so that it keeps zeros, and stops at any zero it would pass."""
        cdef Py_ssize_t i
        cdef double along = 0
        if has_kinks(self, group):
            for i in range(n):
                if v[i] * (v[i] + step[i]) <= 0:
                    step[i] = -v[i]
        elif not is_unpenalised(self, group):
            for i in range(n):
                along += v[i] * (v[i] + step[i])
            for i in range(n if along <= 0 else 0):
                step[i] = -v[i]

    cdef double dual_norm(
        self, Py_ssize_t group, const double* c, Py_ssize_t n
    ) noexcept nogil:
        """Return the least alpha at which zero is optimal against the correlations c.

        That is the dual norm. The group must have a positive weight.
        """
        cdef double weight = self._norm_weights[group], l1 = self._l1_weights[group]
        cdef double bound, excess, squares = 0, total, norm, step, largest = 0
        cdef Py_ssize_t i, _step
        if l1 == 0 and not self.positive:
            for i in range(n):
                squares += c[i] * c[i]
            return sqrt(squares) / weight
        for i in range(n):
            largest = max(largest, c[i] if self.positive else fabs(c[i]))
        bound = largest / (weight + l1)
        if n == 1 or weight == 0:
            return bound
        # Newton's method, from below, on the convex |shrink(c)| - bound * weight.
        for _step in range(MAX_DUAL_NORM_STEPS):
            squares = total = 0
            for i in range(n):
                excess = max((c[i] if self.positive else fabs(c[i])) - bound * l1, 0.0)
                squares += excess * excess
                total += excess
            if squares == 0:
                break
            norm = sqrt(squares)
            step = (norm - bound * weight) / (weight + l1 * total / norm)
            bound += step
            if not step > 1e-14 * bound:
                break
        return bound
