"""The penalty: its value, derivatives, kinks and dual norm, and whom it restrains."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt

from ...engine._buffer cimport Buffer
from ...engine._vector cimport dot

import numpy as np

# Newton's method needs about five; this only guards against rounding.
cdef int MAX_DUAL_NORM_STEPS = 100
# Scaling the dual point cannot serve a weight near zero. So with less than this share
# of its weight left, a group is certified within a ball instead.
cdef double LEAST_SCALED_SHARE = 0.5
# A fit has diverged once it leaves so little of the null loss, and of one row's part.
cdef double SATURATED = 0.01, SATURATED_ROWS = 0.5


@cython.final
cdef class Penalty:
    """``alpha * (norm_weight * |v|_2 + l1_weight * |v|_1)`` on each latent vector.

    The ridge acts on the sum of the latent vectors, so it counts as part of the loss.
    An *excluded* group must stay at zero.

    With a ``taper``, the group term is concave in the norm. Solvers then see its
    tangent, a weighted group lasso that lies above it, and ``reweigh`` as they go.
    """

    def __init__(self, groups, n_columns, l1_ratio, ridge, positive, taper=None):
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
        self.is_concave = taper is not None and l1_ratio < 1
        self._taper_start, self._taper_end = taper or (0, 0)
        self._shares, self._reaches = np.ones(len(bare)), np.full(len(bare), np.inf)

    # On all groups at once. Arrays have a row per output.

    def exclude_penalised(self, exclude):
        """Hold the penalised groups at zero, for the null model, or let them go."""
        excluded = np.isinf(self._groups.weights) | self._penalised & exclude
        self._excluded = excluded.view(np.uint8)

    def use_taper(self, use):
        """Let a concave penalty be the lasso's for a while, or itself again."""
        self.is_concave, self.holds_tangent = use, False
        self._shares[:] = 1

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

    def unshrunk_columns(self):
        """Mark the columns on which no term has a slope at the tangent's point."""
        slopes = np.multiply(self._norm_weights, self._shares) + self._l1_weights
        unshrunk = (self.alpha * slopes == 0) & self.allowed_groups()
        mask = np.zeros(self._ridge.shape[0], dtype=bool)
        mask[self._groups.columns_in(unshrunk)] = True
        return mask & ~self.ridged_columns()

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

    def reweigh_all(self, latent):
        """Take the tangent at latent vectors that are laid out like the columns."""
        cdef const double[:, ::1] entries = np.ascontiguousarray(latent.T)
        cdef Py_ssize_t group, start, size
        for group in range(self._excluded.shape[0]):
            start = self._pointers[group]
            size = (self._pointers[group + 1] - start) * entries.shape[1]
            self.reweigh(group, &entries[start, 0], size)

    def tangent_weights(self):
        """Return the groups' weights in the group lasso that is the tangent."""
        return self._groups.weights * self._shares

    def adapt(self, deviations, null_loss, can_separate):
        """Tell a concave penalty the columns' spread, and the kind of loss.

        Each ball is kept to the move by which one column would span the targets. On
        nearly equal columns, coefficients grow until rounding fills a larger one.
        """
        self._can_diverge = can_separate and not self._has_ridge
        starts = self._groups.pointers[:self._excluded.shape[0]]
        largest = np.maximum.reduceat(deviations[self._groups.columns], starts)
        with np.errstate(all="ignore"):
            self._reaches = np.where(largest, np.sqrt(2 * null_loss) / largest, np.inf)

    def total_conjugate(self, latent, correlation, double scale):
        """Sum ``conjugate``, as ``total`` does ``value``."""
        cdef const double[:, ::1] entries = np.ascontiguousarray(latent.T)
        cdef const double[:, ::1] c = correlation.T[self._groups.columns].copy()
        cdef Py_ssize_t group, start, size
        cdef double sum_ = 0
        for group in range(self._excluded.shape[0]):
            start = self._pointers[group]
            size = (self._pointers[group + 1] - start) * entries.shape[1]
            sum_ += self.conjugate(group, &entries[start, 0], &c[start, 0], size, scale)
        return sum_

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
                    dual_weight(self, group) + self._l1_weights[group]
                )
                continue
            for k in range(n_outputs):
                for j in range(size):
                    gathered[k * size + j] = correlation[
                        k * p + self._columns[start + j]
                    ]
            out[group] = self.dual_norm(group, gathered, size * n_outputs)
        return 0

    cpdef bint has_diverged(
        self, double loss, double null_loss, double n_rows
    ) noexcept nogil:
        """Say whether unshrunk groups are driving the loss to zero, at infinity."""
        cdef Py_ssize_t group
        cdef double least = min(null_loss, 1) * min(SATURATED, SATURATED_ROWS / n_rows)
        if self._can_diverge and loss < least:
            for group in range(self._excluded.shape[0]):
                if self._shares[group] == 0 and self._l1_weights[group] == 0:
                    return True
        return False

    # On one group's latent vector v, of n entries.

    cdef void reweigh(
        self, Py_ssize_t group, const double* v, Py_ssize_t n
    ) noexcept nogil:
        """Move the tangent to v, unless it is being held."""
        if self.is_concave and not self.holds_tangent:
            self._shares[group] = share_at(self, group, sqrt(dot(n, v, v)))

    cdef double conjugate(
        self, Py_ssize_t group, const double* v, const double* c, Py_ssize_t n,
        double scale,
    ) noexcept nogil:
        """Bound the conjugate of the tangent at v, where ``scale * c`` is feasible."""
        cdef Py_ssize_t i
        cdef Multipliers by = multipliers(self, group)
        cdef double error, norm, squares = 0
        if self._shares[group] == 1:
            return 0
        norm = sqrt(dot(n, v, v))
        if self._shares[group] >= LEAST_SCALED_SHARE:
            return by.norm * norm - (
                self.alpha * self._norm_weights[group] * tapered(self, group, norm)
            )
        for i in range(n):
            if v[i] == 0:
                error = shrink(scale * c[i], by.l1, by.positive)
            else:
                error = scale * c[i] - copysign(by.l1, v[i]) - by.norm * v[i] / norm
            squares += error * error
        return min(norm, self._reaches[group]) * sqrt(squares) + (
            scale * dot(n, c, v) - self.value(group, v, n)
        )

    cdef double value(
        self, Py_ssize_t group, const double* v, Py_ssize_t n
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double squares = 0, total = 0
        for i in range(n):
            squares += v[i] * v[i]
            total += fabs(v[i])
        return self.alpha * (
            self._norm_weights[group] * tapered(self, group, sqrt(squares))
            + self._l1_weights[group] * total
        )

    cdef double change(
        self, Py_ssize_t group, const double* v, const double* step, Py_ssize_t n
    ) noexcept nogil:
        """Return ``value(v + step) - value(v)``, accurate even for a tiny step.

        While the tangent is held, this and the derivatives below are the tangent's.
        """
        cdef Py_ssize_t i
        cdef double moved, before = 0, after = 0, growth = 0, total = 0
        for i in range(n):
            moved = v[i] + step[i]
            before += v[i] * v[i]
            after += moved * moved
            growth += step[i] * (v[i] + moved)
        if growth != 0:
            growth /= sqrt(before) + sqrt(after)
            if self.holds_tangent:
                growth *= self._shares[group]
            elif self.is_concave:
                growth = tapered_growth(self, group, sqrt(before), growth)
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
        cdef double norm = sqrt(dot(n, v, v)), slope = slope_at(self, group, norm)
        for i in range(n):
            if index[i] >= 0 and norm > 0:
                out[index[i]] = c[index[i]] - slope / norm * v[i] - (
                    by.l1 if v[i] > 0 else -by.l1
                )

    cdef void add_hessian(
        self, Py_ssize_t group, const double* v, Py_ssize_t n, const Py_ssize_t* index,
        double* matrix, Py_ssize_t stride, bint bends,
    ) noexcept nogil:
        """Add the Hessian to the upper triangle, at the same rising places.

        Its negative part, along v, is included if ``bends``.
        """
        cdef Py_ssize_t i, j, row
        cdef double scale, bend = 0, squares = dot(n, v, v), norm = sqrt(squares)
        cdef double curvature = slope_at(self, group, norm)
        if bends and 0 < share_at(self, group, norm) < 1:
            bend = 1 / (self._taper_end - self._taper_start)
        if squares == 0 or curvature == 0 or (n == 1 and bend == 0):
            return
        curvature /= norm
        for i in range(n):
            row = index[i]
            if row < 0:
                continue
            matrix[row * stride + row] += (
                curvature * (1 - v[i] * v[i] / squares) - bend * (v[i] * v[i] / squares)
            )
            scale = (curvature + bend) * v[i] / squares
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
            copysign(l1, entry)
            + self._norm_weights[group] * self._shares[group] * entry / norm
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
        cdef double weight = dual_weight(self, group), l1 = self._l1_weights[group]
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


cdef inline double dual_weight(Penalty self, Py_ssize_t group) noexcept nogil:
    """Return the weight that bounds the dual point; in a ball, any would do."""
    cdef double share = self._shares[group]
    return self._norm_weights[group] * (share if share >= LEAST_SCALED_SHARE else 1)


cdef inline double share_at(Penalty self, Py_ssize_t group, double norm) noexcept nogil:
    """Return the slope of the group term, over its slope at zero."""
    cdef double unit = self.alpha * self._norm_weights[group]
    if not (self.is_concave and unit > 0 and norm > self._taper_start * unit):
        return 1
    return max(self._taper_end - norm / unit, 0.0) / (
        self._taper_end - self._taper_start
    )


cdef inline double slope_at(Penalty self, Py_ssize_t group, double norm) noexcept nogil:
    return self.alpha * self._norm_weights[group] * (
        self._shares[group] if self.holds_tangent else share_at(self, group, norm)
    )


cdef inline double tapered(Penalty self, Py_ssize_t group, double norm) noexcept nogil:
    """Return the integral of ``share_at`` up to the norm."""
    cdef double share = share_at(self, group, norm), start
    cdef double unit = self.alpha * self._norm_weights[group]
    if share == 1:
        return norm
    start = self._taper_start * unit
    return start + 0.5 * (1 + share) * (min(norm, self._taper_end * unit) - start)


cdef inline double tapered_growth(
    Penalty self, Py_ssize_t group, double norm, double growth
) noexcept nogil:
    """Return the change of ``tapered``; without cancellation, within one piece."""
    cdef double before = share_at(self, group, norm)
    cdef double after = share_at(self, group, norm + growth)
    if before == after or 0 < min(before, after) <= max(before, after) < 1:
        return 0.5 * (before + after) * growth
    return tapered(self, group, norm + growth) - tapered(self, group, norm)
