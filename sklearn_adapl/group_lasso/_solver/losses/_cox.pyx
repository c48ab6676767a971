"""The negative log partial likelihood of Cox, and its quadratic model.

With r_i = s_i exp(predictor_i), the d events of one time, of total weight W, cost

    W / d * sum_l log(others + kappa_l * tied) - sum_i s_i predictor_i,

where ``tied`` sums r over those events and ``others`` over the rest of their risk set.
kappa_l is 1 for Breslow and 1 - l / d for Efron. Each term spreads its weight over the
risk set in proportion to r, and what a row receives is its *expected* events.

References: Cox (1972); Efron, "The efficiency of Cox's likelihood function for censored
data", JASA 72 (1977). docs/internals/cox.md derives the certificate and the Hessian.
"""

cimport cython
from cython cimport floating
from libc.math cimport INFINITY, exp, fabs, log, sqrt

from ....engine._buffer cimport Buffer
from ....engine._interrupt cimport poll
from ..designs._design cimport Design
from ._cox_models cimport LANES, Squares, SquaresModel
from ._loss cimport (
    CURVATURE_PER_ERROR, LARGEST_EXPONENT, LEAST_CURVATURE, Loss, divergence, exps,
)
from ._models cimport ColumnModel, GramModel, QuadraticModel

from functools import partial

import numpy as np

from ...._common.parameters import check_choice
from ._cox_models import choose_model, columns_of
from ._risk_sets import sort_into_risk_sets, without_idle_columns

# Sums over the rows of a dual point are trusted to this share of its size.
cdef double SUM_ROUNDING = 1e-14
# The fitted masses come from running sums, which may lose this much in each row.
cdef double ROUNDING_PER_ROW = 2e-16
# Columns that differ by less are taken for equal in the test for separation.
cdef double LEAST_SINGULAR_VALUE = 1e-7
# A direction that has kept more than this share of its curvature does not separate.
cdef double FLATTENED = 1e-3
# Weights below 1 can put objective_ below the solver's, to which tol is relative. A
# tighter tol, short of rounding, then keeps the gap within tol * objective_.
cdef double TOL_SHARE_FOR_SMALL_WEIGHTS = 0.1, LEAST_TOL = 1e-13


cdef struct TimeBlock:
    Py_ssize_t start, first_event, stop
    bint opens       # a stratum
    bint has_ties    # that Efron's rule applies to
    double weight    # of its events
    double shift     # the largest predictor at risk; r is in units of its exponential
    double rescale   # from the units of the block before; 0 if this one opens
    double others, tied
    # Expected events per unit of r: from earlier events alone, and with its own added.
    double earlier_hazard, others_hazard, tied_hazard


@cython.final
cdef class CoxLoss(Loss):
    """``y`` has the rows time, event and stratum. ``value`` is 0 for a perfect model.

    A shift of the predictor changes nothing, so the intercept has no meaning.
    """

    cdef readonly object risk_sets
    cdef const Py_ssize_t[::1] rows  # the next three arrays are in this order
    cdef double[::1] sorted_weights, exponents, risks
    cdef Py_ssize_t n_sorted, n_blocks
    cdef TimeBlock* blocks
    cdef Buffer block_room
    cdef readonly double saturated  # the loss of a perfect model

    name, score_name = "cox", "Partial log-likelihood"
    parameters = {"ties": lambda ties: check_choice("ties", ties, ("efron", "breslow"))}

    def __init__(self, y, weights, fit_intercept, ties="efron"):
        cdef Py_ssize_t k, tie, n_ties
        cdef TimeBlock* block
        Loss.__init__(self, y, weights, fit_intercept, 1)
        self.can_separate = True
        self.risk_sets = sets = sort_into_risk_sets(y, weights)
        self.rows, self.sorted_weights = sets.rows, weights[sets.rows]
        self.n_sorted, self.n_blocks = len(sets.rows), len(sets.opens)
        self.exponents, self.risks = np.zeros((2, self.n_sorted + 1))
        self.block_room = Buffer()
        self.blocks = <TimeBlock*>self.block_room.zeros(
            (self.n_blocks + 1) * (sizeof(TimeBlock) // sizeof(double) + 1)
        )
        cdef const Py_ssize_t[::1] starts = sets.starts, firsts = sets.first_events
        cdef const unsigned char[::1] opens = sets.opens
        cdef bint efron = ties == "efron"
        for k in range(self.n_blocks):
            block = &self.blocks[k]
            block.start, block.stop = starts[k], starts[k + 1]
            block.first_event, block.opens = firsts[k], opens[k]
            n_ties = block.stop - block.first_event
            block.has_ties = efron and n_ties > 1
            for tie in range(n_ties):
                block.weight += self.sorted_weights[block.first_event + tie]
            self.saturated += block.weight * log(block.weight)
            for tie in range(n_ties if block.has_ties else 0):
                self.saturated += block.weight / n_ties * log(kappa(block, tie))
        self.blocks[self.n_blocks].opens = True  # so that the last stratum ends

    @classmethod
    def check_target(cls, y, weights, **options):
        if not y[weights > 0, 1].any():
            raise ValueError(
                "y has no event: every row that has weight is censored. The event "
                "must be 1 or True where it was observed."
            )

    @classmethod
    def tolerance(cls, tol, y, weights, **options):
        if not ((weights > 0) & (weights < 1)).any():
            return tol
        return min(tol, max(TOL_SHARE_FOR_SMALL_WEIGHTS * tol, LEAST_TOL))

    @classmethod
    def outputs_to_fit(cls, seen, seen_in_all):
        has_events = seen[1, 1]
        return np.ones(1, bool) if has_events else None

    @classmethod
    def constant_model(cls, y, weights, **options):
        return np.zeros(1)

    @classmethod
    def without_idle_columns(cls, X, y, weights):
        return without_idle_columns(X, y, weights)

    @property
    def column_model(self):
        return partial(choose_model, CoxModel, ColumnModel)

    @property
    def gram_model(self):
        return partial(choose_model, CoxModel, GramModel)

    cdef int evaluate(self) except -1 nogil:
        self.find_risks()
        self.sum_risks()
        self.find_residual()
        return 0

    cdef void find_risks(self) noexcept nogil:
        cdef Py_ssize_t k, i
        cdef const double* predictor = &self.predictor[0, 0]
        cdef TimeBlock* block
        cdef double last, shift = 0
        for k in range(self.n_blocks):
            block = &self.blocks[k]
            last = shift = -INFINITY if block.opens else shift
            for i in range(block.start, block.stop):
                self.exponents[i] = predictor[self.rows[i]]
                shift = max(shift, self.exponents[i])
            for i in range(block.start, block.stop):
                self.risks[i] = self.exponents[i] = self.exponents[i] - shift
            block.shift, block.rescale = shift, not block.opens
            if shift != last and not block.opens:
                block.rescale = exp(max(last - shift, -LARGEST_EXPONENT))
        exps(self.n_sorted, &self.risks[0], LARGEST_EXPONENT)
        for i in range(self.n_sorted):
            self.risks[i] *= self.sorted_weights[i]

    cdef void sum_risks(self) noexcept nogil:
        """Set ``value``, and in each block the hazards of its own events."""
        cdef Py_ssize_t k, i, tie, n_ties
        cdef TimeBlock* block
        cdef double others, tied, at_risk = 0, value = 0, share, total
        for k in range(self.n_blocks):
            block = &self.blocks[k]
            others, tied = block.rescale * at_risk, 0
            for i in range(block.start, block.first_event):
                others += self.risks[i]
            for i in range(block.first_event, block.stop):
                tied += self.risks[i]
                value -= self.sorted_weights[i] * self.exponents[i]
            block.others, block.tied, at_risk = others, tied, others + tied
            if not block.has_ties:
                block.others_hazard = block.tied_hazard = block.weight / at_risk
                value -= block.weight * log(block.others_hazard)
                continue
            n_ties = block.stop - block.first_event
            share = block.weight / n_ties
            block.others_hazard = block.tied_hazard = 0
            for tie in range(n_ties):
                total = others + kappa(block, tie) * tied
                block.others_hazard += share / total
                block.tied_hazard += share / total * kappa(block, tie)
                value += share * log(total / (block.weight * kappa(block, tie)))
        self.value = 0 if value < 0 else value

    cdef void find_residual(self) noexcept nogil:
        cdef Py_ssize_t k, i
        cdef double* residual = &self.residual[0, 0]
        cdef TimeBlock* block
        cdef double earlier = 0
        for k in range(self.n_blocks - 1, -1, -1):
            block = &self.blocks[k]
            block.earlier_hazard = earlier
            block.others_hazard += earlier
            block.tied_hazard += earlier
            earlier = block.rescale * block.others_hazard
            for i in range(block.start, block.first_event):
                residual[self.rows[i]] = -self.risks[i] * block.others_hazard
            for i in range(block.first_event, block.stop):
                residual[self.rows[i]] = (
                    self.sorted_weights[i] - self.risks[i] * block.tied_hazard
                )

    cdef void curvature(self, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef double expected
        for i in range(self.n_rows):
            expected = self.y[1, i] * self.weights[i] - self.residual[0, i]
            out[i] = LEAST_CURVATURE * self.weights[i] + max(
                expected, CURVATURE_PER_ERROR * self.residual[0, i]
            )

    cdef void factor_hessian(self, double* kept, double* roots) noexcept nogil:
        """Write the factors of the Hessian, which ``innovate`` applies.

        A row's innovation is its value less the mean, weighted by r, of the rows
        before it; ``kept`` is their share of the next mean. The Hessian is the sum of
        the squared innovations times ``roots**2``, exactly so without Efron's ties.
        """
        cdef Py_ssize_t k, i
        cdef const TimeBlock* block
        cdef double before = 0, hazard, least
        for k in range(self.n_blocks):
            block = &self.blocks[k]
            before *= block.rescale
            for i in range(block.start, block.stop):
                kept[i] = before / (before + self.risks[i])
                before += self.risks[i]
                hazard = block.tied_hazard
                if i < block.first_event:
                    hazard = block.others_hazard
                least = CURVATURE_PER_ERROR * self.residual[0, self.rows[i]]
                roots[i] = sqrt(kept[i] * max(self.risks[i] * hazard, least))

    cdef double dual_gap(self, const double* dual, double scale) noexcept nogil:
        """Sum the Kullback-Leibler divergences down the chain of risk sets.

        The dual point sets every row's expected events, and with them the mass that
        each risk set passes on to the next smaller one. None may be negative.
        """
        cdef Py_ssize_t k, i
        cdef const double* residual = &self.residual[0, 0]
        cdef const TimeBlock* block
        cdef double passed = 0, at_risk = 0, noise = 0, total = 0
        cdef double excess_rounding = ROUNDING_PER_ROW * self.n_sorted / SUM_ROUNDING
        cdef double mass, change, to_others, to_tied, others_growth, tied_growth
        for i in range(self.n_rows):
            noise += SUM_ROUNDING * (fabs(dual[i]) + fabs(residual[i]))
        for k in range(self.n_blocks):
            block = &self.blocks[k]
            to_others, to_tied = passed, 0
            for i in range(block.start, block.first_event):
                to_others += residual[self.rows[i]] - scale * dual[self.rows[i]]
            for i in range(block.first_event, block.stop):
                to_tied += residual[self.rows[i]] - scale * dual[self.rows[i]]
            if block.has_ties and block.others > 0:
                others_growth = to_others / (block.others * block.others_hazard)
                tied_growth = to_tied / (block.tied * block.tied_hazard)
                total += divergence_of_ties(block, to_others, to_tied)
            else:
                others_growth = tied_growth = (to_others + to_tied) / (
                    block.others * block.others_hazard + block.tied * block.tied_hazard
                )
            if not block.opens:
                total += branch(
                    block.rescale * at_risk * block.others_hazard, passed,
                    others_growth, self.blocks[k - 1].shift - block.shift, noise,
                )
            for i in range(block.start, block.stop):
                mass = self.risks[i] * (
                    block.others_hazard if i < block.first_event else block.tied_hazard
                )
                change = residual[self.rows[i]] - scale * dual[self.rows[i]]
                total += branch(
                    mass, change,
                    others_growth if i < block.first_event else tied_growth,
                    self.exponents[i], noise,
                )
            passed, at_risk = to_others + to_tied, block.others + block.tied
            if self.blocks[k + 1].opens:
                if fabs(passed) > noise * (1 + excess_rounding):
                    return INFINITY
                passed = 0
        return total if total < INFINITY else INFINITY

    def reported(self, intercepts):
        return np.zeros_like(intercepts)

    def innovations(self, const double[:, ::1] vectors):
        """Return Z, a row per vector, such that their Hessian is ``Z @ Z.T``."""
        cdef Py_ssize_t j = 0
        cdef double[:, ::1] factors = np.empty((2, self.n_sorted + 1))
        result = np.zeros((vectors.shape[0], self.n_sorted + 1))
        cdef double[:, ::1] out = result
        with nogil:
            self.factor_hessian(&factors[0, 0], &factors[1, 0])
            while j < vectors.shape[0]:
                innovate(
                    self, &factors[0, 0], &factors[1, 0], &vectors[j, 0],
                    min(<Py_ssize_t>LANES, vectors.shape[0] - j), &out[j, 0],
                    self.n_sorted + 1,
                )
                j += LANES
                poll()
        return result

    # The projection has an intercept, in which the true Hessian is zero. A rank-one
    # term lets it take the rounding out of the dual point's sum.

    def dual_curvature(self, dual):
        return np.multiply(self.y[1], self.weights) - self.residual[0]

    def hessian_product(self, dual, rows):
        cdef Py_ssize_t i
        cdef double[:, ::1] factors = np.empty((2, self.n_sorted + 1))
        cdef const double[::1] innovations = self.innovations(rows)[0]
        cdef double weighted, later = 0
        expected = self.dual_curvature(dual)
        result = expected * (rows @ expected)[:, None]
        cdef double[::1] out = result[0]
        self.factor_hessian(&factors[0, 0], &factors[1, 0])
        for i in range(self.n_sorted - 1, -1, -1):
            weighted = factors[1, i] * innovations[i]
            out[self.rows[i]] += weighted - (1 - factors[0, i]) * later
            later = weighted + factors[0, i] * later
        return result

    def hessian(self, design, columns, dual):
        vectors = np.vstack([columns_of(design, columns), np.ones(self.n_rows)])
        innovations = self.innovations(vectors)
        means = vectors @ self.dual_curvature(dual)
        return innovations @ innovations.T + np.outer(means, means)

    def separates(self, design, columns, gap):
        """Say whether some direction of the columns lowers the loss for ever.

        Along such a direction, scaled to a range of 1, the curvature at a solution is
        below the gap, while that of the model without coefficients is not.
        """
        vectors = columns_of(design, columns)
        null = CoxLoss(np.asarray(self.y), np.asarray(self.weights), False)
        null.evaluate()
        at_null = null.innovations(vectors)
        norms = np.linalg.norm(at_null, axis=1, keepdims=True)
        norms[norms == 0] = 1
        axes, sizes, _ = np.linalg.svd(at_null / norms, full_matrices=False)
        if not (is_real := sizes > LEAST_SINGULAR_VALUE).any():
            return False
        vectors = (axes[:, is_real] / sizes[is_real]).T @ (vectors / norms)
        axes, sizes, _ = np.linalg.svd(self.innovations(vectors), full_matrices=False)
        spread = np.ptp((axes[:, sizes.argmin()] @ vectors)[self.risk_sets.rows])
        curvature = sizes.min() ** 2
        return curvature < min(FLATTENED, (2 * gap + SUM_ROUNDING) * spread**2)

    def total_at(self, predictor):
        """Move to the predictor; return the loss, with the constant that it omits."""
        self.move_to(predictor[None])
        with nogil:
            self.find_risks()
            self.sum_risks()
        return self.value + self.saturated

    def log_hazards(self, predictor):
        """Return the logarithm of each block's step in Breslow's baseline hazard."""
        cdef Py_ssize_t k
        cdef const TimeBlock* block
        self.total_at(predictor)
        result = np.empty(self.n_blocks)
        cdef double[::1] out = result
        for k in range(self.n_blocks):
            block = &self.blocks[k]
            out[k] = log(block.weight / (block.others + block.tied)) - block.shift
        return result


cdef inline double kappa(const TimeBlock* block, Py_ssize_t tie) noexcept nogil:
    return 1 - tie / <double>(block.stop - block.first_event)


cdef inline double branch(
    double mass, double change, double growth, double exponent, double noise
) noexcept nogil:
    """Return the divergence of a branch whose parent's mass grows by this share."""
    cdef double moved = mass + change, fair = mass * (1 + growth)
    if moved < -noise:
        return INFINITY
    if moved <= noise and not fair > 0:
        return 0
    # Where the exponent was clamped, the mass is overstated by the excess.
    return divergence(fair, change - mass * growth) + (
        max(-exponent - LARGEST_EXPONENT, 0.0) * max(moved, 0.0)
    )


cdef double divergence_of_ties(
    const TimeBlock* block, double to_others, double to_tied
) noexcept nogil:
    """Return the divergence in the choice between the tied events and the others.

    Efron's terms, and the earlier events, each make that choice with their own odds.
    Any split of the change among them gives a bound; this one is proportional.
    """
    cdef Py_ssize_t tie, n_ties = block.stop - block.first_event
    cdef double at_risk = block.others + block.tied, inflow = to_others + to_tied
    cdef double excess = to_tied - inflow * (block.tied / at_risk)
    cdef double share, weight, tied, others, change, total = 0
    if excess > 0:
        share = excess / (block.others * (block.others_hazard + inflow / at_risk))
    else:
        share = excess / (block.tied * (block.tied_hazard + inflow / at_risk))
    for tie in range(-1, n_ties):
        if tie < 0:
            weight, tied = max(at_risk * block.earlier_hazard + inflow, 0.0), block.tied
        else:
            weight, tied = block.weight / n_ties, kappa(block, tie) * block.tied
        weight /= block.others + tied
        others, tied = weight * block.others, weight * tied
        change = share * (others if excess > 0 else tied)
        total += divergence(tied, change) + divergence(others, -change)
    return total


cdef void innovate(
    CoxLoss loss, const double* kept, const double* roots, const double* vectors,
    Py_ssize_t count, floating* out, Py_ssize_t stride,
) noexcept nogil:
    """Write the weighted innovations of up to LANES vectors."""
    cdef Py_ssize_t i, lane
    cdef const Py_ssize_t* rows = &loss.rows[0]
    cdef double value, innovation
    cdef double[LANES] means
    cdef const double* sources[LANES]
    cdef floating* targets[LANES]
    for lane in range(LANES):  # spare lanes repeat the last vector
        means[lane] = 0
        sources[lane] = vectors + min(lane, count - 1) * loss.n_rows
        targets[lane] = out + min(lane, count - 1) * stride
    for i in range(loss.n_sorted):
        for lane in range(LANES):
            value = sources[lane][rows[i]]
            innovation = value - means[lane]
            means[lane] = value - kept[i] * innovation
            targets[lane][i] = <floating>(roots[i] * innovation)


@cython.final
cdef class CoxModel(SquaresModel):
    """The exact Hessian: that of least squares on the columns' innovations."""

    cdef double[::1] kept, roots

    def __init__(self, kind, Design source, CoxLoss loss, slot_columns, in_single):
        QuadraticModel.__init__(self, source, loss, slot_columns, in_single)
        self.kind, self.added = kind, Squares(loss.n_sorted)
        self.rounding = max(self.rounding, ROUNDING_PER_ROW * loss.n_sorted)
        self.kept, self.roots = np.empty((2, loss.n_sorted))

    cdef int reweigh(self) except -1 nogil:
        (<CoxLoss>self.loss).factor_hessian(&self.kept[0], &self.roots[0])
        return SquaresModel.reweigh(self)

    cdef void fill(
        self, const double* vectors, Py_ssize_t count, Py_ssize_t slot
    ) noexcept nogil:
        cdef Py_ssize_t height = self.added.height
        if self.in_single:
            innovate(
                <CoxLoss>self.loss, &self.kept[0], &self.roots[0], vectors, count,
                <float*>self.added.data + slot * height, height,
            )
        else:
            innovate(
                <CoxLoss>self.loss, &self.kept[0], &self.roots[0], vectors, count,
                <double*>self.added.data + slot * height, height,
            )
