"""MI-SVM: alternate between choosing witnesses and solving the set SVM they define.

References
----------
Andrews, Tsochantaridis and Hofmann (2002). Support vector machines for
multiple-instance learning. Advances in Neural Information Processing Systems 15.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._common.arrays import Floats, Indices
from ..._common.batches import chunks, values_per_row
from ..._set_data._forms import pointers_for
from .._kernels import as_vectors
from .._predict._aggregation import check_scores, highest_entries
from .._predict._expansions import kernel_sums
from .._predict._linear import linear_scores
from .._solver._solve import solve_subproblems
from .._solver._subproblems import Problem, Settings, Solutions, Weights

# With a kernel, every point that is scored meets every point of a mean.
_MOST_POINTS_IN_A_MEAN = 10_000


def fit_witnesses(
    problem: Problem,
    settings: Settings,
    start: Weights | None,
    *,
    max_rounds: int,
    mirrored: bool,
) -> Solutions:
    """Fit one binary model, under which a set is positive if any of its points is.

    With ``mirrored`` it is the negative sets that need only one point on their side.
    """
    if not mirrored:
        return _alternate(problem, settings, start, max_rounds)
    problem = replace(problem, subproblems=problem.subproblems[:, ::-1].copy())
    fit = _alternate(problem, settings, start and _negated(start), max_rounds)
    coef = None if fit.coef is None else -fit.coef
    weights = _negated(fit.weights)
    return replace(fit, weights=weights, coef=coef, intercept=-fit.intercept)


def _negated(weights: Weights) -> Weights:
    return weights._replace(values=-weights.values)


def _alternate(
    problem: Problem, settings: Settings, start: Weights | None, max_rounds: int
) -> Solutions:
    positives = problem.select(problem.signs(problem.subproblems[0]) > 0)
    witnesses = positives.pointers[:-1]  # positions in positives.rows
    if len(positives.rows) > len(witnesses):
        guide = _mean_difference(problem, settings) if start is None else start
        scores = _scores(positives, settings, guide)
        witnesses = highest_entries(scores, positives.pointers)

    n_iter, settled = 0, True
    best: Solutions | None = None
    objectives: list[float] = []
    for number in range(1, max_rounds + 1):
        rows = positives.rows[witnesses]
        fit = solve_subproblems(
            _with_witnesses(problem, rows),
            replace(settings, name=f"{settings.name} round {number}"),
            start and _moved_to(rows, start, positives),
        )
        n_iter += fit.n_iter[0]
        if not np.isfinite(fit.objective[0]):
            best = fit  # its reason becomes the error
            break
        scores = _scores(positives, settings, fit.weights, fit.coef) + fit.intercept
        better = highest_entries(scores, positives.pointers)
        # The model's own objective takes each set's best point, not its witness.
        gains = np.minimum(scores[better], 1) - np.minimum(scores[witnesses], 1)
        objective = fit.objective - positives.bounds @ gains
        if best is not None and objective[0] >= best.objective[0]:
            # The last model is as good as this inexact step, whose witnesses are its
            # own and whose dual bound therefore certifies it.
            best = replace(
                best,
                gap=np.maximum(best.objective - (fit.objective - fit.gap), 0.0),
                target=fit.target,
                reason=fit.reason,
                histories=fit.histories,
            )
            objectives.append(best.objective[0])
            settled = True
            break
        moves = scores[better] > scores[witnesses]
        settled = not moves.any()
        best = replace(fit, objective=objective)
        objectives.append(objective[0])
        if settled:
            break
        witnesses = np.where(moves, better, witnesses)
        start = fit.weights
    assert best is not None
    return replace(
        best,
        n_iter=np.array([n_iter]),
        round_objectives=[np.array(objectives)],
        witnesses_settled=np.array([settled]),
    )


def _mean_difference(problem: Problem, settings: Settings) -> Weights:
    """Return the direction between the class means, in the kernel's feature space.

    Unlike the centroids of the sets, it exists for every kernel. Unlike a fitted SVM,
    which puts many points on its margin, it does not leave rounding to choose among a
    set's points.
    """
    rows, weights = [], []
    for sign in (1, -1):
        side = problem.select(problem.signs(problem.subproblems[0]) == sign)
        step = 1
        if settings.kernel.name != "linear":
            step += len(side.rows) // _MOST_POINTS_IN_A_MEAN
        shares = (side.bounds.repeat(side.sizes) * side.shares())[::step]
        rows.append(side.rows[::step])
        weights.append(sign * shares / shares.sum())
    return Weights.of_one(np.concatenate(weights), np.concatenate(rows))


def _with_witnesses(problem: Problem, witness_rows: Indices) -> Problem:
    positive = problem.signs(problem.subproblems[0]) > 0
    sizes = problem.sizes
    pointers = pointers_for(np.where(positive, 1, sizes))
    keep = ~positive.repeat(sizes)
    keep[problem.pointers[:-1]] = True
    rows = problem.rows[keep]
    rows[pointers[:-1][positive]] = witness_rows
    return replace(problem, rows=rows, pointers=pointers, counts=None)


def _moved_to(witness_rows: Indices, weights: Weights, positives: Problem) -> Weights:
    """Move each positive set's dual weight to its witness, which keeps it feasible."""
    signed = np.zeros(positives.points.shape[0])
    signed[weights.rows] = weights.values
    totals = np.add.reduceat(signed[positives.rows], positives.pointers[:-1])
    signed[positives.rows] = 0
    signed[witness_rows] = totals
    support = np.flatnonzero(signed)
    return Weights.of_one(signed[support], support)


def _scores(
    problem: Problem, settings: Settings, weights: Weights, coef: Floats | None = None
) -> Floats:
    """Score ``problem.rows`` under one model, less its intercept."""
    kernel, points = settings.kernel, problem.points
    if kernel.name != "linear":
        vectors = as_vectors(kernel, points, weights.rows)
    elif coef is None:
        coef = _combine_rows(points, weights.rows, weights.values)[None]
    scores = np.empty(len(problem.rows))
    with np.errstate(over="ignore", invalid="ignore"):
        for chunk in chunks(len(scores), values_per_row(points)):
            block = points[problem.rows[chunk]]
            scores[chunk] = (
                kernel_sums(
                    kernel, block, vectors, weights.values[None], weights.pointers
                )
                if coef is None
                else linear_scores(block, coef)
            ).ravel()
    return check_scores(scores)


def _combine_rows(points: Any, rows: Indices, weights: Floats) -> Floats:
    """Return ``weights @ points[rows]``, without copying all those rows at once."""
    total = np.zeros(points.shape[1])
    for chunk in chunks(len(rows), values_per_row(points)):
        total += weights[chunk] @ points[rows[chunk]]
    return total
