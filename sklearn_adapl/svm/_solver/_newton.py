"""The step on a group of blocks (section 4): all open sets move at once.

It minimises the dual plus |alpha - anchor|^2 / (2 reach) over the open sets. Seen from
the model (w, b) that is a smooth, piecewise quadratic problem, which Newton's method
with exact line searches solves in a few iterations however ill-conditioned the data.
Each iteration's system involves only the free blocks, and unlike an active-set method
it may free and fix many blocks at once. As ``reach`` grows the step becomes the exact
minimiser.
"""

from typing import NamedTuple

import numpy as np

from ._directions import (
    LARGEST_SYSTEM,
    Directions,
    FeatureDirections,
    GramDirections,
    Move,
)
from ._dual import Dual
from ._features import Features, LinearFeatures
from ._group import Group
from ._types import Floats
from ._tune import T

_MAX_ITERATIONS = 60
_ITERATION_COST = 60_000  # nanoseconds in Python
_ENTRY_COST = 25


class Result(NamedTuple):
    """``held_back`` is the largest block gap that the step left; inf if it failed."""

    intercept: float
    held_back: float
    n_iterations: int
    work: float


def iteration_cost(features: Features, n_open: int, n_free: int) -> tuple[float, bool]:
    """Return an iteration's rough nanoseconds, and whether by the features' system."""
    by_gram = (
        GramDirections.cost(features, n_free) if n_free <= LARGEST_SYSTEM else np.inf
    )
    by_features = np.inf
    if isinstance(features, LinearFeatures) and features.width <= LARGEST_SYSTEM:
        by_features = FeatureDirections.cost(features, n_free)
    passes = _ITERATION_COST + n_open * (features.space.read_cost + _ENTRY_COST)
    # The features' system is the more robust, so it may cost somewhat more.
    if by_features < 2 * by_gram + 5 * passes:
        return passes + by_features, True
    return passes + by_gram, False


class NewtonStep:
    """One such step from a balanced point. ``reach`` is per unit of a set's bound."""

    def __init__(
        self,
        features: Features,
        dual: Dual,
        intercept: float | None,
        margin: float,
        reach: float,
    ) -> None:
        self._features, self._dual = features, dual
        self._fits_intercept = intercept is not None
        self._intercept = intercept or 0.0
        self._sets, self._entries, self._pointers = dual.open_entries()
        self._signs = dual.entry_signs[self._entries]
        self._anchor = dual.alpha[self._entries]
        self._bounds = dual.bounds[self._sets]
        self._reach = reach
        scores = features.space.evaluate(features.model, self._entries)
        self._shortfalls = margin - self._signs * (scores + self._intercept)
        self._group = Group(
            self._pointers,
            dual.signs[self._sets],
            self._bounds,
            reach * self._bounds,
            self._anchor,
            self._shortfalls,
        )
        self._imbalance = dual.coefficients().sum() if self._fits_intercept else 0.0
        self._n_iterations = 0
        self._work = 0.0

    def run(self, *, resting: bool) -> Result:
        """Take the step, unless it fails to lower the dual objective.

        With ``resting``, sets far from changing face are left out of later iterations.
        """
        features, group = self._features, self._group
        change = group.advance(0.0)
        n_free = len(group.face().members)
        directions: Directions
        if iteration_cost(features, len(self._entries), n_free)[1]:
            assert isinstance(features, LinearFeatures)
            directions = FeatureDirections(features, self._entries)
        else:
            directions = GramDirections(features, self._entries)
        exact = self._iterate(directions, change, resting and directions.can_rest)
        held_back = np.inf
        if exact is not None and self._commit(directions, exact):
            held_back = group.largest_shift(self._anchor)
        work = self._work + directions.work
        return Result(self._intercept, held_back, self._n_iterations, work)

    def _iterate(
        self, directions: Directions, change: Floats, resting: bool
    ) -> bool | None:
        """Return whether the end is exact or just close enough; None for failure."""
        features, group = self._features, self._group
        n_whole_steps = 0
        while self._n_iterations < _MAX_ITERATIONS:
            features.check_in()
            directions.record(change)
            if self._fits_intercept:
                self._imbalance += change.sum()
            lag = directions.lag() + abs(self._imbalance) * features.spread
            if self._n_iterations and lag <= T.inexact * group.largest_shift(
                self._anchor
            ):
                return False
            if n_whole_steps == 2:  # the second has refined the first
                return True
            self._n_iterations += 1
            self._work += _ITERATION_COST
            self._work += len(change) * (features.space.read_cost + _ENTRY_COST)
            move, moves_model = self._propose(directions)
            if move is None or not np.isfinite(move.descent):
                return None
            if move.descent <= 0:
                return True
            scores = move.scores + move.intercept
            length, n_crossing = group.search(scores, move.norm, move.descent)
            largest = np.abs(scores).max()
            whole = moves_model and (n_crossing == 0 or largest < 1e-14)
            length = 1.0 if whole else length
            n_whole_steps = n_whole_steps + 1 if whole else 0
            self._intercept += length * move.intercept
            if moves_model:
                directions.take(length)
            change = group.advance(length)
            if T.trace > 1:
                print(
                    f"      it {self._n_iterations} awake {len(change)} free {len(group.face().members)} t {length:.2g} cross {n_crossing} largest {largest:.2g} lag {lag:.2g} {moves_model}"
                )
            if resting and length > 0.5 and len(change) > 2000:
                directions.record(change)
                self._imbalance += change.sum() * self._fits_intercept
                directions.entries = self._entries[group.rest(T.rest * largest)]
                change = np.zeros(len(directions.entries))
                if len(change) == 0:
                    return None
        return None

    def _propose(self, directions: Directions) -> tuple[Move | None, bool]:
        """Return a move, and whether it is Newton's rather than one of b alone."""
        face = self._group.face()
        if not self._fits_intercept:
            return directions.propose(face, None), True
        if face.has_slack():
            return directions.propose(face, self._imbalance), True
        if abs(self._imbalance) <= 1e-13 * self._bounds.max():
            return directions.propose(face, None), True
        # No free set can take up the imbalance, so shift b until one is freed.
        far = 2 * np.abs(self._group.point).max() / self._bounds.min() + 2
        shift = np.copysign(far / self._reach, self._imbalance)
        scores = np.zeros(len(directions.entries))
        return Move(scores, shift, 0.0, shift * self._imbalance), False

    def _commit(self, directions: Directions, exact: bool) -> bool:
        weights = np.asarray(self._group.weights)
        change = (weights - self._anchor) * self._signs
        solved, vector, norm = directions.finish(change, exact)
        gains = solved * self._signs * self._shortfalls
        rounding = 1e-12 * (np.abs(gains).sum() + norm)
        if not (norm >= -rounding and 0.5 * norm <= gains.sum() + rounding):
            return False
        slack = np.asarray(self._group.slack)
        if solved is not change:
            correction = np.where(weights > 0, (solved - change) * self._signs, 0.0)
            weights = np.maximum(weights + correction, 0.0)
            totals = np.add.reduceat(weights, self._pointers[:-1])
            slack = np.where(slack > 0, np.maximum(self._bounds - totals, 0.0), 0.0)
            filled = np.where(slack > 0, 1.0, self._bounds / np.maximum(totals, 1e-300))
            weights *= np.repeat(filled, np.diff(self._pointers))
        self._dual.alpha[self._entries] = weights
        self._dual.slack[self._sets] = slack
        self._features.model[:] += vector
        return True
