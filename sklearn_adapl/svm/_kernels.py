"""From an estimator's kernel parameters to a kernel, and from a model to scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.parameters import check_choice, check_integer, check_real
from ..engine._interrupt import raise_if_cancelled
from ._forms import Indices
from ._solver import Kernel, kernel_scores

_WITH_GAMMA = ("rbf", "poly", "sigmoid")
_NAMES = ("linear", *_WITH_GAMMA, "precomputed")
_CHUNK_VALUES = 2**19


def choose_kernel(
    name: Any, gamma: Any, degree: Any, coef0: Any, points: Any
) -> Kernel:
    """Check the kernel's parameters, and turn a named gamma into a number."""
    if not callable(name):
        check_choice("kernel", name, _NAMES)
    degree = check_integer("degree", degree, at_least=0)
    coef0 = check_real("coef0", coef0)
    if name == "precomputed":
        _refuse_sparse_gram(points)
        if points.shape[0] != points.shape[1]:
            raise ValueError(
                "With kernel='precomputed', X must be the square matrix of kernel "
                f"values between all points, but its shape is {points.shape}."
            )
    if not isinstance(gamma, str):
        gamma = check_real("gamma", gamma, at_least=0)
    else:
        scaled = check_choice("gamma", gamma, ("scale", "auto")) == "scale"
        gamma = 1 / points.shape[1]
        if scaled and name in _WITH_GAMMA:
            gamma = _scale_gamma(points)
    return Kernel(name=name, gamma=gamma, degree=degree, coef0=coef0)


def _refuse_sparse_gram(points: Any) -> None:
    if sparse.issparse(points):
        raise TypeError("With kernel='precomputed', X must be dense, not sparse.")


def _scale_gamma(points: Any) -> float:
    """Return 1 / (n_features * points.var()), without a temporary of their size."""
    stored = points.data if sparse.issparse(points) else points.reshape(-1)
    count = points.shape[0] * points.shape[1]
    with np.errstate(all="ignore"):
        mean = stored.sum(dtype=np.float64) / count
        squares = (count - stored.size) * mean**2
        for chunk in _chunks(stored.size, 1):
            centred = stored[chunk].astype(np.float64) - mean
            squares += centred @ centred
        gamma = points.shape[0] / squares if squares != 0 else 1.0
    if not 0 < gamma < np.inf:
        raise ValueError(
            "gamma='scale' is out of the range of float64 for this X. Rescale the data."
        )
    return float(gamma)


def _chunks(count: int, values_each: int) -> Iterator[slice]:
    step = max(_CHUNK_VALUES // max(values_each, 1), 1)
    for start in range(0, count, step):
        raise_if_cancelled()
        yield slice(start, start + step)


def _values_per_row(points: Any) -> int:
    return points.size // points.shape[0]  # a sparse size counts the stored values


def combine_rows(
    points: Any, rows: Indices, weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return ``weights @ points[rows]``, without copying all those rows at once."""
    total = np.zeros(points.shape[1])
    for chunk in _chunks(len(rows), _values_per_row(points)):
        total += weights[chunk] @ points[rows[chunk]]
    return total


def score_points(
    kernel: Kernel,
    points: Any,
    weights: NDArray[np.float64],
    support: Indices,
    support_vectors: Any,
    rows: Indices | None = None,
) -> NDArray[np.float64]:
    """Return the scores, less the intercept, of all points or those in ``rows``.

    ``weights`` has one row per model: w for the linear kernel, which needs no support
    vectors, and otherwise the signed dual coefficients.
    """
    if kernel.name == "precomputed":
        _refuse_sparse_gram(points)
    scores = np.zeros((points.shape[0] if rows is None else len(rows), len(weights)))
    if weights.size == 0:
        return scores
    by_column = np.ascontiguousarray(weights.T)
    for chunk in _chunks(len(scores), _values_per_row(points)):
        block = points[chunk if rows is None else rows[chunk]]
        with np.errstate(over="ignore", invalid="ignore"):
            if kernel.name == "linear":
                scores[chunk] = block @ by_column
            elif kernel.name == "precomputed":
                scores[chunk] = block[:, support] @ by_column
            else:
                block = row_major(block)
                scores[chunk] = kernel_scores(kernel, block, support_vectors, weights)
    if not np.isfinite(scores).all():
        raise ValueError("The scores of X overflow float64. Rescale the data.")
    return scores


def row_major(points: Any) -> Any:
    return points if sparse.issparse(points) else np.ascontiguousarray(points)
