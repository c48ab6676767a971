"""The one entry to the solver: deal the subproblems out, and report progress."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from ..._common.arrays import Floats
from ..._common.blas import one_blas_thread
from ..._common.parallel import parallel_map
from ...engine._interrupt import current_listeners, polled
from ...engine._progress import Progress
from ._batch import Batch
from ._subproblems import Problem, Settings, Solutions, Solver, Weights

# With more models than this, verbose=1 only counts them.
_MOST_MODELS_SHOWN = 10
# Several batches even out the workers' loads; each shares kernel values only within.
_BATCHES_PER_WORKER = 4
# A target this near the tube, relative to its size, is outside only by rounding.
_ROUNDING = 2 * np.finfo(np.float64).eps


def solve_subproblems(
    problem: Problem, settings: Settings, start: Weights | None
) -> Solutions:
    """Fit the set SVM of every subproblem. It never warns; see the result."""
    if problem.targets is not None:
        return _solve_regression(problem, settings, start)
    if len(problem.subproblems) == 1:
        return _solve_batch(problem, settings, start)
    if settings.verbose:
        return solve_in_batches(_solve_batch, problem, settings, start)
    n_workers = effective_n_jobs(settings.n_jobs)
    if n_workers == 1:
        with one_blas_thread():  # as in workers, so that n_jobs changes no bit
            return _solve_batch(problem, settings, start)
    most_batches = _BATCHES_PER_WORKER * n_workers
    return solve_in_batches(_solve_batch, problem, settings, start, most_batches)


def solve_in_batches(
    solve: Solver,
    problem: Problem,
    settings: Settings,
    start: Weights | None,
    most_batches: int | None = None,
) -> Solutions:
    """Call ``solve`` on ``n_jobs`` workers; by default for each subproblem alone."""
    count, verbose = len(problem.subproblems), settings.verbose
    if count == 1:
        return solve(problem, settings, start)
    if count > _MOST_MODELS_SHOWN and verbose == 1:
        settings = replace(settings, verbose=0)
    n_batches = min(count, most_batches or count)
    calls = []
    for first, last in pairwise(count * k // n_batches for k in range(n_batches + 1)):
        part = replace(problem, subproblems=problem.subproblems[first:last])
        part_start = start and start.model(first, last - first)
        # The arrays are arguments of their own, so that workers are sent them once.
        calls.append((solve, settings, part_start, *vars(part).values()))
    with Progress(settings.name, verbose, count, "problems") as progress:
        return Solutions.join(parallel_map(_call, calls, settings.n_jobs, progress))


def _call(
    solve: Solver, settings: Settings, start: Weights | None, *arrays: Any
) -> Solutions:
    return solve(Problem(*arrays), settings, start)


@np.errstate(over="ignore")  # the loop reports an overflow
def _solve_regression(
    problem: Problem, settings: Settings, start: Weights | None
) -> Solutions:
    """Measure the targets from their centre, which keeps the residuals' digits."""
    targets, epsilon = problem.targets, problem.epsilon
    assert targets is not None
    assert epsilon is not None
    present = targets[problem.codes >= 0]
    low, high = float(present.min()), float(present.max())
    centre, unit = centre_and_unit(present, settings.fit_intercept)
    reach = high / 2 - low / 2 if settings.fit_intercept else max(high, -low)
    if reach <= epsilon + _ROUNDING * min(max(high, -low), epsilon):
        # The optimum is 0, so no other point meets a relative tolerance.
        start, epsilon = None, 2 * reach
    centred = replace(problem, targets=targets - centre, epsilon=epsilon)
    found = _solve_batch(centred, settings, start, unit)
    return replace(found, intercept=found.intercept + centre)


def centre_and_unit(targets: Floats, fit_intercept: bool) -> tuple[float, float]:
    """Return a median, or 0 without an intercept, and a typical distance from it."""
    middle = len(targets) // 2
    centre = float(np.partition(targets, middle)[middle]) if fit_intercept else 0.0
    distances = np.abs(targets - centre)
    unit = np.partition(distances, middle)[middle] or distances.mean() or 1
    return centre, float(unit)


def _solve_batch(
    problem: Problem, settings: Settings, start: Weights | None, unit: float = 1.0
) -> Solutions:
    batch = Batch(problem, settings, start, unit)
    if settings.verbose:  # then there is one subproblem
        with (
            Progress(
                settings.label(problem.subproblems[0]), settings.verbose
            ) as progress,
            polled(*current_listeners(), lambda: progress.show_state(batch.state())),
        ):
            batch.solve()
            progress.show_outcome(batch.outcome())
    else:
        batch.solve()
    weights, *rest = batch.results()
    return Solutions(Weights(*weights), *rest)
