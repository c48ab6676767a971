"""What an embedding needs to know of sets that stay in Dask's partitions."""

from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._partitions._census import Rows, take_census
from .._partitions._passes import Part, Partitions
from .._set_data._sets import Sets, read_sets, rows_as_sets
from ..svm import moments, scale_gamma

# Points drawn per landmark, so that repeats can be passed over.
_DRAWS_PER_LANDMARK = 4


def sample_points(X: Any, n_landmarks: int, seed: int) -> Sets:
    """Draw points in one pass, giving every set the same chance."""
    count = _DRAWS_PER_LANDMARK * n_landmarks
    census = take_census(Partitions(X), _read_points, seed, count)
    return rows_as_sets(census.sample.X, named=census.header)


def gamma_of_partitions(X: Any, n_features: int) -> float:
    """Return 1 / (n_features * points.var()) over all points, in one pass."""
    counts, means, squares = np.transpose(Partitions(X).each(_moments))
    with np.errstate(all="ignore"):
        mean = np.average(means, weights=counts)
        total = squares.sum() + counts @ (means - mean) ** 2
    return scale_gamma(n_features, counts.sum(), mean, total)


def _moments(part: Part) -> tuple[int, float, float]:
    return moments(read_sets(part.X).points)


def _read_points(part: Part) -> tuple[Rows, NDArray[Any], Any]:
    sets = read_sets(part.X)
    sizes, ones = np.diff(sets.pointers), np.ones(len(sets.rows), np.intp)
    rows = Rows(sets.points, ones, ones, (1 / sizes).repeat(sizes))
    return rows, ones, deepcopy(sets.named[:1])
