"""One data set and penalty, solved at any number of alphas."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Floats, check_finite
from ...engine._loop import Loop
from ...engine._problem import BlockProblem
from ...engine._progress import Progress
from ...engine._run import run_loop
from ...engine._types import Outcome, Reason, State
from ._blocks import GroupBlocks
from ._groups import Groups, Taper
from ._ladder import Ladder, Rung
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


@dataclass(frozen=True)
class Solution:
    """Arrays have one row per output; ``latent`` is laid out like ``Groups.columns``.

    ``coef`` is in the units of X, and ``latent`` in those that the penalty sees.
    ``n_iter`` counts sweeps. ``separated`` says that the unpenalised columns separate
    some classes, so that no finite coefficients are optimal. ``diverged`` says that of
    the groups that a concave penalty has stopped shrinking.
    """

    coef: Floats
    intercept: Floats
    latent: Floats
    active: NDArray[np.bool_]
    outcome: Outcome
    n_iter: int
    separated: bool = False
    diverged: bool = False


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


@dataclass
class Run:
    """The loop's runs towards one alpha, which share their counters and history."""

    loop: Loop
    tol: float
    verbose: int = 0
    label: str = ""
    has_begun: bool = False
    # Surveys to leave out of the history, where the objective must not seem to rise.
    detours: list[int] = field(default_factory=list)

    def __call__(self, problem: BlockProblem, verbose: int = 0) -> Outcome:
        resume, self.has_begun = self.has_begun, True
        if not resume:
            self.detours.clear()
        outcome = run_loop(
            self.loop, problem, resume, verbose=verbose, label=self.label
        )
        if not self.detours:
            return outcome
        return replace(outcome, history=np.delete(outcome.history, self.detours))


class BaseSolver(ABC):
    """Solves and paths, wherever the rows are.

    The point refers to the columns ``(X - _offsets) * _factors``.
    """

    _groups: Groups
    _loss: Loss
    _penalty: Penalty
    _offsets: Floats
    _factors: Floats
    _is_warm = False  # set by `start_from`
    _has_diverged = False  # set by `_fit_rung`
    # Set by `_fit_concave`, for a concave penalty without a warm start.
    _ladder: Ladder | None = None
    _last_rung: tuple[Floats, Floats, Floats] | None = None  # while the point is off it

    @abstractmethod
    def alpha_max(self) -> float:
        """Return the least alpha at which all penalised coefficients are zero."""

    @abstractmethod
    def _move_to(self, coef: Floats, intercept: Floats, latent: Floats | None) -> None:
        """Set the current point."""

    @abstractmethod
    def _descend(self, run: Run, alpha: float) -> tuple[Outcome, bool]:
        """Run the loop at one alpha; say too if unpenalised columns separate."""

    @abstractmethod
    def _unshrunk_separate(self, gap: float) -> bool:
        """Say whether the groups that nothing shrinks lower the loss for ever."""

    @abstractmethod
    def _write(self, step: int, *arrays: NDArray[Any]) -> None:
        """Fill one step of ``_empty_path`` with the current point."""

    def start_from(
        self, coef: Floats, intercept: Floats, latent: Floats | None = None
    ) -> None:
        """Have the next solve go straight from this point."""
        self._move_to(coef, intercept, latent)
        self._is_warm = True

    def solve(
        self,
        alpha: float,
        *,
        tol: float,
        max_iter: int,
        verbose: int = 0,
        label: str = "",
        guide: "BaseSolver | None" = None,
    ) -> Solution:
        """Go on from the current point until ``gap <= tol * objective``.

        A ``guide`` solves the same problem more cheaply, and leads the way there.
        """
        run = Run(Loop(max_sweeps=max_iter), tol, verbose, label)
        if guide is not None:
            lead = guide._follow([alpha], replace(run, verbose=0))[0]
            self.start_from(lead.coef, lead.intercept, lead.latent)
            run.has_begun = True
        solution = self._follow([alpha], run)[0]
        if not self._penalty.is_concave or solution.separated:
            return solution
        outcome = solution.outcome
        diverged = outcome.reason is Reason.HALTED or (
            outcome.converged and self._unshrunk_separate(outcome.state.gap)
        )
        return replace(solution, diverged=diverged)

    def path(self, alphas: Floats, *, tol: float, max_iter: int) -> PathSolution:
        """Solve for each alpha in turn, from the current point."""
        return self._follow(alphas.tolist(), Run(Loop(max_sweeps=max_iter), tol))

    def align_ladder(self, alpha: float) -> None:
        """Make alpha a rung, unless it is 0. A default grid from there is all rungs."""
        if self._penalty.is_concave:
            self._ladder = Ladder(self.alpha_max(), alpha)

    def _follow(self, alphas: list[float], run: Run) -> PathSolution:
        arrays, fits = self._empty_path(len(alphas)), []
        for step, alpha in enumerate(alphas):
            fit = self._fit_concave if self._penalty.is_concave else self._descend
            fits.append(fit(run, alpha))
            self._write(step, *arrays)
            run.has_begun = False
        outcomes, separated = map(list, zip(*fits, strict=True))
        return PathSolution(*self._in_units_of_data(*arrays), outcomes, separated)

    def _fit_concave(self, run: Run, alpha: float) -> tuple[Outcome, bool]:
        """Do as ``_descend``, from the fit at the last rung above alpha."""
        if self._is_warm or self._has_diverged or alpha == 0:
            return self._fit_rung(run, Rung(alpha, False))
        self._ladder = self._ladder or Ladder(self.alpha_max())
        if self._last_rung is not None:
            self._move_to(*self._last_rung)
        above, own = self._ladder.down_to(alpha)
        verbose, run.verbose = run.verbose, 0
        with Progress(run.label, verbose * bool(above), len(above), "alphas") as bar:
            for rung in above:
                self._fit_rung(run, rung)
                bar.advance()
        run.verbose, self._last_rung = verbose, None if own else self._current()
        return self._fit_rung(run, Rung(alpha, bool(own and own.restarts)))

    def _fit_rung(self, run: Run, rung: Rung) -> tuple[Outcome, bool]:
        """From the first fit that diverges, the point stays and all are ``HALTED``."""
        limit = run.loop.max_sweeps
        run.loop.max_sweeps = 0 if self._has_diverged else limit
        outcome, separated = self._descend(run, rung.alpha)
        run.loop.max_sweeps = limit
        # Where only some rows are separated, a fit diverges until rounding stops it.
        self._has_diverged |= outcome.reason is Reason.HALTED or (
            outcome.reason is Reason.STALLED
            and not separated
            and self._unshrunk_separate(outcome.state.gap)
        )
        if self._has_diverged:
            return replace(outcome, reason=Reason.HALTED), separated
        if rung.restarts and outcome.converged:
            self._restart(run, rung.alpha, outcome.state)
            return self._descend(run, rung.alpha)
        return outcome, separated

    def _restart(self, run: Run, alpha: float, best: State) -> None:
        """Descend from the lasso's fit, and stay if that ends lower.

        Once unshrunk, a group that merely stood in for others would never leave.
        """
        before, trial = self._current(), replace(run, verbose=0)
        self._penalty.use_taper(False)
        self._descend(replace(trial, tol=max(run.tol, _WARM_UP_TOL)), alpha)
        self._penalty.use_taper(True)
        outcome = self._descend(trial, alpha)[0]
        run.detours.extend(range(best.n_surveys, outcome.state.n_surveys))
        is_lower = outcome.state.objective < best.objective - best.target
        if not (outcome.converged and is_lower):
            self._move_to(*before)

    def _current(self) -> tuple[Floats, Floats, Floats]:
        self._write(0, *(arrays := self._empty_path(1)))
        coef, intercept, latent, _ = self._in_units_of_data(*arrays)
        return coef[0], intercept[0], latent[0]

    def _in_units_of_data(
        self, coef: Floats, intercept: Floats, latent: Floats, active: NDArray[Any]
    ) -> tuple[Floats, Floats, Floats, NDArray[np.bool_]]:
        coef *= self._factors
        intercept = self._loss.reported(intercept - coef @ self._offsets)
        return coef, intercept, latent, active.view(bool)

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
        all_unpenalised = not self._penalty.penalised_groups().any()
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
