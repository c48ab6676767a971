"""Cross-validation of data in memory: the folds run side by side, through joblib."""

from dataclasses import dataclass
from operator import call
from typing import Any

import numpy as np

from ..._common.arrays import Floats
from ..._common.parallel import parallel_map
from ...engine._progress import Progress
from .._input._data import Data
from .._input._settings import FitSettings
from .._solver import Solution
from ._dataset import MemoryDataset
from ._fitted_path import FittedPath, follow_path, guide_from
from ._folds import Fold, FoldResult, HeldOut, holding, score_fold
from ._held_out import PathScoring
from ._scoring import Scoring
from ._statistics import SufficientStatistics, statistics_of, statistics_pay


class MemorySearch:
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
        folds, self._statistics = _with_statistics(
            settings, data, self._folds, alphas.size
        )
        calls: list[tuple[Any, ...]] = []
        # With one l1_ratio the path on all rows need not wait for the scores, so it
        # shares the workers with the folds. A progress bar would miscount it as one.
        if is_alongside := len(ratios) == 1 and not settings.verbose:
            whole = (settings, ratios[0], alphas[0], self._statistics)
            calls.append((_path_on_all_rows, *data, *whole))
        shared = (*data, settings, self._scoring, template)
        for ratio, row in zip(ratios, alphas, strict=True):
            prefix = f"l1_ratio {ratio:g}, " if len(ratios) > 1 else ""
            for number, fold in enumerate(folds, start=1):
                task = (fold, ratio, row, f"{prefix}fold {number}")
                calls.append((_fold, *shared, *task))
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
        guide = guide_from(self._statistics, settings, l1_ratio)
        solution = settings.solve(solver, float(alphas[step]), f"{name}, refit", guide)
        residual = solver.residual
        del solver  # it may hold a copy of X
        path = self._path or _path_on_all_rows(
            *data, settings, l1_ratio, alphas, self._statistics
        )
        return solution, path.with_solution(step, solution), (data, residual)


def _path_on_all_rows(
    X: Any,
    y: Floats,
    weights: Floats,
    settings: FitSettings,
    l1_ratio: float,
    alphas: Floats,
    statistics: SufficientStatistics | None,
) -> FittedPath:
    dataset = MemoryDataset(Data(X, y, weights))
    return follow_path(settings, dataset, l1_ratio, alphas, "all rows", statistics)


def _with_statistics(
    settings: FitSettings, data: Data, folds: list[Fold], n_alphas: int
) -> tuple[list[Fold], SufficientStatistics | None]:
    """Find those of the folds and of the whole data, where that pays."""
    if not statistics_pay(settings, data.X, n_alphas, len(folds)):
        return folds, None
    subsets = [rows for fold in folds for rows in (fold.train, fold.test)]
    *parts, whole = statistics_of(*data, [*subsets, np.arange(len(data.y))])
    pairs = zip(folds, parts[::2], parts[1::2], strict=True)
    return [Fold(fold.train, fold.test, *pair) for fold, *pair in pairs], whole


def _fold(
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
    train = MemoryDataset(Data(X, y, weights), fold.train)
    grid = l1_ratio, alphas
    test = _MemoryHeldOut(settings, train, fold, scoring, template, *grid)
    return score_fold(settings, train, fold.train_statistics, test, *grid, label)


@dataclass
class _MemoryHeldOut(HeldOut):
    settings: FitSettings
    train: MemoryDataset
    fold: Fold
    scoring: Scoring | PathScoring
    template: Any
    l1_ratio: float
    alphas: Floats

    def __post_init__(self) -> None:
        if isinstance(self.scoring, PathScoring):
            self.statistics = self.fold.test_statistics

    def has_weight(self) -> bool:
        return self.scoring.has_weight(self.fold.test)

    def score_rows(self, path: FittedPath) -> Floats:
        settings, scoring, fold = self.settings, self.scoring, self.fold
        data = self.train.at_hand
        if isinstance(scoring, PathScoring):
            weights = np.zeros(len(scoring.y))
            for rows in (fold.train, fold.test):
                weights[rows] = scoring.weights[rows]
            data = Data(data.X, scoring.y, weights)
            return scoring.function(settings, path, data, fold.test)
        X = data.take(fold.test).X.astype(np.float64, copy=False)
        scoring = scoring.on_rows(fold.test)
        data = data._replace(weights=self.train.weights())
        scores = np.empty(len(self.alphas))
        for step, alpha in enumerate(self.alphas.tolist()):
            model = holding(
                self.template, settings, path.solution(step, settings), data
            )
            model.alpha, model.l1_ratio = alpha, self.l1_ratio
            scores[step] = scoring.score(model, X)
        return scores
