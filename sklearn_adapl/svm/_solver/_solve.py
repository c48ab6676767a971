"""The entry to the solver."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine._problem import BlockProblem
from ...engine._run import run
from ...engine._types import Outcome, Reason
from ._cache import KernelCache
from ._dual import Dual, spans
from ._features import Features, LinearFeatures
from ._kernels import Kernel
from ._feature_directions import FactoredDirections
from ._newton import pass_cost
from ._problem import SetProblem
from ._types import Floats, Indices

# Sweeps. Most look at a few open sets only, so ordinary fits take hundreds.
DEFAULT_MAX_ITER = 100_000
_FEW_ENTRIES = 4000
_TALL = 64  # sets per feature
_THINNING = 8
_SAMPLE_TOL = 0.15
_SAMPLE_SWEEPS = 300
_NU = 0.1
_KNU = 0.8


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
        if kernel.name == "linear":
            features = LinearFeatures(points, rows, fit_intercept)
        else:
            features = KernelCache(
                kernel, points, rows, fit_intercept, cache_size, dual.bounds.sum()
            )
        problem = SetProblem(features, dual, tol, convex=kernel.name != "sigmoid")
        outcome = _run(problem, seed, max_iter, verbose, label)
        coef, intercept = None, problem.intercept
        if isinstance(features, LinearFeatures):
            coef = features.model
            intercept -= coef @ features.origin
    return Solution(
        dual.alpha,
        coef,
        float(intercept),
        float(problem.norm_squared),
        outcome,
        outcome.state.n_sweeps,
    )


def _run(
    problem: SetProblem, seed: int, max_iter: int | None, verbose: int, label: str
) -> Outcome:
    features = problem.features
    if isinstance(features, LinearFeatures) and not problem.dual.alpha.any():
        _guess_from_sample(problem, features, seed)
    features.space.owner, features.check_in = problem, problem.check_in
    try:
        outcome = run(
            problem,
            nu=_NU if features.space.in_memory else _KNU,
            scan="shuffled",
            seed=seed,
            max_sweeps=max_iter,
            verbose=verbose,
            label=label,
        )
    finally:
        # Without these cycles the cache is freed at once, not by the collector.
        features.space.owner = BlockProblem()
        del features.check_in
    if outcome.reason is Reason.HALTED:
        return replace(outcome, reason=Reason.STALLED)
    return outcome


def _guess_from_sample(
    problem: SetProblem, features: LinearFeatures, seed: int
) -> None:
    """On tall data, solve a sample first; Newton steps then need few full passes."""
    dual = problem.dual
    n_sets, n_entries = len(dual.signs), len(dual.alpha)
    tall = n_sets >= _TALL * (features.width + 1) and n_entries >= _FEW_ENTRIES
    system = FactoredDirections.cost(features, n_entries)
    if not (tall and system <= 3 * pass_cost(features, n_entries)):
        return
    rng = np.random.default_rng(seed)
    sets = np.flatnonzero(rng.random(n_sets) * _THINNING < 1)
    signs = dual.signs[sets]
    if min((signs > 0).sum(), (signs < 0).sum()) < 8:
        return
    entries, pointers = spans(dual.pointers[sets], dual.sizes[sets])
    part = Dual(pointers, signs, dual.bounds[sets] * _THINNING)
    sample = SetProblem(features.subset(entries), part, _SAMPLE_TOL, convex=True)
    if _run(sample, seed, _SAMPLE_SWEEPS, 0, "").converged:
        used = 1 - part.slack / part.bounds
        fill = used[used > 0].mean() if used.any() else 1e-16
        problem.start_jointly(sample.features.model, sample.intercept, fill)
