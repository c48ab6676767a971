"""From the scores of points, listed set by set, to the scores of sets."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._common.arrays import Floats, Indices
from ..._common.batches import chunks
from ._score_loops import summarise

AGGREGATIONS = ("midrange", "mean", "max", "min")


def check_scores(scores: Floats) -> Floats:
    if not np.isfinite(scores).all():
        raise ValueError("The scores of X overflow float64. Rescale the data.")
    return scores


def score_sets(
    score_entries: Callable[[slice], Floats],
    values_each: float,
    pointers: Indices,
    how: str,
    pooling: float,
) -> Iterator[Floats]:
    """Yield the scores of the sets, a batch at a time, with one column per model.

    Scoring a point takes ``values_each`` values of memory. However large a set is,
    only a chunk of its points is scored at once.
    """
    n_sets, n_points = len(pointers) - 1, pointers[-1]
    if n_sets == n_points:
        yield from map(score_entries, chunks(n_points, values_each))
        return
    for batch in chunks(n_sets, 2 * values_each):
        bounds = pointers[batch.start : batch.stop + 1]
        summary = None
        for chunk in chunks(bounds[-1] - bounds[0], values_each):
            first = bounds[0] + chunk.start
            scores = score_entries(slice(first, bounds[0] + chunk.stop))
            if summary is None:
                summary = np.zeros((3, len(bounds) - 1, scores.shape[1]))
                summary[0], summary[1] = np.inf, -np.inf
            summarise(scores, first, bounds, summary)
        assert summary is not None
        lowest, highest, mean = summary
        mean /= np.diff(bounds)[:, None]
        if how == "midrange":
            chosen = (lowest + highest) / 2
        else:
            chosen = {"mean": mean, "max": highest, "min": lowest}[how]
        yield (1 - pooling) * chosen + pooling * mean if pooling else chosen


def highest_entries(scores: Floats, pointers: Indices) -> Indices:
    """Return the position in ``scores`` of each set's first highest value."""
    starts = pointers[:-1]
    highest = np.maximum.reduceat(scores, starts).repeat(np.diff(pointers))
    candidates = np.flatnonzero(scores == highest)
    return candidates[np.searchsorted(candidates, starts)]
