"""The multiple-instance fit on sets that are large or lazy, by passes over them.

Only a set's highest-scoring points bear on its loss. So the rounds run on an excerpt,
and a pass under their model adds the points that score higher than it shows. The
excerpt's dual weights are feasible for all the points, so its bound holds for them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._common.arrays import Floats, Indices
from ..._set_data._excerpts import (
    Excerpt,
    FeatureMoments,
    Overview,
    fair_quota,
    random_entries,
    take_overview,
    top_entries,
)
from ..._set_data._passes import MOST_VALUES_STACKED, SetStream
from ..._set_data._sets import Sets
from ...engine._types import Reason
from .._predict._rough import rough_scores, rough_values
from .._solver import Kernel
from .._solver._subproblems import Problem, Settings, Solutions, Solver
from ._rounds import scores_under
from ._soft import WIDE_GAMMA, Consensus, fit_soft, shortlist_size, soft_kernels

# The soft model's kernel values for so many points take 80 MB.
_MOST_POOLED, _FEWEST_POOLED = 2**16, 8
# A soft model is fitted to no more sets than this.
MOST_SOFT_SETS = 1000
# A point is unusual if it is far from the nearest few of some random points. One of
# those may be rare itself, so the nearest alone would not do.
_N_REFERENCES, _N_NEAREST = 100, 3
# A pass adds this many shortlists of each set, so that few passes are needed.
_LISTS_PER_PASS = 3
_FEW_POINTS = 5000
# In margins: about how far the next model moves a score, and far more than rounding.
_NEARLY = 0.3
# Predictions screen sets of over so many points, with this bound on a kernel's error.
_SCREENED_SIZE, _ROUGH_ERROR = 100, 2e-4


def pool_quota(sizes: Indices, values_per_point: float) -> int:
    """Return the most points of a set that a soft model can take."""
    room = min(_MOST_POOLED, MOST_VALUES_STACKED / values_per_point)
    return fair_quota(sizes, room, _FEWEST_POOLED)


def witness_pool(
    stream: SetStream, sample: Excerpt, change: Callable[[Any], Any] | None = None
) -> Excerpt:
    """Return the sampled sets if they are small, or else random and unusual points.

    A random draw alone would miss the rare ones. ``change`` scales the points, for
    their distances. No label has a part in this.
    """
    numbers, sets = np.unique(sample.owners), sample.sets
    sizes = stream.sizes[numbers]
    quota = pool_quota(sizes, stream.values_per_point)
    if len(sample.owners) == sizes.sum() and quota >= sizes.max():
        return sample
    drawn = sample.take(random_entries(sets, numbers, quota // 2, 0))
    references = drawn.points[np.random.default_rng(0).permutation(len(drawn.owners))]
    references = references[:_N_REFERENCES]
    references = references if change is None else change(references)
    variance = FeatureMoments.of(references).variance.sum()
    kernel = Kernel("rbf", WIDE_GAMMA / variance if 0 < variance < np.inf else 1.0)
    strangeness = partial(_strangeness, kernel, references)
    unusual = best_points(stream, strangeness, quota // 2, numbers, change)
    return Excerpt.joined([drawn, unusual])


def _strangeness(kernel: Kernel, references: Any, points: Any) -> Any:
    values = rough_values(kernel, points, references)
    count = min(_N_NEAREST, values.shape[1])
    values.partition(-count, axis=1)
    return -values[:, -count:].sum(axis=1)


def best_points(
    stream: SetStream,
    score: Callable[[Any], Any],
    count: int,
    among: Indices,
    change: Callable[[Any], Any] | None = None,
) -> Excerpt:
    """Make a pass for each set's highest points; they come back without ``change``."""
    task = partial(_best_of_batch, score, count, change)
    return Excerpt.joined(stream.map_sets(task, "choosing points", among))


def _best_of_batch(
    score: Callable[[Any], Any],
    count: int,
    change: Callable[[Any], Any] | None,
    sets: Sets,
    numbers: Indices,
) -> Excerpt:
    with np.errstate(all="ignore"):  # the exact scores report an overflow
        scores = score(sets.points if change is None else change(sets.points))
    return Excerpt.of(sets, numbers, top_entries(scores, sets.pointers, count))


def pays_to_shortlist(sizes: Indices) -> bool:
    """Say whether passes over sets in memory are quicker than rounds on all points."""
    kept = _LISTS_PER_PASS * shortlist_size(len(sizes))
    return sizes.sum() > max(_FEW_POINTS, np.minimum(sizes, kept).sum() * 1.5)


def sample_for_start(stream: SetStream, whole: Problem) -> Overview:
    """Make the first pass, and draw from a bounded number of each class's sets."""
    rng, n_classes = np.random.default_rng(0), whole.codes.max() + 1
    members = (np.flatnonzero(whole.codes == code) for code in range(n_classes))
    room = max(MOST_SOFT_SETS // n_classes, 2)
    sampled = np.sort(np.concatenate([rng.permutation(m)[:room] for m in members]))
    quota = pool_quota(stream.sizes[sampled], stream.values_per_point)
    return take_overview(stream, sampled, quota, 0)


def first_excerpt(
    stream: SetStream,
    sample: Excerpt,
    kernel: Kernel,
    whole: Problem,
    directions: Floats,
) -> Excerpt:
    """Shortlist the points of every set, under soft models of the sample."""
    pool, present = witness_pool(stream, sample), np.flatnonzero(whole.codes >= 0)
    signs = np.array([whole.signs(one) for one in whole.subproblems])
    signed = (signs * directions[:, None] * whole.bounds)[:, np.unique(pool.owners)]
    sets = pool.sets
    layout = sets.points, sets.rows, sets.pointers, signed
    soft = Consensus([fit_soft(k, *layout) for k in soft_kernels(kernel, sets.points)])
    return best_points(stream, soft.score, shortlist_size(len(present)), present)


def solve_by_passes(
    solve: Solver,
    stream: SetStream,
    excerpt: Excerpt,
    whole: Problem,
    settings: Settings,
    directions: Floats,
    max_passes: int,
) -> tuple[Excerpt, Problem, Solutions]:
    """Return the last excerpt, its problem, and models whose figures hold for all.

    ``whole`` lists all the sets, without their points. A model's direction is -1 if a
    witness has the lowest score of its set, and else 1.
    """
    present = np.flatnonzero(whole.codes >= 0)
    signs = np.array([whole.signs(one)[present] for one in whole.subproblems])
    sides, bounds = signs * directions[:, None], whole.bounds[present]
    count = _LISTS_PER_PASS * shortlist_size(len(present))
    tighter, start = replace(settings, tol=settings.tol / 2), None
    n_iter = np.zeros(len(signs), np.intp)
    certified: list[list[float]] = [[] for _ in signs]

    def problem_on(points: Excerpt) -> Problem:
        sets, codes = points.sets, whole.codes[present]
        return Problem(
            sets.points, sets.rows, sets.pointers, codes, bounds, whole.subproblems
        )

    for remaining in range(max_passes - 1, -1, -1):
        problem = problem_on(excerpt)
        fit = solve(problem, tighter, start)
        n_iter += fit.n_iter
        if not np.isfinite(fit.objective + fit.gap).all():
            return excerpt, problem, fit
        support = np.unique(fit.weights.rows)
        weights = fit.weights.as_matrix(len(excerpt.owners))[:, support].toarray()
        vectors, weights = excerpt.points[support], directions[:, None] * weights
        score = partial(rough_scores, settings.kernel, vectors=vectors, weights=weights)
        found = best_points(stream, score, count, present)
        # A point joins if it nearly outscores those of its set, where that is a loss.
        edges = sides - (directions * fit.intercept)[:, None]
        tops = np.maximum.reduceat(score(excerpt.points), problem.pointers[:-1], axis=1)
        levels = np.where(sides < 0, np.maximum(tops, edges), tops) - _NEARLY
        levels[(sides > 0) & (tops > edges + _NEARLY)] = np.inf
        levels = levels[:, present.searchsorted(found.owners)]
        joins = ~(score(found.points) < levels).all(axis=0)
        larger = Excerpt.joined([excerpt, found.take(joins)])
        known = larger.keys.searchsorted(excerpt.keys)
        start = fit.weights._replace(rows=known[fit.weights.rows])

        # Single precision chose the points, and double precision scores them.
        seen = problem_on(larger)
        scores = directions[:, None] * [
            scores_under(seen, settings, start.model(index)) + intercept
            for index, intercept in enumerate(fit.intercept)
        ]
        before, after = (
            bounds * np.maximum(1 - sides * np.maximum.reduceat(f, starts, axis=1), 0)
            for f, starts in [
                (scores[:, known], problem.pointers[:-1]),
                (scores, seen.pointers[:-1]),
            ]
        )
        missed = np.maximum(after - before, 0).sum(axis=1)  # in the negative sets
        gained = np.maximum(before - after, 0).sum(axis=1)  # by better witnesses
        objective, gap = fit.objective + missed - gained, fit.gap + missed
        target = np.maximum(settings.tol * objective, fit.target)
        for index in np.flatnonzero(gap <= target):
            if objective[index] < min(certified[index], default=np.inf):
                certified[index].append(objective[index])
        settled = gained <= target / 2
        done = settled & (gap <= target) | ~fit.converged
        if done.all() or not remaining:
            break
        excerpt = larger
    rounds = [
        np.array([earlier for earlier in values if earlier > last] + [last])
        for values, last in zip(certified, objective, strict=True)
    ]
    short = fit.converged & (gap > target)
    return (
        excerpt,
        problem,
        replace(
            fit,
            objective=objective,
            gap=gap,
            target=target,
            n_iter=n_iter,
            reason=np.where(short, Reason.MAX_SWEEPS.value, fit.reason),
            round_objectives=rounds,
            witnesses_settled=np.asarray(fit.witnesses_settled) & settled & ~short,
        ),
    )


def pays_to_screen(sets: Sets) -> bool:
    """Say whether the sets are dense and large enough for `screened` to save time."""
    is_large = len(sets.rows) > _SCREENED_SIZE * sets.n_sets
    return is_large and isinstance(sets.points, np.ndarray) and sets.grouping is None


def screened(sets: Sets, kernel: Kernel, vectors: Any, weights: Floats) -> Sets:
    """Keep the points that may have the highest score of their set under some model."""
    scores = rough_scores(kernel, sets.points, vectors, weights)
    tops = np.maximum.reduceat(scores, sets.pointers[:-1], axis=1)
    levels = tops - _ROUGH_ERROR * np.abs(weights).sum(axis=1, keepdims=True)
    keep = ~(scores < levels.repeat(np.diff(sets.pointers), axis=1)).all(axis=0)
    return Excerpt.of(sets, np.arange(sets.n_sets), np.flatnonzero(keep)).sets
