# Mean losses of a linear predictor, each minimised over its intercept.

cdef int MAX_INTERCEPT_STEPS = 200
# A Newton step this short is applied to first order; the error is its square.
cdef double LAST_INTERCEPT_STEP = 1e-8
# Curvature is kept above this share of the error, which bounds Newton steps.
cdef double CURVATURE_PER_ERROR = 1e-4
cdef double LEAST_CURVATURE = 1e-100


cdef class Loss:
    """Arrays have one row per output."""

    cdef readonly Py_ssize_t n_rows, n_outputs
    cdef readonly bint fit_intercept
    cdef readonly bint is_quadratic
    cdef readonly bint couples_outputs
    cdef readonly const double[:, ::1] y
    cdef readonly const double[::1] weights    # they sum to one
    cdef readonly double[:, ::1] predictor     # X w + b
    cdef readonly double[:, ::1] residual      # minus the gradient in the predictor
    cdef readonly double[::1] intercept
    cdef readonly double value

    def __init__(self, y, weights, fit_intercept):
        self.y = y
        self.n_outputs, self.n_rows = y.shape
        self.weights = weights
        self.fit_intercept = fit_intercept
        self.predictor = np.zeros(y.shape)
        self.residual = np.zeros(y.shape)
        self.intercept = np.zeros(self.n_outputs)

    cdef int evaluate(self) except -1 nogil:
        """Move the intercept to its optimum, and set ``value`` and ``residual``."""
        with gil:
            raise NotImplementedError

    cdef void curvature(self, double* out) noexcept nogil:
        """Write, per row, a bound on the Hessian at the last point evaluated."""

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        """Return the Fenchel-Young gap of the predictor and ``scale * dual``.

        It is zero at ``residual``. The dual point must lie in the conjugate's domain.
        """
        return 0

    cpdef double mismatch(self, const double[:, ::1] dual, double scale):
        return self.dual_gap(&dual[0, 0], scale)

    cdef void move_intercept(self, Py_ssize_t output, double step) noexcept nogil:
        cdef Py_ssize_t i
        self.intercept[output] += step
        for i in range(self.n_rows):
            self.predictor[output, i] += step


cdef class SquaredLoss(Loss):
    cdef Py_ssize_t heaviest_row

    def __init__(self, y, weights, fit_intercept):
        Loss.__init__(self, y, weights, fit_intercept)
        self.is_quadratic = True
        self.heaviest_row = weights.argmax()

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.n_rows
        cdef const double* weights = &self.weights[0]
        cdef double* errors
        cdef double mean, shift, total = 0
        for k in range(self.n_outputs):
            errors = &self.residual[k, 0]
            shift = mean = 0
            if self.fit_intercept:  # in two steps, so that a constant leaves exactly 0
                shift = (
                    self.y[k, self.heaviest_row] - self.predictor[k, self.heaviest_row]
                )
            for i in range(n):
                errors[i] = self.y[k, i] - self.predictor[k, i] - shift
            if self.fit_intercept:
                mean = dot(n, weights, errors)
                self.move_intercept(k, shift + mean)
            for i in range(n):
                total += weights[i] * (errors[i] - mean) * (errors[i] - mean)
                errors[i] = weights[i] * (errors[i] - mean)
        self.value = 0.5 * total
        return 0

    cdef void curvature(self, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            out[i] = self.weights[i]

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double apart, total = 0
        if dual == &self.residual[0, 0]:
            return (1 - scale) * (1 - scale) * self.value
        for k in range(self.n_outputs):
            for i in range(self.n_rows):
                if self.weights[i] > 0:
                    apart = self.residual[k, i] - scale * dual[k * self.n_rows + i]
                    total += apart * apart / self.weights[i]
        return 0.5 * total


cdef inline double damped(double length) noexcept nogil:
    """Return a share of a Newton step that is sure to lower a logistic loss."""
    return 1 if length < 0.5 else log1p(length) / length


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if x > 0 else 0


cdef class LogisticLoss(Loss):
    cdef double[::1] odds  # exp(-|predictor|)

    def __init__(self, y, weights, fit_intercept):
        Loss.__init__(self, y, weights, fit_intercept)
        self.odds = np.zeros(self.n_rows)

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t i, _step
        cdef double sign, margin, likelier, slope, bend, step = 0, total = 0
        for _step in range(MAX_INTERCEPT_STEPS):
            if step:
                self.move_intercept(0, step * damped(fabs(step)))
            slope, bend = 0, LEAST_CURVATURE
            for i in range(self.n_rows):
                sign = 2 * self.y[0, i] - 1
                margin = sign * self.predictor[0, i]
                self.odds[i] = exp(-fabs(margin))
                likelier = 1 / (1 + self.odds[i])
                self.residual[0, i] = (
                    sign * self.weights[i] * likelier
                    * (self.odds[i] if margin > 0 else 1)
                )
                slope += self.residual[0, i]
                bend += self.weights[i] * self.odds[i] * likelier * likelier
            step = slope / bend if self.fit_intercept else 0
            if not fabs(step) > LAST_INTERCEPT_STEP:
                break
        for i in range(self.n_rows):
            margin = (2 * self.y[0, i] - 1) * self.predictor[0, i]
            total += self.weights[i] * (log1p(self.odds[i]) + max(-margin, 0.0))
            likelier = 1 / (1 + self.odds[i])
            self.residual[0, i] -= (
                step * self.weights[i] * self.odds[i] * likelier * likelier
            )
        self.move_intercept(0, step)
        self.value = total
        return 0

    cdef void curvature(self, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef double bend
        for i in range(self.n_rows):
            bend = self.odds[i] / ((1 + self.odds[i]) * (1 + self.odds[i]))
            out[i] = max(
                self.weights[i] * (bend + LEAST_CURVATURE),
                CURVATURE_PER_ERROR * fabs(self.residual[0, i]),
            )

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        cdef Py_ssize_t i
        cdef double miss, total = 0
        for i in range(self.n_rows):
            if self.weights[i] > 0:
                miss = scale * fabs(dual[i]) / self.weights[i]
                total += self.weights[i] * (x_log_x(miss) + x_log_x(1 - miss))
                total += scale * dual[i] * self.predictor[0, i]
        return self.value + total


cdef class MultinomialLoss(Loss):
    cdef double[:, ::1] probability
    cdef Buffer scratch

    def __init__(self, y, weights, fit_intercept):
        Loss.__init__(self, y, weights, fit_intercept)
        self.couples_outputs = True
        self.probability = np.zeros(y.shape)
        self.scratch = Buffer()

    cdef void predict(self) noexcept nogil:
        cdef Py_ssize_t i, k, best, label
        cdef double others, miss, share, total = 0
        for i in range(self.n_rows):
            best = label = 0
            for k in range(self.n_outputs):
                if self.predictor[k, i] > self.predictor[best, i]:
                    best = k
                if self.y[k, i]:
                    label = k
            others = miss = 0
            for k in range(self.n_outputs):
                self.probability[k, i] = exp(
                    self.predictor[k, i] - self.predictor[best, i]
                )
                if k != best:
                    others += self.probability[k, i]
            share = 1 / (1 + others)
            for k in range(self.n_outputs):
                self.probability[k, i] *= share
                self.residual[k, i] = -self.weights[i] * self.probability[k, i]
                if k != label:
                    miss += self.probability[k, i]
            self.residual[label, i] = self.weights[i] * miss
            total += self.weights[i] * (
                log1p(others) + (self.predictor[best, i] - self.predictor[label, i])
            )
        self.value = total

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t i, k, _step, n = self.n_rows, n_classes = self.n_outputs
        cdef double* step = self.scratch.reserve(n_classes * (n_classes + 1))
        cdef double* factor = step + n_classes
        cdef double length, mean
        for _step in range(MAX_INTERCEPT_STEPS):
            self.predict()
            if not self.fit_intercept or not factor_intercept_hessian(
                &self.probability[0, 0], &self.weights[0], n, n_classes, factor
            ):
                return 0
            clear(n_classes, step)
            for k in range(n_classes):
                for i in range(n):
                    step[k] += self.residual[k, i]
            solve_factored(factor, n_classes, step)
            length = 0
            for k in range(n_classes):
                length = max(length, 2 * fabs(step[k]))
            for k in range(n_classes):
                self.move_intercept(k, step[k] * damped(length))
            if not length > LAST_INTERCEPT_STEP:
                break
        else:
            self.predict()
            return 0
        for i in range(n):
            mean = 0
            for k in range(n_classes):
                mean += self.probability[k, i] * step[k]
            for k in range(n_classes):
                self.residual[k, i] -= (
                    self.weights[i] * self.probability[k, i] * (step[k] - mean)
                )
        return 0

    cdef void curvature(self, double* out) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double chance, bound
        for i in range(self.n_rows):
            bound = LEAST_CURVATURE
            for k in range(self.n_outputs):
                chance = self.probability[k, i]
                bound = max(bound, chance * min(1.0, 2 * (1 - chance)))
            out[i] = self.weights[i] * bound
            for k in range(self.n_outputs):
                out[i] = max(out[i], CURVATURE_PER_ERROR * self.residual[k, i])

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double entry, total = 0
        for k in range(self.n_outputs):
            for i in range(self.n_rows):
                if self.weights[i] > 0:
                    entry = scale * dual[k * self.n_rows + i]
                    total += entry * (self.predictor[k, i] - self.predictor[0, i])
                    total += self.weights[i] * x_log_x(
                        self.y[k, i] - entry / self.weights[i]
                    )
        return self.value + total


cdef int factor_intercept_hessian(
    const double* probability, const double* weights, Py_ssize_t n, int n_classes,
    double* out,
) noexcept nogil:
    """Factor the multinomial Hessian in the intercepts; return 0 if that fails."""
    cdef Py_ssize_t i, k, other
    cdef int status
    cdef double overlap, least
    clear(<Py_ssize_t>n_classes * n_classes, out)
    for k in range(n_classes):
        for other in range(k):
            overlap = 0
            for i in range(n):
                overlap += (
                    weights[i] * probability[k * n + i] * probability[other * n + i]
                )
            out[k * n_classes + other] = -overlap
            out[k * n_classes + k] += overlap
            out[other * n_classes + other] += overlap
    # A common shift changes nothing; pinning the stiffest class makes it definite.
    other = 0
    for k in range(n_classes):
        if out[k * n_classes + k] > out[other * n_classes + other]:
            other = k
    least = 1e-15 * out[other * n_classes + other] + LEAST_CURVATURE
    out[other * n_classes + other] *= 2
    for k in range(n_classes):
        out[k * n_classes + k] += least
    dpotrf("U", &n_classes, out, &n_classes, &status)
    return status == 0


cdef void solve_factored(double* factor, int size, double* vector) noexcept nogil:
    cdef int one = 1, status
    dpotrs("U", &size, &one, factor, &size, vector, &size, &status)
