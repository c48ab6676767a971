"""The choice of alpha and l1_ratio from the held-out scores."""

import numpy as np
from numpy.typing import NDArray

from ..._common.convergence import warn_caller


def usable_folds(scores: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the folds, along the last axis, that have any finite score."""
    return np.isfinite(scores).reshape(-1, scores.shape[-1]).sum(axis=0) > 0


def mean_and_error(
    scores: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the mean over the usable folds and its standard error, or NaN."""
    scores = scores[..., usable_folds(scores)]
    n_folds = scores.shape[-1]
    with np.errstate(invalid="ignore", over="ignore"):
        mean = scores.mean(axis=-1)
        spread = scores.std(axis=-1, ddof=min(1, n_folds - 1))
    return np.where(np.isfinite(mean), mean, np.nan), spread / np.sqrt(n_folds)


def choose(scores: NDArray[np.float64], one_standard_error: bool) -> tuple[int, int]:
    """Pick the l1_ratio and alpha from scores by l1_ratio, falling alpha and fold."""
    usable = usable_folds(scores)
    causes = (
        "the training rows hold one class or no event, the training or test rows have "
        "no weight, or the scorer gave no finite value"
    )
    if not np.isfinite(scores[..., usable]).all(axis=-1).any() or not usable.any():
        raise ValueError(
            f"No alpha could be scored on the folds of cv: {causes}. Change cv or "
            "scoring."
        )
    if not usable.all():
        warn_caller(
            f"{np.count_nonzero(~usable)} of {len(usable)} folds played no part in the "
            f"choice of alpha: {causes}."
        )
    means, errors = mean_and_error(scores)
    ratio, step = np.unravel_index(np.nanargmax(means), means.shape)
    if one_standard_error:
        step = np.argmax(means[ratio] >= means[ratio, step] - errors[ratio, step])
    return int(ratio), int(step)
