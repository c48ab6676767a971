"""The set SVM for the engine: its certificate, and when to take which kind of step."""

import time

import numpy as np

from ._blocks import SetBlocks
from ._cache import KernelCache
from ._certificate import measure
from ._dual import Dual
from ._features import Features
from ._newton import NewtonStep, price
from ._tune import T
from ._types import Floats, Indices

_EPS = np.finfo(np.float64).eps
_PATIENCE = 12  # surveys without progress before the run counts as stalled
_REVIEW_COST = 40_000


class SetProblem(SetBlocks):
    """Starts with pairwise steps, and turns to Newton steps if those prove slow.

    After a run, ``intercept``, ``norm_squared`` and the dual describe the model that
    the last survey certified.
    """

    def __init__(
        self, features: Features, dual: Dual, tol: float, *, convex: bool
    ) -> None:
        cached = isinstance(features, KernelCache)
        super().__init__(features.space, dual, 1e4 if cached else 0)
        self.features, self.dual = features, dual
        self._tol, self._convex = tol, convex
        self.band_factor = T.kband if cached else T.band
        self.stage_share = T.kshare if cached else T.share
        self.run_length, self.omega, self.look = int(T.run), T.omega, int(T.look)
        self.rounding = 4 * _EPS
        self.centre_norm = features.centre_norm
        if features.fit_intercept:
            self.penalty = max(T.pen * features.spread, 0.1 / dual.bounds.sum())
        self._stiffness = max(features.spread * dual.bounds.mean(), 1e-300)
        self._reach = min(T.reach, T.stiff / self._stiffness)
        self._most_reach = 1e9
        self._newton_after = 0.0 if convex else np.inf
        self._surveyed_at = 0.0
        self._least_gap, self._best_bound = np.inf, -np.inf
        self._n_idle = 0
        self._last_review = (0.0, 0.0)
        self._guess: Floats | None = None
        self._guessed_intercept = 0.0
        self._afresh = bool(dual.alpha.any())
        self._due_share = 0.7

    def start_jointly(self, coef: Floats, intercept: float, fill: float) -> None:
        """Begin with a Newton step from a guess at the model.

        ``fill`` is the share of its bound that a typical support set will use.
        """
        self._guess, self._guessed_intercept = coef, intercept
        self._reach = T.greach * fill
        self.jointly = True

    # Surveys

    def _certify(self) -> tuple[Floats, float, float, float, bool]:
        """Return all scores, the objective, gap and target, and whether to give up."""
        self._balance()
        coefficients = self.dual.coefficients()
        for afresh in (self._afresh, True):
            reading = self.features.survey(coefficients, afresh=afresh)
            self.intercept, loss, gap, unused = measure(
                self.dual, reading.scores, self.features.fit_intercept
            )
            objective = 0.5 * reading.norm_squared + loss
            target = self._tol * abs(objective)
            if not reading.doubt > 0.25 * max(gap, target):
                break
        gap += reading.doubt + 2 * abs(self.intercept * coefficients.sum())
        if not np.isfinite(objective + gap):
            gap = np.nan
        self._afresh = False
        self._scores, self.norm_squared = reading.scores, reading.norm_squared
        self._gap, self._target, self._unused = gap, target, unused
        if T.trace:
            print(
                f"survey P {objective:.10g} gap {gap / objective:.2e} doubt {reading.doubt / objective:.1e} afresh {afresh} work {self.work / 1e6:.1f} b {self.intercept:.4g} t {time.process_time() - T.t0:.3f}"
            )
        return reading.scores, objective, gap, target, self._stalled(objective, gap)

    def _balance(self) -> None:
        if self.features.fit_intercept:
            self.features.accumulate(self.features.model, *self.dual.balance())
            self.imbalance = 0.0

    def _stalled(self, objective: float, gap: float) -> bool:
        bound = objective - gap
        rose = self._convex and bound > self._best_bound + 1e-13 * abs(objective)
        self._n_idle = 0 if rose or gap < 0.9 * self._least_gap else self._n_idle + 1
        self._least_gap = min(self._least_gap, gap)
        self._best_bound = max(self._best_bound, bound)
        return self._n_idle > _PATIENCE and gap > self._target

    def _resume(self, gaps: Floats, largest: float) -> None:
        """Prepare the next sweeps after a survey whose largest block gap is given."""
        if self._unused > 0.8 * self._gap and largest < 10 * self._tol:
            # With a large C, a hair's shortfall costs more than a hair's excess.
            self.margin = min(self.margin + 8 * largest, 1 + min(self._tol, 1e-3) / 8)
        if self.due_gap <= self._target:
            self._due_share *= 0.7
        self.due_gap = self._due_share * self._target
        self.due_ratio = 0.0 if self.jointly else T.due
        features = self.features
        if (
            isinstance(features, KernelCache)
            and self.dual.n_open.sum() > features.most_open
        ):
            self.dual.limit_open(gaps, features.most_open)
            self.due_ratio = T.ldue
        if self._n_idle >= 2 and self.work >= self._newton_after:
            self.jointly, self.review_at = True, 0.0
        if self.jointly:
            self._reach = min(self._reach, max(100 / max(largest, _EPS), 1e-300))
        self.wants_survey = False
        self._surveyed_at = self.work
        self._focus()
        if T.trace:
            print(
                f"   largest {largest:.2e} open {self.dual.n_open.sum()} margin {self.margin - 1:.1e}"
            )

    def _focus(self) -> None:
        if isinstance(self.features, KernelCache):
            entries = self.dual.open_entries()[1]
            self.features.focus(entries, self.dual.coefficients())

    def _load(self, entries: Indices) -> None:
        assert isinstance(self.features, KernelCache)
        self.features.load(entries)

    # Between sweeps

    def _review(self, largest: float) -> bool:
        """Drop closed columns, and take a Newton step if it is time; say if it moved."""
        features, dual = self.features, self.dual
        n_open = int(dual.n_open.sum())
        if isinstance(features, KernelCache) and features.would_narrow(n_open):
            self._focus()
        n_free = int(np.count_nonzero(dual.alpha) - np.count_nonzero(dual.slack == 0))
        if T.trace:
            print(
                f"   review open {n_open} free {n_free} largest {largest:.2e} gap {self.watched_gap:.3g} (target {self._target:.3g}) e {self.imbalance:.2g} work {self.work / 1e6:.1f} t {time.process_time() - T.t0:.3f}"
            )
        if not self.jointly and self.work >= self._newton_after:
            if self._work_ahead() >= price(features, n_open, n_free):
                # Newton steps start from a balanced point, which a survey provides.
                self.jointly = self.wants_survey = True
                self.review_at = 0.0
                return False
        moved = False
        if self.jointly and n_open and largest > self.rounding:
            moved = self.watched_gap > self.due_gap and self._step_jointly()
        pause = max(10 * (_REVIEW_COST + 3 * len(dual.alpha)), 0.1 * self.work)
        self.review_at = 0.0 if self.jointly else self.work + pause
        return moved

    def _work_ahead(self) -> float:
        """Guess from their recent progress what pairwise steps would still cost."""
        work, gap = self._last_review
        self._last_review = (self.work, self.watched_gap)
        most = 3 * self.work
        if not (gap > self.watched_gap > 0 and self._target > 0 and self.work > work):
            return most
        rate = np.log(gap / self.watched_gap) / (self.work - work)
        return min(np.log(self.watched_gap / self._target) / rate, most)

    def _step_jointly(self) -> bool:
        for resting in (True, False, False):
            guess, self._guess = self._guess, None
            intercept = self.intercept if guess is None else self._guessed_intercept
            step = NewtonStep(
                self.features, self.dual, intercept, self.margin, self._reach, guess
            )
            result = step.run(self._scores, resting=resting)
            self.work += result.work
            if T.trace:
                print(
                    f"   newton reach {self._reach:.2g} its {result.n_iterations} held {result.held_back:.2g} t {time.process_time() - T.t0:.3f}"
                )
            if result.held_back < np.inf or result.too_large:
                break
            self._reach /= 10
        if result.held_back == np.inf:
            self.jointly = False
            self._newton_after = 2 * self.work
            return False
        self.intercept = result.intercept
        self.band = self.band_factor * result.held_back + self.rounding
        if result.held_back < 1e-13:  # the open sets are solved as far as rounding lets
            self.wants_survey = True
            return True
        quick = result.n_iterations <= 3
        growth = T.grow * (10 if quick else 1 if result.n_iterations <= 15 else 0.3)
        # Weights that are still on their way to a bound must not all arrive at once.
        arrived = self._reach * result.held_back > 0.7
        most = (T.arr if arrived else T.way) / result.held_back
        self._reach = min(self._reach * growth, most, self._most_reach)
        return True
