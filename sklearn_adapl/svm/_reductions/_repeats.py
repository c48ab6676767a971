"""Repeated points and sets are solved for once, and give few support vectors."""

from dataclasses import replace
from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from ..._common.arrays import Indices
from ..._set_data._forms import pointers_for
from .._solver._subproblems import Problem, Settings, Solutions, Solver, Weights
from ._repeat_loops import earlier_in_group, first_equal_dense, first_equal_sparse

# Merging costs more than it saves for a handful of repeats among many rows.
_FEW_REPEATS = 8
_FEW_REPEATS_SHARE = 0.01
# If a tenth of n rows are repeats, a sample of 16 sqrt(n) holds about 25 equal pairs.
_SAMPLE_FACTOR = 16
# What is left of a weight, as a share of it, is rounding if it is less than this.
_ROUNDING = 16 * np.finfo(np.float64).eps


def solve_without_repeats(
    solve: Solver, problem: Problem, settings: Settings, start: Weights | None
) -> Solutions:
    """Keep one of the equal points in a set, and one of the equal sets with a label.

    That set gets the sum of their bounds. Afterwards its dual weight fills the bounds
    of as few of them as it can, so the result solves the problem as it was given.
    """
    originals = _find_originals(problem)
    if originals is None:
        return solve(problem, settings, start)
    n_points, owners = problem.points.shape[0], problem.owners
    _, kept, entry_of, counts = np.unique(
        owners * n_points + originals[problem.rows],
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    # Equal sets now list equal points in the same order.
    rows, pointers = problem.rows[kept], pointers_for(np.bincount(owners[kept]))
    times = counts.astype(np.float64)
    distinct = replace(problem, rows=rows, pointers=pointers, counts=times)
    leaders = first_equal_sparse(
        times, originals[rows], pointers.astype(np.int64), _labels(problem)
    )
    totals = np.bincount(leaders, problem.bounds, len(leaders)).astype(np.float64)
    merged = replace(distinct, bounds=totals).select(leaders == np.arange(len(leaders)))
    if start is not None:
        home = np.arange(n_points)
        home[problem.rows] = rows[
            entry_of + (pointers[leaders] - pointers[:-1])[owners]
        ]
        moved = start._replace(rows=home[start.rows])
        start = Weights.from_matrix(moved.as_matrix(n_points))
    solutions = solve(merged, settings, start)
    return replace(solutions, weights=_hand_out(solutions.weights, distinct, leaders))


def _labels(problem: Problem) -> Indices:
    """Number the sets so that those agree which have the same class or target."""
    if problem.targets is None:
        return problem.codes
    numbers = np.unique(problem.targets, return_inverse=True)[1]
    return np.where(problem.codes >= 0, numbers, -1).astype(np.intp)


def _find_originals(problem: Problem) -> Indices | None:
    """Return each point's first equal with its label; None if few have another."""
    points, codes = problem.points, problem.point_codes()
    count = len(codes)
    size = _SAMPLE_FACTOR * isqrt(count)
    if 4 * size < count:  # spares large data without repeats a pass
        sample = np.sort(np.random.default_rng(0).choice(count, size, replace=False))
        if not _count_repeats(first_equal(points[sample], codes[sample])):
            return None
    originals = first_equal(points, codes)
    few = min(_FEW_REPEATS, _FEW_REPEATS_SHARE * count)
    if problem.targets is not None and _count_repeats(originals) > few:
        codes[problem.rows] = _labels(problem).repeat(problem.sizes)
        originals = first_equal(points, codes)
    return None if _count_repeats(originals) <= few else originals


def _count_repeats(originals: Indices) -> int:
    return int(np.count_nonzero(originals != np.arange(len(originals))))


def first_equal(points: Any, codes: Indices) -> Indices:
    """Return, for each point, the first one with the same bits and the same code."""
    if not sparse.issparse(points):
        return first_equal_dense(points, codes)
    if not points.nnz:
        return first_equal_dense(np.zeros((len(codes), 1)), codes)
    pointers = points.indptr.astype(np.int64)
    return first_equal_sparse(points.data, points.indices, pointers, codes)


def _hand_out(weights: Weights, problem: Problem, leaders: Indices) -> Weights:
    """Share each leader's weights among the sets equal to it, filling them in turn."""
    n_sets, bounds = len(leaders), problem.bounds
    members = leaders.argsort(kind="stable")
    n_members = np.bincount(leaders, minlength=n_sets)
    first_member = pointers_for(n_members)
    before = earlier_in_group(bounds, leaders)

    entry_of = np.empty(problem.points.shape[0], dtype=np.intp)
    entry_of[problem.rows] = np.arange(len(problem.rows))
    entries, models = entry_of[weights.rows], weights.models
    sets = problem.owners[entries]
    pairs = np.unique(models * n_sets + sets, return_inverse=True)[1]
    used = np.bincount(pairs, np.abs(weights.values))[pairs]

    # Each weight meets each member of its group.
    source = np.arange(len(sets)).repeat(n_members[sets])
    offsets = first_member[sets] - pointers_for(n_members[sets])[:-1]
    taker = members[np.arange(len(source)) + offsets[source]]
    left = used[source] - before[taker]
    taken = left > _ROUNDING * used[source]
    source, taker = source[taken], taker[taken]
    amounts = np.minimum(left[taken], bounds[taker])
    shift = problem.pointers[taker] - problem.pointers[sets[source]]
    return Weights(
        weights.values[source] / used[source] * amounts,
        problem.rows[entries[source] + shift],
        source.searchsorted(weights.pointers),
    )
