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
from scipy.sparse.linalg import LinearOperator, cg

from ..._common.arrays import Floats, Indices
from ..._common.linalg import pivoted_cholesky
from ._point import LatentPoint
from .designs._design import Design
from .losses._loss import Loss

Mask = NDArray[np.bool_]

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

    def __call__(self, point: LatentPoint, value: float, aims: Floats | None) -> float:
        """Return the gap, given the penalty's value.

        ``aims`` comes once rounding has been in the way. It has the correlations to aim
        at for columns whose penalty is that small, and NaN for the others.
        """
        unpenalised, ridged = (
            point.penalty.unpenalised_columns(),
            point.penalty.ridged_columns(),
        )
        with np.errstate(all="ignore"):
            targets = np.zeros(point.coef.shape)
            gap = self._gap(point, value, unpenalised, unpenalised & ~ridged, targets)
            if aims is not None:
                soft = unpenalised | ~np.isnan(aims[0])
                if (soft & (ridged | ~unpenalised)).any():
                    targets = np.where(soft & ~unpenalised, aims, 0)
                    unpenalised = soft & ~targets.any(axis=0)
                    gap = min(gap, self._gap(point, value, unpenalised, soft, targets))
        return gap

    def _gap(
        self,
        point: LatentPoint,
        value: float,
        unpenalised: Mask,
        soft: Mask,
        targets: Floats,
    ) -> float:
        """Move the soft columns' correlations to targets; exactly, if unpenalised."""
        penalty, loss = point.penalty, point.loss
        coef, ridged = np.asarray(point.coef), penalty.ridged_columns()
        shrinkage = penalty.ridge_gradient(coef)
        correlation = np.asarray(point.correlation)
        void = np.asarray(point.slot_of) == _VOID
        dual, move = np.asarray(loss.residual), None
        columns = np.flatnonzero(soft & ~void)
        if columns.size:
            aims, exact = targets + shrinkage, unpenalised & ~ridged
            moved = self._project(point, columns, aims[:, columns], exact[columns])
            if moved is None:
                return np.inf
            dual, move = moved
            correlation = point.design.transposed_times(None, dual) - shrinkage
            correlation[:, void] = 0
        if penalty.positive:
            targets = np.where(coef > 0, targets, np.minimum(targets, correlation))
        settled = (unpenalised | soft & ridged) & ~void
        feasible = np.ascontiguousarray(np.where(settled, targets, correlation))
        scale = penalty.feasible_scale(feasible)
        left = np.where(ridged, correlation - feasible, 0)
        gap = (
            loss.fenchel_young_gap(dual, scale, move)
            + penalty.ridge_gap(left, coef, scale)
            + point.conjugate(feasible, scale)
            + (value - scale * np.vdot(feasible, coef))
        )
        return float(gap) if np.isfinite(gap) else np.inf

    def _project(
        self, point: LatentPoint, columns: Indices, targets: Floats, exact: Mask
    ) -> tuple[Floats, Floats] | None:
        """Return a dual point with these correlations; None if an exact one fails.

        With it comes the move of the predictor that leads there, to first order.
        """
        design, loss = point.design, point.loss
        dual, move = np.array(loss.residual), np.zeros_like(loss.residual)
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
                return dual, move
            if count < _MAX_ROUNDS - 1:
                move += (step := metric.combine(metric.solve(errors, bound)))
                dual -= metric.weigh(step)
                if loss.clip_to_domain(dual):
                    metric = _Metric(design, loss, columns, dual)
        return None if missed[:, np.append(exact, True)].any() else (dual, move)


def unpenalised_separate(point: LatentPoint, gap: float) -> bool:
    """Say whether, from a solution, unpenalised columns could lower the loss for ever.

    Rows that they separate have less loss left than the gap. If the other rows leave
    a direction of the unpenalised columns undetermined, it is one that separates.
    Groups on the flat part of a concave penalty count as unpenalised.
    """
    loss = point.loss
    if not loss.can_separate:
        return False
    residual, weights = np.asarray(loss.residual), np.asarray(loss.weights)
    unpenalised = point.penalty.unshrunk_columns()
    columns = np.flatnonzero(unpenalised & (np.asarray(point.slot_of) >= 0))
    if not 0 < len(residual) * len(columns) <= _LARGEST_FACTORED:
        return bool(columns.size) and loss.value <= 2 * gap
    if (verdict := loss.separates(point.design, columns, gap)) is not None:
        return bool(verdict)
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

    def _cholesky(self, mask: Mask, tol: float) -> tuple[Floats, Indices]:
        hessian = self._loss.hessian(self._design, self.columns, self._dual)
        hessian = hessian[np.ix_(mask.ravel(), mask.ravel())]
        return pivoted_cholesky(hessian, np.sqrt(hessian.diagonal()), tol)

    def rank(self, mask: Mask) -> int:
        return len(self._cholesky(mask, _RANK_TOL)[0])

    def _factor(self, mask: Mask) -> Callable[[Floats], Floats]:
        factor, order = self._cholesky(mask, _FACTOR_TOL)
        root, basis = np.asfortranarray(factor[:, : len(factor)]), order[: len(factor)]

        def solve(errors: Floats) -> Floats:
            result = np.zeros(len(errors))
            if basis.size:
                result[basis] = cho_solve(
                    (root, False), errors[basis], check_finite=False
                )
            return result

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
