"""Half the Tweedie deviance with the log link, for a power p from 1 to 2.

With u = 2 - p and v = p - 1, a row's loss is ``rising / u + falling / v`` less a
constant, where ``rising = exp(u eta)`` and ``falling = y exp(-v eta)``. The conjugate
of each term is an entropy, and any split of a dual value between them bounds that of
their sum.

References
----------
B. Jorgensen, Exponential dispersion models, J. R. Statist. Soc. B 49, 1987.
"""

from libc.math cimport INFINITY, fabs, log

from ._loss cimport (
    LARGEST_EXPONENT, LAST_INTERCEPT_STEP, MAX_INTERCEPT_STEPS, ScalarLoss, divergence,
)

from functools import partial

import numpy as np

from ...._common.parameters import check_real

cdef extern from *:
    """
    /* expm1(c t) / c is exactly t at this rate c, so it serves for a rate of 0. */
    #define LEAST_RATE 1e-30

    /* Write both terms, the curvatures and the residuals, and their sums. Exponents
     * are taken from log y, so that huge counts lose no digits to cancellation. */
    ADAPL_CLONED_WIDE static void tweedie_rows(
        ptrdiff_t n, double u, double v, const double *predictor, const double *table,
        double *terms, double *residual, double *sums) {
        const double *log_y = table, *sizes = table + n, *is_positive = table + 2 * n;
        double rising = 0, falling = 0, value = 0, slope = 0;
        double per_u = 1 / u, per_v = 1 / v, limit = LARGEST_EXPONENT;
        const int is_poisson = v <= LEAST_RATE;  /* then expm1(v t) is v t */
        _Pragma("omp simd reduction(+:rising,falling,value,slope)")
        for (ptrdiff_t i = 0; i < n; i++) {
            double t = predictor[i] - log_y[i], up, down = 1;
            double up_rest = adapl_exp_parts(adapl_clamp(u * t, limit), &up);
            double down_rest = adapl_clamp(-v * t, limit);
            if (!is_poisson) down_rest = adapl_exp_parts(down_rest, &down);
            double up_less_1 = up * up_rest + (up - 1);
            double down_less_1 = down * down_rest + (down - 1);
            up += up * up_rest, down += down * down_rest;
            double positive = sizes[i] * is_positive[i], zero = sizes[i] - positive;
            rising += terms[i] = sizes[i] * up;
            falling += terms[n + i] = positive * down;
            terms[2 * n + i] = u * sizes[i] * up + v * positive * down;
            slope += residual[i] = positive * (down_less_1 - up_less_1) - zero * up;
            value += (positive * up_less_1 + zero * up) * per_u;
            value += positive * down_less_1 * per_v;
        }
        sums[0] = rising, sums[1] = falling, sums[2] = value, sums[3] = slope;
    }
    """
    const double LEAST_RATE
    void tweedie_rows(
        Py_ssize_t, double, double, const double*, const double*, double*, double*,
        double*,
    ) noexcept nogil


cdef class TweedieLoss(ScalarLoss):
    cdef double u, v
    cdef double[:, ::1] table  # log y, weight * y^u and y > 0; a y of 0 counts as 1
    cdef double[:, ::1] terms  # rising, falling and curvature, times the weights
    cdef bint is_empty         # all of y is 0, which the intercept alone fits

    name, power, positive_only = "tweedie", 1.5, True
    parameters = {"power": partial(check_real, "power", at_least=1, at_most=2)}

    def __init__(self, y, weights, fit_intercept, power=None):
        ScalarLoss.__init__(self, y, weights, fit_intercept)
        power = self.power if power is None else power
        self.u, self.v = 2 - power, power - 1
        positive = y[0] > 0
        sizes = np.where(positive, y[0], 1)
        self.table = np.array([np.log(sizes), weights * sizes**self.u, positive])
        self.terms = np.zeros((3, self.n_rows))
        self.curvatures, self.sizes = self.terms[2], self.table[1]
        self.can_separate = weights[~positive].any()
        self.is_empty = fit_intercept and not weights[positive].any()

    @classmethod
    def check_target(cls, y, weights, power=None):
        power = cls.power if power is None else power
        family = {1: "Poisson", 2: "Gamma"}.get(power, "Tweedie")
        if y.size != len(y):
            raise ValueError(f"The {family} loss needs one column of y, got {y.shape}.")
        outside = y <= 0 if power == 2 else y < 0
        if outside.any():
            row = outside.argmax()
            raise ValueError(
                f"y must be {'positive' if power == 2 else 'zero or positive'} for the "
                f"{family} loss, but is {y.flat[row]:g} in row {row}."
            )

    @classmethod
    def outputs_to_fit(cls, seen, seen_in_all):
        lacks_counts = seen_in_all[1, 0] and not seen[1, 0]
        return None if lacks_counts else np.ones(1, bool)

    @classmethod
    def link(cls, mean, power=None):
        return np.log(mean)

    @classmethod
    def inverse_link(cls, predictor, power=None):
        return np.exp(predictor)

    @classmethod
    def deviance(cls, y, predictor, power=None):
        power = cls.power if power is None else power
        u, v = max(2 - power, LEAST_RATE), max(power - 1, LEAST_RATE)
        with np.errstate(all="ignore"):
            t = predictor - np.log(y)
            half = y**u * (np.expm1(u * t) / u + np.expm1(-v * t) / v)
            return 2 * np.where(y > 0, half, np.exp(u * predictor) / u).sum(axis=-1)

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t _step, n = self.n_rows
        cdef double[4] sums
        cdef double step = 0
        for _step in range(0 if self.is_empty else MAX_INTERCEPT_STEPS):
            if step:
                self.move_intercept(0, step)
            tweedie_rows(
                n, max(self.u, LEAST_RATE), max(self.v, LEAST_RATE),
                &self.predictor[0, 0], &self.table[0, 0], &self.terms[0, 0],
                &self.residual[0, 0], sums,
            )
            self.value = 0 if sums[2] < 0 else sums[2]
            # This step is exact unless an exponent was clamped.
            step = log(sums[1]) - log(sums[0]) if self.fit_intercept else 0
            if not LAST_INTERCEPT_STEP < fabs(step) < INFINITY:
                break
        if self.fit_intercept and not self.is_empty:
            self.nudge_intercept(sums[3] / (self.u * sums[0] + self.v * sums[1]))
        return 0

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        cdef Py_ssize_t i
        cdef double rising, falling, change, share, t, gap = 0, u = self.u, v = self.v
        for i in range(self.n_rows):
            rising, falling = self.terms[0, i], self.terms[1, i]
            change = scale * dual[i] - self.residual[0, i]
            t = self.predictor[0, i] - self.table[0, i]
            if change == 0:
                continue
            if falling == 0:
                gap += term_gap(-self.residual[0, i], -change, u, t)
                continue
            # The falling term's share, in proportion to its curvature if that fits.
            share = change * (v * falling / (v * falling + u * rising))
            share = max(share, -falling, change - rising)
            gap += term_gap(falling, share, v, -t)
            gap += term_gap(rising, share - change, u, t)
        return gap

    def reported(self, intercepts):
        return intercepts - self.is_empty * LARGEST_EXPONENT

    def clip_to_domain(self, dual):
        outside = (dual > 0) & (np.asarray(self.y) == 0)
        dual[outside] = 0
        return outside.any()

    def dual_curvature(self, dual):
        return np.where(self.table[2], self.curvatures, -self.u * dual[0])

    def dual_without(self, separated):
        return -np.sum(self.curvatures) * ~separated * self.weights


class PoissonLoss(TweedieLoss):
    name, power, parameters = "poisson", 1.0, {}


class GammaLoss(TweedieLoss):
    name, power, parameters = "gamma", 2.0, {}


cdef inline double term_gap(
    double term, double change, double rate, double t
) noexcept nogil:
    """Return the Fenchel-Young gap of ``term / rate``, which grows as exp(rate t)."""
    cdef double overstated = max(-rate * t - LARGEST_EXPONENT, 0.0)  # in the exponent
    if rate == 0:
        return INFINITY if change else 0
    return (divergence(term, change) + (term + change) * overstated) / rate
