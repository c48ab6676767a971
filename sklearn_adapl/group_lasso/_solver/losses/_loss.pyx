"""What the solver and the estimators ask of a loss."""

from libc.math cimport INFINITY

from ....engine._vector cimport axpy

import numpy as np

# Beyond this many times the loss, outliers make Pearson's bound too loose.
cdef double LARGEST_DISPERSION = 30

cdef extern from "rows.h" nogil:
    double adapl_pearson(Py_ssize_t, const double*, const double*) noexcept
    void adapl_floor_curvatures(
        Py_ssize_t, const double*, double, const double*, double, const double*, double*
    ) noexcept


cdef class Loss:
    """A weighted mean loss of the linear predictor, minimised over its intercept.

    It is convex and never negative. Arrays have one row per output. A *dual point* has
    the shape and sign of ``residual``.
    """

    name = None  # its key in the registry
    # The estimator's parameters that it takes as options, each with its check.
    parameters = {}
    is_quadratic = False     # then the rows' means and Gram matrix are sufficient
    couples_outputs = False  # its Hessian has entries between outputs
    multi_output = positive_only = False  # scikit-learn's tags of the target
    score_name = "Negative deviance"  # of the default score, minus the mean deviance
    scorer = None         # scikit-learn's name for that score
    scores_by_r2 = False  # the share of the deviance explained is scikit-learn's R²
    # Subclasses of QuadraticModel, where ``curvature`` would be too loose a bound.
    column_model = gram_model = None

    def __init__(self, y, weights, fit_intercept, n_outputs=None):
        self.y = y
        self.n_outputs, self.n_rows = n_outputs or len(y), len(weights)
        self.weights = weights
        self.fit_intercept = fit_intercept
        self.quadratic, self.coupled = self.is_quadratic, self.couples_outputs
        self.predictor = np.zeros((self.n_outputs, self.n_rows))
        self.residual = np.zeros((self.n_outputs, self.n_rows))
        self.intercept = np.zeros(self.n_outputs)

    # For estimators. The last two axes are samples and outputs.

    @classmethod
    def check_target(cls, y, weights, **options):
        """Raise ValueError if the finite array y lies outside the loss's domain."""

    @classmethod
    def tolerance(cls, tol, y, weights, **options):
        """Return the tol to solve to: less, if the objective is a poor yardstick."""
        return tol

    @classmethod
    def outputs_to_fit(cls, seen, seen_in_all):
        """Mark the outputs that a fold can learn; return None if it can learn nothing.

        The arguments are ``values_seen`` in its training rows, and in all the rows.
        """
        return np.ones(seen.shape[1], bool)

    @classmethod
    def link(cls, mean, **options):
        return mean

    @classmethod
    def inverse_link(cls, predictor, **options):
        """Return the mean of y."""
        return predictor

    @classmethod
    def constant_model(cls, y, weights, **options):
        """Return the predictor that is best without any column."""
        return cls.link(weights @ y / weights.sum(), **options)

    @classmethod
    def deviance(cls, y, predictor, **options):
        """Return the error of each sample whose mean the default score negates."""
        raise NotImplementedError

    @classmethod
    def split_offset(cls, y):
        """Return the targets and the offset that y holds; see ``WithOffset``."""
        return y, 0.0

    # For the solver.

    @classmethod
    def without_idle_columns(cls, X, y, weights):
        """Return X, or a copy with zeros for varying columns that it cannot see."""
        return X

    cdef int evaluate(self) except -1 nogil:
        """Move the intercept to its optimum, and set ``value`` and ``residual``."""
        raise NotImplementedError

    cdef void curvature(self, double* out) noexcept nogil:
        """Write, per row, a bound on the Hessian at the last point evaluated."""

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        """Bound the Fenchel-Young gap of the predictor and ``scale * dual``.

        It is zero at ``residual``. The dual point has passed ``clip_to_domain``.
        """
        return self.value

    cdef double pearson(self) noexcept nogil:
        """Return a number that, times ``(1 - s)^2``, bounds ``residual_gap(s)``."""
        return INFINITY

    cdef double residual_gap(self, double scale, double harmless) noexcept nogil:
        """Do as ``dual_gap`` at the residual, if possible by a cheaper bound.

        That must be near the truth, or so small that its error is ``harmless``.
        """
        cdef double rest = 1 - scale, statistic = self.pearson()
        # The gap is convex in the scale, and at a scale of 0 it is at most the value.
        cdef double bound = rest * min(rest * statistic, self.value)
        if statistic < INFINITY and bound <= max(
            harmless, LARGEST_DISPERSION * rest * rest * self.value
        ):
            return bound
        return self.dual_gap(&self.residual[0, 0], scale)

    cdef double expected_gap(self, double scale) noexcept nogil:
        """Estimate ``residual_gap`` without a pass over the rows."""
        return (1 - scale) * (1 - scale) * self.value

    cdef void add_offset(self, double* predictor) noexcept nogil:
        if self.has_offset:
            axpy(self.n_outputs * self.n_rows, 1.0, &self.offset[0, 0], predictor)

    cdef void move_intercept(self, Py_ssize_t output, double step) noexcept nogil:
        self.intercept[output] += step
        add_constant(self.n_rows, step, &self.predictor[output, 0])

    def set_offset(self, offset):
        self.offset, self.has_offset = offset, True

    def move_to(self, const double[:, :] predictor):
        """Set the predictor, which is given without the offset."""
        self.predictor[:, :] = predictor
        self.add_offset(&self.predictor[0, 0])
        self.intercept[:] = 0

    def evaluate_at(self, predictor):
        self.move_to(predictor)
        with nogil:
            self.evaluate()

    def reported(self, intercepts):
        """Return values of ``intercept``, one per row, as users should see them."""
        return intercepts

    # For the projection of the dual point, which unpenalised columns need.

    def fenchel_young_gap(self, const double[:, ::1] dual, double scale, move=None):
        """``dual`` is the residual less the Hessian times ``move``, and is clipped."""
        return self.dual_gap(&dual[0, 0], scale)

    def clip_to_domain(self, dual):
        """Move a dual point into the conjugate's domain; say if it was outside."""
        return False

    def dual_curvature(self, dual):
        """Return each row's curvature near ``dual``; 0 on the edge of the domain."""
        raise NotImplementedError

    def hessian_product(self, dual, rows):
        return self.dual_curvature(dual) * rows

    def hessian(self, design, columns, dual):
        """Return the Hessian in the shifted columns and one of ones.

        If outputs are coupled it covers all of them, one after another.
        """
        return design.bordered_gram(columns, self.dual_curvature(dual))

    def separates(self, design, columns, gap):
        """Say if the columns lower the loss for ever; None if each row can tell."""
        return None

    def dual_without(self, separated):
        """Return a dual point with ample curvature, but none at the masked entries."""
        return None


cdef class ScalarLoss(Loss):
    """One output and independent rows, whose ``curvatures`` are set by ``evaluate``."""

    cdef void curvature(self, double* out) noexcept nogil:
        adapl_floor_curvatures(
            self.n_rows, &self.curvatures[0], LEAST_CURVATURE, &self.sizes[0],
            CURVATURE_PER_ERROR, &self.residual[0, 0], out,
        )

    cdef double pearson(self) noexcept nogil:
        return adapl_pearson(self.n_rows, &self.residual[0, 0], &self.curvatures[0])

    cdef void nudge_intercept(self, double step) noexcept nogil:
        """Take the last, short step, and let the residual follow to first order."""
        axpy(self.n_rows, -step, &self.curvatures[0], &self.residual[0, 0])
        self.move_intercept(0, step)
