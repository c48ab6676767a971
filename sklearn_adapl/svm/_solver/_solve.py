"""The entry to the solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine._types import Outcome
from ._cache import KernelCache
from ._dual import Dual
from ._features import Features, LinearFeatures
from ._kernels import Kernel
from ._problem import SetProblem
from ._starts import guess_from_sample, start_from_low_rank
from ._types import Floats, Indices

# Sweeps. Most look at a few open sets only, so ordinary fits take hundreds.
DEFAULT_MAX_ITER = 100_000


@dataclass(frozen=True)
class Solution:
    """The model sum_k alpha_k sign_k K(x_k, .) + intercept, and how its fit ended.

    ``alpha`` has one weight per entry of ``rows``; ``coef`` is w for the linear kernel.
    """

    alpha: Floats
    coef: Floats | None
    intercept: float
    norm_squared: float
    outcome: Outcome
    n_iter: int


def solve_sets(
    points: Any,
    rows: Indices,
    pointers: Indices,
    signs: Floats,
    bounds: Floats,
    *,
    kernel: Kernel,
    fit_intercept: bool,
    tol: float,
    max_iter: int | None,
    cache_size: float,
    seed: int,
    start: tuple[Floats, float] | None = None,
    verbose: int = 0,
    label: str = "",
) -> Solution:
    """Solve one binary problem. It never warns: the outcome tells how it ended.

    Parameters
    ----------
    points : C-contiguous float array or canonical CSR matrix
        Checked already, and never modified; the Gram matrix for ``"precomputed"``.
    rows, pointers : arrays of int
        Set i holds ``points[rows[pointers[i]:pointers[i + 1]]]`` and is not empty.
    signs, bounds : arrays of float
        Each set's label, +1 or -1, and its positive C times weight.
    cache_size : float
        Megabytes for kernel rows.
    start : tuple, optional
        An earlier ``(alpha, intercept)``. The intercept follows from alpha.
    """
    rows = np.ascontiguousarray(rows, dtype=np.intp)
    dual = Dual(
        np.ascontiguousarray(pointers, dtype=np.intp),
        np.ascontiguousarray(signs, dtype=np.float64),
        np.ascontiguousarray(bounds, dtype=np.float64),
    )
    features: Features
    with np.errstate(all="ignore"):  # overflow ends the run with its own reason
        if start is not None:
            dual.start_from(np.asarray(start[0], dtype=np.float64), fit_intercept)
        cold = not dual.alpha.any()
        if kernel.name == "linear":
            features = LinearFeatures(points, rows, fit_intercept)
        else:
            if cold:
                start_from_low_rank(
                    kernel,
                    points,
                    rows,
                    dual,
                    fit_intercept=fit_intercept,
                    tol=tol,
                    cache_size=cache_size,
                    seed=seed,
                )
            features = KernelCache(
                kernel, points, rows, fit_intercept, cache_size, dual.bounds.sum()
            )
        problem = SetProblem(features, dual, tol)
        if cold and isinstance(features, LinearFeatures):
            guess_from_sample(problem, features, seed)
        outcome = problem.solve(seed, max_iter, verbose, label)
        coef, intercept = None, problem.intercept
        if isinstance(features, LinearFeatures):
            coef = features.model
            intercept -= float(coef @ features.origin)
    return Solution(
        dual.alpha,
        coef,
        float(intercept),
        float(problem.norm_squared),
        outcome,
        outcome.state.n_sweeps,
    )
