"""One data set and penalty, solved at any number of alphas."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Floats, check_finite
from ...engine._loop import Loop
from ...engine._run import run_loop
from ...engine._types import Outcome, Reason
from ._blocks import GroupBlocks
from ._groups import Groups
from ._penalty import Penalty
from ._point import LatentPoint
from ._projection import ProjectedGap, unpenalised_separate
from .designs._columns import condition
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


@dataclass(frozen=True)
class Solution:
    """Arrays have one row per output; ``latent`` is laid out like ``Groups.columns``.

    ``coef`` is in the units of X, and ``latent`` in those that the penalty sees.
    ``n_iter`` counts sweeps. ``separated`` says that the unpenalised columns separate
    some classes, so that no finite coefficients are optimal.
    """

    coef: Floats
    intercept: Floats
    latent: Floats
    active: NDArray[np.bool_]
    outcome: Outcome
    n_iter: int
    separated: bool = False


@dataclass(frozen=True)
class PathSolution:
    """The fields of ``Solution``, stacked with one entry per alpha."""

    coef: Floats
    intercept: Floats
    latent: Floats
    active: NDArray[np.bool_]
    outcomes: list[Outcome]
    separated: list[bool]

    def __getitem__(self, step: int) -> Solution:
        arrays = self.coef[step], self.intercept[step], self.latent[step]
        outcome, separated = self.outcomes[step], self.separated[step]
        n_iter = outcome.state.n_sweeps
        return Solution(*arrays, self.active[step], outcome, n_iter, separated)


class BaseSolver(ABC):
    """Solves and paths, wherever the rows are.

    The point refers to the columns ``(X - _offsets) * _factors``.
    """

    _groups: Groups
    _loss: Loss
    _penalty: Penalty
    _offsets: Floats
    _factors: Floats

    @abstractmethod
    def alpha_max(self) -> float:
        """Return the least alpha at which all penalised coefficients are zero."""

    @abstractmethod
    def start_from(
        self, coef: Floats, intercept: Floats, latent: Floats | None = None
    ) -> None:
        """Set the current point."""

    @abstractmethod
    def _descend(
        self, loop: Loop, alpha: float, tol: float, verbose: int, label: str
    ) -> tuple[Outcome, bool]:
        """Run the loop at one alpha; say too if unpenalised columns separate."""

    @abstractmethod
    def _write(self, step: int, *arrays: NDArray[Any]) -> None:
        """Fill one step of ``_empty_path`` with the current point."""

    def solve(
        self,
        alpha: float,
        *,
        tol: float,
        max_iter: int,
        verbose: int = 0,
        label: str = "",
    ) -> Solution:
        """Go on from the current point until ``gap <= tol * objective``."""
        return self._follow([alpha], tol, max_iter, verbose, label)[0]

    def path(self, alphas: Floats, *, tol: float, max_iter: int) -> PathSolution:
        """Solve for each alpha in turn, from the current point."""
        return self._follow(alphas.tolist(), tol, max_iter, 0, "")

    def _follow(
        self, alphas: list[float], tol: float, max_iter: int, verbose: int, label: str
    ) -> PathSolution:
        coef, intercept, latent, active = self._empty_path(len(alphas))
        loop, outcomes, separated = Loop(max_sweeps=max_iter), [], []
        for step, alpha in enumerate(alphas):
            outcome, is_separated = self._descend(loop, alpha, tol, verbose, label)
            self._write(step, coef, intercept, latent, active)
            outcomes.append(outcome)
            separated.append(is_separated)
        coef *= self._factors
        intercept = self._loss.reported(intercept - coef @ self._offsets)
        return PathSolution(
            coef, intercept, latent, active.view(bool), outcomes, separated
        )

    def _share_out(self, coef: Floats) -> Floats:
        """Give each coefficient to the first group that may hold it."""
        columns = self._groups.columns
        allowed = np.flatnonzero(
            self._penalty.allowed_groups().repeat(self._groups.sizes)
        )
        first = allowed[np.unique(columns[allowed], return_index=True)[1]]
        latent = np.zeros((len(coef), len(columns)))
        latent[:, first] = coef[:, columns[first]]
        return latent

    def _empty_path(self, length: int) -> tuple[Floats, Floats, Floats, NDArray[Any]]:
        shape = length, self._loss.n_outputs
        return (
            np.zeros((*shape, len(self._factors))),
            np.zeros(shape),
            np.zeros((*shape, len(self._groups.columns))),
            np.zeros((length, len(self._groups.weights)), np.uint8),
        )


class Solver(BaseSolver):
    """Keeps the data, its caches and the current point between solves.

    ``X`` is a float array or a canonical CSC matrix; NaN and inf in it are refused
    here. ``y`` has a column per output, and is 0/1 or one-hot for the logistic losses.
    """

    # Set by `_fit_null_model`, which fits the unpenalised groups alone.
    _alpha_max: float | None = None
    _null_latent: Floats | None = None
    _separated: bool | None = False  # None if that fit cannot tell
    # Set by `_descend` and `start_from`.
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
        self._penalty = Penalty(groups, X.shape[1], l1_ratio, ridge, positive)
        self._groups = groups
        self._point = LatentPoint(design, self._loss, groups, self._penalty)
        passes = 1 if self._loss.is_quadratic else _PASSES_PER_SURVEY
        self._suits_single = not is_sparse and passes * X.size >= _LEAST_SINGLE_SIZE
        self._blocks = GroupBlocks(self._point, ProjectedGap())
        if not np.isfinite(self._point.correlation).all():
            check_finite(X, "X")
        self._is_wide = X.shape[1] >= np.count_nonzero(weights)

    @property
    def residual(self) -> Floats:
        """Minus the loss's gradient in the predictor, at the last solution."""
        return np.array(self._loss.residual)

    def alpha_max(self) -> float:
        if self._alpha_max is None:
            self._fit_null_model(Loop(), DEFAULT_MAX_ITER)
        assert self._alpha_max is not None
        return self._alpha_max

    def _fit_null_model(self, loop: Loop, max_sweeps: int) -> bool:
        """Fit the unpenalised groups alone; say whether the loop ran."""
        penalty = self._penalty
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
                outcome = run_loop(loop, self._blocks)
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
        return has_both

    def start_from(
        self, coef: Floats, intercept: Floats, latent: Floats | None = None
    ) -> None:
        """The intercept follows from the coefficients."""
        self.alpha_max()  # it needs the point that is about to be left
        if latent is None:
            latent = self._share_out(coef / np.where(self._factors, self._factors, 1))
        self._point.set_latent(np.where(np.isfinite(latent), latent, 0.0))
        self._at_null = self._on_path = False

    def _descend(
        self, loop: Loop, alpha: float, tol: float, verbose: int, label: str
    ) -> tuple[Outcome, bool]:
        # The null model is only a start, so it must leave sweeps for the fit itself.
        resume = self._alpha_max is None and self._fit_null_model(
            loop, loop.max_sweeps // 2
        )
        all_unpenalised = not self._penalty.penalised_groups().any()
        if (
            alpha >= self.alpha_max()
            and alpha > 0
            and not (self._at_null or all_unpenalised)
        ):
            null = self._null_latent
            self._point.set_latent(self._empty_path(1)[2][0] if null is None else null)
            self._on_path = False
        for warm_up in self._warm_ups(alpha):
            self._blocks.prepare(warm_up, max(tol, _WARM_UP_TOL), self._on_path)
            self._at_null, self._on_path = False, True
            run_loop(loop, self._blocks, resume)
            resume = True
        self._blocks.prepare(alpha, tol, self._on_path)
        self._at_null, self._on_path = False, True
        outcome = run_loop(loop, self._blocks, resume, verbose=verbose, label=label)
        if (
            alpha == 0 or all_unpenalised or self._separated is None
        ) and outcome.converged:
            return outcome, unpenalised_separate(self._point, outcome.state.gap)
        return outcome, bool(self._separated)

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
