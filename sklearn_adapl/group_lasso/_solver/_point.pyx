"""The current point, and everything that is computed exactly from it and X."""

cimport cython
from libc.math cimport INFINITY, fabs

from ...engine._buffer cimport Buffer, copy
from ...engine._vector cimport dot
from ._penalty cimport Penalty, is_excluded, ridge_curvature
from .designs._design cimport Design
from .losses._loss cimport Loss, sum_of

import numpy as np


@cython.final
cdef class LatentPoint:
    """One latent vector per group; their sum is ``coef``.

    A group is *admitted* before its first step. Its columns then get slots, which
    overlapping groups share, except void columns, whose coefficients stay exactly
    zero. Its latent vector has one run of ``sizes[group]`` entries per output.

    After ``refresh``, the loss is evaluated and ``correlation`` is minus the gradient
    of the loss and the ridge.
    """

    def __init__(self, Design design, Loss loss, groups, Penalty penalty):
        n_entries, n_columns = len(groups.columns), design.n_columns
        self.pointers = np.ascontiguousarray(groups.pointers, np.intp)
        self.columns = np.ascontiguousarray(groups.columns, np.intp)
        self.n_groups = len(groups.weights)
        self.design = design
        self.loss = loss
        self.penalty = penalty
        self.n_outputs = loss.n_outputs
        self.latent = np.zeros(n_entries * loss.n_outputs)
        self.sizes = np.full(self.n_groups, -1, np.intp)
        self.slots = np.empty(n_entries, np.intp)
        self.positions = np.empty(n_entries, np.intp)
        self.admitted = np.empty(self.n_groups, np.intp)
        self.slot_of = np.full(n_columns, UNSEEN, np.intp)
        self.slot_columns = np.empty(n_columns, np.intp)
        self.coef = np.zeros((loss.n_outputs, n_columns))
        self.correlation = np.empty((loss.n_outputs, n_columns))
        self.support = Buffer()
        self.scales = Buffer()
        self.fitted = Buffer()

    cdef void admit(self, Py_ssize_t group) noexcept nogil:
        cdef Py_ssize_t position, column, start = self.pointers[group], size = 0
        if self.sizes[group] >= 0:
            return
        for position in range(start, self.pointers[group + 1]):
            column = self.columns[position]
            if self.slot_of[column] == UNSEEN:
                if self.design.is_void(column):
                    self.slot_of[column] = VOID
                else:
                    self.slot_of[column] = self.n_slots
                    self.slot_columns[self.n_slots] = column
                    self.n_slots += 1
            if self.slot_of[column] == VOID:
                self.correlation[:, column] = 0
            else:
                self.slots[start + size] = self.slot_of[column]
                self.positions[start + size] = position
                size += 1
        self.sizes[group] = size
        self.admitted[self.n_admitted] = group
        self.n_admitted += 1

    cdef void sum_latent(self) noexcept nogil:
        cdef Py_ssize_t at, group, j, k, start
        cdef const double* v
        for k in range(self.n_outputs):
            for j in range(self.n_slots):
                self.coef[k, self.slot_columns[j]] = 0
            for at in range(self.n_admitted):
                group = self.admitted[at]
                start = self.pointers[group]
                v = latent_of(self, group) + k * self.sizes[group]
                for j in range(self.sizes[group]):
                    self.coef[k, self.slot_columns[self.slots[start + j]]] += v[j]

    cdef int refresh(self) except -1 nogil:
        """Recompute all from the latent vectors, in one pass over X."""
        cdef Py_ssize_t j, k, column, count = 0, n = self.design.n_rows
        cdef Py_ssize_t* support = self.support.indices(self.n_slots)
        cdef double* scales = self.scales.reserve(self.n_slots * self.n_outputs)
        cdef double* fitted = self.fitted.zeros(n * (self.n_outputs + 1))
        cdef double* weights = fitted + n * self.n_outputs
        cdef double total = 0, shift, linear
        cdef bint correlated
        if self.is_fresh:
            return 0
        self.sum_latent()
        for column in range(self.design.n_columns):
            if self.slot_of[column] >= 0:
                for k in range(self.n_outputs):
                    if self.coef[k, column] != 0:
                        support[count] = column
                        count += 1
                        break
        for k in range(self.n_outputs):
            for j in range(count):
                scales[k * count + j] = self.coef[k, support[j]]
        correlated = count and self.loss.quadratic and self.n_outputs == 1 and (
            self.design.fit_and_correlate(
                &self.coef[0, 0], &self.loss.y[0, 0], fitted, &self.correlation[0, 0]
            )
        )
        if not correlated:
            self.design.accumulate(support, count, scales, self.n_outputs, NULL, fitted)
        self.loss.add_offset(fitted)
        # Keeping the mean by curvature starts the intercept near its optimum.
        if count and self.loss.fit_intercept and not self.loss.quadratic:
            self.loss.curvature(weights)
            total = sum_of(n, weights)
        for k in range(self.n_outputs):
            shift = dot(n, weights, &self.loss.predictor[k, 0])
            shift = (shift - dot(n, weights, fitted + k * n)) / total
            copy(n, fitted + k * n, &self.loss.predictor[k, 0])
            self.loss.intercept[k] = 0
            if fabs(shift) < INFINITY:
                self.loss.move_intercept(k, shift)
        self.loss.evaluate()
        if not correlated:
            self.design.correlate(
                NULL, self.design.n_columns, &self.loss.residual[0, 0], self.n_outputs,
                &self.correlation[0, 0],
            )
        self.ridge_value = 0
        for k in range(self.n_outputs):
            for column in range(self.design.n_columns):
                if self.slot_of[column] == VOID:
                    self.correlation[k, column] = 0
            for j in range(count):
                linear = ridge_curvature(self.penalty, support[j])
                linear *= scales[k * count + j]
                self.correlation[k, support[j]] -= linear
                self.ridge_value += 0.5 * linear * scales[k * count + j]
        self.is_fresh = True
        return 0

    cdef void reweigh(self) noexcept nogil:
        """Move a concave penalty's tangent here."""
        cdef Py_ssize_t at, group
        for at in range(self.n_admitted if self.penalty.is_concave else 0):
            group = self.admitted[at]
            self.penalty.reweigh(
                group, latent_of(self, group), self.sizes[group] * self.n_outputs
            )

    cpdef double conjugate(
        self, const double[:, ::1] correlation, double scale
    ) except? -1 nogil:
        """Return what that tangent adds to the gap at these scaled correlations."""
        cdef Py_ssize_t at, group, j, k, size, column
        cdef double* c = self.scales.reserve(self.n_slots * self.n_outputs)
        cdef double total = 0
        for at in range(self.n_admitted if self.penalty.is_concave else 0):
            group = self.admitted[at]
            size = self.sizes[group]
            for j in range(size):
                column = self.slot_columns[self.slots[self.pointers[group] + j]]
                for k in range(self.n_outputs):
                    c[k * size + j] = correlation[k, column]
            total += self.penalty.conjugate(
                group, latent_of(self, group), c, size * self.n_outputs, scale
            )
        return total

    cdef double penalty_value(self) noexcept nogil:
        cdef Py_ssize_t at, group
        cdef double total = 0
        for at in range(self.n_admitted):
            group = self.admitted[at]
            total += self.penalty.value(
                group, latent_of(self, group), self.sizes[group] * self.n_outputs
            )
        return total

    def write(
        self, Py_ssize_t step, double[:, :, ::1] coef, double[:, ::1] intercept,
        double[:, :, ::1] latent, unsigned char[:, ::1] active,
    ):
        """Fill one step of a path's zeroed arrays; latent is in the groups' layout."""
        cdef Py_ssize_t at, group, j, k, start
        for k in range(self.n_outputs):
            intercept[step, k] = self.loss.intercept[k]
            for j in range(self.n_slots):
                at = self.slot_columns[j]
                coef[step, k, at] = self.coef[k, at]
        for at in range(self.n_admitted):
            group = self.admitted[at]
            active[step, group] = is_active(self, group)
            start = self.pointers[group]
            for k in range(self.n_outputs):
                for j in range(self.sizes[group]):
                    latent[step, k, self.positions[start + j]] = (
                        latent_of(self, group)[k * self.sizes[group] + j]
                    )

    def set_latent(self, const double[:, :] latent):
        """Move to the nearest allowed point."""
        cdef Py_ssize_t group, j, k, start
        cdef double value
        self.is_fresh = False
        self.latent[:] = 0
        for group in range(self.n_groups):
            if is_excluded(self.penalty, group):
                continue
            start = self.pointers[group]
            for k in range(self.n_outputs):
                for j in range(start, self.pointers[group + 1]):
                    if latent[k, j] != 0:
                        self.admit(group)
            for k in range(self.n_outputs):
                for j in range(self.sizes[group]):
                    value = latent[k, self.positions[start + j]]
                    if value > 0 or not self.penalty.positive:
                        latent_of(self, group)[k * self.sizes[group] + j] = value
