"""Sufficient statistics of the squared loss.

That loss sees the rows only through their means and their Gram matrix. So one pass
serves every fold: its path, its certificates and its held-out scores.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._common.arrays import Floats
from ..._common.linalg import pivoted_cholesky
from ..._common.sparse import densified
from ...engine._interrupt import poll
from .._input._data import Data
from .._input._settings import FitSettings

# All folds' Gram matrices and their factors are held at once, in at most 512 MB.
_MOST_ENTRIES = 1 << 26
# Pooling the folds takes time in the square of their number, as for leave-one-out.
_MOST_FOLDS = 200
# Gram matrices are not exact enough for a tol below this.
_LEAST_TOL = 1e-13
# A Gram matrix of this many dense columns costs about the passes over X of one alpha.
_COLUMNS_PER_ALPHA = 32
# Below this many rows per column, the statistics are hardly smaller than the data.
_LEAST_ROWS_PER_COLUMN = 3
# Rows are shifted and weighted in panels of this many entries, which stay in cache,
# but of enough rows for BLAS to reach its speed.
_PANEL_ENTRIES, _LEAST_PANEL_ROWS = 1 << 16, 512
# Below this share of stored values, panels are better left sparse. Each then has so
# many values, and so many for each entry of the Gram matrix that it adds to.
_SPARSE_ENOUGH, _SPARSE_PANEL_VALUES, _VALUES_PER_ENTRY = 0.08, 1 << 18, 4
# Rows are shifted by the median of this many, which outliers cannot draw far off.
_ANCHOR_ROWS = 15
# The relative error of a Gram matrix's entries, summed in panels and then factored.
_ROUNDING = 4 * np.finfo(np.float64).eps
# The squares of a column's differences may underflow if its values are below this.
_SMALLEST = 1e-130


class Moments(NamedTuple):
    """The weighted mean of some rows of ``[X y]``, and their centred Gram matrix."""

    weight: float
    mean: Floats
    scatter: Floats


def statistics_pay(
    settings: FitSettings, X: Any, n_alphas: int, n_folds: int = 0
) -> bool:
    n_rows, size = X.shape[0], X.shape[1] + settings.n_outputs
    density = X.nnz / (n_rows * X.shape[1]) if sparse.issparse(X) else 1.0
    return bool(
        settings.loss.is_quadratic
        and settings.tol > _LEAST_TOL
        and size <= _COLUMNS_PER_ALPHA * n_alphas * density
        and n_rows * density >= _LEAST_ROWS_PER_COLUMN * size
        and n_folds <= _MOST_FOLDS
        and (3 * n_folds + 1) * size**2 <= _MOST_ENTRIES
    )


def moments_of(X: Any, y: Floats, weights: Floats, rows: NDArray[np.intp]) -> Moments:
    """Sum over these rows of a dense or CSR matrix; constant columns get exactly 0."""
    n_features, size = X.shape[1], X.shape[1] + y.shape[1]
    rows = rows[weights[rows] > 0]
    if not rows.size:
        return Moments(0.0, np.zeros(size), np.zeros((size, size)))

    def take(rows: NDArray[np.intp]) -> Floats:
        panel = np.ones((len(rows), size + 1))
        panel[:, :n_features] = densified(X[rows])
        panel[:, n_features:size] = y[rows]
        return panel

    # Centring loses the square of the anchor's distance from the mean, in deviations.
    totals = weights[rows].cumsum()
    marks = (np.arange(_ANCHOR_ROWS) + 0.5) / _ANCHOR_ROWS * totals[-1]
    anchor = np.sort(take(rows[totals.searchsorted(marks)]), axis=0)[_ANCHOR_ROWS // 2]
    anchor[size] = 0
    gram = np.zeros((size + 1, size + 1))
    height = max(_PANEL_ENTRIES // size, _LEAST_PANEL_ROWS)
    if is_thin := sparse.issparse(X) and X.nnz < _SPARSE_ENOUGH * len(y) * n_features:
        n_values = max(_SPARSE_PANEL_VALUES, _VALUES_PER_ENTRY * size**2)
        height = max(n_values * len(y) // (X.nnz + len(y)), height)
    for start in range(0, len(rows), height):
        some = rows[start : start + height]
        if is_thin:
            gram += _sparse_gram(X[some], y[some], weights[some], anchor)
        else:
            panel = take(some)
            panel -= anchor
            panel *= np.sqrt(weights[some, None])
            gram += panel.T @ panel
        poll()
    weight, sums = gram[size, size], gram[size, :size]
    scatter = gram[:size, :size] - np.outer(sums, sums / weight)
    return Moments(weight, anchor[:size] + sums / weight, scatter)


def _sparse_gram(X: Any, y: Floats, weights: Floats, anchor: Floats) -> Floats:
    """Columns that are mostly zero have an anchor of zero, so they stay sparse."""
    ones = sparse.csr_array(np.ones((len(y), 1)))
    panel = sparse.hstack([sparse.csr_array(X), sparse.csr_array(y), ones], "csr")
    panel = panel - ones @ sparse.csr_array(anchor[None])
    panel.data *= np.sqrt(weights).repeat(np.diff(panel.indptr))
    return (panel.T @ panel).toarray()


def pooled(parts: Sequence[Moments]) -> Moments:
    """Return the moments of all the parts' rows. Nothing is subtracted."""
    weights = np.array([part.weight for part in parts])
    if not weights.any():
        return parts[0]
    anchor = parts[int(weights.argmax())].mean
    means = np.array([part.mean - anchor for part in parts])
    mean = weights @ means / weights.sum()
    between = np.sqrt(weights[:, None]) * (means - mean)
    scatter = sum((part.scatter for part in parts), between.T @ between)
    return Moments(weights.sum(), anchor + mean, scatter)


class SufficientStatistics(NamedTuple):
    """Moments in the form of a few rows of equal weight: one more than their rank."""

    X: Floats
    y: Floats
    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, moments: Moments, n_features: int) -> "SufficientStatistics | None":
        """Return None if the rows have no weight, or their squares are out of range."""
        with np.errstate(all="ignore"):
            covariance = moments.scatter / moments.weight
            deviation = np.sqrt(covariance.diagonal())
        sizes = np.maximum(deviation, np.abs(moments.mean))
        if not ((sizes == 0) | (sizes > _SMALLEST) & (sizes < np.inf)).all():
            return None
        factor, order = pivoted_cholesky(covariance, deviation, _ROUNDING)
        rank = len(factor)
        rows = np.zeros((rank + 1, len(order)))
        rows[:rank, order] = factor
        # A reflection keeps the Gram matrix, and makes each column sum to zero.
        root, sums = np.sqrt(rank + 1), rows.sum(axis=0)
        rows[:rank] -= sums / (root * (root + 1))
        rows[rank] = -sums / root
        rows = moments.mean + rows * root
        X, y = np.asfortranarray(rows[:, :n_features]), rows[:, n_features:].copy()
        return cls(X, y, moments.mean, deviation)

    def data(self) -> Data:
        return Data(self.X, self.y, np.ones(len(self.y)))

    def error(self, coef: Floats, objective: Floats) -> Floats:
        """Bound what rounding has done to the loss, by alpha.

        ``coef`` is by alpha, target and column.
        """
        n_features, sizes = coef.shape[-1], np.abs(coef)
        spread, offset = (
            np.linalg.norm(sizes @ by[:n_features] + by[n_features:], axis=-1)
            for by in (self.deviation, np.abs(self.mean))
        )
        return _ROUNDING * (spread**2 + offset * np.sqrt(objective))


def statistics_of(
    X: Any, y: Floats, weights: Floats, subsets: Sequence[NDArray[np.intp]]
) -> list[SufficientStatistics | None]:
    """Return the sufficient statistics of each subset of the rows.

    Rows that are in the same subsets form a cell, whose moments are found once. The
    folds of k-fold cross-validation, training and test, have only k cells.
    """
    if sparse.issparse(X):
        X = X.tocsr()
    weights = weights / weights.max()
    counts = [np.bincount(rows, minlength=len(y)) for rows in subsets]
    cells = _cells(counts, most=len(subsets))
    with np.errstate(all="ignore"):  # SufficientStatistics.of finds what has overflowed
        if cells is None:
            moments: Iterable[Moments] = (
                moments_of(X, y, weights, rows) for rows in subsets
            )
        else:
            parts = [moments_of(X, y, weights, rows) for rows in cells]
            firsts = [rows[0] for rows in cells]
            moments = (
                pooled(
                    [parts[cell] for cell in np.arange(len(cells)).repeat(c[firsts])]
                )
                for c in counts
            )
        return [SufficientStatistics.of(each, X.shape[1]) for each in moments]


def _cells(
    counts: Sequence[NDArray[np.intp]], most: int
) -> list[NDArray[np.intp]] | None:
    """Group the rows by how often each subset has them, if there are few groups."""
    cells = [np.arange(len(counts[0]))]
    for count in counts:
        finer = []
        for rows in cells:
            while rows.size:
                same = count[rows] == count[rows[0]]
                finer.append(rows if same.all() else rows[same])
                rows = rows[:0] if same.all() else rows[~same]
        if len(cells := finer) > most:
            return None
    return cells
