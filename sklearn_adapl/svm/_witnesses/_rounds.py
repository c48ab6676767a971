"""MI-SVM: alternate between choosing witnesses and solving the set SVM they define.

References
----------
Andrews, Tsochantaridis and Hofmann (2002). Support vector machines for
multiple-instance learning. Advances in Neural Information Processing Systems 15.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._common.arrays import Floats, Indices
from ..._common.batches import chunks, values_per_row
from .._kernels import as_vectors
from .._predict._aggregation import check_scores, highest_entries
from .._predict._expansions import kernel_sums
from .._predict._linear import linear_scores
from .._solver._solve import solve_subproblems
from .._solver._subproblems import Problem, Settings, Solutions, Weights
from ._starts import mean_difference, moved_to, soft_start, with_witnesses


def fit_witnesses(
    problem: Problem,
    settings: Settings,
    start: Weights | None,
    *,
    max_rounds: int,
    negative: int | None,
) -> Solutions:
    """Fit one binary model, under which a set is positive if any of its points is.

    The ``negative`` class has no witnesses. If the model's scores are to rise towards
    that class, it is the other side's sets that need only one point on their side.
    """
    if problem.subproblems[0, 0] != negative:
        return _best_of_starts(problem, settings, start, max_rounds)
    codes = np.where(problem.codes < 0, -1, problem.codes != negative)
    problem = replace(problem, codes=codes, subproblems=np.array([[1, 0]]))
    settings = replace(settings, classes=settings.classes[:2])
    fit = _best_of_starts(problem, settings, start and _negated(start), max_rounds)
    coef = None if fit.coef is None else -fit.coef
    weights = _negated(fit.weights)
    return replace(fit, weights=weights, coef=coef, intercept=-fit.intercept)


def _negated(weights: Weights) -> Weights:
    return weights._replace(values=-weights.values)


def _best_of_starts(
    problem: Problem, settings: Settings, start: Weights | None, max_rounds: int
) -> Solutions:
    positives = problem.select(problem.signs(problem.subproblems[0]) > 0)
    alternate = partial(_alternate, problem, positives, settings, max_rounds)
    if len(positives.rows) == len(positives.codes):
        return alternate(positives.pointers[:-1], start)

    def witnesses_of(guide: Weights) -> Indices:
        return highest_entries(
            scores_under(positives, settings, guide), positives.pointers
        )

    if start is not None:
        return alternate(witnesses_of(start), start)
    plain = witnesses_of(mean_difference(problem, settings))
    first = alternate(plain, None)
    guide = soft_start(problem, settings) if np.isfinite(first.objective[0]) else None
    if guide is None or np.array_equal(soft := witnesses_of(guide), plain):
        return first
    second = alternate(soft, None)
    n_iter = first.n_iter + second.n_iter
    # A lead within the first fit's tolerance is none.
    if not second.objective[0] < first.objective[0] - first.target[0]:
        return replace(first, n_iter=n_iter)
    rounds = np.concatenate([*first.round_objectives, *second.round_objectives])  # type: ignore[misc]
    return replace(
        second,
        n_iter=n_iter,
        round_objectives=[np.minimum.accumulate(rounds)[-max_rounds:]],
    )


def _alternate(
    problem: Problem,
    positives: Problem,
    settings: Settings,
    max_rounds: int,
    witnesses: Indices,
    start: Weights | None,
) -> Solutions:
    """Run the rounds from these witnesses, which are positions in positives.rows."""
    n_iter, settled = 0, True
    best: Solutions | None = None
    objectives: list[float] = []
    for number in range(1, max_rounds + 1):
        rows = positives.rows[witnesses]
        fit = solve_subproblems(
            with_witnesses(problem, rows),
            replace(settings, name=f"{settings.name} round {number}"),
            start and moved_to(rows, start, positives),
        )
        n_iter += fit.n_iter[0]
        if not np.isfinite(fit.objective[0]):
            best = fit  # its reason becomes the error
            break
        scores = (
            scores_under(positives, settings, fit.weights, fit.coef) + fit.intercept
        )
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


def scores_under(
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
