"""The step on a group of blocks (section 4): all open sets move at once.

It minimises the dual plus |alpha - anchor|^2 / (2 reach) over the open sets. Seen from
the model (w, b) that is a smooth, piecewise quadratic problem, which Newton's method
with exact line searches solves in tens of iterations even on ill-conditioned data.
Each iteration's system involves only the free blocks, and unlike an active-set method
it may free and fix many blocks at once. As ``reach`` grows the step becomes the exact
minimiser.
"""

from typing import NamedTuple

import numpy as np

from ._directions import LARGEST_SYSTEM, Directions, GramDirections, Move
from ._dual import Dual
from ._feature_directions import FactoredDirections, IterativeDirections
from ._features import Features, LinearFeatures
from ._group import Group
from ._types import Floats

_MAX_ITERATIONS = 60
ITERATION_COST = 60_000  # nanoseconds in Python
_ENTRY_COST = 25
_CLOSE_ENOUGH = 0.3  # the error allowed, as a share of what the step holds back anyway
_REST_BAND = 0.7  # as a share of the last move


class Result(NamedTuple):
    """``held_back`` is the largest block gap that the step left; inf if it failed."""

    intercept: float
    held_back: float
    n_iterations: int
    work: float
    too_large: bool
    mostly_systems: bool


def pass_cost(features: Features, n_entries: int) -> float:
    return n_entries * (features.space.read_cost + _ENTRY_COST)


def iteration_cost(features: Features, n_open: int, n_free: int) -> float:
    return min(_costs(features, n_open, n_free).values())


def _costs(features: Features, n_open: int, n_free: int) -> dict[type, float]:
    """Return what an iteration's system would cost with each kind of directions."""
    costs: dict[type, float] = {GramDirections: np.inf}
    if n_free <= LARGEST_SYSTEM:
        products = 0.5 * n_open * features.space.add_cost
        costs[GramDirections] = GramDirections.cost(features, n_free) + products
    if isinstance(features, LinearFeatures):
        costs[FactoredDirections] = FactoredDirections.cost(features, n_free)
        costs[IterativeDirections] = IterativeDirections.cost(features, n_free)
    return costs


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
        self._at_start = (intercept, self._imbalance)
        self._n_iterations = 0
        self._pass_work = 0.0

    def run(self, scores: Floats, *, careful: bool) -> Result:
        """Take the step and update the ``scores``, unless it fails to lower the dual.

        Unless ``careful``, it takes the cheapest system, and leaves sets that are far
        from changing face out of later iterations.
        """
        group = self._group
        change = group.advance(0.0)
        directions = self._choose_directions(careful)
        exact = self._iterate(directions, change, directions.can_rest and not careful)
        held_back = np.inf
        if exact is not None and self._commit(directions, exact):
            held_back = group.largest_shift(self._anchor)
            margins = self._margin - group.shortfalls(self._anchor)
            scores[self._entries] = self._signs * margins - self._intercept
        directions.work += self._n_iterations * ITERATION_COST
        work = self._pass_work + directions.work
        return Result(
            self._intercept,
            held_back,
            self._n_iterations,
            work,
            directions.too_large,
            directions.work > self._pass_work,
        )

    def _choose_directions(self, careful: bool) -> Directions:
        features, entries = self._features, self._entries
        if not isinstance(features, LinearFeatures):
            return GramDirections(features, entries)
        if self._guess is not None:
            return FactoredDirections(features, entries, self._guess)
        n_free = len(self._group.face().members)
        costs = _costs(features, len(entries), n_free)
        if careful:
            costs[GramDirections] = 10 * costs[GramDirections]
        # The order is that of robustness, for which a little more may be paid.
        overhead = ITERATION_COST + pass_cost(features, len(entries))
        affordable = 2 * min(costs.values()) + 5 * overhead
        if costs[FactoredDirections] <= affordable:
            return FactoredDirections(features, entries, np.zeros(features.width))
        if costs[GramDirections] <= affordable:
            return GramDirections(features, entries)
        return IterativeDirections(features, entries, np.zeros(features.width))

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
            if near and lag <= _CLOSE_ENOUGH * group.largest_shift(self._anchor):
                return False
            if n_whole_steps == 2:  # the second has refined the first
                return True
            self._n_iterations += 1
            self._pass_work += pass_cost(features, len(change))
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
            change = group.advance(length)
            worth_it = (
                pass_cost(features, len(change))
                > directions.work / self._n_iterations + ITERATION_COST
            )
            if resting and length > 0.5 and worth_it:
                directions.record(change)
                self._imbalance += change.sum() * self._fits_intercept
                directions.entries = self._entries[group.rest(_REST_BAND * largest)]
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
        # Large changes that cancel, as with a kernel of low rank, blur the norm.
        size = self._features.spread + abs(self._features.centre_norm)
        rounding += np.finfo(np.float64).eps * size * np.abs(solved).sum() ** 2
        intercept, imbalance = self._at_start
        repair = abs((self._intercept - intercept) * imbalance)  # it may cost something
        if not -rounding <= norm <= 2 * (gains.sum() + repair + rounding):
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
