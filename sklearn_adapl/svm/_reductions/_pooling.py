"""Pooling, as the set SVM on points that have moved towards the means of their sets.

With the pooling p, the image x of a point in a set of mean m becomes (1 - p) x + p m.
A dual weight on that is (1 - p) times as much on x, and the rest spread over the set.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._common.arrays import Floats, Indices
from ..._common.batches import chunks, values_per_row
from ..._set_data._forms import pointers_for
from .._kernels import as_vectors
from .._predict._aggregation import check_scores
from .._predict._expansions import kernel_sums, kernel_values
from .._solver import Kernel
from .._solver._subproblems import Problem, Settings, Solutions, Solver, Weights

_VALUES_PER_MEGABYTE = 2**20 / 8
# The share of cache_size that kernel values of means may take.
_TABLE_SHARE = 0.5
# Shrunk sparse points fill in; past this factor they count against cache_size.
_MOST_FILL = 4
# The kernel between all sets is symmetric: in this many strips, nearly half is spared.
_STRIPS = 16
# A weight that cancels to this share of its terms is rounding.
_ROUNDING = 1e-9
# Nanoseconds for one value of a built-in kernel, roughly, and more for each feature.
_VALUE_COST, _FEATURE_COST = 4, 1 / 16


def solve_pooled(
    solve: Solver,
    problem: Problem,
    settings: Settings,
    start: Weights | None,
    *,
    pooling: float,
    start_pooling: float,
) -> Solutions:
    """Solve with ``pooling``, from the weights of a fit that had ``start_pooling``."""
    if len(problem.rows) == len(problem.codes) or pooling == start_pooling == 0:
        return solve(problem, settings, start)
    problem = problem.select(problem.codes >= 0)
    n_points, n_sets = problem.points.shape[0], len(problem.codes)
    # Sets by points: the weights of the means, and ones in the same places.
    shares = Weights(problem.shares(), problem.rows, problem.pointers)
    means = shares.as_matrix(n_points)
    members = means.sign()
    first_guess = None
    if start is not None:
        first_guess = _unspread(
            start.as_matrix(n_points), members, means, start_pooling
        )
    if pooling == 0:
        start = None if first_guess is None else Weights.from_matrix(first_guess)
        return solve(problem, settings, start)

    # There is a new point for each set if pooling is 1, and else for each of `rows`.
    pointers = np.arange(n_sets + 1) if pooling == 1 else problem.pointers
    count = pointers[-1]
    sources = members
    if pooling < 1:
        picks = Weights(np.ones(count), problem.rows, np.arange(count + 1))
        sources = picks.as_matrix(n_points)
    points, pooled_settings = _pooled_points(problem, settings, means, pooling)
    pooled = replace(
        problem, points=points, rows=np.arange(count), pointers=pointers, counts=None
    )
    if first_guess is not None:
        start = Weights.from_matrix(first_guess @ sources.T)
    solutions = solve(pooled, pooled_settings, start)

    found = solutions.weights.as_matrix(count)
    if pooling == 1:
        spread = found @ means
    else:
        found = found @ sources
        spread = (1 - pooling) * found + pooling * (found @ members.T) @ means
    coef = solutions.coef
    if coef is None and settings.kernel.name == "linear":
        coef = (spread @ problem.points).toarray()
    return replace(solutions, weights=Weights.from_matrix(spread), coef=coef)


def _unspread(weights: Any, members: Any, means: Any, pooling: float) -> Any:
    """Recover the dual weights of a fit with this pooling, from its expansion."""
    if pooling in (0, 1):
        return weights
    own = weights - pooling * (weights @ members.T) @ means
    real = (abs(own) - _ROUNDING * abs(weights)) > 0
    return own.multiply(real) / (1 - pooling)


def _pooled_points(
    problem: Problem, settings: Settings, means: Any, pooling: float
) -> tuple[Any, Settings]:
    """Return the moved points, in any form that the solver takes with the settings."""
    room = _TABLE_SHARE * settings.cache_size * _VALUES_PER_MEGABYTE
    if settings.kernel.name == "linear":
        points = shrunk_points(problem, means, pooling, room)
        if points is not None:
            return points, settings
    kernel = PooledKernel(settings.kernel, problem, pooling, room)
    cache_size = settings.cache_size - kernel.n_stored / _VALUES_PER_MEGABYTE
    settings = replace(settings, cache_size=cache_size)
    if pooling == 1 and kernel.between_means is not None:
        return kernel.between_means, replace(settings, kernel=Kernel("precomputed"))
    count = len(problem.codes if pooling == 1 else problem.rows)
    numbers = np.arange(count, dtype=np.float64)[:, None]
    return numbers, replace(settings, kernel=Kernel(kernel))


def shrunk_points(problem: Problem, means: Any, pooling: float, room: float) -> Any:
    """Return the moved points themselves, or None if they would take too much room."""
    points, rows, owners = problem.points, problem.rows, problem.owners
    centres = means @ points
    if sparse.issparse(points):
        if pooling < 1:
            filled = np.diff(centres.indptr) @ problem.sizes
            if filled > max(_MOST_FILL * points.nnz, room):
                return None
            own = points[rows].astype(np.float64)
            centres = sparse.csr_array((1 - pooling) * own + pooling * centres[owners])
        centres.sum_duplicates()
        return centres
    if pooling == 1:
        return np.ascontiguousarray(centres)
    shrunk = np.empty((len(rows), points.shape[1]))
    for chunk in chunks(len(rows), points.shape[1]):
        centre = centres[owners[chunk]]
        shrunk[chunk] = centre + (1 - pooling) * (points[rows[chunk]] - centre)
    return shrunk


class PooledKernel:
    """The kernel between moved points, which are named by a column of their numbers.

    With pooling 1 those are numbers of sets, and otherwise positions in ``rows``. The
    kernel values of the means are stored if they fit in ``room``, and are otherwise
    computed when asked for. Values between points are never stored.
    """

    def __init__(
        self, kernel: Kernel, problem: Problem, pooling: float, room: float
    ) -> None:
        self._kernel, self._problem, self._pooling = kernel, problem, pooling
        self._owners, self._sizes = problem.owners, problem.sizes
        self._shares = problem.shares()
        self._to_means: Floats | None = None
        self.between_means: Floats | None = None
        entries, sets = np.arange(len(problem.rows)), np.arange(len(problem.codes))
        self.n_stored = 0
        terms = len(entries) / len(sets)  # kernel values behind one that is asked for
        if pooling < 1 and (len(entries) + len(sets)) * len(sets) <= room:
            self._to_means = self._points_to_means(entries, sets)
            self.between_means = self._averaging(sets)[1] @ self._to_means
            self.n_stored, terms = (len(entries) + len(sets)) * len(sets), 1
        elif len(sets) ** 2 <= room:
            table = np.empty((len(sets), len(sets)))
            for strip in chunks(len(sets), _STRIPS, len(sets)):
                values = self._means_to_means(sets[strip], sets[strip.start :])
                table[strip, strip.start :], table[strip.start :, strip] = (
                    values,
                    values.T,
                )
            self.between_means, self.n_stored = table, table.size
        else:
            terms *= terms
        value_cost = _VALUE_COST + _FEATURE_COST * values_per_row(problem.points)
        self.cost = value_cost * (1 + terms)

    def __call__(self, left: Floats, right: Floats) -> Floats:
        one, other = left[:, 0].astype(np.intp), right[:, 0].astype(np.intp)
        p, q = self._pooling, 1 - self._pooling
        if p == 1:
            return self._means_to_means(one, other)
        points, rows = self._problem.points, self._problem.rows
        one_sets, one_set = np.unique(self._owners[one], return_inverse=True)
        other_sets, other_set = np.unique(self._owners[other], return_inverse=True)
        vectors = as_vectors(self._kernel, points, rows[other])
        values = np.empty((len(one), len(other)))
        by_row = p * p * self._means_to_means(one_sets, other_sets)[one_set]
        by_row += p * q * self._points_to_means(one, other_sets)
        by_column = p * q * self._points_to_means(other, one_sets)
        by_column = np.ascontiguousarray(by_column.T)
        for chunk in chunks(len(one), max(len(other), values_per_row(points))):
            part = values[chunk]
            plain = kernel_values(self._kernel, points[rows[one[chunk]]], vectors)
            np.multiply(plain, q * q, out=part)
            part += by_row[chunk].take(other_set, axis=1)
            part += by_column[one_set[chunk]]
        return values

    def _averaging(self, sets: Indices) -> tuple[Indices, Any]:
        """Return the entries of some sets, and the matrix that takes their means."""
        sizes = self._sizes[sets]
        pointers = pointers_for(sizes)
        places = np.arange(pointers[-1])
        entries = places + (self._problem.pointers[sets] - pointers[:-1]).repeat(sizes)
        return entries, sparse.csr_array((self._shares[entries], places, pointers))

    def _points_to_means(self, entries: Indices, sets: Indices) -> Floats:
        if self._to_means is not None:
            return _rectangle(self._to_means, entries, sets)
        values = np.empty((len(entries), len(sets)))
        for chunk, part in self._parts(entries, sets):
            values[chunk] = part
        return values

    def _means_to_means(self, one: Indices, other: Indices) -> Floats:
        if self.between_means is not None:
            return _rectangle(self.between_means, one, other)
        entries = self._averaging(one)[0]
        owners = np.arange(len(one)).repeat(self._sizes[one])
        values = np.zeros((len(one), len(other)))
        for chunk, part in self._parts(entries, other):
            sets, starts = np.unique(owners[chunk], return_index=True)
            part *= self._shares[entries[chunk], None]
            values[sets] += np.add.reduceat(part, starts)
        return values

    def _parts(self, entries: Indices, sets: Indices) -> Iterator[tuple[slice, Floats]]:
        """Yield the kernel values between some of the entries and all of the means."""
        points, rows = self._problem.points, self._problem.rows
        members, averaging = self._averaging(sets)
        vectors = as_vectors(self._kernel, points, rows[members])
        shares, pointers = averaging.data[None], averaging.indptr
        for chunk in chunks(len(entries), max(len(sets), values_per_row(points))):
            block = points[rows[entries[chunk]]]
            sums = kernel_sums(self._kernel, block, vectors, shares, pointers)
            yield chunk, check_scores(sums[:, :, 0])


def _rectangle(table: Floats, rows: Indices, columns: Indices) -> Floats:
    if 4 * len(columns) < table.shape[1]:  # copying whole rows would be a waste
        return table[rows[:, None], columns]
    return table[rows].take(columns, axis=1)
