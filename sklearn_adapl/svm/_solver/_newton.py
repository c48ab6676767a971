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
    too_large: bool


def pass_cost(features: Features, n_entries: int) -> float:
    return n_entries * (features.space.read_cost + _ENTRY_COST)


def _system_costs(features: Features, n_open: int, n_free: int) -> tuple[float, float]:
    by_features = by_gram = np.inf
    if isinstance(features, LinearFeatures) and features.width <= LARGEST_SYSTEM:
        by_features = FeatureDirections.cost(features, n_free)
    if n_free <= LARGEST_SYSTEM:
        by_gram = GramDirections.cost(features, n_free)
        by_gram += 0.5 * n_open * features.space.add_cost
    return by_features, by_gram


def prefers_features(features: Features, n_open: int, n_free: int) -> bool:
    """The features' system is the more robust, so it may cost somewhat more."""
    by_features, by_gram = _system_costs(features, n_open, n_free)
    return by_features < 2 * by_gram + 5 * (
        _ITERATION_COST + pass_cost(features, n_open)
    )


def price(features: Features, n_open: int, n_free: int) -> float:
    """Return the rough nanoseconds in which Newton steps would finish the open sets."""
    iteration = _ITERATION_COST + min(_system_costs(features, n_open, n_free))
    return T.price * iteration + 8 * pass_cost(features, n_open)


class NewtonStep:
    """One such step from a balanced point. ``reach`` is per unit of a set's bound.

    Newton's method starts from the current model or, if that is 0, from a ``guess``.
    """

    def __init__(
        self,
        features: Features,
        dual: Dual,
        intercept: float,
        margin: float,
        reach: float,
        guess: Floats | None = None,
    ) -> None:
        self._features, self._dual = features, dual
        self._fits_intercept = features.fit_intercept
        self._intercept, self._margin = intercept, margin
        self._reach, self._guess = reach, guess
        self._sets, self._entries, self._pointers = dual.open_entries()
        self._signs = dual.entry_signs[self._entries]
        self._anchor = dual.alpha[self._entries]
        self._bounds = dual.bounds[self._sets]
        start = features.model if guess is None else guess
        scores = features.space.evaluate(start, self._entries)
        shortfalls = margin - self._signs * (scores + intercept)
        self._shortfalls = shortfalls if guess is None else np.full(len(scores), margin)
        self._group = Group(
            self._pointers,
            dual.signs[self._sets],
            self._bounds,
            reach * self._bounds,
            self._anchor,
            shortfalls,
        )
        self._imbalance = dual.coefficients().sum() if self._fits_intercept else 0.0
        self._n_iterations = 0
        self._work = 0.0

    def run(self, scores: Floats, *, resting: bool) -> Result:
        """Take the step and update the ``scores``, unless it fails to lower the dual.

        With ``resting``, sets far from changing face are left out of later iterations.
        """
        group = self._group
        change = group.advance(0.0)
        directions = self._choose_directions()
        exact = self._iterate(directions, change, resting and directions.can_rest)
        held_back = np.inf
        if exact is not None and self._commit(directions, exact):
            held_back = group.largest_shift(self._anchor)
            margins = self._margin - group.shortfalls(self._anchor)
            scores[self._entries] = self._signs * margins - self._intercept
        work = self._work + directions.work
        return Result(
            self._intercept, held_back, self._n_iterations, work, directions.too_large
        )

    def _choose_directions(self) -> Directions:
        features, entries = self._features, self._entries
        if isinstance(features, LinearFeatures):
            if self._guess is not None:
                return FeatureDirections(features, entries, self._guess)
            if prefers_features(
                features, len(entries), len(self._group.face().members)
            ):
                return FeatureDirections(features, entries, np.zeros(features.width))
        return GramDirections(features, entries)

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
            near = self._n_iterations and lag < 10  # spares most of the next test
            if near and lag <= T.inexact * group.largest_shift(self._anchor):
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
            whole = move.exact and (n_crossing == 0 or largest < 1e-14)
            length = 1.0 if whole else length
            n_whole_steps = n_whole_steps + 1 if whole else 0
            self._intercept += length * move.intercept
            if moves_model:
                directions.take(length, n_crossing)
            else:
                directions.forget_face()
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
            return directions.propose(self._group, face, None), True
        if face.has_slack():
            return directions.propose(self._group, face, self._imbalance), True
        if abs(self._imbalance) <= 1e-13 * self._bounds.max():
            return directions.propose(self._group, face, None), True
        # No free set can take up the imbalance, so shift b until one is freed.
        far = 2 * np.abs(self._group.point).max() / self._bounds.min() + 2
        shift = np.copysign(far / self._reach, self._imbalance)
        scores = np.zeros(len(directions.entries))
        return Move(scores, shift, 0.0, shift * self._imbalance, False), False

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
