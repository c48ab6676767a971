"""Offsets and scales that are taken out of the columns before a solve."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...._common.arrays import Floats

# A column this many times its range away from zero costs the gradient as many digits.
_LARGEST_OFFSET = 256
# Columns are judged on two neighbouring rows, which share a cache line, and then on
# this many. That clears nearly all of them.
_SAMPLE_SIZE = 32
# A deviation below this share of a column's values is their rounding.
_ROUNDING = 1e-15
# Deviations are found in blocks that stay in cache, but are some cache lines wide.
_BLOCK_ENTRIES, _LEAST_BLOCK_WIDTH = 1 << 16, 32


class ConditionedColumns(NamedTuple):
    """``matrix`` is ``(X - offsets) * factors``. It is X itself where that will do."""

    matrix: Any
    offsets: Floats
    factors: Floats


def condition(
    X: Any,
    weights: Floats,
    *,
    centre: bool,
    standardize: bool,
    exempt: NDArray[np.intp],
) -> ConditionedColumns:
    """Take out huge offsets if ``centre``, and deviations if ``standardize``."""
    offsets, factors = np.zeros(X.shape[1]), np.ones(X.shape[1])
    with np.errstate(all="ignore"):  # the solver finds and reports NaN and inf
        if centre:
            offsets = _huge_offsets(X, weights)
        if standardize:
            deviations = column_deviations(X, weights)
            factors = np.where(deviations == 0, 0, 1 / deviations)
            # Without an intercept, an unpenalised constant column acts as one.
            factors[exempt[factors[exempt] == 0]] = 1
        elif not offsets.any():
            return ConditionedColumns(X, offsets, factors)
        if sparse.issparse(X):
            counts = np.diff(X.indptr)
            values = (X.data - offsets.repeat(counts)) * factors.repeat(counts)
            matrix = sparse.csc_array((values, X.indices, X.indptr), X.shape)
        else:
            matrix = X - offsets
            matrix *= factors
    return ConditionedColumns(matrix, offsets, factors)


def column_deviations(X: Any, weights: Floats) -> Floats:
    """Return the weighted standard deviations, exactly 0 for constant columns.

    A column that varies only by rounding counts as constant. ``X`` is a float array or
    a canonical CSC matrix.
    """
    weights = weights / weights.sum()
    if sparse.issparse(X):
        return _sparse_deviations(X, weights)
    width = max(_BLOCK_ENTRIES // len(X), _LEAST_BLOCK_WIDTH)
    blocks = np.split(X, range(width, X.shape[1], width), axis=1)
    return np.concatenate([_dense_deviations(block, weights) for block in blocks])


def _dense_deviations(X: Any, weights: Floats) -> Floats:
    anchor = X[weights.argmax()].astype(np.float64)
    rows = X - anchor if weights.all() else X[weights > 0] - anchor
    weights = weights[weights > 0]
    rows -= weights @ rows
    deviations = np.sqrt(np.einsum("i,ij,ij->j", weights, rows, rows))
    for column in np.flatnonzero((deviations < 1e-150) | (deviations > 1e150)):
        if unit := np.abs(rows[:, column]).max():  # its squares are out of range
            deviations[column] = unit * np.sqrt(weights @ (rows[:, column] / unit) ** 2)
    return _beyond_rounding(deviations, anchor)


def _sparse_deviations(X: Any, weights: Floats) -> Floats:
    columns = np.arange(X.shape[1]).repeat(np.diff(X.indptr))
    kept = weights[X.indices] > 0
    columns, shares = columns[kept], weights[X.indices[kept]]
    values = X.data[kept].astype(np.float64)

    def total(terms: Floats | None) -> NDArray[Any]:
        return np.bincount(columns, terms, X.shape[1])

    is_full = total(None) == np.count_nonzero(weights)
    anchors = np.zeros(X.shape[1])
    anchors[columns] = values
    values -= (anchors * is_full)[columns]
    units = total(np.abs(values))  # these keep the squares in range
    values /= np.where(units == 0, 1, units)[columns]
    means = total(shares * values)
    absent = np.where(is_full, 0, np.maximum(1 - total(shares), 0))
    squares = total(shares * (values - means[columns]) ** 2) + absent * means**2
    return _beyond_rounding(units * np.sqrt(squares), anchors * is_full)


def _beyond_rounding(deviations: Floats, values: Floats) -> Floats:
    return np.where(deviations <= _ROUNDING * np.abs(values), 0, deviations)


def _huge_offsets(X: Any, weights: Floats) -> Floats:
    """Return one of its values for each column that lies far from zero, else 0."""
    offsets, rows = np.zeros(X.shape[1]), np.flatnonzero(weights)
    if sparse.issparse(X):  # such a column has no zeros, so it can be shifted in place
        suspects = np.flatnonzero(np.diff(X.indptr) >= len(rows))
        if not suspects.size:
            return offsets
        X, places = X[:, suspects].toarray(), np.arange(len(suspects))
    else:
        suspects = places = np.arange(X.shape[1])
    for sample in (rows[:2], rows[:: -(-len(rows) // _SAMPLE_SIZE)], rows):
        is_whole = len(places) == X.shape[1]  # then whole rows are quicker to take
        values = X[sample] if is_whole else X[sample[:, None], places]
        spread = np.ptp(np.ascontiguousarray(values), axis=0)
        far = np.abs(values[0]) > _LARGEST_OFFSET * spread
        suspects, places = suspects[far], places[far]
        if not suspects.size:
            return offsets
    offsets[suspects] = np.where(spread > 0, values[0], 0)[far]
    return offsets
