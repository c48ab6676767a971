"""Half the squared error, summed over the outputs."""

from ....engine._buffer cimport copy
from ....engine._vector cimport dot
from ._loss cimport Loss

import numpy as np


cdef class SquaredLoss(Loss):
    cdef Py_ssize_t heaviest_row
    cdef object centres  # taken out of y, where they would swamp the errors

    name = "squared_error"
    is_quadratic = multi_output = scores_by_r2 = True
    score_name, scorer = "Negative MSE", "neg_mean_squared_error"

    def __init__(self, y, weights, fit_intercept):
        self.heaviest_row = weights.argmax()
        self.centres = y[:, self.heaviest_row] * fit_intercept
        Loss.__init__(self, y - self.centres[:, None], weights, fit_intercept)

    @classmethod
    def deviance(cls, y, predictor):
        return np.mean((y - predictor) ** 2, axis=-1)

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.n_rows
        cdef const double* weights = &self.weights[0]
        cdef double* errors
        cdef double mean, shift, total = 0
        for k in range(self.n_outputs):
            errors = &self.residual[k, 0]
            shift = self.predictor[k, self.heaviest_row] if self.fit_intercept else 0
            for i in range(n):
                errors[i] = self.y[k, i] - (self.predictor[k, i] - shift)
            mean = dot(n, weights, errors) if self.fit_intercept else 0
            self.move_intercept(k, mean - shift)
            for i in range(n):
                total += weights[i] * (errors[i] - mean) * (errors[i] - mean)
                errors[i] = weights[i] * (errors[i] - mean)
        self.value = 0.5 * total
        return 0

    cdef void curvature(self, double* out) noexcept nogil:
        copy(self.n_rows, &self.weights[0], out)

    cdef double pearson(self) noexcept nogil:
        return self.value

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double apart, total = 0
        for k in range(self.n_outputs):
            for i in range(self.n_rows):
                if self.weights[i] > 0:
                    apart = self.residual[k, i] - scale * dual[k * self.n_rows + i]
                    total += apart * apart / self.weights[i]
        return 0.5 * total

    def reported(self, intercepts):
        return intercepts + self.centres

    def dual_curvature(self, dual):
        return np.asarray(self.weights)
