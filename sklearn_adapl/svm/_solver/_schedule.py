"""When Newton steps take over from pairwise steps, and how far each one reaches.

Decisions rest on counted work, in rough nanoseconds, and never on the clock, so that a
seed fixes the model.
"""

import numpy as np

from ._features import Features
from ._newton import ITERATION_COST, Result, iteration_cost, pass_cost

_USUAL_ITERATIONS = 25
_USUAL_PASSES = 8
_FIRST_REACH = 2.0
_FIRST_STIFFNESS = 100.0  # reach times bound times spread
_GUESSED_REACH = 6.0
_MOST_REACH = 1e9
_CRAWL = 15
SOLVED = 1e-13  # a shortfall that only rounding can explain


class Schedule:
    """``reach`` is that of the next Newton step."""

    def __init__(self, features: Features, mean_bound: float) -> None:
        self._features = features
        stiffness = max(features.spread * mean_bound, 1e-300)
        self._first_reach = min(_FIRST_REACH, _FIRST_STIFFNESS / stiffness)
        self.reach = self._first_reach
        self._not_before = 0.0
        self._mark = (0.0, 0.0)  # the work and the gap some time ago
        self._work_ahead = np.inf
        self._n_slow = 0  # observations in a row

    def allows(self, work: float) -> bool:
        return work >= self._not_before

    def should_begin(
        self, work: float, gap: float, target: float, n_open: int, n_free: int
    ) -> bool:
        """Compare the price of Newton steps with the progress of pairwise steps."""
        self._observe(work, gap, target)
        # The rate is believed only so far: it is noisy, and improves as sets close.
        ahead = (
            _CRAWL * work
            if self._n_slow > 2
            else np.clip(self._work_ahead, work, 3 * work)
        )
        return self.allows(work) and ahead >= self._price(n_open, n_free)

    def _observe(self, work: float, gap: float, target: float) -> None:
        earlier_work, earlier_gap = self._mark
        if earlier_gap > 0 and work < 1.4 * earlier_work:
            return
        self._mark = (work, gap)
        if earlier_gap > 0 and gap > 0:
            rate = np.log(earlier_gap / gap) / (work - earlier_work)
            to_go = np.log(gap / max(target, 1e-16 * gap))
            self._work_ahead = to_go / rate if rate > 0 else np.inf
            self._n_slow = self._n_slow + 1 if self._work_ahead > _CRAWL * work else 0

    def _price(self, n_open: int, n_free: int) -> float:
        n_free = max(n_free, n_open // 3)  # a Newton step frees many open sets
        iteration = ITERATION_COST + iteration_cost(self._features, n_open, n_free)
        passes = _USUAL_PASSES * pass_cost(self._features, n_open)
        return _USUAL_ITERATIONS * iteration + passes

    def begin_from_guess(self, fill: float) -> None:
        """``fill`` is the share of its bound that a typical support set will use."""
        self.reach = _GUESSED_REACH * fill

    def after_survey(self, largest_gap: float, jointly: bool) -> None:
        """Step back if the survey has found sets far from their right weights."""
        self._mark = (0.0, 0.0)
        if jointly and largest_gap * self.reach > 100:
            self.reach = 100 / largest_gap

    def after_success(self, result: Result) -> None:
        if result.held_back < SOLVED:
            return
        iterations = result.n_iterations
        growth = 100 if iterations <= 3 else 10 if iterations <= 15 else 3
        # Weights that are still on their way to a bound must not all arrive at once.
        arrived = self.reach * result.held_back > 0.7
        most = (8 if arrived else 2) / result.held_back
        self.reach = min(self.reach * growth, most, _MOST_REACH)

    def shorten(self) -> None:
        self.reach = max(self.reach / 10, 1e-300)

    def give_up(self, work: float) -> None:
        self._not_before = 2 * work
        self.reach = self._first_reach
