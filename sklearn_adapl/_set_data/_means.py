"""Means over the points of each set, in batches."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._common.arrays import Floats, Indices
from .._common.batches import chunks, values_per_row
from ._sets import Sets

# A batch of points, or of their sets' rows, takes 16 MB at most.
_BATCH_VALUES = 2**21


def set_means(sets: Sets) -> Any:
    """Return one float64 row per set; sparse points give sparse rows."""
    if sparse.issparse(sets.points):
        sizes = np.diff(sets.pointers)
        shares = (1 / sizes).repeat(sizes)
        averaging = sparse.csr_array((shares, sets.rows, sets.pointers))
        return _with_short_indices(type(sets.points)(averaging @ sets.points))

    def sum_runs(points: Any, shares: Floats, cuts: Indices) -> Floats:
        return sparse.csr_array((shares, np.arange(len(shares)), cuts)) @ points

    return average_over_sets(sets, sum_runs, sets.points.shape[1])


def scaled_rows(rows: Any, factors: Any) -> Any:
    """Multiply each row of a dense or CSR matrix by its factor."""
    if not sparse.issparse(rows):
        return rows * factors[:, None]
    rows = rows.copy()
    rows.data *= factors.repeat(np.diff(rows.indptr))
    return rows


def _with_short_indices(matrix: Any) -> Any:
    """Use 32-bit indices where they fit; many of scikit-learn's solvers need them."""
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.sort_indices()
    return matrix


def average_over_sets(
    sets: Sets, sum_runs: Callable[[Any, Floats, Indices], Floats], width: int
) -> Floats:
    """Average over each set, in batches of points that may begin and end within one.

    ``sum_runs(points, shares, cuts)`` gives a weighted sum for each run between cuts.
    """
    means = np.zeros((sets.n_sets, width))
    values_each = max(width, values_per_row(sets.points))
    for batch in chunks(len(sets.rows), values_each, _BATCH_VALUES):
        first = np.searchsorted(sets.pointers, batch.start, side="right") - 1
        last = np.searchsorted(sets.pointers, batch.stop)
        ends = sets.pointers[first : last + 1]
        cuts = ends.clip(batch.start, batch.stop) - batch.start
        shares = (1 / np.diff(ends)).repeat(np.diff(cuts))
        means[first:last] += sum_runs(sets.points[sets.rows[batch]], shares, cuts)
    return means
