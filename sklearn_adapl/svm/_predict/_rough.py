"""Kernel values in single precision, for choosing points and comparing models."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.batches import chunks, values_per_row
from .._solver import Kernel
from ._expansions import kernel_values

Singles = NDArray[np.float32]

# Kernel values stop falling at exp(-this), far above the slow subnormal numbers.
_LARGEST_EXPONENT = 40
# No coordinate counts for more kernel widths than this, so that none overflows.
_FARTHEST = 1e6
# The terms of an exponent cancel. Larger ones would leave too few digits.
_LARGEST_TERM = 300


def rough_values(kernel: Kernel, points: Any, vectors: Any) -> Singles:
    """Return an RBF kernel's values to four digits or more; if dense, far sooner."""
    values = np.empty((points.shape[0], vectors.shape[0]), np.float32)
    width = max(values_per_row(points), vectors.shape[0])
    right = None
    dense = isinstance(points, np.ndarray) and isinstance(vectors, np.ndarray)
    if dense and values.size:
        centre = np.median(vectors[:: 1 + len(vectors) // 9], axis=0).astype(
            points.dtype
        )
        # With two more columns, the product is the whole exponent.
        right = _in_widths(vectors, centre, kernel.gamma, -1)
    if right is None or right[:, -1].min() < -_LARGEST_TERM:
        for rows in chunks(len(values), width):
            exact = kernel_values(kernel, points[rows], vectors)
            values[rows] = np.maximum(exact, np.exp(-_LARGEST_EXPONENT), out=exact)
        return values
    for rows in chunks(len(values), min(width, 512), 2**18):
        left = _in_widths(points[rows], centre, kernel.gamma, -2)
        part = np.matmul(left, right.T, out=values[rows])
        np.exp(np.clip(part, -_LARGEST_EXPONENT, 0, out=part), out=part)
    return values


@np.errstate(over="ignore")
def _in_widths(points: Any, centre: Any, gamma: float, column: int) -> Singles:
    """Return points whose kernel is exp(-distance^2 / 2), and two more columns.

    That ``column`` has minus half their squared lengths, and the other has ones.
    """
    table = np.empty((len(points), points.shape[1] + 2), np.float32)
    moved, table[:, -2:] = table[:, :-2], 1
    np.multiply(
        points - centre,
        points.dtype.type(np.sqrt(2 * gamma)),
        out=moved,
        casting="unsafe",
    )
    squares = np.einsum("ij,ij->i", moved, moved)
    if not squares.max() < _FARTHEST**2:
        np.clip(moved, -_FARTHEST, _FARTHEST, out=moved)
        squares = np.einsum("ij,ij->i", moved, moved)
    table[:, column] = -squares / 2
    return table


def rough_scores(kernel: Kernel, points: Any, vectors: Any, weights: Any) -> Any:
    """Return ``weights @ K(vectors, points)``, a row for each model."""
    if kernel.name == "linear":
        coef = np.asarray(weights @ vectors)
        return np.asarray(points @ coef.T).T
    scores = np.empty((len(weights), points.shape[0]))
    single = kernel.name == "rbf"  # other kernels' values may be huge, and cancel
    values_of = rough_values if single else kernel_values
    weights = weights.astype(np.float32 if single else np.float64)
    for rows in chunks(points.shape[0], vectors.shape[0], 2**21):
        scores[:, rows] = weights @ values_of(kernel, points[rows], vectors).T
    return scores
