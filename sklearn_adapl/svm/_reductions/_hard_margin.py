"""C = inf, reached by raising a finite C until no set is left inside the margin."""

from dataclasses import replace

import numpy as np

from ..._common.arrays import Floats, Indices
from ...engine._types import Reason
from .._kernels import as_vectors
from .._predict._expansions import kernel_values
from .._solver._subproblems import Problem, Settings, Solutions, Solver, Weights

# C times the variance of the points' images. Most separable data needs no more.
_FIRST_C = 1e3
# Each C is a whole fit, so the steps are few and long.
_GROWTH = 100
# The narrowest margin to look for, as a share of the points' spread. Kernel values
# resolve only the square of it.
_NARROWEST_LINEAR_MARGIN = 1e-8
_NARROWEST_KERNEL_MARGIN = 1e-5
# With a tolerance of 1, even w = 0 would do at every C.
_LOOSEST_TOL = 0.1
# The variance only sets the scale, so a few points are enough.
_VARIANCE_SAMPLE = 128


def solve_hard_margin(
    solve: Solver, problem: Problem, settings: Settings, start: Weights | None
) -> Solutions:
    """Separate the classes of every subproblem, or raise an error.

    A dual point for a finite C is one for C = inf too, so its value bounds the
    optimum from below. A model whose shortfalls are at most s meets every constraint
    once it is divided by 1 - s, which bounds it from above.
    """
    variance = _variance(problem, settings)
    linear = settings.kernel.name == "linear"
    narrowest = _NARROWEST_LINEAR_MARGIN if linear else _NARROWEST_KERNEL_MARGIN
    settings = replace(settings, tol=min(settings.tol, _LOOSEST_TOL))
    C = _FIRST_C / variance
    found: dict[int, Solutions] = {}
    earlier: Solutions | None = None  # of the waiting subproblems
    waiting = np.arange(len(problem.subproblems))
    while True:
        bounds = np.where(problem.codes >= 0, C, 0.0)
        subproblems = problem.subproblems[waiting]
        part = replace(problem, bounds=bounds, subproblems=subproblems)
        if earlier is None:
            soft = solve(part, settings, start)
        else:
            soft = _go_on(solve, part, settings, earlier)
        hard = _rescaled(soft, C, settings.tol)
        # If the solver fell short, a larger C would not help it.
        done = (hard.gap <= hard.target) | (~soft.converged & (soft.loss < C / 2))
        done |= soft.reason == Reason.NOT_FINITE.value
        widest = _widest_margins(soft)
        # While many sets are inside the margin, it has far to shrink yet.
        n_inside = np.maximum(soft.loss / C, 1)
        too_narrow = widest < narrowest * np.sqrt(variance * n_inside)
        for index in np.flatnonzero(~done & (too_narrow | ~soft.converged)):
            raise _refusal(
                widest[index], soft.reason[index], subproblems[index], settings
            )
        found |= {waiting[index]: hard.model(index) for index in np.flatnonzero(done)}
        if done.all():
            break
        earlier = Solutions.join([soft.model(i) for i in np.flatnonzero(~done)])
        waiting, C = waiting[~done], C * _GROWTH
    return Solutions.join([found[index] for index in sorted(found)])


def _go_on(
    solve: Solver, problem: Problem, settings: Settings, earlier: Solutions
) -> Solutions:
    """Solve from earlier solutions, each within what it has left of ``max_iter``."""
    if earlier.round_objectives is not None:  # there the limit is for each round
        return solve(problem, settings, earlier.weights).after(earlier)
    least_left = replace(settings, max_iter=settings.max_iter - earlier.n_iter.max())
    found = solve(problem, least_left, earlier.weights).after(earlier)
    models = [found.model(index) for index in range(len(found.gap))]
    stopped = found.reason == Reason.MAX_SWEEPS.value
    for index in np.flatnonzero(stopped & (found.n_iter < settings.max_iter)):
        alone = replace(problem, subproblems=problem.subproblems[index : index + 1])
        models[index] = _go_on(solve, alone, settings, models[index])
    return Solutions.join(models)


def _variance(problem: Problem, settings: Settings) -> float:
    """Estimate the mean squared distance of the points' images from their centre."""
    rows = problem.select(problem.codes >= 0).rows
    rows = rows[:: 1 + len(rows) // _VARIANCE_SAMPLE]
    kernel, sample = settings.kernel, problem.points[rows]
    with np.errstate(all="ignore"):
        if kernel.name == "linear" and isinstance(sample, np.ndarray):
            variance = sample.var(axis=0, dtype=np.float64).sum()
        else:
            vectors = as_vectors(kernel, problem.points, rows)
            gram = kernel_values(kernel, sample, vectors)
            variance = abs(gram.diagonal().mean() - gram.mean())
    return float(variance) if 0 < variance < np.inf else 1.0


def _rescaled(soft: Solutions, C: float, tol: float) -> Solutions:
    """Scale the models up to a margin of 1; the gap is infinite where that fails."""
    shortfall = np.maximum(soft.loss, 0) / C  # the sum, which bounds the largest
    feasible = shortfall < 1
    factor = 1 / np.where(feasible, 1 - shortfall, 1)
    objective = factor**2 * soft.norm_squared / 2
    gap = np.maximum(objective - (soft.objective - soft.gap), 0)
    weights = soft.weights
    return replace(
        soft,
        weights=weights._replace(values=weights.values * factor[weights.models]),
        coef=None if soft.coef is None else soft.coef * factor[:, None],
        intercept=soft.intercept * factor,
        norm_squared=2 * objective,
        objective=objective,
        gap=np.where(feasible, gap, np.inf),
        target=tol * np.abs(objective),
    )


def _widest_margins(soft: Solutions) -> Floats:
    """Return |w| / sum(alpha), half a distance between the classes' convex hulls."""
    weights = soft.weights
    totals = np.bincount(weights.models, np.abs(weights.values), len(soft.gap))
    # The dual value is sum(alpha) - |w|^2 / 2, less an allowance for rounding.
    squares = 2 * np.maximum(totals - (soft.objective - soft.gap), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(squares + np.finfo(float).eps * totals) / totals


def _refusal(
    widest: float, reason: int, subproblem: Indices, settings: Settings
) -> ValueError:
    which = f" ({settings.describe(subproblem)})" if len(settings.classes) > 2 else ""
    margin = f": no margin can be wider than {widest:.2g}" if widest < np.inf else ""
    remedy = ", or raise max_iter" if reason == Reason.MAX_SWEEPS.value else ""
    return ValueError(
        f"C=inf needs separable classes, but {settings.name} could not separate "
        f"them{which}{margin}. Use a finite C{remedy}."
    )
