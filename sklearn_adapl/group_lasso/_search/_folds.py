"""The folds of a search, and each one's path and held-out scores."""

from copy import copy
from dataclasses import replace
from operator import call
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._common.parallel import parallel_map
from ...engine._progress import Progress
from ...engine._types import Outcome
from .._input._settings import FitSettings
from .._solver import Solution
from ._fitted_path import Data, FittedPath, Floats, Indices, follow_path
from ._held_out import PathScoring
from ._scoring import Scoring
from ._statistics import StandIn, condense, pays_to_condense

# Gives a class probability 0, yet stays finite for scorers that refuse infinity.
_ABSENT_CLASS_INTERCEPT = -1e100


class Fold(NamedTuple):
    train: Indices
    test: Indices
    train_stand_in: StandIn | None = None
    test_stand_in: StandIn | None = None


class FoldResult(NamedTuple):
    scores: Floats  # NaN if the fold cannot be fitted or scored
    outcomes: list[Outcome]
    lacks_class: bool


class Search:
    """The fits of a search on data in memory."""

    def __init__(
        self,
        data: Data,
        settings: FitSettings,
        folds: list[Fold],
        scoring: Scoring | PathScoring,
        n_jobs: int | None,
    ) -> None:
        self._data, self._settings, self._folds = data, settings, folds
        self._scoring, self._n_jobs = scoring, n_jobs

    def score(
        self, name: str, ratios: list[float], alphas: Floats, template: Any
    ) -> list[FoldResult]:
        """Return the results by l1_ratio, and within that by fold."""
        data, settings = self._data, self._settings
        folds, self._stand_in = with_stand_ins(settings, data, self._folds, alphas.size)
        calls: list[tuple[Any, ...]] = []
        # With one l1_ratio the path on all rows need not wait for the scores, so it
        # shares the workers with the folds. A progress bar would miscount it as one.
        if is_alongside := len(ratios) == 1 and not settings.verbose:
            whole = (settings, ratios[0], alphas[0], self._stand_in)
            calls.append((_path_on_all_rows, *data, *whole))
        shared = (*data, settings, self._scoring, template)
        for ratio, row in zip(ratios, alphas, strict=True):
            prefix = f"l1_ratio {ratio:g}, " if len(ratios) > 1 else ""
            for number, fold in enumerate(folds, start=1):
                task = (fold, ratio, row, f"{prefix}fold {number}")
                calls.append((score_fold, *shared, *task))
        with Progress(name, settings.verbose, len(calls), "folds") as progress:
            results: list[Any] = parallel_map(call, calls, self._n_jobs, progress)
        self._path = results.pop(0) if is_alongside else None
        return results

    def refit(
        self, name: str, l1_ratio: float, alphas: Floats, step: int
    ) -> tuple[Solution, FittedPath, tuple[Data, Floats]]:
        """Return the fit and the path on all rows, and rows with their residual."""
        data, settings = self._data, self._settings
        solver = settings.solver(*data, l1_ratio)
        solution = settings.solve(solver, float(alphas[step]), f"{name}, refit")
        residual = solver.residual
        del solver  # it may hold a copy of X
        path = self._path or _path_on_all_rows(
            *data, settings, l1_ratio, alphas, self._stand_in
        )
        return solution, path.with_solution(step, solution), (data, residual)


def _path_on_all_rows(
    X: Any,
    y: Floats,
    weights: Floats,
    settings: FitSettings,
    l1_ratio: float,
    alphas: Floats,
    stand_in: StandIn | None,
) -> FittedPath:
    data = Data(X, y, weights)
    return follow_path(settings, data, l1_ratio, alphas, "all rows", stand_in=stand_in)


def read_folds(splits: Any, n_samples: int) -> list[Fold]:
    folds = [
        Fold(_as_rows(train, n_samples), _as_rows(test, n_samples))
        for train, test in splits
    ]
    if not folds:
        raise ValueError(
            "cv gave no folds. A generator is used up by one fit; pass a list."
        )
    return folds


def _as_rows(selection: Any, n_samples: int) -> Indices:
    try:
        rows = np.arange(n_samples, dtype=np.intp)[selection, ...]
    except IndexError as error:
        raise ValueError(
            f"cv must give row indices or masks for {n_samples} rows: {error}."
        ) from error
    if rows.ndim != 1 or not rows.size:
        raise ValueError("cv gave a fold without training rows or without test rows.")
    return rows


def with_stand_ins(
    settings: FitSettings, data: Data, folds: list[Fold], n_alphas: int
) -> tuple[list[Fold], StandIn | None]:
    """Condense the folds and the whole data, where that pays."""
    if not pays_to_condense(settings, data.X, n_alphas, len(folds)):
        return folds, None
    subsets = [rows for fold in folds for rows in (fold.train, fold.test)]
    *parts, whole = condense(*data, [*subsets, np.arange(len(data.y))])
    pairs = zip(folds, parts[::2], parts[1::2], strict=True)
    return [Fold(fold.train, fold.test, *pair) for fold, *pair in pairs], whole


def score_fold(
    X: Any,
    y: Floats,
    weights: Floats,
    settings: FitSettings,
    scoring: Scoring | PathScoring,
    template: Any,
    fold: Fold,
    l1_ratio: float,
    alphas: Floats,
    label: str,
) -> FoldResult:
    """Follow the path on the training rows and score each fit on the test rows.

    The user's scorer sees a copy of ``template``, a plain estimator, with the fit.
    """
    unscored = FoldResult(np.full(len(alphas), np.nan), [], lacks_class=False)
    training = weights * np.bincount(fold.train, minlength=len(y))
    if not training.any() or not scoring.has_weight(fold.test):
        return unscored
    if settings.classes is None and settings.loss != "squared_error":
        # Training rows that lack all the events, or all the counts, can teach nothing.
        events = y[:, 1 if settings.loss == "cox" else 0]
        if weights @ events and not training @ events:
            return unscored
    present = np.ones(1, bool)
    if settings.classes is not None:
        present = training @ (y if y.shape[1] > 1 else np.hstack([1 - y, y])) > 0
        if np.count_nonzero(present) < 2:
            return unscored
        if not present.all():
            y = np.ascontiguousarray(y[:, present])
            y[training == 0] = np.eye(y.shape[1])[0]

    data = Data(X, y, weights)
    path = follow_path(
        settings,
        data,
        l1_ratio,
        alphas,
        label,
        rows=fold.train,
        stand_in=fold.train_stand_in,
    )
    if not present.all():
        path = with_absent_classes(path, present)
    if isinstance(scoring, PathScoring):
        scores = _score_path(scoring, settings, path, X, fold)
    else:
        scoring, X_test = scoring.on_rows(fold.test), data.take(fold.test).X
        X_test = X_test.astype(np.float64, copy=False)
        settings = replace(settings, feature_names=None)  # scorers get arrays
        scores = np.empty(len(alphas))
        for step, alpha in enumerate(alphas.tolist()):
            estimator = copy(template)
            estimator.alpha, estimator.l1_ratio = alpha, l1_ratio
            estimator._store(
                settings, path.solution(step, settings), Data(X, y, training)
            )
            scores[step] = scoring.score(estimator, X_test)
    return FoldResult(scores, path.outcomes, lacks_class=not present.all())


def _score_path(
    scoring: PathScoring, settings: FitSettings, path: FittedPath, X: Any, fold: Fold
) -> Floats:
    # Where the training rows' stand-in was too coarse, so is that of the test rows.
    if fold.test_stand_in is not None and path.slack.all():
        data = Data(*fold.test_stand_in.data())
        return scoring.function(settings, path, data, np.arange(len(data.y)))
    weights = np.zeros(len(scoring.y))
    for rows in (fold.train, fold.test):
        weights[rows] = scoring.weights[rows]
    return scoring.function(settings, path, Data(X, scoring.y, weights), fold.test)


def with_absent_classes(path: FittedPath, present: NDArray[np.bool_]) -> FittedPath:
    n_alphas, _, n_columns = path.coef.values.shape
    coef = np.zeros((n_alphas, len(present), n_columns))
    intercept = np.full((n_alphas, len(present)), _ABSENT_CLASS_INTERCEPT)
    coef[:, present], intercept[:, present] = path.coef.values, path.intercept
    return path._replace(coef=path.coef._replace(values=coef), intercept=intercept)
