"""One linear set SVM over partitions, as a problem for the threshold loop.

The sets are too many to list, so a block is a *tier* of them: they are ranked by their
expected gaps, and each tier has equally many. The loop's threshold goes to the workers
with each pass, and decides which sets travel.

The joint step solves the *centroid problem*: those sets as they are, and all others as
one weighted centroid for each side. Its dual weights are feasible for all the data,
so its bound is a true one, and the next pass finds its solution's true objective.
Centroids are right only near the optimum, and the iterates lead there.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._common.arrays import Floats
from ..._partitions._census import Rows
from ...engine._types import State, Survey
from .._solver import DEFAULT_MAX_ITER
from .._solver._solve import centre_and_unit, solve_subproblems
from .._solver._subproblems import Problem, Settings
from ._iterates import TravellingSets
from ._visit import (
    LEAST_GAP,
    NAMED,
    SetFindings,
    SetRequest,
    SignedSets,
    SmoothedIterate,
)

# The centroid problem's solve may take this share of the tolerance.
_SOLVE_SHARE = 1e-3
_SIDES = np.array([1, -1])
_SAMPLE_TOL = 1e-2  # the sample's own error is larger
# The sample may fit exactly, so residuals count as at least this share of the spread.
_LEAST_RESIDUAL = 1e-3
_ROUNDING = 1e-13  # of a centroid's weight, relative to that of the heavier side
# This share of the gaps is spread evenly, so that the sample has no blind spot.
_FLOOR_SHARE = 0.1
# A set is in the support if it uses this much of the largest share of a bound.
_SUPPORT_SHARE = 1e-3
# Iterates that fail to cool lack sets, so their room doubles: twice, or past 100 MB.
_MOST_GROWTH, _ENOUGH_VALUES = 4, 3 * 2**22


class Room(NamedTuple):
    """How much may travel in a pass."""

    entrants: int  # the sets that a stage takes in
    most_sets: int
    most_values: int


class CentroidSolution(NamedTuple):
    """A centroid problem's solution, and what spreads its dual weights again."""

    model: Floats
    bound: float  # on the optimum for all the data
    sums: Floats  # for each side, the dual-weighted sum of the points, then the weight
    iterate: SmoothedIterate
    scales: Floats  # for each side, the share of its centroid's weight that is used
    near_sets: Rows  # without their points
    near_duals: Floats  # signed, by point
    n_supporting: Floats


class CentroidProblem:
    """``examine`` makes a pass. Each set of the sample stands for ``counts`` sets."""

    least_entrants = 4  # tiers; finer ones would move the threshold little
    patience = 8  # each futile survey is a pass

    def __init__(
        self,
        examine: Callable[[SetRequest], SetFindings],
        sample: SignedSets,
        counts: Floats,
        settings: Settings,
        room: Room,
    ) -> None:
        self._examine, self._settings, self._room = examine, settings, room
        self.n_blocks = self.least_entrants * room.most_sets // room.entrants
        self._n_sets, self._least_bound = round(counts.sum()), sample.bounds.min()
        self._epsilon = sample.epsilon
        self._latest: CentroidSolution | None = None
        self.best: CentroidSolution | None = None
        self._highest_bound = 0.0
        self._enough_values = min(_MOST_GROWTH * room.most_values, _ENOUGH_VALUES)
        self._threshold, self._has_all, self._was_stuck = np.inf, False, False
        start, _, self._objective, _ = self._solve(sample.rows, _SAMPLE_TOL)
        self._unit = 1.0
        if sample.epsilon is not None:
            self._unit = _typical_residual(sample, sample.epsilon, start)
        rows = sample.rows._replace(weights=sample.bounds / counts)
        signed = SignedSets(rows, sample.epsilon)
        first = TravellingSets(signed, counts, settings.fit_intercept, self._unit)
        self._expect_gaps(first, first.first_iterate(start))

    def survey(self) -> Survey:
        if self.best is None:  # only a centroid problem's solution has dual weights
            return Survey(self._gaps, self._objective, self._objective or np.inf, 0.0)
        gap = max(self._objective - self.best.bound, 0)
        target = self._settings.tol * self._objective
        return Survey(self._gaps, self._objective, gap, target)

    def survey_due(self, state: State) -> bool:
        return True

    def merit(self) -> float:
        return self._objective - self._highest_bound

    def in_play(self, block: int) -> bool:
        return bool(self._gaps[block] >= self._threshold)

    def block_gap(self, block: int) -> float:
        return float(self._gaps[block])

    def step(self, block: int, gap: float) -> bool:
        """The tier travels with the next pass, in which all such tiers step."""
        return not self._has_all

    def joint_step(self, state: State) -> bool:
        if self._has_all:
            return False
        self._threshold = state.threshold
        self._make_pass(state.n_sweeps)
        if self.best is None and self._settings.max_iter == 1:  # certify this step
            self._make_pass(state.n_sweeps + 1)
        return True

    def _make_pass(self, seed: int) -> None:
        iterate, latest, threshold = self._iterate, self._latest, self._threshold
        candidate = (latest or iterate).model
        # Without a threshold, every set travels.
        limits = self._room[1:] if threshold else (sys.maxsize, sys.maxsize)
        found = self._examine(SetRequest(iterate, candidate, threshold, seed, *limits))
        objective = float(candidate[:-1] @ candidate[:-1]) / 2 + found.candidate_loss
        if not np.isfinite(found.side_sums.sum() + found.hessian.trace()):
            self._objective = np.nan
        elif not (latest and self.best) or objective - latest.bound < self.survey().gap:
            self.best, self._objective = latest, objective
        if not (now := self.survey()).gap > now.target:
            return
        near, n_near = SignedSets(found.near.rows, self._epsilon), len(found.near.keys)
        shortfalls, shares = near.at(iterate.model, iterate.temperature)
        duals = near.duals(shares)
        side_sums = found.side_sums - near.side_sums(duals)
        label_sums = found.label_sums - near.label_sums(duals)
        self._has_all = n_near == found.n_sets
        self._latest, objective = self._solve_on_centroids(side_sums, label_sums, found)
        self._highest_bound = max(self._highest_bound, self._latest.bound)
        if self._has_all:  # then the centroid problem is the true one
            self.best, self._objective = self._latest, objective
            return
        if n_near < found.n_passing:
            threshold = 1 / found.near.keys[-1]
        gaps = near.expected_gaps(iterate, shortfalls, shares)
        counts = np.maximum(threshold / gaps, 1)
        sample = TravellingSets(near, counts, self._settings.fit_intercept, self._unit)
        following = sample.next_iterate(iterate, shares, side_sums, found.hessian)
        is_stuck = following.temperature >= iterate.temperature
        if (
            is_stuck
            and self._was_stuck
            and self._room.most_values < self._enough_values
        ):
            self._room = Room(*(2 * limit for limit in self._room))
        self._was_stuck = is_stuck
        self._expect_gaps(sample, following)

    def _expect_gaps(self, sample: TravellingSets, iterate: SmoothedIterate) -> None:
        """Set the next iterate, and estimate each tier's gap there.

        That of tier k is the threshold at which k tiers' worth of sets would travel.
        """
        signed, counts, entrants = sample.signed, sample.counts, self._room.entrants
        shortfalls, shares = signed.at(iterate.model, iterate.temperature)
        total, with_influence = (
            counts @ signed.expected_gaps(one, shortfalls, shares)
            for one in (iterate, iterate._replace(influence=1.0))
        )
        # The sets' own influence must not crowd out those near their kinks.
        floor = float(_FLOOR_SHARE * total / (counts @ signed.bounds))
        iterate = iterate._replace(floor=floor, influence=float(total / with_influence))
        # A centroid is a poor proxy for a few support vectors, even far from kinks.
        # If they all fit, they get as much gap as all the sets have from their kinks.
        used = signed.per_set(np.add, shares)
        least = _SUPPORT_SHARE * used.max()
        n_used = counts @ (used > least)
        extra = total / n_used * min(entrants / n_used, 1)
        self._iterate = iterate._replace(support_share=least, support_gap=extra)

        gaps = signed.expected_gaps(self._iterate, shortfalls, shares)
        order = np.argsort(-gaps)
        gaps, counts = gaps[order], counts[order]
        # At a threshold t, n_above + sum_below / t sets are expected to travel.
        n_above = counts.cumsum() - counts
        sum_below = (counts * gaps)[::-1].cumsum()[::-1]
        ranks = np.arange(1, self.n_blocks + 1) * entrants / self.least_entrants
        places = (n_above + sum_below / gaps)[:-1].searchsorted(ranks)
        thresholds = sum_below[places] / (ranks - n_above[places])
        self._gaps = np.where(ranks < self._n_sets, thresholds, LEAST_GAP)

    def _solve_on_centroids(
        self, side_sums: Floats, label_sums: Floats, found: SetFindings
    ) -> tuple[CentroidSolution, float]:
        """Return the centroid problem's solution and its objective."""
        near, n_points = found.near.rows, found.near.rows.X.shape[0]
        # A side with no set left gets a centroid too light to matter.
        least = _ROUNDING * max(found.side_sums[:, -1].max(), self._least_bound)
        is_empty = (side_sums[:, -1] <= least) | self._has_all
        weights = np.where(is_empty, _ROUNDING * least, side_sums[:, -1])
        means = np.where(is_empty[:, None], 0, side_sums[:, :-1] / weights[:, None])
        labels = np.zeros(2, NAMED)
        labels["label"] = _SIDES
        if self._epsilon is not None:
            labels["label"] = np.where(is_empty, 0, label_sums / weights)
        rows = Rows.joined([near, Rows(means, np.ones(2, np.intp), labels, weights)])
        tol = _SOLVE_SHARE * self._settings.tol
        model, duals, objective, gap = self._solve(rows, tol)
        signed = SignedSets(rows, self._epsilon)
        solutions = CentroidSolution(
            model,
            objective - gap,
            signed.side_sums(signed.to_vertices(duals)),
            self._iterate,
            np.where(is_empty, 0, _SIDES * duals[n_points:] / weights),
            near._replace(X=sparse.csr_array((n_points, 1))),
            duals[:n_points],
            found.n_supporting + np.count_nonzero(duals),
        )
        return solutions, objective

    def _solve(self, rows: Rows, tol: float) -> tuple[Floats, Floats, float, float]:
        """Return the model, its dual weights by point, the objective and the gap."""
        n_points, labels = rows.X.shape[0], np.ascontiguousarray(rows.y["label"])
        sets = rows.X, np.arange(n_points), rows.pointers
        if self._epsilon is None:
            codes = (labels > 0).astype(np.intp)
            problem = Problem(*sets, codes, rows.weights, np.array([[1, 0]]))
        else:
            problem = Problem.of_regression(*sets, labels, rows.weights, self._epsilon)
        # The user's max_iter counts passes.
        settings = replace(
            self._settings, tol=tol, max_iter=DEFAULT_MAX_ITER, verbose=0
        )
        found = solve_subproblems(problem, settings, None)
        duals = np.zeros(n_points)
        duals[found.weights.rows] = found.weights.values
        assert found.coef is not None
        model = np.append(found.coef, found.intercept)
        return model, duals, float(found.objective[0]), float(found.gap[0])


def _typical_residual(sample: SignedSets, epsilon: float, model: Floats) -> float:
    spread = centre_and_unit(sample.rows.y["label"], False)[1]
    losses = sample.loss(sample.shortfalls(model))
    return max(float(np.median(losses)) + epsilon, _LEAST_RESIDUAL * spread)
