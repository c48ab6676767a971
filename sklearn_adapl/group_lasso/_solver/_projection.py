"""The duality gap where scaling the residual cannot make it feasible.

The dual point must be orthogonal to every unpenalised column, and nearly so to a group
whose penalty is as small as rounding. The residual is moved there by the least change
in the loss's own metric, which is a Newton step on those columns. A ridge needs no
move, unless it is as small: its dual variable takes up the excess.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import LinearOperator, cg

from ._point import Point
from .designs._design import Design
from .losses._loss import Loss

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

_MAX_ROUNDS = 12  # of refinement; each clip to the conjugate's domain takes one
_LARGEST_FACTORED = 3000  # beyond it, conjugate gradients
_MAX_CG_STEPS = 500  # per round, each a pass over the columns
_CG_TOL = 1e-5  # three rounds then reach rounding
# Pivots that count as zero: rounding for a solve, and well above it for a verdict.
_FACTOR_TOL, _RANK_TOL = 1e-14, 1e-11
# A correlation this small, relative to the norms of its factors, is rounding.
_ROUNDING = 2e-15
# A row whose label has all but this probability may be one that is being separated.
_CERTAIN = 1e-3
_VOID = -2  # as in _point.pxd


class ProjectedGap:
    """Callable on a fresh point. It keeps a factor between calls where it can."""

    def __init__(self) -> None:
        self._metric: _Metric | None = None

    def __call__(self, point: Point, value: float, aims: Floats | None) -> float:
        """Return the gap, given the penalty's value.

        ``aims`` comes once rounding has been in the way. It has the correlations to aim
        at for columns whose penalty is that small, and NaN for the others.
        """
        free, ridged = _free_columns(point), np.asarray(point.penalty.ridge) > 0
        with np.errstate(all="ignore"):
            targets = np.zeros(point.coef.shape)
            gap = self._gap(point, value, free, free & ~ridged, targets)
            if aims is not None:
                soft = free | ~np.isnan(aims[0])
                if (soft & (ridged | ~free)).any():
                    targets = np.where(soft & ~free, aims, 0)
                    free = soft & ~targets.any(axis=0)
                    gap = min(gap, self._gap(point, value, free, soft, targets))
        return gap

    def _gap(
        self, point: Point, value: float, free: Mask, soft: Mask, targets: Floats
    ) -> float:
        """Move the soft columns' correlations to targets, which free ones must hit."""
        penalty, loss = point.penalty, point.loss
        coef, ridge = np.asarray(point.coef), np.asarray(penalty.ridge)
        correlation = np.asarray(point.correlation)
        void = np.asarray(point.slot_of) == _VOID
        dual = np.asarray(loss.residual)
        columns = np.flatnonzero(soft & ~void)
        if columns.size:
            aims, exact = targets + ridge * coef, free & (ridge == 0)
            moved = self._project(point, columns, aims[:, columns], exact[columns])
            if moved is None:
                return np.inf
            dual = moved
            correlation = point.design.transposed_times(None, dual) - ridge * coef
            correlation[:, void] = 0
        if penalty.positive:
            targets = np.where(coef > 0, targets, np.minimum(targets, correlation))
        settled = (free | soft & (ridge > 0)) & ~void
        feasible = np.ascontiguousarray(np.where(settled, targets, correlation))
        largest = point.dual_norms(feasible).max()
        scale = penalty.alpha / largest if largest > penalty.alpha else 1.0
        ridged = ridge > 0
        excess = (scale * (correlation - feasible) - (1 - scale) * ridge * coef)[
            :, ridged
        ]
        gap = (
            loss.fenchel_young_gap(dual, scale)
            + 0.5 * np.sum(excess**2 / ridge[ridged])
            + (value - scale * np.vdot(feasible, coef))
        )
        return float(gap) if np.isfinite(gap) else np.inf

    def _project(
        self, point: Point, columns: Indices, targets: Floats, free: Mask
    ) -> Floats | None:
        """Return a dual point with these correlations; None if a free one is missed."""
        design, loss = point.design, point.loss
        dual = np.array(loss.residual)
        bound = np.ones((len(dual), len(columns) + 1), dtype=bool)
        bound[:, -1] = design.centred  # the last column is the intercept's
        if point.penalty.positive:  # at zero, only a positive correlation is an error
            bound[:, :-1] = np.asarray(point.coef)[:, columns] > 0
        metric = self._metric
        if not (
            metric and loss.is_quadratic and np.array_equal(metric.columns, columns)
        ):
            metric = self._metric = _Metric(design, loss, columns, dual)
        allowed = _ROUNDING * metric.norms * metric.dual_norm(dual)
        for count in range(_MAX_ROUNDS):
            errors = metric.correlate(dual)
            errors[:, :-1] -= targets
            bound[:, :-1] |= errors[:, :-1] > allowed[:-1]
            errors *= bound
            missed = ~(np.abs(errors) <= allowed)
            if count and not missed.any():
                return dual
            if count < _MAX_ROUNDS - 1:
                dual -= metric.weigh(metric.combine(metric.solve(errors, bound)))
                if loss.clip_to_domain(dual):
                    metric = _Metric(design, loss, columns, dual)
        return None if missed[:, np.append(free, True)].any() else dual


def free_columns_separate(point: Point, gap: float) -> bool:
    """Say whether the free columns could lower the loss for ever from a solution.

    Rows that they separate have less loss left than the gap. If the other rows leave
    a direction of the free columns undetermined, it is one that separates.
    """
    loss = point.loss
    if not loss.can_separate:
        return False
    residual, weights = np.asarray(loss.residual), np.asarray(loss.weights)
    free = _free_columns(point) & (np.asarray(point.penalty.ridge) == 0)
    columns = np.flatnonzero(free & (np.asarray(point.slot_of) >= 0))
    if not 0 < len(residual) * len(columns) <= _LARGEST_FACTORED:
        return bool(columns.size) and loss.value <= 2 * gap
    if hasattr(loss, "separates"):  # its rows cannot be judged one by one
        return bool(loss.separates(point.design, columns, gap))
    least = np.minimum(2 * gap + _ROUNDING * loss.value, _CERTAIN * weights)
    separated = (np.abs(residual) < least) & (weights > 0)
    if not separated.any():
        return False
    mask = np.ones((len(residual), len(columns) + 1), dtype=bool)
    mask[:, -1] = point.design.centred
    with np.errstate(all="ignore"):
        ranks = [
            _Metric(point.design, loss, columns, dual).rank(mask)
            for rows in (separated, np.zeros_like(separated))
            if (dual := loss.dual_without(rows)) is not None
        ]
    return len(set(ranks)) > 1


def _free_columns(point: Point) -> Mask:
    penalty = point.penalty
    columns, sizes = np.asarray(penalty.columns), np.diff(penalty.pointers)
    strength = penalty.alpha * np.add(penalty.norm_weights, penalty.l1_weights)
    free_groups = (strength == 0) & (np.asarray(penalty.excluded) == 0)
    free = np.zeros(point.design.n_columns, dtype=bool)
    free[columns[np.repeat(free_groups, sizes)]] = True
    return free


class _Metric:
    """Some shifted columns and one of ones, with the loss's Hessian at a dual point."""

    def __init__(
        self, design: Design, loss: Loss, columns: Indices, dual: Floats
    ) -> None:
        self.columns = columns
        self._design, self._loss, self._dual = design, loss, dual.copy()
        self._coupled = loss.couples_outputs
        self._shifts = design.shifts(columns)
        self._weights = weights = np.asarray(loss.weights)
        self._solvers: dict[bytes, Callable[[Floats], Floats]] = {}
        self._squares = design.squared_norms(columns, weights)
        self.norms = np.append(np.sqrt(self._squares) + 2 * np.abs(self._shifts), 1.0)

    def dual_norm(self, dual: Floats) -> float:
        return float(np.sqrt(np.sum(np.nan_to_num(dual / self._weights) * dual)))

    def correlate(self, rows: Floats) -> Floats:
        sums = rows.sum(axis=1, keepdims=True)
        products = self._design.transposed_times(self.columns, rows)
        return np.hstack([products - sums * self._shifts, sums])

    def combine(self, scales: Floats) -> Floats:
        offsets = scales[:, -1] - scales[:, :-1] @ self._shifts
        return (
            self._design.times(self.columns, scales[:, :-1].copy()) + offsets[:, None]
        )

    def weigh(self, rows: Floats) -> Floats:
        return self._loss.hessian_product(self._dual, rows)

    def solve(self, errors: Floats, bound: Mask) -> Floats:
        """Apply the pseudo-inverse of the Hessian's part at the bound coordinates."""
        scales = np.zeros(errors.shape)
        outputs = [slice(k, k + 1) for k in range(len(errors))]
        for rows in [slice(None)] if self._coupled else outputs:
            mask = bound[rows]
            if mask.any():
                key = mask.tobytes()
                if key not in self._solvers:
                    small = mask.size <= _LARGEST_FACTORED
                    solver = self._factor(mask) if small else self._iterate(mask)
                    self._solvers = {key: solver}
                scales[rows][mask] = self._solvers[key](errors[rows][mask])
        return scales

    def _cholesky(self, mask: Mask, tol: float) -> tuple[Floats, Floats, Indices, int]:
        hessian = self._loss.hessian(self._design, self.columns, self._dual)
        hessian = hessian[np.ix_(mask.ravel(), mask.ravel())]
        scale = np.nan_to_num(hessian.diagonal() ** -0.5, posinf=0)
        factor, pivots, rank, _ = dpstrf(scale[:, None] * hessian * scale, tol=tol)
        return scale, factor, pivots, rank

    def rank(self, mask: Mask) -> int:
        return self._cholesky(mask, _RANK_TOL)[3]

    def _factor(self, mask: Mask) -> Callable[[Floats], Floats]:
        scale, factor, pivots, rank = self._cholesky(mask, _FACTOR_TOL)
        factor, basis = np.asfortranarray(factor[:rank, :rank]), pivots[:rank] - 1

        def solve(errors: Floats) -> Floats:
            result = np.zeros(len(errors))
            if rank:
                result[basis] = cho_solve(
                    (factor, False), (scale * errors)[basis], check_finite=False
                )
            return scale * result

        return solve

    def _iterate(self, mask: Mask) -> Callable[[Floats], Floats]:
        scale = np.broadcast_to(np.append(self._squares, 1.0) ** -0.5, mask.shape)[mask]

        def apply(vector: Floats) -> Floats:
            scales = np.zeros(mask.shape)
            scales[mask] = scale * vector
            return scale * self.correlate(self.weigh(self.combine(scales)))[mask]

        operator = LinearOperator((len(scale), len(scale)), apply, dtype=float)
        solve = partial(cg, operator, rtol=_CG_TOL, maxiter=_MAX_CG_STEPS)
        return lambda errors: scale * solve(scale * errors)[0]
