"""The log-loss of two classes, for y of 0 or 1."""

from libc.math cimport copysign, fabs, log1p

from ._loss cimport (
    LARGEST_EXPONENT, LAST_INTERCEPT_STEP, LEAST_CURVATURE, MAX_INTERCEPT_STEPS,
    ScalarLoss, divergence,
)

import numpy as np
from scipy.special import expit, logit

# A longer Newton step is sure to lower the loss only if it is damped.
cdef double LONGEST_PLAIN_STEP = 0.5

cdef extern from *:
    """
    /* Write exp(-|predictor|), the residuals and the curvatures; sum the last two. */
    ADAPL_CLONED_WIDE static void logistic_rows(
        ptrdiff_t n, const double *y, const double *weights, const double *predictor,
        double *odds, double *residual, double *curvatures, double *sums) {
        double slope = 0, curvature = 0;
        _Pragma("omp simd reduction(+:slope,curvature)")
        for (ptrdiff_t i = 0; i < n; i++) {
            double sign = 2 * y[i] - 1;
            double is_right = 0.5 + copysign(0.5, sign * predictor[i]);
            double size = adapl_clamp(fabs(predictor[i]), LARGEST_EXPONENT);
            double ratio = adapl_exp(-size);
            double likelier = 1 / (1 + ratio), mass = weights[i] * likelier;
            odds[i] = ratio;
            slope += residual[i] = sign * mass * (is_right * ratio + (1 - is_right));
            curvature += curvatures[i] = mass * ratio * likelier;
        }
        sums[0] = slope, sums[1] = curvature;
    }

    ADAPL_CLONED_WIDE static double logistic_value(
        ptrdiff_t n, const double *y, const double *weights, const double *predictor,
        const double *odds) {
        double total = 0;
        _Pragma("omp simd reduction(+:total)") for (ptrdiff_t i = 0; i < n; i++) {
            double excess = fabs(predictor[i]) - (2 * y[i] - 1) * predictor[i];
            total += weights[i] * (adapl_log1p_of_fraction(odds[i]) + 0.5 * excess);
        }
        return total;
    }
    """
    void logistic_rows(
        Py_ssize_t, const double*, const double*, const double*, double*, double*,
        double*, double*,
    ) noexcept nogil
    double logistic_value(
        Py_ssize_t, const double*, const double*, const double*, const double*
    ) noexcept nogil


cdef class LogisticLoss(ScalarLoss):
    cdef double[::1] odds

    name, score_name, scorer = "logistic", "Negative log-loss", "neg_log_loss"

    def __init__(self, y, weights, fit_intercept):
        ScalarLoss.__init__(self, y, weights, fit_intercept)
        self.can_separate, self.sizes = True, weights
        self.odds, self.curvatures = np.zeros((2, self.n_rows))

    @classmethod
    def outputs_to_fit(cls, seen, seen_in_all):
        return seen[1] if seen.all() else None

    @classmethod
    def link(cls, mean):
        return logit(mean)

    @classmethod
    def inverse_link(cls, predictor):
        return expit(predictor)

    @classmethod
    def deviance(cls, y, predictor):
        return np.logaddexp(0, (1 - 2 * y) * predictor).sum(axis=-1)

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t _step, n = self.n_rows
        cdef double[2] sums
        cdef double step = 0
        for _step in range(MAX_INTERCEPT_STEPS):
            if fabs(step) > LONGEST_PLAIN_STEP:
                step = copysign(log1p(fabs(step)), step)
            if step:
                self.move_intercept(0, step)
            logistic_rows(
                n, &self.y[0, 0], &self.weights[0], &self.predictor[0, 0],
                &self.odds[0], &self.residual[0, 0], &self.curvatures[0], sums,
            )
            step = sums[0] / (sums[1] + LEAST_CURVATURE) if self.fit_intercept else 0
            if not fabs(step) > LAST_INTERCEPT_STEP:
                break
        self.value = logistic_value(
            n, &self.y[0, 0], &self.weights[0], &self.predictor[0, 0], &self.odds[0]
        )
        self.nudge_intercept(step)
        return 0

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        cdef Py_ssize_t i
        cdef double miss, hit, change, excess, total = 0
        for i in range(self.n_rows):
            miss = fabs(self.residual[0, i])
            if miss == 0:
                continue
            hit = self.weights[i] * (self.curvatures[i] / miss)
            change = scale * fabs(dual[i]) - miss
            total += divergence(miss, change) + divergence(hit, -change)
            excess = fabs(self.predictor[0, i]) - LARGEST_EXPONENT
            if excess > 0:  # the lesser mass is overstated by this exponent
                total += excess * (miss + change if miss < hit else hit - change)
        return total

    def clip_to_domain(self, dual):
        signs = 2 * np.asarray(self.y) - 1
        clipped = signs * np.clip(signs * dual, 0, self.weights)
        was_outside = (clipped != dual).any()
        dual[:] = clipped
        return was_outside

    def dual_curvature(self, dual):
        misses = np.abs(np.nan_to_num(dual[0] / self.weights)).clip(max=1)
        return misses * (1 - misses) * self.weights

    def dual_without(self, separated):
        return (np.asarray(self.y) - 0.5) * self.weights * ~separated
