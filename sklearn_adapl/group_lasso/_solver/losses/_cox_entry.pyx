"""The loss of _cox.pyx where rows enter late, so that risk sets are not nested.

All sums run along the edges of ``risk_graph``: risks forward, to the time blocks, and
hazards back, to the rows. docs/internals/cox.md derives the certificate.
"""

cimport cython
from cython cimport floating
from libc.math cimport INFINITY, exp, log, sqrt

from ....engine._buffer cimport clear
from ..designs._design cimport Design
from ._cox_models cimport LANES, Squares, SquaresModel
from ._loss cimport CURVATURE_PER_ERROR, LARGEST_EXPONENT, LEAST_CURVATURE, Loss, exps
from ._models cimport ColumnModel, GramModel, QuadraticModel

from functools import partial

import numpy as np

from ._cox import CoxLoss
from ._cox_models import choose_model, columns_of
from ._risk_graph import find_runs, risk_graph

# Predictors within this range share one unit of risk; beyond it each node has its own.
cdef double WIDEST_SPREAD = 100
# Sums over the rows of a dual point are trusted to this share of its size.
cdef double SUM_ROUNDING = 1e-14
# The model subtracts all but this share of the means, so rounding leaves it convex.
cdef double SINGLE_MARGIN = 1e-4, DOUBLE_MARGIN = 1e-11
# Shares of a direction's first curvature: below one it is void, above the other real.
cdef double VOID = 1e-11, FLATTENED = 1e-3


@cython.final
cdef class EntryCoxLoss(Loss):
    """``y`` has the rows time, event, stratum and entry."""

    cdef readonly object risk_sets
    cdef readonly double saturated  # the loss of a perfect model
    cdef bint efron
    cdef Py_ssize_t n_sorted, n_blocks
    cdef const Py_ssize_t[::1] rows, starts, first_events, cohort_starts
    cdef const Py_ssize_t[:, ::1] edges
    cdef double[::1] sorted_weights, block_weights

    # Set by `find_risks`. A node's risk is in units of the exponential of its shift.
    cdef double[::1] shifts, risks
    cdef double[::1] factors  # by edge, from its source's unit to its target's
    cdef bint has_factors
    # Set by `sum_risks`, by block: its loss, and Pearson's statistic of its events.
    cdef double[::1] values, statistics
    cdef double statistic
    cdef double[::1] block_hazards  # of its events, then of the others
    # Set by `evaluate`, by node: expected events per unit of risk.
    cdef double[::1] hazards

    name, score_name, parameters = CoxLoss.name, CoxLoss.score_name, CoxLoss.parameters
    check_target, outputs_to_fit = CoxLoss.check_target, CoxLoss.outputs_to_fit
    tolerance = CoxLoss.tolerance

    def __init__(self, y, weights, fit_intercept, ties="efron"):
        cdef Py_ssize_t k, i
        cdef double weight, share
        Loss.__init__(self, y, weights, fit_intercept, 1)
        self.can_separate, self.efron = True, ties == "efron"
        runs = find_runs(y, weights)
        self.risk_sets = sets = runs.sets
        self.rows, self.starts, self.first_events = sets[:3]
        self.n_sorted, self.n_blocks = len(sets.rows), len(sets.opens)
        changes = np.diff(runs.cohorts(), prepend=-1, append=-1)
        self.cohort_starts = np.flatnonzero(changes)
        self.edges, n_nodes = risk_graph(runs)
        self.sorted_weights = weights[sets.rows]
        self.shifts, self.risks, self.hazards = np.zeros((3, n_nodes))
        self.factors = np.empty(len(self.edges))
        self.block_weights, self.values, self.statistics = np.zeros((3, self.n_blocks))
        self.block_hazards = np.zeros(2 * self.n_blocks + 1)
        for k in range(self.n_blocks):
            for i in range(self.first_events[k], self.starts[k + 1]):
                self.block_weights[k] += self.sorted_weights[i]
            weight = self.block_weights[k]
            share = weight / self.n_terms(k)
            for i in range(self.n_terms(k)):
                self.saturated += share * log(weight * self.kappa(k, i))

    @classmethod
    def without_idle_columns(cls, X, y, weights):
        runs = find_runs(y.T, weights)
        cohorts, at_risk = np.zeros((len(y), 3)), np.zeros(len(y))
        cohorts[:, 1], cohorts[runs.sets.rows, 2] = 1, runs.cohorts()
        at_risk[runs.sets.rows] = 1
        return CoxLoss.without_idle_columns(X, cohorts, at_risk)

    @property
    def column_model(self):
        return partial(choose_model, EntryCoxModel, ColumnModel)

    @property
    def gram_model(self):
        return partial(choose_model, EntryCoxModel, GramModel)

    cdef inline Py_ssize_t n_terms(self, Py_ssize_t block) noexcept nogil:
        return self.starts[block + 1] - self.first_events[block] if self.efron else 1

    cdef inline double kappa(self, Py_ssize_t block, Py_ssize_t term) noexcept nogil:
        return 1 - term / <double>self.n_terms(block) if term else 1

    cdef void send(self, double* nodes, int way) noexcept nogil:
        """Add along every edge: forward if ``way`` is 1, and back if it is -1."""
        cdef Py_ssize_t _edge, n = self.edges.shape[0], e = 0 if way > 0 else n - 1
        cdef const Py_ssize_t* sources = &self.edges[0, 0] + (way < 0) if n else NULL
        cdef const Py_ssize_t* targets = sources + way
        cdef const double* factors = &self.factors[0] if self.has_factors else NULL
        for _edge in range(n):
            if factors:
                nodes[targets[2 * e]] += factors[e] * nodes[sources[2 * e]]
            else:
                nodes[targets[2 * e]] += nodes[sources[2 * e]]
            e += way

    cdef int evaluate(self) except -1 nogil:
        cdef Py_ssize_t i, row, n = self.n_sorted
        cdef double observed
        self.find_risks()
        self.sum_risks()
        clear(self.hazards.shape[0], &self.hazards[0])
        for i in range(2 * self.n_blocks):
            self.hazards[n + i] = self.block_hazards[i]
        self.send(&self.hazards[0], -1)
        for i in range(n):
            row = self.rows[i]
            observed = self.y[1, row] * self.sorted_weights[i]
            self.residual[0, row] = observed - self.risks[i] * self.hazards[i]
        return 0

    cdef void find_risks(self) noexcept nogil:
        cdef Py_ssize_t i, n = self.n_sorted
        cdef double low = INFINITY, high = -INFINITY
        clear(self.risks.shape[0], &self.risks[0])
        for i in range(n):
            self.shifts[i] = self.predictor[0, self.rows[i]]
            low, high = min(low, self.shifts[i]), max(high, self.shifts[i])
        self.has_factors = high - low > WIDEST_SPREAD
        if self.has_factors:
            self.find_factors(low)
        else:
            self.shifts[n : n + self.n_blocks] = high
            for i in range(n):
                self.risks[i] = self.shifts[i] - high
        exps(n, &self.risks[0], LARGEST_EXPONENT)
        for i in range(n):
            self.risks[i] *= self.sorted_weights[i]
        self.send(&self.risks[0], 1)

    cdef void find_factors(self, double lowest) noexcept nogil:
        """Measure each node against the largest predictor that reaches it."""
        cdef Py_ssize_t e, target, tied, n = self.n_sorted
        cdef double* shifts = &self.shifts[0]
        self.shifts[n:] = lowest
        for e in range(self.edges.shape[0]):
            target = self.edges[e, 1]
            shifts[target] = max(shifts[target], shifts[self.edges[e, 0]])
        for tied in range(n, n + self.n_blocks):
            shifts[tied] = max(shifts[tied], shifts[tied + self.n_blocks])
            shifts[tied + self.n_blocks] = shifts[tied]
        for e in range(self.edges.shape[0]):
            self.factors[e] = exp(shifts[self.edges[e, 0]] - shifts[self.edges[e, 1]])

    cdef void sum_risks(self) noexcept nogil:
        cdef Py_ssize_t k, i, n = self.n_sorted, n_blocks = self.n_blocks
        cdef double tied, others, weight, share, kappa, total, value, ratios, inverses
        cdef double risk, tied_hazard, others_hazard
        self.value = self.statistic = 0
        for k in range(n_blocks):
            tied, others = self.risks[n + k], self.risks[n + n_blocks + k]
            weight = self.block_weights[k]
            share = weight / self.n_terms(k)
            value = ratios = inverses = tied_hazard = others_hazard = 0
            for i in range(self.first_events[k], self.starts[k + 1]):
                value += self.sorted_weights[i] * (self.shifts[n + k] - self.shifts[i])
                risk = self.risks[i]
                if self.has_factors:
                    risk *= exp(self.shifts[i] - self.shifts[n + k])
                inverses += self.sorted_weights[i] * (self.sorted_weights[i] / risk)
            for i in range(self.n_terms(k)):
                kappa = self.kappa(k, i)
                total = others + kappa * tied
                others_hazard += share / total
                tied_hazard += share / total * kappa
                total /= weight * kappa
                value += share * log(total)
                ratios += share * total
            self.block_hazards[k] = tied_hazard
            self.block_hazards[n_blocks + k] = others_hazard
            self.values[k] = value = 0 if value < 0 else value
            self.statistics[k] = max(ratios * (inverses / weight) - weight, 0.0)
            self.value += value
            self.statistic += self.statistics[k]

    cdef void curvature(self, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            out[i] = LEAST_CURVATURE * self.weights[i] + max(
                self.y[1, i] * self.weights[i] - self.residual[0, i],
                CURVATURE_PER_ERROR * self.residual[0, i],
            )

    cdef double gap_of_scaling(self, double scale, double factor) noexcept nogil:
        """Bound the divergence as each term gives 1 - scale to its own events."""
        cdef Py_ssize_t k
        cdef double total = 0, part = factor * (1 - scale)
        for k in range(self.n_blocks if scale < 1 else 0):
            total += min(part * self.statistics[k], self.values[k])
        return (1 - scale) * total

    cdef double residual_gap(self, double scale, double harmless) noexcept nogil:
        return self.gap_of_scaling(scale, 1)

    cdef double expected_gap(self, double scale) noexcept nogil:
        if not scale < 1:
            return 0
        return (1 - scale) * min((1 - scale) * self.statistic, self.value)

    def fenchel_young_gap(self, dual, double scale, move=None):
        if move is None:
            return self.gap_of_scaling(scale, 1)
        change, spread = self.curved(move)[0], np.ptp(move[0, self.risk_sets.rows])
        variance = max((move[0] - move[0, self.rows[0]]) @ change, 0.0)
        noise = SUM_ROUNDING * (np.abs(dual).sum() + 1)
        astray = np.abs(self.residual[0] - change - dual[0]).sum()
        # Masses that the move makes negative have at most `variance` to begin with.
        negative = (spread - 1) * variance
        if not (astray <= 10 * noise * (1 + spread) and negative <= noise):
            return INFINITY
        return 2 * variance + self.gap_of_scaling(scale, 2)

    def reported(self, intercepts):
        return np.zeros_like(intercepts)

    def curved(self, vectors):
        """Return the Hessian times each row of ``vectors``."""
        cdef Py_ssize_t k, i, n = self.n_sorted, n_blocks = self.n_blocks
        cdef double share, kappa, total, mean, to_tied, to_others
        rows, risks = self.risk_sets.rows, np.asarray(self.risks[:n])
        result, array = np.zeros(vectors.shape), np.empty(len(self.risks))
        cdef double[::1] nodes = array
        starts = np.asarray(self.cohort_starts)
        for vector, out in zip(vectors, result):
            values = vector[rows]
            values -= values[starts[: len(starts) - 1]].repeat(np.diff(starts))
            array[:n], array[n:] = risks * values, 0
            self.send(&nodes[0], 1)
            for k in range(n, n + n_blocks):
                share = self.block_weights[k - n] / self.n_terms(k - n)
                to_tied = to_others = 0
                for i in range(self.n_terms(k - n)):
                    kappa = self.kappa(k - n, i)
                    total = self.risks[k + n_blocks] + kappa * self.risks[k]
                    mean = (nodes[k + n_blocks] + kappa * nodes[k]) / total
                    to_others += share / total * mean
                    to_tied += share / total * mean * kappa
                nodes[k], nodes[k + n_blocks] = to_tied, to_others
            array[:n] = array[n + 2 * n_blocks :] = 0
            self.send(&nodes[0], -1)
            out[rows] = risks * (values * self.hazards[:n] - array[:n])
        return result

    # As in CoxLoss, a rank-one term stands for the projection's intercept.

    def dual_curvature(self, dual):
        return np.multiply(self.y[1], self.weights) - self.residual[0]

    def hessian_product(self, dual, rows):
        expected = self.dual_curvature(dual)
        return self.curved(rows) + expected * (rows @ expected)[:, None]

    def hessian(self, design, columns, dual):
        vectors = np.vstack([columns_of(design, columns), np.ones(self.n_rows)])
        return vectors @ self.hessian_product(dual, vectors).T

    def separates(self, design, columns, gap):
        """Judge as ``CoxLoss.separates`` does."""
        vectors = columns_of(design, columns)
        cdef EntryCoxLoss null = EntryCoxLoss(
            np.asarray(self.y), np.asarray(self.weights), False
        )
        null.evaluate()
        first = vectors @ null.curved(vectors).T
        norms = np.sqrt(np.where(first.diagonal() > 0, first.diagonal(), np.inf))
        sizes, axes = np.linalg.eigh(first / np.outer(norms, norms))
        if not (is_real := sizes > VOID).any():
            return False
        vectors = (axes[:, is_real] / np.sqrt(sizes[is_real])).T / norms @ vectors
        sizes, axes = np.linalg.eigh(vectors @ self.curved(vectors).T)
        spread = np.ptp((axes[:, 0] @ vectors)[self.risk_sets.rows])
        return sizes[0] < min(FLATTENED, (2 * gap + SUM_ROUNDING) * spread**2)

    def total_at(self, predictor):
        """Move to the predictor; return the loss, with the constant that it omits."""
        self.move_to(predictor[None])
        with nogil:
            self.find_risks()
            self.sum_risks()
        return self.value + self.saturated

    def log_hazards(self, predictor):
        """Return the logarithm of each block's step in Breslow's baseline hazard."""
        self.total_at(predictor)
        n, n_blocks = self.n_sorted, self.n_blocks
        at_risk = np.reshape(self.risks[n : n + 2 * n_blocks], (2, -1)).sum(axis=0)
        return np.log(self.block_weights / at_risk) - self.shifts[n : n + n_blocks]


@cython.final
cdef class EntryCoxModel(SquaresModel):
    """A variance over each risk set: the rows' squares less those of the sets' means.

    With Efron's ties, a block's terms share one mean, which adds a little curvature.
    """

    # The loss as it was at `reweigh`.
    cdef double[::1] risks, factors, expected, roots, block_hazards
    cdef bint has_factors
    cdef double[:, ::1] nodes

    def __init__(self, kind, Design source, EntryCoxLoss loss, slot_columns, in_single):
        QuadraticModel.__init__(self, source, loss, slot_columns, in_single)
        self.kind = kind
        self.added, self.subtracted = Squares(loss.n_sorted), Squares(loss.n_blocks)
        self.risks, self.expected, self.roots = np.empty((3, loss.n_sorted))
        self.factors = np.empty(len(loss.factors))
        self.block_hazards = np.empty(2 * loss.n_blocks)
        self.nodes = np.empty((len(loss.risks), LANES))

    cdef int reweigh(self) except -1 nogil:
        cdef Py_ssize_t i, n_blocks = self.subtracted.height
        cdef double kept = 1 - (SINGLE_MARGIN if self.in_single else DOUBLE_MARGIN)
        SquaresModel.reweigh(self)
        for i in range(self.added.height):
            self.risks[i] = (<EntryCoxLoss>self.loss).risks[i]
            self.expected[i] = self.weights[(<EntryCoxLoss>self.loss).rows[i]]
            self.roots[i] = sqrt(self.expected[i])
        for i in range(2 * n_blocks):
            self.block_hazards[i] = (<EntryCoxLoss>self.loss).block_hazards[i] * sqrt(
                kept / (<EntryCoxLoss>self.loss).block_weights[i % n_blocks]
            )
        self.has_factors = (<EntryCoxLoss>self.loss).has_factors
        for i in range(self.factors.shape[0] if self.has_factors else 0):
            self.factors[i] = (<EntryCoxLoss>self.loss).factors[i]
        return 0

    cdef void fill(
        self, const double* vectors, Py_ssize_t count, Py_ssize_t slot
    ) noexcept nogil:
        if self.in_single:
            write_squares(
                self, <EntryCoxLoss>self.loss, vectors, count, slot,
                <float*>self.added.data, <float*>self.subtracted.data,
            )
        else:
            write_squares(
                self, <EntryCoxLoss>self.loss, vectors, count, slot,
                <double*>self.added.data, <double*>self.subtracted.data,
            )


cdef void write_squares(
    EntryCoxModel model, EntryCoxLoss loss, const double* vectors, Py_ssize_t count,
    Py_ssize_t slot, floating* of_rows, floating* of_means,
) noexcept nogil:
    cdef Py_ssize_t c, e, i, lane, n = loss.n_sorted, n_blocks = loss.n_blocks
    cdef double* nodes = &model.nodes[0, 0]
    cdef const double* vector
    cdef double[LANES] sent
    cdef double mean, total, value, factor = 1
    clear(model.nodes.shape[0] * LANES, nodes)
    for lane in range(count):
        vector = vectors + lane * loss.n_rows
        for c in range(loss.cohort_starts.shape[0] - 1):
            mean = total = 0  # centred within its cohort, a column has less to cancel
            for i in range(loss.cohort_starts[c], loss.cohort_starts[c + 1]):
                mean += model.expected[i] * vector[loss.rows[i]]
                total += model.expected[i]
            mean /= total
            for i in range(loss.cohort_starts[c], loss.cohort_starts[c + 1]):
                value = vector[loss.rows[i]] - mean
                of_rows[(slot + lane) * n + i] = <floating>(model.roots[i] * value)
                nodes[i * LANES + lane] = model.risks[i] * value
    for e in range(loss.edges.shape[0]):
        if model.has_factors:
            factor = model.factors[e]
        for lane in range(LANES):
            sent[lane] = factor * nodes[loss.edges[e, 0] * LANES + lane]
        i = loss.edges[e, 1] * LANES
        for lane in range(LANES):
            nodes[i + lane] += sent[lane]
    nodes += n * LANES
    for lane in range(count):
        for i in range(n_blocks):
            of_means[(slot + lane) * n_blocks + i] = <floating>(
                model.block_hazards[i] * nodes[i * LANES + lane]
                + model.block_hazards[n_blocks + i]
                * nodes[(n_blocks + i) * LANES + lane]
            )
