"""The folds of a search, and each one's checks, path and held-out scores."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats, Indices
from ...engine._types import Outcome
from .._input._data import Data, values_seen
from .._input._settings import FitSettings
from .._solver import Solution
from ._dataset import Dataset
from ._fitted_path import FittedPath, follow_path
from ._held_out import own_scores
from ._statistics import SufficientStatistics

# Gives a class probability 0, yet stays finite for scorers that refuse infinity.
_ABSENT_CLASS_INTERCEPT = -1e100


class Fold(NamedTuple):
    train: Indices
    test: Indices
    train_statistics: SufficientStatistics | None = None
    test_statistics: SufficientStatistics | None = None


class FoldResult(NamedTuple):
    scores: Floats  # NaN if the fold cannot be fitted or scored
    outcomes: list[Outcome]
    lacks_class: bool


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


class HeldOut(ABC):
    """The test rows of a fold, and the score that judges a path on them."""

    settings: FitSettings
    # Those of the test rows, if there are any and the score needs no more.
    statistics: SufficientStatistics | None = None

    def has_weight(self) -> bool:
        """Return False if it is known beforehand that there will be no score."""
        return True

    def score_data(self, path: FittedPath, data: Data) -> Floats:
        """Score the path on other rows, by default as the loss does."""
        return own_scores(self.settings, path, data)

    @abstractmethod
    def score_rows(self, path: FittedPath) -> Floats: ...


def score_fold(
    settings: FitSettings,
    train: Dataset,
    statistics: SufficientStatistics | None,
    test: HeldOut,
    l1_ratio: float,
    alphas: Floats,
    label: str,
) -> FoldResult:
    """Follow the path on the training rows and score each fit on the test rows."""
    outputs: NDArray[np.bool_] | None = np.ones(1, bool)
    if statistics is None:  # or else the rows have weight, and any y will do
        seen, seen_in_all = train.values_seen(), values_seen(*train.at_hand[1:])
        outputs = (
            None if seen is None else settings.loss.outputs_to_fit(seen, seen_in_all)
        )
    if outputs is None or not test.has_weight():
        return FoldResult(np.full(len(alphas), np.nan), [], lacks_class=False)
    if lacks_class := not outputs.all():
        train = train.with_outputs(outputs)
    path = follow_path(
        settings, train, l1_ratio, alphas, label, statistics, may_stray=True
    )
    if lacks_class:
        path = _with_absent_classes(path, outputs[: settings.n_outputs])
    # Where the training rows' statistics were too coarse, so are the test rows'.
    if test.statistics is not None and path.slack.all():
        scores = test.score_data(path, test.statistics.data())
    else:
        scores = test.score_rows(path)
    return FoldResult(scores, path.outcomes, lacks_class)


def holding(template: Any, settings: FitSettings, fit: Solution, data: Data) -> Any:
    """Return a copy of a plain estimator with this fit, for a scorer to look at."""
    estimator = copy(template)
    estimator._store(replace(settings, feature_names=None), fit, data)  # it gets arrays
    return estimator


def _with_absent_classes(path: FittedPath, present: NDArray[np.bool_]) -> FittedPath:
    n_alphas, _, n_columns = path.coef.values.shape
    coef = np.zeros((n_alphas, len(present), n_columns))
    intercept = np.full((n_alphas, len(present)), _ABSENT_CLASS_INTERCEPT)
    coef[:, present], intercept[:, present] = path.coef.values, path.intercept
    return path._replace(coef=path.coef._replace(values=coef), intercept=intercept)
