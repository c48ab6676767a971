"""From an estimator's kernel parameters to a kernel."""

from typing import Any

import numpy as np
from scipy import sparse

from .._common.arrays import Indices
from .._common.batches import chunks
from .._common.parameters import check_choice, check_integer, check_real
from ._solver import Kernel
from ._solver.spaces._kernels import checked_values

_WITH_GAMMA = ("rbf", "poly", "sigmoid")
_NAMES = ("linear", *_WITH_GAMMA, "precomputed")
_DOUBLE, _SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
# Values that all fit in float32 but not in so many bits were rounded to it.
_EXACT_BITS = 20
_PRECISION_SAMPLE = 8  # points
# Equal values differ from their computed mean by up to this share of it.
_ROUNDING = 4 * _DOUBLE


def choose_kernel(
    name: Any,
    gamma: Any,
    degree: Any,
    coef0: Any,
    points: Any,
    of_all: tuple[int, float, float] | None = None,
) -> Kernel:
    """Check the kernel's parameters, and turn a named gamma into a number.

    If the points are a sample, ``of_all`` has the `moments` of all.
    """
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
            gamma = scale_gamma(points.shape[1], *(of_all or moments(points)))
    return Kernel(name=name, gamma=gamma, degree=degree, coef0=coef0)


def kernel_precision(kernel: Kernel, points: Any) -> float:
    """Estimate the error of the kernel's values, relative to those on its diagonal."""
    if kernel.name == "poly":
        return _DOUBLE * min(max(kernel.degree, 1), 1 / _DOUBLE)
    if kernel.name == "rbf" and sparse.issparse(points):
        # Their distances are differences of squared norms.
        values = points.data.astype(np.float64, copy=False)
        with np.errstate(all="ignore"):
            norm = values @ values / points.shape[0]
            return float(np.fmin(_DOUBLE * (1 + 4 * kernel.gamma * norm), 1))
    step = 1 + points.shape[0] // _PRECISION_SAMPLE
    if callable(kernel.name):
        sample = points[np.arange(0, points.shape[0], step)]
        values = checked_values(kernel.name(sample, sample), (sample.shape[0],) * 2)
    elif kernel.name == "precomputed":
        values = points[::step, ::step]
    else:
        return _DOUBLE
    # The type does not tell: float32 is often widened, and holds small counts exactly.
    fractions = np.frexp(values.astype(np.float64))[0]
    if (fractions * 2**24 % 1).any() or not (fractions * 2**_EXACT_BITS % 1).any():
        return _DOUBLE
    # Each value is rounded to its own size, and most are well below the diagonal.
    sizes = np.abs(values) / np.abs(values).max()
    typical = np.sqrt(np.mean(sizes**2)) / np.sqrt(np.mean(sizes.diagonal() ** 2) or 1)
    return _SINGLE * float(typical)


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
