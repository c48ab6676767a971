"""From an estimator's kernel parameters to a kernel."""

from typing import Any

import numpy as np
from scipy import sparse

from .._common.arrays import Indices
from .._common.batches import chunks
from .._common.parameters import check_choice, check_integer, check_real
from ._solver import Kernel

_WITH_GAMMA = ("rbf", "poly", "sigmoid")
_NAMES = ("linear", *_WITH_GAMMA, "precomputed")
# Equal values differ from their computed mean by up to this share of it.
_ROUNDING = 4 * np.finfo(np.float64).eps


def choose_kernel(
    name: Any, gamma: Any, degree: Any, coef0: Any, points: Any
) -> Kernel:
    """Check the kernel's parameters, and turn a named gamma into a number."""
    if not callable(name):
        check_choice("kernel", name, _NAMES)
    degree = check_integer("degree", degree, at_least=0)
    coef0 = check_real("coef0", coef0)
    if name == "precomputed":
        refuse_sparse_gram(points)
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
            gamma = scale_gamma(points.shape[1], *moments(points))
    return Kernel(name=name, gamma=gamma, degree=degree, coef0=coef0)


def refuse_sparse_gram(points: Any) -> None:
    if sparse.issparse(points):
        raise TypeError(
            "Sparse precomputed kernels are not supported: X must be dense."
        )


def moments(points: Any) -> tuple[int, float, float]:
    """Return the number of values, their mean, and their summed squared deviations."""
    stored = points.data if sparse.issparse(points) else points.reshape(-1)
    count = points.shape[0] * points.shape[1]
    with np.errstate(all="ignore"):
        mean = stored.sum(dtype=np.float64) / count
        squares = (count - stored.size) * mean**2
        for chunk in chunks(stored.size, 1):  # no temporary of their size
            centred = np.subtract(stored[chunk], mean, dtype=np.float64)
            squares += centred @ centred
    return count, mean, squares


def scale_gamma(n_features: int, count: float, mean: float, squares: float) -> float:
    """Return 1 / (n_features * points.var()) from the points' `moments`."""
    with np.errstate(all="ignore"):
        constant = np.sqrt(squares / count) <= _ROUNDING * abs(mean) < np.inf
        gamma = 1.0 if constant else count / n_features / squares
    if not 0 < gamma < np.inf:
        raise ValueError(
            "gamma='scale' is out of the range of float64 for this X. Rescale the data."
        )
    return float(gamma)


def row_major(points: Any) -> Any:
    return points if sparse.issparse(points) else np.ascontiguousarray(points)


def as_vectors(kernel: Kernel, points: Any, rows: Indices) -> Any:
    """Return some points as the second argument of ``kernel_values``."""
    return rows if kernel.name == "precomputed" else points[rows]
