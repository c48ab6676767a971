"""A path's held-out scores, with as little as possible brought to the driver."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._common.arrays import Floats, Indices, check_sample_weight
from ..._partitions._lazy import lazy
from .._input._data import Data
from .._input._settings import FitSettings
from .._search._fitted_path import FittedPath
from .._search._folds import HeldOut, holding
from .._search._held_out import own_scores
from .._search._scoring import Scoring
from .._search._statistics import SufficientStatistics
from ._design import PartitionedDesign
from ._sums import LoadedPartition, Subset

# These scorers see only the means and covariances, which the statistics have.
_OF_MOMENTS = ("r2", "explained_variance", "neg_root_mean_squared_error")
# These are weighted means over the rows, so each partition can score its own.
_ROW_MEANS = (
    "accuracy",
    "neg_mean_absolute_error",
    "neg_mean_absolute_percentage_error",
    "neg_mean_gamma_deviance",
    "neg_mean_poisson_deviance",
    "neg_mean_squared_error",
    "neg_mean_squared_log_error",
)
# For the others, predictors come to the driver in batches of 32 MB for each fold.
_BATCH_ENTRIES = 2**22

Score = Callable[..., Floats]  # of a path and data


class PartitionedScoring:
    """``scoring`` is as the user gave it; without a ``scorer`` the loss scores."""

    def __init__(
        self,
        design: PartitionedDesign,
        settings: FitSettings,
        scoring: Any,
        scorer: Callable[..., float] | None,
        metadata: dict[str, Any],
    ) -> None:
        # A scorer's model gets predictors for X, which have the offset in them.
        self.settings = replace(settings, feature_names=None, has_offset=False)
        self.design, self._has_offset = design, settings.has_offset
        self.scoring, self.scorer, self._metadata = scoring, scorer, metadata

    def on(
        self, test: Subset, statistics: SufficientStatistics | None, template: Any
    ) -> HeldOut:
        is_of_moments = self.scoring in _OF_MOMENTS and not self._has_offset
        if self.scorer is not None and not is_of_moments:
            statistics = None
        return _PartitionedHeldOut(self, self.settings, test, template, statistics)

    @lazy
    def by_row(self) -> Scoring:
        assert self.scorer is not None
        y = self.design.y
        metadata = self.design.in_memory(self._metadata)
        if (weights := metadata.get("sample_weight")) is not None:
            metadata["sample_weight"] = check_sample_weight(weights, len(y))
        return Scoring(self.scorer, y, metadata)


@dataclass
class _PartitionedHeldOut(HeldOut):
    shared: PartitionedScoring
    settings: FitSettings
    test: Subset
    template: Any
    statistics: SufficientStatistics | None

    def score_data(self, path: FittedPath, data: Data) -> Floats:
        return self._score(path)(path, data)

    def score_rows(self, path: FittedPath) -> Floats:
        is_own = self.shared.scorer is None
        if not (is_own or self.shared.scoring in _ROW_MEANS):
            return self._of_all_rows(path)
        score = self._score(path)
        path = path._replace(outcomes=[])  # the workers have no use for them
        task = partial(_summed_scores, score, is_own, path, self.test)
        sums = self.shared.design.partitions.merged(task, np.add)
        return path.slack * np.nan if sums is None else sums[:-1] / sums[-1]

    def _score(self, path: FittedPath) -> Score:
        """Return the score as a function that can travel to the workers."""
        if self.shared.scorer is None:
            return partial(own_scores, self.settings)
        return partial(_scorer_scores, self.shared.scorer, self._on_predictors(path))

    def _on_predictors(self, path: FittedPath) -> Any:
        """Return a model for the scorer, whose columns are the linear predictors."""
        identity = np.eye(path.intercept.shape[1])
        fit = path.solution(0, self.settings)
        fit = replace(fit, coef=identity, intercept=0 * identity[0])
        return holding(self.template, self.settings, fit, self.shared.design.at_hand)

    def _of_all_rows(self, path: FittedPath) -> Floats:
        estimator, path = self._on_predictors(path), path._replace(outcomes=[])
        partitions, test = self.shared.design.partitions, self.test
        n_alphas, n_outputs = path.intercept.shape
        starts = np.cumsum([0, *partitions.lengths], dtype=np.intp)
        n_test = starts[-1] * test.counts.mean()
        batch, scores = max(int(_BATCH_ENTRIES / (n_test * n_outputs)), 1), []
        for first in range(0, n_alphas, batch):
            part = path.part(slice(first, first + batch))
            found = partitions.merged(
                partial(_test_predictors, part, test, starts), list.__add__
            )
            rows, predictors = (
                np.concatenate(each, axis=-1) for each in zip(*found, strict=True)
            )
            if not self.shared.by_row.has_weight(rows):
                return np.full(n_alphas, np.nan)
            scores.append(
                _each_score(self.shared.by_row.on_rows(rows), estimator, [predictors])
            )
        return np.concatenate(scores)


def _scorer_scores(
    scorer: Any,
    estimator: Any,
    path: FittedPath,
    data: Data,
    offset: Floats | None = None,
) -> Floats:
    rows = np.flatnonzero(data.weights)
    X, y, weights = data.take(rows, path.coef.columns)
    scoring = Scoring(scorer, y, {"sample_weight": weights})
    return _each_score(scoring, estimator, _predictors(path, X, offset, rows))


def _predictors(
    path: FittedPath, X: Any, offset: Floats | None, rows: Indices
) -> Iterator[Floats]:
    for batch in path.predictors(X):
        yield batch if offset is None else batch + offset[rows].T


def _each_score(scoring: Scoring, estimator: Any, batches: Iterable[Floats]) -> Floats:
    return np.array(
        [scoring.score(estimator, one.T) for each in batches for one in each]
    )


def _summed_scores(
    score: Score,
    is_own: bool,
    path: FittedPath,
    test: Subset,
    partition: LoadedPartition,
) -> Floats | None:
    """Return the score at each alpha times the test rows' weight, then that weight."""
    y, weights = (
        (partition.y, partition.weights)
        if is_own
        else (partition.values, partition.given)
    )
    weights = weights * test.counts[partition.cells]
    if not weights.any():
        return None
    score = score if is_own else partial(score, offset=partition.offset)
    return np.append(score(path, Data(partition.X, y, weights)), 1) * weights.sum()


def _test_predictors(
    path: FittedPath, test: Subset, starts: Indices, partition: LoadedPartition
) -> list[tuple[Indices, Floats]]:
    rows = np.arange(len(partition.y)).repeat(
        test.counts[partition.cells].astype(np.intp)
    )
    if not rows.size:
        return []
    X = partition.X[rows][:, path.coef.columns]
    predictors = np.concatenate(list(_predictors(path, X, partition.offset, rows)))
    return [(rows + starts[partition.number], predictors)]
