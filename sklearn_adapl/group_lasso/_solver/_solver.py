"""One data set and penalty, solved at any number of alphas."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Floats, check_finite
from ...engine._loop import Loop
from ...engine._types import Outcome, Reason
from ._base import BaseSolver, Run
from ._blocks import GroupBlocks
from ._groups import Groups, Taper
from ._penalty import Penalty
from ._point import LatentPoint
from ._projection import ProjectedGap, unpenalised_separate
from .designs._columns import column_deviations, condition
from .designs._dense import DenseDesign
from .designs._sparse import SparseDesign
from .losses import Loss

DEFAULT_MAX_ITER = 10_000

# Below this many entries single precision saves less than its extra surveys cost.
_LEAST_SINGLE_SIZE = 200_000
# Of the alpha that was last solved. Beyond the last, the groups in use stay the same.
_WARM_UP_SHARES = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8]
_WARM_UP_TOL = 1e-4  # enough to settle which groups are in use
# alpha_max gets half the digits of the null model's gap. A squared error has the most.
_NULL_TOL, _NULL_TOL_IF_QUADRATIC = 1e-13, 1e-20
_PASSES_PER_SURVEY = 3  # of a model that is renewed, which gains sooner


class Solver(BaseSolver):
    """Keeps the data, its caches and the current point between solves.

    ``X`` is a float array or a canonical CSC matrix; NaN and inf in it are refused
    here. ``y`` has a column per output, and is 0/1 or one-hot for the logistic losses.
    """

    # Set by `_fit_null_model`, which fits the unpenalised groups alone.
    _alpha_max: float | None = None
    _null_latent: Floats | None = None
    _separated: bool | None = False  # None if that fit cannot tell
    # Set by `_descend` and `_move_to`.
    _at_null = True  # the point is the null model
    _on_path = False  # the point solves the last alpha

    def __init__(
        self,
        X: Any,
        y: Floats,
        sample_weight: Floats,
        groups: Groups,
        *,
        loss: type[Loss],
        l1_ratio: float,
        ridge: float,
        positive: bool,
        fit_intercept: bool,
        standardize: bool = False,
        loss_options: Mapping[str, Any] | None = None,
        taper: Taper | None = None,
    ) -> None:
        X = loss.without_idle_columns(X, y, sample_weight)
        weights = sample_weight / sample_weight.max()
        weights /= weights.sum()
        is_sparse = sparse.issparse(X)
        matrix, self._offsets, self._factors = condition(
            X,
            weights,
            centre=fit_intercept,
            standardize=standardize,
            exempt=groups.columns_in(groups.exempt),
        )
        kind = SparseDesign if is_sparse else DenseDesign
        design = kind(matrix, weights, fit_intercept)
        self._loss = loss(
            np.ascontiguousarray(y.T), weights, fit_intercept, **(loss_options or {})
        )
        self._penalty = Penalty(groups, X.shape[1], l1_ratio, ridge, positive, taper)
        self._groups = groups
        self._point = LatentPoint(design, self._loss, groups, self._penalty)
        passes = 1 if self._loss.is_quadratic else _PASSES_PER_SURVEY
        self._suits_single = not is_sparse and passes * X.size >= _LEAST_SINGLE_SIZE
        self._blocks = GroupBlocks(self._point, ProjectedGap())
        if not np.isfinite(self._point.correlation).all():
            check_finite(X, "X")
        if self._penalty.is_concave:
            deviations = column_deviations(matrix, weights)
            self._penalty.adapt(deviations, self._loss.value, self._loss.can_separate)
        self._is_wide = X.shape[1] >= np.count_nonzero(weights)

    @property
    def residual(self) -> Floats:
        """Minus the loss's gradient in the predictor, at the last solution."""
        return np.array(self._loss.residual)

    def alpha_max(self) -> float:
        if self._alpha_max is None:
            self._fit_null_model(Run(Loop(), 0.0), DEFAULT_MAX_ITER)
        assert self._alpha_max is not None
        return self._alpha_max

    def _fit_null_model(self, run: Run, max_sweeps: int) -> None:
        """Fit the unpenalised groups alone."""
        penalty, loop = self._penalty, run.loop
        penalised = penalty.penalised_groups()
        has_both = bool(
            penalised.any() and (penalty.allowed_groups() > penalised).any()
        )
        tol = _NULL_TOL_IF_QUADRATIC if self._loss.is_quadratic else _NULL_TOL
        if has_both:
            penalty.exclude_penalised(True)
            limit, loop.max_sweeps = loop.max_sweeps, max_sweeps
            try:
                self._blocks.prepare(1.0, tol, False)
                outcome = run(self._blocks)
            finally:
                penalty.exclude_penalised(False)
                loop.max_sweeps = limit
            self._separated = None
            if outcome.reason is not Reason.MAX_SWEEPS:
                self._separated = unpenalised_separate(self._point, outcome.state.gap)
            arrays = self._empty_path(1)
            self._point.write(0, *arrays)
            self._null_latent = arrays[2][0]
        if has_both and self._loss.value <= 10 * tol * self._blocks.null_objective:
            self._alpha_max = 0.0  # what is left to explain is rounding
        else:
            self._alpha_max = float(penalty.dual_norms(self._point.correlation).max())
        if self._suits_single:  # only now, as the null model needs every digit
            self._blocks.try_single_precision()

    def _move_to(self, coef: Floats, intercept: Floats, latent: Floats | None) -> None:
        """The intercept follows from the coefficients."""
        self.alpha_max()  # it needs the point that is about to be left
        if latent is None:
            latent = self._share_out(coef / np.where(self._factors, self._factors, 1))
        self._point.set_latent(np.where(np.isfinite(latent), latent, 0.0))
        self._at_null = self._on_path = False

    def _descend(self, run: Run, alpha: float) -> tuple[Outcome, bool]:
        # The null model is only a start, so it must leave sweeps for the fit itself.
        if self._alpha_max is None:
            self._fit_null_model(run, run.loop.max_sweeps // 2)
        all_unpenalised = not np.count_nonzero(self._penalty.penalised_groups())
        if (
            alpha >= self.alpha_max()
            and alpha > 0
            and not (self._at_null or all_unpenalised or self._penalty.is_concave)
        ):
            null = self._null_latent
            self._point.set_latent(self._empty_path(1)[2][0] if null is None else null)
            self._on_path = False
        for warm_up in self._warm_ups(alpha):
            self._blocks.prepare(warm_up, max(run.tol, _WARM_UP_TOL), self._on_path)
            self._at_null, self._on_path = False, True
            run(self._blocks)
        # A forecast would make a concave penalty's fit depend on the alphas before.
        forecasts = self._on_path and not self._penalty.is_concave
        self._blocks.prepare(alpha, run.tol, forecasts)
        self._at_null, self._on_path = False, True
        outcome = run(self._blocks, run.verbose)
        if (
            alpha == 0 or all_unpenalised or self._separated is None
        ) and outcome.converged:
            return outcome, unpenalised_separate(self._point, outcome.state.gap)
        return outcome, bool(self._separated)

    def _unshrunk_separate(self, gap: float) -> bool:
        return unpenalised_separate(self._point, gap)

    def _write(self, step: int, *arrays: NDArray[Any]) -> None:
        self._point.write(step, *arrays)

    def _warm_ups(self, alpha: float) -> list[float]:
        """Return the alphas by which to approach a fit that nearly interpolates.

        Started afar, it would take in far more groups than there are rows to tell
        apart, and shed them only slowly.
        """
        start = self.alpha_max()
        if not self._at_null:  # a warm start off a path is taken to be near
            start = min(start, self._penalty.alpha) * self._on_path
        if not (self._is_wide and 0 < alpha < _WARM_UP_SHARES[2] * start):
            return []
        return [share * start for share in _WARM_UP_SHARES if share * start > 2 * alpha]
