"""Huber's loss: half the squared error up to delta, and linear beyond."""

from libc.math cimport INFINITY, fabs

from ._loss cimport MAX_INTERCEPT_STEPS, Loss

from functools import partial

import numpy as np

from ...._common.parameters import check_real
from ._squared import SquaredLoss

# Rows beyond delta have no curvature. They get this share of the one that bounds their
# loss, so that a model with few other rows still has a minimum.
cdef double OUTLIER_CURVATURE = 0.01
# Errors whose mean is within this factor of their median leave tol as it is.
cdef double TAME = 3, LEAST_TOL = 1e-11


cdef class HuberLoss(Loss):
    cdef double delta, centre  # the centre is taken out of y, lest it swamp the errors
    cdef double[::1] errors
    cdef double excess         # the part of the loss that lies beyond delta

    name, scores_by_r2 = "huber", True
    score_name, scorer = SquaredLoss.score_name, SquaredLoss.scorer
    parameters = {"delta": partial(check_real, "delta", above=0)}

    def __init__(self, y, weights, fit_intercept, delta=1.0):
        self.delta = delta
        self.centre = np.median(y[0, weights > 0]) if fit_intercept else 0
        Loss.__init__(self, y - self.centre, weights, fit_intercept)
        self.errors = np.zeros(self.n_rows)

    @classmethod
    def check_target(cls, y, weights, delta=1.0):
        if y.size != len(y):
            raise ValueError(f"The Huber loss needs one column of y, got {y.shape}.")

    @classmethod
    def tolerance(cls, tol, y, weights, delta=1.0):
        """Wild outliers inflate the objective, but must not loosen the fit."""
        rows = weights > 0
        sizes = np.abs(y[rows, 0] - np.median(y[rows, 0])) + delta
        share = TAME * np.median(sizes) / np.average(sizes, weights=weights[rows])
        return min(tol, max(tol * share, LEAST_TOL))

    @classmethod
    def constant_model(cls, y, weights, delta=1.0):
        loss = cls(np.array(y.T, order="C"), weights / weights.sum(), True, delta)
        loss.evaluate_at(0 * y.T)
        return loss.reported(np.array(loss.intercept))

    @classmethod
    def deviance(cls, y, predictor, delta=1.0):
        return SquaredLoss.deviance(y, predictor)

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef double clipped, step = 0, squares = 0, excess = 0
        for i in range(self.n_rows):
            self.errors[i] = self.y[0, i] - self.predictor[0, i]
        if self.fit_intercept:
            step = self.best_shift()
            self.move_intercept(0, step)
        for i in range(self.n_rows):
            self.errors[i] -= step
            clipped = min(max(self.errors[i], -self.delta), self.delta)
            self.residual[0, i] = self.weights[i] * clipped
            squares += self.residual[0, i] * clipped
            excess += self.residual[0, i] * (self.errors[i] - clipped)
        self.value, self.excess = 0.5 * squares + excess, excess
        return 0

    cdef double best_shift(self) noexcept nogil:
        """Take Newton's steps within a bracket; one that passes no kink is exact."""
        cdef Py_ssize_t i, _step
        cdef double low = -INFINITY, high = INFINITY, shift = 0, reach = self.delta
        cdef double error, clipped, slope, inside, size, room, step
        for _step in range(MAX_INTERCEPT_STEPS):
            slope = inside = size = 0
            room = INFINITY
            for i in range(self.n_rows):
                error = self.errors[i] - shift
                clipped = min(max(error, -self.delta), self.delta)
                slope += self.weights[i] * clipped
                size += self.weights[i] * fabs(error)
                inside += self.weights[i] * (error == clipped)
                room = min(room, fabs(fabs(error) - self.delta))
            if not fabs(slope) > 1e-16 * min(size, self.delta):
                break
            step = slope / inside
            if fabs(step) <= room:
                return shift + step
            low, high = (shift, high) if slope > 0 else (low, shift)
            if not inside:  # nothing tells how far the next kink is worth going
                reach = max(4 * reach, room)
                step = reach if slope > 0 else -reach
            if not low < shift + step < high:
                step = 0.5 * (low + high) - shift
            if not low < shift + step < high:
                break
            shift += step
        return shift

    cdef void curvature(self, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef double size
        for i in range(self.n_rows):
            size = fabs(self.errors[i])
            out[i] = self.weights[i] * (
                1 if size <= self.delta else OUTLIER_CURVATURE * self.delta / size
            )

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        cdef Py_ssize_t i
        cdef double apart, beyond, total = 0
        for i in range(self.n_rows):
            if self.weights[i] > 0:
                apart = self.residual[0, i] - scale * dual[i]
                beyond = self.errors[i]
                beyond -= min(max(beyond, -self.delta), self.delta)
                total += apart * (0.5 * apart / self.weights[i] + beyond)
        return total

    cdef double expected_gap(self, double scale) noexcept nogil:
        return (1 - scale) * ((1 - scale) * (self.value - self.excess) + self.excess)

    def reported(self, intercepts):
        return intercepts + self.centre

    def clip_to_domain(self, dual):
        bound = np.multiply(self.weights, self.delta)
        was_outside = (np.abs(dual) > bound).any()
        np.clip(dual, -bound, bound, out=dual)
        return was_outside

    def dual_curvature(self, dual):
        return (np.abs(dual[0]) < np.multiply(self.weights, self.delta)) * self.weights
