"""Models that choose the first witnesses. Each is a set of weights on the points."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._common.arrays import Floats, Indices
from ..._set_data._excerpts import top_entries
from ..._set_data._forms import pointers_for
from .._kernels import as_vectors
from .._predict._aggregation import highest_entries
from .._predict._expansions import kernel_values
from .._solver import DEFAULT_MAX_ITER, Kernel
from .._solver._solve import solve_subproblems
from .._solver._subproblems import Problem, Settings, Weights
from ._soft import (
    MOST_SHORTLISTED,
    N_LANDMARKS,
    Consensus,
    fit_soft,
    shortlist_size,
    soft_kernels,
)

# With a kernel, every point that is scored meets every point of a mean.
_MOST_POINTS_IN_A_MEAN = 10_000
_MOST_SETS = MOST_SHORTLISTED // 4
# C times the variance of the points' images. It is low, so that witnesses must agree.
_GUIDING_C = 2.0
_GUIDING_ROUNDS, _GUIDING_TOL = 5, 1e-2
# A point's neighbours are counted up to each of so many from the negative sets.
_NEGATIVE_NEIGHBOURS = 2


def mean_difference(problem: Problem, settings: Settings) -> Weights:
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


def soft_start(problem: Problem, settings: Settings) -> Weights | None:
    """Return a model of witnesses that the other positive sets bear out.

    The soft model makes a shortlist of each set's points. Among those, a likely witness
    has neighbours from many positive sets before any from a negative one. A few rounds
    follow in which no set has a say in its own witness, which would else never change.
    """
    problem = _some_sets(problem)
    signs, points = problem.signs(problem.subproblems[0]), problem.points
    layout = problem.rows, problem.pointers, (signs * problem.bounds)[None]
    kernels = soft_kernels(settings.kernel, points)
    count = shortlist_size(len(signs))
    # If the sets are short as they are, the soft model only breaks ties.
    n_landmarks = N_LANDMARKS // (1 if problem.sizes.max() > 2 * count else 3)
    soft = Consensus([fit_soft(one, points, *layout, n_landmarks) for one in kernels])
    likely = soft.point_scores[0]
    entries = top_entries(likely, problem.pointers, count)
    rows, owners = problem.rows[entries], problem.owners[entries]
    gram = _centred_gram(settings.kernel, problem, rows)
    if gram is None:
        return None
    short = replace(
        problem,
        points=gram,
        rows=np.arange(len(rows)),
        pointers=pointers_for(np.bincount(owners)),
        bounds=problem.bounds * (_GUIDING_C / problem.bounds.mean()),
        counts=None,
    )
    scores = np.log1p(_positive_neighbours(gram, owners, signs[owners] > 0))
    scores += likely[entries] / 10  # mostly to break ties
    weights = _cross_fitted(short, settings, scores)
    return weights._replace(rows=rows[weights.rows])


def _some_sets(problem: Problem) -> Problem:
    """Keep a bounded number of each side's sets, since their shortlists all meet."""
    signs = problem.signs(problem.subproblems[0])
    keep, rng = np.zeros(len(signs), bool), np.random.default_rng(0)
    for sign in (1, -1):
        room = max(_MOST_SETS // 2, _MOST_SETS - np.count_nonzero(signs == -sign))
        keep[rng.permutation(np.flatnonzero(signs == sign))[:room]] = True
    return problem.select(keep)


@np.errstate(all="ignore")
def _centred_gram(kernel: Kernel, problem: Problem, rows: Indices) -> Floats | None:
    """Return the kernel matrix of images with mean 0 and variance 1, if they vary."""
    vectors = as_vectors(kernel, problem.points, rows)
    gram = kernel_values(kernel, problem.points[rows], vectors)
    means = gram.mean(axis=0)
    gram -= means
    gram -= (means - means.mean())[:, None]
    variance = gram.diagonal().mean()
    if not 0 < variance < np.inf:
        return None
    gram /= variance
    return gram


def _positive_neighbours(gram: Floats, owners: Indices, positive: Any) -> Floats:
    """Count the points of other positive sets that are nearer than negative ones."""
    own, others = np.flatnonzero(positive), np.flatnonzero(~positive)
    nearness = gram[own] - gram.diagonal() / 2
    count = min(_NEGATIVE_NEIGHBOURS, len(others))
    limits = np.partition(nearness[:, others], -count, axis=1)[:, -count:]
    nearness = np.where(owners[own, None] == owners[own], -np.inf, nearness[:, own])
    counts = np.zeros(len(gram))
    counts[own] = sum((nearness > limit[:, None]).sum(axis=1) for limit in limits.T)
    return counts


def _cross_fitted(short: Problem, settings: Settings, scores: Floats) -> Weights:
    """Alternate on a kernel matrix, scoring each set without its own dual weights."""
    settings = replace(
        settings,
        kernel=Kernel("precomputed"),
        fit_intercept=True,
        tol=_GUIDING_TOL,
        max_iter=min(settings.max_iter, DEFAULT_MAX_ITER),
        verbose=0,
    )
    positive, owners = short.signs(short.subproblems[0]) > 0, short.owners
    witnesses, weights = np.empty(0, np.intp), None
    for _ in range(_GUIDING_ROUNDS):
        chosen = highest_entries(scores, short.pointers)[positive]
        if np.array_equal(chosen, witnesses):
            break
        witnesses = chosen
        start = weights and moved_to(witnesses, weights, short.select(positive))
        convex = with_witnesses(short, witnesses)
        weights = solve_subproblems(convex, settings, start).weights
        is_other = owners[weights.rows, None] != owners
        scores = np.nan_to_num(weights.values @ (short.points[weights.rows] * is_other))
    assert weights is not None
    return weights


def with_witnesses(problem: Problem, witness_rows: Indices) -> Problem:
    """Return the convex problem in which a positive set is its witness alone."""
    positive = problem.signs(problem.subproblems[0]) > 0
    sizes = problem.sizes
    pointers = pointers_for(np.where(positive, 1, sizes))
    keep = ~positive.repeat(sizes)
    keep[problem.pointers[:-1]] = True
    rows = problem.rows[keep]
    rows[pointers[:-1][positive]] = witness_rows
    return replace(problem, rows=rows, pointers=pointers, counts=None)


def moved_to(witness_rows: Indices, weights: Weights, positives: Problem) -> Weights:
    """Move each positive set's dual weight to its witness, which keeps it feasible."""
    signed = np.zeros(positives.points.shape[0])
    signed[weights.rows] = weights.values
    totals = np.add.reduceat(signed[positives.rows], positives.pointers[:-1])
    signed[positives.rows] = 0
    signed[witness_rows] = totals
    support = np.flatnonzero(signed)
    return Weights.of_one(signed[support], support)
