"""A path's held-out scores, with as little as possible brought to the driver."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._common.arrays import check_sample_weight
from ..._common.dask_input import collected
from ..._partitions._lazy import lazy
from .._input._settings import FitSettings
from .._search._fitted_path import Data, FittedPath
from .._search._held_out import negative_loss
from .._search._scoring import Scoring
from .._search._statistics import StandIn
from ._design import PartitionedDesign
from ._sums import Block, Floats, Indices, Subset

# These scorers see only the means and covariances, which a stand-in has.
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

# The scores of a path on some rows, from their X, their y and their weights.
Score = Callable[[FittedPath, Any, Any, Floats], Floats]


class HeldOutScores:
    """``scoring`` is as the user gave it; without a ``scorer`` the loss scores."""

    def __init__(
        self,
        design: PartitionedDesign,
        settings: FitSettings,
        scoring: Any,
        scorer: Callable[..., float] | None,
        metadata: dict[str, Any],
    ) -> None:
        self._design, self._settings = design, replace(settings, feature_names=None)
        self._scoring, self._scorer, self._metadata = scoring, scorer, metadata

    def of(
        self, path: FittedPath, test: Subset, stand_in: StandIn | None, template: Any
    ) -> Floats:
        settings, is_own = self._settings, self._scorer is None
        estimator = None if is_own else self._on_predictors(template, path)
        path = path._replace(outcomes=[])  # the workers have no use for them
        score: Score = partial(_own_scores, settings)
        if self._scorer is not None:
            score = partial(_scorer_scores, self._scorer, estimator)
        # Where the training rows' stand-in was too coarse, so is that of the test rows.
        if stand_in and path.slack.all() and (is_own or self._scoring in _OF_MOMENTS):
            return score(path, *stand_in.data())
        if not (is_own or self._scoring in _ROW_MEANS):
            return self._of_all_rows(path, test, estimator)
        task = partial(_summed_scores, score, is_own, path, test)
        sums = self._design.partitions.merged(task, np.add)
        return path.slack * np.nan if sums is None else sums[:-1] / sums[-1]

    def _on_predictors(self, template: Any, path: FittedPath) -> Any:
        """Return a model for the scorer, whose columns are the linear predictors."""
        settings, estimator = self._settings, copy(template)
        identity = np.eye(path.intercept.shape[1])
        fit = replace(
            path.solution(0, settings), coef=identity, intercept=0 * identity[0]
        )
        estimator._store(settings, fit, self._design.sample)
        return estimator

    @lazy
    def _by_row(self) -> Scoring:
        assert self._scorer is not None
        y = self._design.y
        metadata = {key: collected(value) for key, value in self._metadata.items()}
        if (weights := metadata.get("sample_weight")) is not None:
            metadata["sample_weight"] = check_sample_weight(weights, len(y))
        return Scoring(self._scorer, y, metadata)

    def _of_all_rows(self, path: FittedPath, test: Subset, estimator: Any) -> Floats:
        partitions, (n_alphas, n_outputs) = (
            self._design.partitions,
            path.intercept.shape,
        )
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
            if not self._by_row.has_weight(rows):
                return np.full(n_alphas, np.nan)
            scores.append(
                _each_score(self._by_row.on_rows(rows), estimator, [predictors])
            )
        return np.concatenate(scores)


def _own_scores(
    settings: FitSettings, path: FittedPath, X: Any, y: Floats, weights: Floats
) -> Floats:
    return negative_loss(settings, path, Data(X, y, weights), np.flatnonzero(weights))


def _scorer_scores(
    scorer: Any, estimator: Any, path: FittedPath, X: Any, y: Any, weights: Floats
) -> Floats:
    rows = np.flatnonzero(weights)
    X, y, weights = Data(X, y, weights).take(rows, path.coef.columns)
    scoring = Scoring(scorer, y, {"sample_weight": weights})
    return _each_score(scoring, estimator, path.predictors(X))


def _each_score(scoring: Scoring, estimator: Any, batches: Iterable[Floats]) -> Floats:
    return np.array(
        [scoring.score(estimator, one.T) for each in batches for one in each]
    )


def _summed_scores(
    score: Score, is_own: bool, path: FittedPath, test: Subset, block: Block
) -> Floats | None:
    """Return the score at each alpha times the test rows' weight, then that weight."""
    y, weights = (block.y, block.weights) if is_own else (block.values, block.given)
    weights = weights * test.counts[block.cells]
    if not weights.any():
        return None
    return np.append(score(path, block.X, y, weights), 1) * weights.sum()


def _test_predictors(
    path: FittedPath, test: Subset, starts: Indices, block: Block
) -> list[tuple[Indices, Floats]]:
    rows = np.arange(len(block.y)).repeat(test.counts[block.cells].astype(np.intp))
    if not rows.size:
        return []
    X = block.X[rows][:, path.coef.columns]
    return [(rows + starts[block.number], np.concatenate(list(path.predictors(X))))]
