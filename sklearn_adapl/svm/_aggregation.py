"""From the scores of points, listed set by set, to the scores of sets."""

import numpy as np
from numpy.typing import NDArray

from ._forms import Indices

AGGREGATIONS = ("midrange", "mean", "max", "min")


def aggregate(
    scores: NDArray[np.float64], pointers: Indices, how: str
) -> NDArray[np.float64]:
    """Reduce (n_points, n_models) to (n_sets, n_models)."""
    starts = pointers[:-1]
    if len(starts) == len(scores):
        return scores
    if how == "mean":
        return np.add.reduceat(scores, starts) / np.diff(pointers)[:, None]
    if how == "max":
        return np.maximum.reduceat(scores, starts)
    if how == "min":
        return np.minimum.reduceat(scores, starts)
    lowest, highest = (aggregate(scores, pointers, end) for end in ("min", "max"))
    return (lowest + highest) / 2


def highest_entries(scores: NDArray[np.float64], pointers: Indices) -> Indices:
    """Return the position in ``scores`` of each set's first highest value."""
    starts = pointers[:-1]
    highest = np.maximum.reduceat(scores, starts).repeat(np.diff(pointers))
    candidates = np.flatnonzero(scores == highest)
    return candidates[np.searchsorted(candidates, starts)]
