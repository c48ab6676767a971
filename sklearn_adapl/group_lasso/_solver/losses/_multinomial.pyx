"""The log-loss of several classes, for one-hot y, and its quadratic models."""

from libc.math cimport fabs, log, log1p, sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from ....engine._buffer cimport Buffer, clear, copy
from ....engine._interrupt cimport poll
from ....engine._vector cimport axpy, dot
from ..designs._design cimport Design
from ..designs._lines cimport combine, dots
from ._loss cimport (
    CURVATURE_PER_ERROR, LAST_INTERCEPT_STEP, LEAST_CURVATURE, MAX_INTERCEPT_STEPS,
    Loss, divergence,
)
from ._models cimport BLAS3_SPEED, COUPLED_COST, ColumnModel, GramModel, QuadraticModel

import numpy as np
from scipy.special import log_softmax, softmax

cdef enum:
    PANEL_ROWS = 256  # enough for BLAS level 3 to reach its speed

# Below this, 1 - p has too few digits left, and is summed from the other classes.
cdef double LEAST_COMPLEMENT = 1e-3
# What taking the intercepts out of the Hessian leaves uncertain on its diagonal.
cdef double SCHUR_ROUNDING = 1e-14
# Keeps gradients summed in single precision from driving steps in flat directions.
cdef double SINGLE_DAMPING = 1e-7
# Limits on a step of the intercepts: the first, and one at which any step descends.
cdef double FIRST_RADIUS = 4, SAFE_RADIUS = 0.25
# The slope cannot tell if a longer step has raised the loss, so that is summed.
cdef double LONGEST_UNCHECKED = 2
# A step overshot if its slope came back by this share; the next is so much shorter.
cdef double OVERSHOOT = 0.3, BACKTRACK = 0.25
cdef double LOSS_ROUNDING = 1e-13  # of a sum over many rows

cdef extern from *:
    """
    /* Write the probabilities, the residuals and their sums; and for each row its top
     * predictor, the other labels' probability, and the inverse of the normaliser.
     * Probabilities stop at exp(-300), so that their products stay normal numbers. */
    #define LARGEST_LOG_ODDS 300.0
    #define CACHED_ROWS 512 /* stay in cache over the five passes */
    ADAPL_CLONED_WIDE static void softmax_rows(
        ptrdiff_t n, ptrdiff_t n_classes, const double *y, const double *weights,
        const double *predictor, double *top, double *misses, double *inverse,
        double *chances, double *residual, double *slopes) {
        for (ptrdiff_t k = 0; k < n_classes; k++) slopes[k] = 0;
        for (ptrdiff_t start = 0; start < n; start += CACHED_ROWS) {
            ptrdiff_t stop = start + CACHED_ROWS < n ? start + CACHED_ROWS : n;
            for (ptrdiff_t i = start; i < stop; i++)
                top[i] = predictor[i], misses[i] = inverse[i] = 0;
            for (ptrdiff_t at = n; at < n_classes * n; at += n)
                _Pragma("omp simd") for (ptrdiff_t i = start; i < stop; i++) {
                    double best = top[i], score = predictor[at + i];
                    top[i] = best > score ? best : score;
                }
            for (ptrdiff_t at = 0; at < n_classes * n; at += n)
                _Pragma("omp simd") for (ptrdiff_t i = start; i < stop; i++) {
                    double lag = predictor[at + i] - top[i];
                    double odds = adapl_exp(adapl_clamp(lag, LARGEST_LOG_ODDS));
                    inverse[i] += chances[at + i] = odds;
                    misses[i] += (1 - y[at + i]) * odds;
                }
            _Pragma("omp simd") for (ptrdiff_t i = start; i < stop; i++)
                misses[i] *= inverse[i] = 1 / inverse[i];
            for (ptrdiff_t at = 0; at < n_classes * n; at += n) {
                double slope = 0;
                _Pragma("omp simd reduction(+:slope)")
                for (ptrdiff_t i = start; i < stop; i++) {
                    double chance = chances[at + i] *= inverse[i], label = y[at + i];
                    double error = label * misses[i] - (1 - label) * chance;
                    slope += residual[at + i] = weights[i] * error;
                }
                slopes[at / n] += slope;
            }
        }
    }
    """
    const double LARGEST_LOG_ODDS
    void softmax_rows(
        Py_ssize_t, Py_ssize_t, const double*, const double*, const double*, double*,
        double*, double*, double*, double*, double*,
    ) noexcept nogil


cdef class MultinomialLoss(Loss):
    cdef double[:, ::1] probability
    cdef Py_ssize_t[::1] labels
    cdef double[::1] top  # each row's largest predictor
    cdef Buffer scratch

    name, score_name, scorer = "multinomial", "Negative log-loss", "neg_log_loss"
    couples_outputs = True

    def __init__(self, y, weights, fit_intercept):
        Loss.__init__(self, y, weights, fit_intercept)
        self.can_separate = True
        self.labels = y.argmax(axis=0)
        self.probability = np.zeros(y.shape)
        self.top = np.zeros(self.n_rows)
        self.scratch = Buffer()

    @property
    def column_model(self):
        return MultinomialModel

    @property
    def gram_model(self):
        return MultinomialGramModel

    @classmethod
    def outputs_to_fit(cls, seen, seen_in_all):
        return seen[1] if seen[1].sum() > 1 else None

    @classmethod
    def link(cls, mean):
        return np.log(mean)

    @classmethod
    def inverse_link(cls, predictor):
        return softmax(predictor, axis=-1)

    @classmethod
    def deviance(cls, y, predictor):
        return -np.sum(y * log_softmax(predictor, axis=-1), axis=-1)

    cdef int evaluate(self) except -1 nogil:
        """Take Levenberg-Marquardt steps, as a rare class may have no curvature."""
        cdef Py_ssize_t i, k, attempt, n = self.n_rows, n_classes = self.n_outputs
        cdef double* misses = self.scratch.reserve(3 * n + n_classes * (n_classes + 3))
        cdef double* inverse_totals = misses + n
        cdef double* row = misses + 2 * n
        cdef double* step = row + n
        cdef double* slopes = step + n_classes
        cdef double* damping = slopes + n_classes
        cdef double* factor = damping + n_classes
        cdef double promise = 0, length = 0, radius = FIRST_RADIUS, before = 0
        for attempt in range(MAX_INTERCEPT_STEPS + 1):
            softmax_rows(
                n, n_classes, &self.y[0, 0], &self.weights[0], &self.predictor[0, 0],
                &self.top[0], misses, inverse_totals, &self.probability[0, 0],
                &self.residual[0, 0], slopes,
            )
            if length > LONGEST_UNCHECKED and attempt < MAX_INTERCEPT_STEPS and (
                self.sum_rows(misses, inverse_totals) > before
            ):
                for k in range(n_classes):
                    self.move_intercept(k, (BACKTRACK - 1) * step[k])
                    step[k] *= BACKTRACK
                promise, length = BACKTRACK * promise, BACKTRACK * length
                radius = max(length, SAFE_RADIUS)
                continue
            if attempt and dot(n_classes, slopes, step) < -OVERSHOOT * promise:
                radius = max(BACKTRACK * length, SAFE_RADIUS)
            elif attempt:
                radius *= 2
            for k in range(n_classes):
                step[k], damping[k] = 0, fabs(slopes[k]) / radius
            if not (
                self.fit_intercept and attempt < MAX_INTERCEPT_STEPS
                and self.factor_intercept_hessian(
                    &self.probability[0, 0], damping, row, factor
                )
            ):
                break
            copy(n_classes, slopes, step)
            solve_factored(factor, n_classes, step)
            promise, length = dot(n_classes, slopes, step), 0
            for k in range(n_classes):
                length = max(length, fabs(step[k]))
            if not 2 * length > LAST_INTERCEPT_STEP:
                break
            if length > LONGEST_UNCHECKED:
                before = (1 + LOSS_ROUNDING) * self.sum_rows(misses, inverse_totals)
            for k in range(n_classes):
                self.move_intercept(k, step[k])
        self.value = self.sum_rows(misses, inverse_totals)
        clear(n, row)
        combine(n, &self.probability[0, 0], n, NULL, n_classes, step, NULL, row)
        for k in range(n_classes if length else 0):
            self.move_intercept(k, step[k])
            for i in range(n):
                misses[i] = self.probability[k, i] * (row[i] - step[k])
                misses[i] *= self.weights[i]
            axpy(n, 1.0, misses, &self.residual[k, 0])
        return 0

    cdef double sum_rows(
        self, const double* misses, const double* inverse_totals
    ) noexcept nogil:
        """Return the loss, from what ``softmax_rows`` has written."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n_rows):
            total += self.weights[i] * (
                -log1p(-misses[i]) if misses[i] < 0.5 else
                self.top[i] - self.predictor[self.labels[i], i] - log(inverse_totals[i])
            )
        return total

    cdef bint factor_intercept_hessian(
        self, const double* probability, const double* damping, double* row, double* out
    ) noexcept nogil:
        """Factor the Hessian in the intercepts, using ``row``; say if that worked."""
        cdef Py_ssize_t i, k, other, stiffest = 0, n = self.n_rows
        cdef int status, size = <int>self.n_outputs
        cdef const double* weights = &self.weights[0]
        cdef double least
        for k in range(size):
            for i in range(n):
                row[i] = -weights[i] * probability[k * n + i]
            dots(n, probability, n, NULL, k, row, out + k * size)
            out[k * size + k] = 0
            for other in range(k):
                out[k * size + k] -= out[k * size + other]
                out[other * size + other] -= out[k * size + other]
        # A common shift changes nothing; pinning the stiffest class makes it definite.
        for k in range(size):
            if out[k * size + k] > out[stiffest * size + stiffest]:
                stiffest = k
        least = 1e-15 * out[stiffest * size + stiffest] + LEAST_CURVATURE
        out[stiffest * size + stiffest] *= 2
        for k in range(size):
            out[k * size + k] += least + (damping[k] if damping else 0)
        dpotrf("U", &size, out, &size, &status)
        return status == 0

    cdef void curvature(self, double* out) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double chance
        for i in range(self.n_rows):
            out[i] = LEAST_CURVATURE * self.weights[i] + (
                CURVATURE_PER_ERROR * self.residual[self.labels[i], i]
            )
        for k in range(self.n_outputs):
            for i in range(self.n_rows):
                chance = self.probability[k, i]
                chance *= min(1.0, 2 * (1 - chance))
                out[i] = max(out[i], self.weights[i] * chance)

    cdef double pearson(self) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double total = 0
        for i in range(self.n_rows):
            k = self.labels[i]
            total += self.residual[k, i] / self.probability[k, i]
        return total

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double mass, change, excess, total = 0
        for k in range(self.n_outputs):
            for i in range(self.n_rows):
                mass = self.weights[i] * self.probability[k, i]
                if k != self.labels[i]:
                    mass = -self.residual[k, i]
                change = self.residual[k, i] - scale * dual[k * self.n_rows + i]
                total += divergence(mass, change)
                excess = self.top[i] - self.predictor[k, i] - LARGEST_LOG_ODDS
                if excess > 0:  # the mass is overstated by this exponent
                    total += excess * max(mass + change, 0.0)
        return total

    def reported(self, intercepts):
        return intercepts - intercepts.mean(axis=-1, keepdims=True)

    def clip_to_domain(self, dual):
        y, weights = np.asarray(self.y), np.asarray(self.weights)
        misses = (2 * y - 1) * dual
        if ((misses >= 0) & (misses <= weights)).all():
            return False
        misses = (1 - y) * np.clip(misses, 0, weights)
        misses *= np.fmin(1, (1 - 1e-15) * weights / misses.sum(axis=0))
        dual[:] = y * misses.sum(axis=0) - misses
        return True

    def _chances(self, dual):
        misses = np.abs(np.nan_to_num(dual / self.weights)).clip(max=1)
        return np.where(self.y, 1 - misses, misses)

    def hessian_product(self, dual, rows):
        chances = self._chances(dual)
        # Less the likeliest class's entry, nearly certain rows lose no digits.
        rows = rows - np.take_along_axis(rows, chances.argmax(axis=0)[None], axis=0)
        return chances * self.weights * (rows - np.sum(chances * rows, axis=0))

    def hessian(self, design, columns, dual):
        chances, size = self._chances(dual), len(columns) + 1
        blocks = np.zeros((self.n_outputs, size, self.n_outputs, size))
        for k, other in zip(*np.tril_indices(self.n_outputs, -1)):
            weights = chances[k] * chances[other] * self.weights
            gram = design.bordered_gram(columns, weights)
            blocks[k, :, other] = blocks[other, :, k] = -gram
            blocks[k, :, k] += gram
            blocks[other, :, other] += gram
        return blocks.reshape(self.n_outputs * size, -1)

    def dual_without(self, separated):
        y = np.asarray(self.y)
        misses = (1 - y) * ~separated * self.weights / self.n_outputs
        return y * misses.sum(axis=0) - misses


cdef void solve_factored(double* factor, Py_ssize_t n, double* vector) noexcept nogil:
    cdef int size = <int>n, one = 1, status
    dpotrs("U", &size, &one, factor, &size, vector, &size, &status)


cdef class MultinomialModel(ColumnModel):
    """Columns again, but row i has the Hessian ``s_i (diag(p_i) - p_i p_i')``."""

    cdef double[:, ::1] probability
    cdef double[:, ::1] spread  # zero between uses
    cdef double[:, ::1] intercept_factor
    cdef double[::1] intercept_move
    cdef bint moves_intercept
    cdef Buffer rows, probe

    def __init__(self, Design source, MultinomialLoss loss, slot_columns, in_single):
        ColumnModel.__init__(self, source, loss, slot_columns, in_single)
        self.probability = np.empty((loss.n_outputs, loss.n_rows))
        self.spread = np.zeros((loss.n_outputs, loss.n_rows))
        self.intercept_factor = np.empty((loss.n_outputs, loss.n_outputs))
        self.intercept_move = np.zeros(loss.n_outputs)
        self.rows = Buffer()
        self.probe = Buffer()

    cdef int reweigh(self) except -1 nogil:
        cdef Py_ssize_t i, k, label
        cdef const double* exact = &(<MultinomialLoss>self.loss).probability[0, 0]
        cdef double weight
        QuadraticModel.reweigh(self)
        copy(self.n_outputs * self.loss.n_rows, exact, &self.probability[0, 0])
        for i in range(self.loss.n_rows):
            label = (<MultinomialLoss>self.loss).labels[i]
            if self.probability[label, i] < CURVATURE_PER_ERROR:
                for k in range(self.n_outputs):
                    self.probability[k, i] *= 1 - CURVATURE_PER_ERROR
                self.probability[label, i] += CURVATURE_PER_ERROR
        for k in range(self.n_outputs):
            for i in range(self.loss.n_rows):
                weight = self.loss.weights[i] * self.probability[k, i]
                self.inverse_weights[k, i] = 1 / weight if weight > 1e-200 else 0
        self.moves_intercept = self.source.centred and (
            (<MultinomialLoss>self.loss).factor_intercept_hessian(
                &self.probability[0, 0], NULL, self.scratch.reserve(self.loss.n_rows),
                &self.intercept_factor[0, 0],
            )
        )
        return 0

    cdef const double* offset(self, const double* state) noexcept nogil:
        """Return minus the move of the intercepts."""
        cdef Py_ssize_t k
        for k in range(self.n_outputs):
            self.intercept_move[k] = (
                state[self.state_size - self.n_outputs + k] * self.moves_intercept
            )
        if self.moves_intercept:
            solve_factored(
                &self.intercept_factor[0, 0], self.n_outputs, &self.intercept_move[0]
            )
        return &self.intercept_move[0]

    cdef int product(
        self, const double* state, const Py_ssize_t* slots, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        cdef const Py_ssize_t* columns = self.columns_of(slots, count)
        cdef Py_ssize_t at, i, k, n = self.loss.n_rows
        cdef Py_ssize_t n_rows = self.design.list_rows(columns, count, self.rows)
        cdef const Py_ssize_t* rows = self.rows.indices(0)
        cdef const double* offset = self.offset(state)
        cdef double* full = self.scratch.reserve(n * self.n_outputs)
        cdef double mean, own
        for at in range(n_rows):
            i, mean = rows[at], 0
            own = offset[(<MultinomialLoss>self.loss).labels[i]]
            for k in range(self.n_outputs):
                mean += self.probability[k, i] * (offset[k] - own)
            for k in range(self.n_outputs):
                full[k * n + i] = state[k * n + i] - (
                    self.loss.weights[i] * self.probability[k, i]
                    * (offset[k] - own - mean)
                )
        return self.design.correlate(columns, count, full, self.n_outputs, out)

    cdef int move(
        self, double* state, const Py_ssize_t* slots, Py_ssize_t count,
        const double* step,
    ) except -1 nogil:
        cdef const Py_ssize_t* columns = self.columns_of(slots, count)
        cdef Py_ssize_t at, i, k, n = self.loss.n_rows
        cdef Py_ssize_t n_rows = self.design.list_rows(columns, count, self.rows)
        cdef const Py_ssize_t* rows = self.rows.indices(0)
        cdef double* sums = state + n * self.n_outputs
        cdef double mean, own, change
        self.design.accumulate(
            columns, count, step, self.n_outputs, &self.loss.weights[0],
            &self.spread[0, 0],
        )
        for at in range(n_rows):
            i, mean = rows[at], 0
            # Less the label's entry, nearly certain rows lose no digits.
            own = self.spread[(<MultinomialLoss>self.loss).labels[i], i]
            for k in range(self.n_outputs):
                mean += self.probability[k, i] * (self.spread[k, i] - own)
            for k in range(self.n_outputs):
                change = self.probability[k, i] * (self.spread[k, i] - own - mean)
                state[k * n + i] += change
                sums[k] += change
                self.spread[k, i] = 0
        return 0

    cdef double cross(
        self, const double* state, const double* step_state, const Py_ssize_t* slots,
        Py_ssize_t count, const double* step,
    ) except? -1 nogil:
        return ColumnModel.cross(self, state, step_state, slots, count, step) - dot(
            self.n_outputs, self.offset(state),
            step_state + self.state_size - self.n_outputs,
        )

    cdef int hessian(
        self, const Py_ssize_t* slots, const Py_ssize_t* outputs, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        if self.source.is_sparse:
            return self.hessian_by_products(slots, outputs, count, out)
        return hessian_by_panels(self, slots, outputs, count, out)

    cdef int hessian_by_products(
        self, const Py_ssize_t* slots, const Py_ssize_t* outputs, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        """Apply H to each unit vector."""
        cdef Py_ssize_t i, j, n_classes = self.n_outputs
        cdef double* state = self.probe.reserve(
            self.state_size + n_classes * (self.n_slots + 1) + self.n_slots
        )
        cdef double* unit = state + self.state_size
        cdef double* image = unit + n_classes
        cdef Py_ssize_t* every = <Py_ssize_t*>(image + n_classes * self.n_slots)
        for j in range(self.n_slots):
            every[j] = j
        for i in range(count):
            clear(self.state_size + n_classes, state)
            unit[outputs[i]] = 1
            self.move(state, slots + i, 1, unit)
            self.product(state, every, self.n_slots, image)
            for j in range(count):
                out[i * count + j] = image[outputs[j] * self.n_slots + slots[j]]
            out[i * count + i] = max(out[i * count + i], LEAST_CURVATURE)
            poll()
        return 0

    cdef int add_intercept_move(self, double* direction) except -1 nogil:
        cdef Py_ssize_t i, k, n = self.loss.n_rows
        cdef double* means = self.scratch.zeros(2 * n)
        cdef double* move = &self.intercept_move[0]
        if not self.moves_intercept:
            return 0
        for k in range(self.n_outputs):
            for i in range(n):
                means[i] += self.probability[k, i] * direction[k * n + i]
        for k in range(self.n_outputs):
            for i in range(n):
                means[n + i] = self.loss.weights[i] * (direction[k * n + i] - means[i])
            move[k] = dot(n, &self.probability[k, 0], means + n)
        solve_factored(&self.intercept_factor[0, 0], self.n_outputs, move)
        for k in range(self.n_outputs):
            for i in range(n):
                direction[k * n + i] -= move[k]
        return 0

    cdef double move_cost(self, Py_ssize_t slot) noexcept nogil:
        return COUPLED_COST * QuadraticModel.move_cost(self, slot)

    cdef double hessian_cost(self, double count, double move_cost) noexcept nogil:
        if self.source.is_sparse:
            return count * move_cost / 8
        return self.loss.n_rows * count * (0.5 * count / BLAS3_SPEED + 4)


cdef class MultinomialGramModel(GramModel):
    """Keep all of H, with one row per output and slot."""

    cdef MultinomialModel columns
    cdef Buffer entries

    def __init__(self, Design source, MultinomialLoss loss, slot_columns, in_single):
        GramModel.__init__(self, source, loss, slot_columns, in_single)
        self.columns = MultinomialModel(source, loss, slot_columns, in_single)
        self.weights = self.columns.weights
        self.entries = Buffer()

    cdef int reweigh(self) except -1 nogil:
        self.n_slots = 0
        return self.columns.reweigh()

    cdef int extend(self, Py_ssize_t n_slots) except -1 nogil:
        cdef Py_ssize_t j, size = n_slots * self.n_outputs
        cdef Py_ssize_t* slots = self.scratch.indices(2 * size)
        if n_slots == self.n_slots:
            return 0
        for j in range(size):
            slots[j], slots[size + j] = j % n_slots, j // n_slots
        with gil:
            self.columns.design = self.design
        self.columns.n_slots = n_slots
        self.entries.reserve(size * size)
        self.columns.hessian(slots, slots + size, size, self.entries.data)
        with gil:
            self.columns.design = None  # a copy that has been outgrown must be freed
        self.n_slots, self.state_size = n_slots, size
        return 0

    cdef int move(
        self, double* state, const Py_ssize_t* slots, Py_ssize_t count,
        const double* step,
    ) except -1 nogil:
        cdef Py_ssize_t k, size = self.state_size
        if count == 1:
            combine(
                size, self.entries.data + slots[0] * size, self.n_slots * size, NULL,
                self.n_outputs, step, NULL, state,
            )
            return 0
        for k in range(self.n_outputs):
            combine(
                size, self.entries.data + k * self.n_slots * size, size, slots, count,
                step + k * count, NULL, state,
            )
        return 0

    cdef int gram(
        self, const Py_ssize_t* slots, Py_ssize_t count, bint in_single, double* out,
        Py_ssize_t stride,
    ) except -1 nogil:
        return QuadraticModel.gram(self, slots, count, in_single, out, stride)

    cdef int hessian(
        self, const Py_ssize_t* slots, const Py_ssize_t* outputs, Py_ssize_t count,
        double* out,
    ) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef const double* row
        for i in range(count):
            row = self.entries.data + self.state_size * (
                outputs[i] * self.n_slots + slots[i]
            )
            for j in range(count):
                out[i * count + j] = row[outputs[j] * self.n_slots + slots[j]]
        return 0

    cdef int add_intercept_move(self, double* direction) except -1 nogil:
        return self.columns.add_intercept_move(direction)

    cdef double move_cost(self, Py_ssize_t slot) noexcept nogil:
        return self.state_size


cdef int hessian_by_panels(
    MultinomialModel model, const Py_ssize_t* slots, const Py_ssize_t* outputs,
    Py_ssize_t count, double* out,
) except -1 nogil:
    """Sum H over panels of rows by BLAS level 3, then minimise out the intercepts.

    Each class gets a run of the bordered matrix: its pairs, then its intercept.
    """
    cdef Py_ssize_t n = model.loss.n_rows, n_classes = model.n_outputs
    cdef Py_ssize_t i, j, k, at, n_distinct = 0, start = 0
    cdef int size = <int>(count + n_classes), lead = PANEL_ROWS, height, first, width
    cdef Py_ssize_t* distinct = model.rows.indices(2 * size + n_classes + 1)
    cdef Py_ssize_t* source = distinct + size  # per place of the bordered matrix
    cdef Py_ssize_t* runs = source + size
    cdef double one = 1, minus_one = -1, rest
    cdef double damping = SINGLE_DAMPING if model.in_single else SCHUR_ROUNDING
    for k in range(n_classes + 1):
        runs[k] = k
    for i in range(size):
        source[i] = -1
    for i in range(count):
        distinct[n_distinct], at = slots[i], 0
        while distinct[at] != slots[i]:
            at += 1
        n_distinct += at == n_distinct
        source[i + outputs[i]] = at
        for k in range(outputs[i] + 1, n_classes + 1):
            runs[k] += 1
    cdef double* columns = model.probe.zeros(
        n * (n_distinct + 1) + <Py_ssize_t>size * (size + 2 * PANEL_ROWS)
    ) + n
    cdef double* bordered = columns + n * n_distinct
    cdef double* cross = bordered + <Py_ssize_t>size * size
    cdef double* own = cross + size * PANEL_ROWS
    cdef double[PANEL_ROWS] roots, cross_weights, own_weights
    for i in range(n):
        columns[i - n] = 1
    for j in range(n_distinct):
        model.design.accumulate(
            model.columns_of(distinct + j, 1), 1, &one, 1, NULL, columns + j * n
        )
    while start < n:
        height = <int>min(<Py_ssize_t>PANEL_ROWS, n - start)
        for i in range(height):
            roots[i] = sqrt(model.loss.weights[start + i])
        for k in range(n_classes):
            first, width = <int>runs[k], <int>(runs[k + 1] - runs[k])
            for i in range(height):
                cross_weights[i] = roots[i] * model.probability[k, start + i]
                rest = 1 - model.probability[k, start + i]
                if rest < LEAST_COMPLEMENT:
                    rest = 0
                    for j in range(n_classes):
                        rest += (j != k) * model.probability[j, start + i]
                own_weights[i] = sqrt(roots[i] * cross_weights[i] * rest)
            for j in range(first, first + width):
                at = source[j] * n + start
                for i in range(height):
                    cross[j * PANEL_ROWS + i] = cross_weights[i] * columns[at + i]
                    own[j * PANEL_ROWS + i] = own_weights[i] * columns[at + i]
            at = <Py_ssize_t>first * size
            dsyrk(
                "U", "T", &width, &height, &one, own + first * PANEL_ROWS, &lead, &one,
                bordered + at + first, &size,
            )
            dgemm(
                "T", "N", &first, &width, &height, &minus_one, cross, &lead,
                cross + first * PANEL_ROWS, &lead, &one, bordered + at, &size,
            )
        start += height
        poll()
    cdef double* moments = model.scratch.zeros((count + 1) * n_classes)
    cdef double* solved = moments + count * n_classes
    for i in range(count):
        at = i + outputs[i]
        for k in range(n_classes if model.moves_intercept else 0):
            j = runs[k + 1] - 1
            solved[k] = bordered[max(at, j) * size + min(at, j)]
            moments[i * n_classes + k] = solved[k]
        if model.moves_intercept:
            solve_factored(&model.intercept_factor[0, 0], n_classes, solved)
        dots(n_classes, moments, n_classes, NULL, i + 1, solved, out + i * count)
        for j in range(i + 1):
            rest = bordered[at * size + j + outputs[j]] - out[i * count + j]
            out[i * count + j] = out[j * count + i] = rest
        rest = damping * bordered[at * size + at] + LEAST_CURVATURE
        out[i * count + i] = max(out[i * count + i], 0.0) + rest
    return 0
