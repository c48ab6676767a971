"""Good starting points from cheaper problems of the same kind.

They only save time: the run that follows is certified on the problem itself.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ...engine._interrupt import raise_if_cancelled
from ._dual import Dual, spans
from ._feature_directions import FactoredDirections
from ._features import LinearFeatures, evenly
from ._kernels import Columns, Kernel, expand
from ._newton import pass_cost
from ._problem import SetProblem
from ._types import Indices

_FEW_ENTRIES = 2000
_SWEEPS = 300

_TALL = 64  # sets per feature
_THINNING = 8
_SAMPLE_TOL = 0.15

_MOST_LANDMARKS = 640
_NEGLIGIBLE = 1e-3  # a kernel value times the bound


def guess_from_sample(problem: SetProblem, features: LinearFeatures, seed: int) -> None:
    """On tall data, solve a sample first; Newton steps then need few full passes."""
    dual = problem.dual
    n_sets, n_entries = len(dual.signs), len(dual.alpha)
    tall = n_sets >= _TALL * (features.width + 1) and n_entries >= 2 * _FEW_ENTRIES
    system = FactoredDirections.cost(features, n_entries)
    if not (tall and system <= 3 * pass_cost(features, n_entries)):
        return
    sets = np.flatnonzero(np.random.default_rng(seed).random(n_sets) * _THINNING < 1)
    signs = dual.signs[sets]
    if min((signs > 0).sum(), (signs < 0).sum()) < 8:
        return
    entries, pointers = spans(dual.pointers[sets], dual.sizes[sets])
    part = Dual(pointers, signs, dual.bounds[sets] * _THINNING)
    sample = _solve_roughly(features.subset(entries), part, _SAMPLE_TOL, seed)
    if sample is not None:
        used = 1 - part.slack / part.bounds
        fill = used[used > 0].mean() if used.any() else 1e-16
        problem.start_jointly(sample.features.model, sample.intercept, fill)


def start_from_low_rank(
    kernel: Kernel,
    points: Any,
    rows: Indices,
    dual: Dual,
    *,
    fit_intercept: bool,
    tol: float,
    cache_size: float,
    seed: int,
) -> None:
    """Where a few landmarks span the images, take the weights of that linear problem.

    Such kernels, as on data with few columns, are the worst case for pairwise steps.
    """
    if len(rows) < _FEW_ENTRIES:
        return
    sample = rows[evenly(len(rows), min(len(rows) // 8, _MOST_LANDMARKS))]
    gram = Columns(kernel, points, sample).against(points, sample)
    if not np.isfinite(gram).all():
        return
    spread = gram.diagonal().mean() - gram.mean()
    negligible = _NEGLIGIBLE * min(1 / dual.bounds.mean(), spread)
    negligible = max(negligible, 1e-13 * gram.diagonal().max())
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=negligible, lower=True)
    if not 0 < rank <= min(0.6 * len(sample), cache_size * 2**20 / 8 / len(rows)):
        return
    spanned, order = np.tril(factor[:, :rank]), pivots - 1
    if np.abs(gram[np.ix_(order, order)] - spanned @ spanned.T).max() > 4 * negligible:
        return  # the kernel is indefinite
    landmarks = sample[order[:rank]]
    basis = solve_triangular(factor[:rank, :rank], np.eye(rank), lower=True).T
    images = expand(kernel, points, rows, points, landmarks, basis, raise_if_cancelled)
    features = LinearFeatures(
        images, np.arange(len(rows), dtype=np.intp), fit_intercept
    )
    linear = Dual(dual.pointers, dual.signs, dual.bounds)
    if _solve_roughly(features, linear, max(0.3 * tol, 1e-6), seed) is not None:
        dual.start_from(linear.alpha, fit_intercept)


def _solve_roughly(
    features: LinearFeatures, dual: Dual, tol: float, seed: int
) -> SetProblem | None:
    problem = SetProblem(features, dual, tol)
    guess_from_sample(problem, features, seed)
    return problem if problem.solve(seed, _SWEEPS).converged else None
