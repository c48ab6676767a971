"""The warning for a search whose grid cannot reach columns in small units."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.convergence import warn_caller
from .._input._data import Data
from .._input._groups import describe_columns
from .._input._settings import FitSettings
from .._solver import column_deviations

# Columns within this factor of each other count as being on one scale.
_LEAST_SCALE_RATIO = 10
# A column is out of reach if the last alpha would take half of its coefficient.
_SHRINKAGE = 2
# Such columns matter if together they explain this share of the residual's variance.
_LEAST_GAIN = 0.01
# Added to the largest squared z-score to be expected: noise then passes under 1 in 100.
_NOISE_MARGIN = 9


def warn_if_units_hide_columns(
    who: str,
    settings: FitSettings,
    data: Data,
    residual: NDArray[np.float64],
    l1_ratio: float,
    least_alpha: float,
) -> None:
    """Judge by the chosen fit's ``residual``, minus the gradient in its predictor."""
    X = data.X
    entry_weights = settings.penalty(X.shape[1], l1_ratio).entry_levels()
    penalised = (entry_weights > 0) & np.isfinite(entry_weights)

    weights = data.weights / data.weights.max()
    weights /= weights.sum()
    deviations = column_deviations(X, weights) * penalised
    largest = deviations.max()
    small = np.flatnonzero(
        (deviations > 0) & (_LEAST_SCALE_RATIO * deviations < largest)
    )
    if not small.size:
        return
    # Rare dummies, and columns scaled to a range, vary little but span no less.
    X = X[:, small]
    spans = X.max(axis=0) - X.min(axis=0)
    spans = spans.toarray().ravel() if sparse.issparse(spans) else spans
    is_narrow = spans < largest / 2

    residual = residual - weights * residual.sum(axis=1, keepdims=True)
    correlations = residual @ X
    if settings.positive:
        correlations = np.maximum(correlations, 0)
    gradients = np.linalg.norm(correlations, axis=0)
    variance = np.sum(residual[:, weights > 0] ** 2 / weights[weights > 0])
    with np.errstate(all="ignore"):
        gains = (gradients / deviations[small]) ** 2 / variance
    noise = (2 * np.log(len(small)) + _NOISE_MARGIN) * (weights @ weights)
    is_below_grid = gradients <= _SHRINKAGE * least_alpha * entry_weights[small]
    hidden = is_narrow & is_below_grid & (gains > noise)
    if gains[hidden].sum() >= _LEAST_GAIN:
        columns = small[hidden][np.argsort(-gains[hidden])]
        warn_caller(
            f"{who}: the columns of X are on very different scales, so the grid of "
            f"alphas cannot reach {describe_columns(columns, settings.feature_names)}, "
            "which would improve the fit. The largest standard deviation is "
            f"{largest / deviations[columns[0]]:.3g} times that of the first. Pass "
            "standardize=True, or scale X."
        )
