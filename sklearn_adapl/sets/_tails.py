"""Drawing in heavy tails and outliers, which would else set a feature's scale.

Fitted pipelines name `compress_tails`, so it stays in this module.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._common.arrays import Floats, as_matrix

# So many values, in no fewer rows, are enough to find the quantiles.
_VALUES_SEEN, _FEWEST_ROWS = 2**19, 256
# A feature with fewer values off its median has no quantiles worth the name.
_FEWEST_VALUES = 8
# Three quarters of a normal variable's values are within this many deviations.
_NORMAL_THREE_QUARTERS = 1.15
# Values within so many robust deviations stay as they are. Others keep their order and
# stay farther out, so a rare point still stands apart.
_KEPT_DEVIATIONS = 6
# Tails are heavy where they make the standard deviation this many robust ones.
_HEAVY = 2
# Logarithms suit positive values whose ninth decile is this many times their median.
_SKEWED = 4
# Among many features, fewer than this share may look so by chance.
_SKEWED_SHARE = 0.1


def compress_tails(
    X: Any, cofactors: Floats, lows: Floats, highs: Floats, units: Floats
) -> Any:
    """Take arcsinh(x / cofactor) where a feature has one, then draw in far values.

    Beyond its low or its high, a value keeps log(1 + log(1 + d)) of its distance d, in
    its feature's units. Zeros of a sparse matrix stay zeros.
    """
    X = as_matrix(X).copy()
    values, columns = (X.data, X.indices) if sparse.issparse(X) else (X, slice(None))
    if cofactors.any():
        logged = cofactors[columns] > 0
        np.divide(values, cofactors[columns], out=values, where=logged)
        np.arcsinh(values, out=values, where=logged)
    far = np.nonzero((values < lows[columns]) | (values > highs[columns]))
    own = X.indices[far] if sparse.issparse(X) else far[1]
    edges = np.clip(values[far], lows[own], highs[own])
    distances = (values[far] - edges) / units[own]
    kept = np.log1p(np.log1p(np.abs(distances)))
    values[far] = edges + np.copysign(kept, distances) * units[own]
    return X


def find_tails(points: Any, variances: Floats) -> dict[str, Floats] | None:
    """Return the arguments of `compress_tails`, or None if no tail is heavy.

    The points may be a sample, but the variances must be those of all.
    """
    n_rows = max(_VALUES_SEEN * points.shape[0] // max(points.size, 1), _FEWEST_ROWS)
    points = points[np.random.default_rng(0).permutation(points.shape[0])[:n_rows]]
    points = points.astype(np.float64)
    positive, negative = _positive_part(points), _positive_part(-points)
    (lower, middle, upper), n_positive = _quantiles(positive, [0.1, 0.5, 0.9])
    is_positive = _quantiles(negative, [0.5])[1] < n_positive / 10  # but for sentinels
    cofactors = np.where(is_positive & (upper > _SKEWED * middle), lower, 0.0)
    units = _centres_and_units(points)[1]
    is_skewed = np.count_nonzero(cofactors) > _SKEWED_SHARE * np.count_nonzero(units)
    if not (is_skewed or (np.sqrt(variances) > _HEAVY * units)[units > 0].any()):
        return None
    no_limit = np.full(len(units), np.inf)
    logged = compress_tails(points, cofactors, -no_limit, no_limit, no_limit)
    centres, units = _centres_and_units(logged)
    reach = np.where(units > 0, _KEPT_DEVIATIONS * units, np.inf)
    limits = {"lows": centres - reach, "highs": centres + reach}
    return {"cofactors": cofactors, **limits, "units": units}


def _positive_part(points: Any) -> Any:
    return points.maximum(0) if sparse.issparse(points) else np.maximum(points, 0)


def _centres_and_units(points: Any) -> tuple[Floats, Floats]:
    """Return medians and robust deviations. Values at the median do not count."""
    centres = np.zeros(points.shape[1])
    if not sparse.issparse(points):
        centres = np.median(points, axis=0)
        points = points - centres
    return centres, _quantiles(abs(points), [0.75])[0][0] / _NORMAL_THREE_QUARTERS


def _quantiles(table: Any, levels: list[float]) -> tuple[Floats, Any]:
    """Return those of each column's positive values, 0 if few, and their number."""
    if sparse.issparse(table):
        table = sparse.csc_array(table)
        table.eliminate_zeros()
        counts, ends = np.diff(table.indptr), table.indptr[1:]
        columns = np.arange(len(counts)).repeat(counts)
        ordered = table.data[np.lexsort((table.data, columns))]
    else:
        counts = np.count_nonzero(table, axis=0)
        ends = len(table) * np.arange(1, len(counts) + 1)
        ordered = np.sort(table.T, axis=1).ravel()
    places = ends - counts + (np.array(levels)[:, None] * counts).astype(np.intp)
    found = np.append(ordered, 0.0)[places]
    return np.where(counts >= _FEWEST_VALUES, found, 0.0), counts
