"""What an embedding needs to know of a table that stays in Dask's partitions."""

from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._partitions._census import Rows, take_census
from .._partitions._passes import Part, Partitions
from .._set_data._excerpts import FeatureMoments
from .._set_data._sets import Sets, read_sets, rows_as_sets

# Points drawn per landmark, so that repeats can be passed over.
DRAWS_PER_LANDMARK = 4


def sample_points(X: Any, count: int, seed: int) -> Sets:
    """Draw points in one pass, giving every set the same chance."""
    census = take_census(Partitions(X), _read_points, seed, count)
    return rows_as_sets(census.sample.X, named=census.header)


def moments_of_partitions(X: Any) -> FeatureMoments:
    return Partitions(X).merged(_moments, FeatureMoments.pooled)


def _moments(part: Part) -> FeatureMoments:
    return FeatureMoments.of(read_sets(part.X).points)


def _read_points(part: Part) -> tuple[Rows, NDArray[Any], Any]:
    sets = read_sets(part.X)
    sizes, ones = np.diff(sets.pointers), np.ones(len(sets.rows), np.intp)
    rows = Rows(sets.points, ones, ones, (1 / sizes).repeat(sizes))
    return rows, ones, deepcopy(sets.named[:1])
