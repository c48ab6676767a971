"""The built-in held-out scores, each of a whole path at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Floats, Indices
from .._input._data import Data
from .._input._settings import FitSettings
from .._solver.losses import PartialLikelihood
from ._concordance import concordance
from ._fitted_path import FittedPath

# scikit-learn's log_loss has the same ceiling.
_LARGEST_LOG_LOSS = -np.log(np.finfo(np.float64).eps)


class PathScoring(NamedTuple):
    """``function(settings, path, data, test_rows)``, and the y and weights it sees."""

    function: Callable[[FitSettings, FittedPath, Data, Indices], Floats]
    y: Floats
    weights: Floats

    def has_weight(self, rows: Indices) -> bool:
        return bool(self.weights[rows].any())


def negative_loss(
    settings: FitSettings, path: FittedPath, data: Data, test: Indices
) -> Floats:
    """Return the loss's own default score: minus its mean deviance or log-loss."""
    X, y, weights = data.take(test[data.weights[test] > 0], path.coef.columns)
    loss, means = settings.loss, []
    weights = weights / weights.max()
    for predictors in path.predictors(X):
        with np.errstate(over="ignore", invalid="ignore"):  # such an alpha loses
            errors = loss.deviance(
                y, predictors.swapaxes(1, 2), **settings.loss_options
            )
            if settings.classes is not None:  # y is NaN for a label that is no class
                errors = np.fmin(errors, _LARGEST_LOG_LOSS)
            means.append(errors @ weights / weights.sum())
    return -np.concatenate(means)


def own_scores(settings: FitSettings, path: FittedPath, data: Data) -> Floats:
    """Return ``negative_loss`` on all of these rows."""
    return negative_loss(settings, path, data, np.arange(len(data.y)))


def partial_likelihood(
    settings: FitSettings, path: FittedPath, data: Data, test: Indices
) -> Floats:
    """Return what the test rows add to the log partial likelihood, per unit weight.

    Their events are judged against the training rows too, so few of them are enough
    (Verweij and van Houwelingen, 1993). Rows that are in neither part have no weight.
    """
    training = data.weights.copy()
    training[test] = 0
    both, alone = (
        PartialLikelihood(settings.loss, data.y, weights, **settings.loss_options)
        for weights in (data.weights, training)
    )
    gains = [
        both.log_likelihood(predictor) - alone.log_likelihood(predictor)
        for predictors in path.predictors(data.X[:, path.coef.columns])
        for (predictor,) in predictors
    ]
    return np.array(gains) / data.weights[test].sum()


def harrell_concordance(
    settings: FitSettings, path: FittedPath, data: Data, test: Indices
) -> Floats:
    X, y, weights = data.take(test, path.coef.columns)
    y, offset = settings.loss.split_offset(y)
    return np.array(
        [
            concordance(y, risk + np.ravel(offset), weights)
            for part in path.predictors(X)
            for (risk,) in part
        ]
    )
