"""Linear models, kept on the columns that sparse data uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Floats, Indices
from ._score_loops import sparse_scores

# Dropping columns copies the indices, which pays if at least half of them go.
_MOST_COLUMNS_USED = 0.5
# A binary search costs about as much as filling this many entries of a look-up table.
_SEARCH_COST = 64


def drop_unused_columns(points: Any) -> tuple[Any, Indices | None]:
    """Return sparse points on the columns that they use, and those; or None for all."""
    if not sparse.issparse(points) or not points.nnz:
        return points, None
    if points.nnz * _SEARCH_COST < points.shape[1]:
        columns = np.unique(points.indices).astype(np.intp)
    else:
        used = np.zeros(points.shape[1], dtype=bool)
        used[points.indices] = True
        columns = np.flatnonzero(used)
    if len(columns) > _MOST_COLUMNS_USED * points.shape[1]:
        return points, None
    narrow = type(points)((points.shape[0], len(columns)), dtype=points.dtype)
    narrow.data, narrow.indptr = points.data, points.indptr
    narrow.indices = _positions(points, columns)
    return narrow, columns


def _positions(points: Any, columns: Indices) -> NDArray[Any]:
    """Return the place of each stored value's column among ``columns``, or -1."""
    indices = points.indices
    if len(indices) * _SEARCH_COST < points.shape[1]:
        found = np.minimum(columns.searchsorted(indices), len(columns) - 1)
        return np.where(columns[found] == indices, found, -1).astype(indices.dtype)
    table = np.full(points.shape[1], -1, dtype=indices.dtype)
    table[columns] = np.arange(len(columns))
    return table[indices]


def linear_scores(points: Any, coef: Floats, columns: Indices | None = None) -> Floats:
    """Return ``points @ coef.T`` without copying ``coef``, which may be narrower.

    It then holds only the given ``columns``.
    """
    if coef.shape[1] == points.shape[1]:
        columns = None
    if isinstance(points, np.ndarray):
        return (points if columns is None else points[:, columns]) @ coef.T
    if coef.shape[1] != (points.shape[1] if columns is None else len(columns)):
        raise ValueError("The model was altered: coef_ has another width.")
    indices = points.indices if columns is None else _positions(points, columns)
    return sparse_scores(points.data, indices, points.indptr, coef)
