"""MI-SVM: alternate between choosing witnesses and solving the set SVM they define."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ._aggregation import highest_entries
from ._binary import BinaryFit, BinaryProblem, Model, Settings
from ._forms import Indices, pointers_for
from ._kernels import combine_rows, score_points

# With a kernel, every point that is scored meets every point of a mean.
_MOST_POINTS_IN_A_MEAN = 10_000


def fit_witnesses(
    problem: BinaryProblem,
    settings: Settings,
    start: Model | None,
    label: str,
    *,
    max_rounds: int,
    mirrored: bool,
) -> BinaryFit:
    """Fit a model under which a set is positive if any of its points is.

    With ``mirrored`` it is the negative sets that need only one point on their side.
    """
    if not mirrored:
        return _alternate(problem, settings, start, label, max_rounds)
    problem = replace(problem, signs=-problem.signs)
    start = None if start is None else start.negated()
    fit = _alternate(problem, settings, start, label, max_rounds)
    return replace(fit, model=fit.model.negated())


def _alternate(
    problem: BinaryProblem,
    settings: Settings,
    start: Model | None,
    label: str,
    max_rounds: int,
) -> BinaryFit:
    positives = problem.select(problem.signs > 0)
    witnesses = positives.pointers[:-1]  # positions in positives.rows
    if len(positives.rows) > len(witnesses):
        guide = _mean_difference(problem, settings) if start is None else start
        scores = _scores(positives, guide, settings)
        witnesses = highest_entries(scores, positives.pointers)

    n_iter = 0
    best: BinaryFit | None = None
    objectives: list[float] = []
    for number in range(1, max_rounds + 1):
        rows = positives.rows[witnesses]
        if start is not None:
            start = _moved_to(rows, start, positives)
        fit = _with_witnesses(problem, rows).solve(
            settings, start, f"{label}, round {number}"
        )
        n_iter += fit.n_iter
        if not np.isfinite(fit.objective):
            return fit  # its outcome becomes the error
        scores = _scores(positives, fit.model, settings)
        better = highest_entries(scores, positives.pointers)
        # The model's own objective takes each set's best point, not its witness.
        gains = np.minimum(scores[better], 1) - np.minimum(scores[witnesses], 1)
        objective = fit.objective - float(positives.bounds @ gains)
        if best is not None and objective >= best.objective:
            # The last model is as good as this inexact step, whose witnesses are its
            # own and whose dual bound therefore certifies it.
            gap = max(best.objective - (fit.objective - fit.gap), 0.0)
            best = replace(best, gap=gap, outcome=fit.outcome, witnesses_settled=True)
            objectives.append(best.objective)
            break
        moves = scores[better] > scores[witnesses]
        settled = not moves.any()
        best = replace(fit, objective=objective, witnesses_settled=settled)
        objectives.append(objective)
        if settled:
            break
        witnesses = np.where(moves, better, witnesses)
        start = fit.model
    assert best is not None
    return replace(best, n_iter=n_iter, round_objectives=tuple(objectives))


def _mean_difference(problem: BinaryProblem, settings: Settings) -> Model:
    """Return the direction between the class means, in the kernel's feature space.

    Unlike the centroids of the sets, it exists for every kernel. Unlike a fitted SVM,
    which puts many points on its margin, it does not leave rounding to choose among a
    set's points.
    """
    rows, weights = [], []
    for sign in (1, -1):
        side = problem.select(problem.signs == sign)
        step = 1
        if settings.kernel.name != "linear":
            step += len(side.rows) // _MOST_POINTS_IN_A_MEAN
        shares = (side.bounds / side.sizes).repeat(side.sizes)[::step]
        rows.append(side.rows[::step])
        weights.append(sign * shares / shares.sum())
    return Model(np.concatenate(rows), np.concatenate(weights), 0.0)


def _with_witnesses(problem: BinaryProblem, witness_rows: Indices) -> BinaryProblem:
    positive = problem.signs > 0
    sizes = problem.sizes
    pointers = pointers_for(np.where(positive, 1, sizes))
    keep = ~positive.repeat(sizes)
    keep[problem.pointers[:-1]] = True
    rows = problem.rows[keep]
    rows[pointers[:-1][positive]] = witness_rows
    return replace(problem, rows=rows, pointers=pointers)


def _moved_to(witness_rows: Indices, model: Model, positives: BinaryProblem) -> Model:
    """Move each positive set's dual weight to its witness, which keeps it feasible."""
    signed = model.signed_alpha(positives.points.shape[0])
    totals = np.add.reduceat(signed[positives.rows], positives.pointers[:-1])
    signed[positives.rows] = 0
    signed[witness_rows] = totals
    support = np.flatnonzero(signed)
    return Model(support, signed[support], model.intercept)


def _scores(
    problem: BinaryProblem, model: Model, settings: Settings
) -> NDArray[np.float64]:
    kernel, points = settings.kernel, problem.points
    weights, vectors = model.dual_coef, None
    if model.coef is not None:
        weights = model.coef
    elif kernel.name == "linear":
        weights = combine_rows(points, model.support, weights)
    elif kernel.name != "precomputed":
        vectors = points[model.support]
    scores = score_points(
        kernel, points, weights[None], model.support, vectors, problem.rows
    )
    return scores[:, 0] + model.intercept
