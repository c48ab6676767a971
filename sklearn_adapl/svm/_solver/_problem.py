"""The set SVM for the engine: its surveys, and the work between sweeps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine._interrupt import raise_if_cancelled
from ...engine._problem import BlockProblem
from ...engine._run import run
from ...engine._types import Outcome, Reason
from ._blocks import SetBlocks
from ._cache import KernelCache
from ._certificate import measure
from ._dual import Dual
from ._features import Features
from ._newton import NewtonStep
from ._schedule import SOLVED, Schedule
from ._types import Floats, Indices

_PATIENCE = 12  # surveys without progress before the run counts as stalled
_REVIEW_COST = 40_000
_SURVEY_COST = 100_000
_PENALTY = 0.05  # of the spread
# A survey is due when the open sets' gap has fallen by this factor.
_DUE_RATIO = 0.02
_FIRMEST = 256
_WIDE_BAND = 6.0


class _Pace(NamedTuple):
    """``nu`` lowers the threshold once ``stage_share`` of the sets or fewer step."""

    nu: float
    stage_share: float
    band_factor: float


# Looking at a point costs about as much as a step with it, so most looks should lead to
# one. With cached rows looks are nearly free, so a high threshold picks the best steps.
_POINT_PACE = _Pace(nu=0.1, stage_share=1.0, band_factor=0.4)
_ROW_PACE = _Pace(nu=0.8, stage_share=0.02, band_factor=1.0)


class SetProblem(SetBlocks):
    """Starts with pairwise steps, and turns to Newton steps if those prove slow.

    After a run, ``intercept``, ``norm_squared`` and the dual describe the model that
    the last survey certified.
    """

    def __init__(self, features: Features, dual: Dual, tol: float) -> None:
        super().__init__(features.space, dual)
        self.features, self.dual = features, dual
        self._cache = features if isinstance(features, KernelCache) else None
        self._tol = tol
        self._pace = _ROW_PACE if self._cache else _POINT_PACE
        _, self.stage_share, self.band_factor = self._pace
        self.centre_norm = features.centre_norm
        if features.fit_intercept:
            self.penalty = max(_PENALTY * features.spread, 0.1 / dual.bounds.sum())
        self._most_penalty = _FIRMEST * self.penalty
        self._schedule = Schedule(features, dual.bounds.mean())
        self._guess: tuple[Floats, float] | None = None
        self._afresh = bool(dual.alpha.any())
        self._least_gap, self._best_bound = np.inf, -np.inf
        self._n_idle = 0
        self._due_share = 1.0

    def start_jointly(self, coef: Floats, intercept: float, fill: float) -> None:
        """Begin with a Newton step from a guess at the model."""
        self._guess = (coef, intercept)
        self._schedule.begin_from_guess(fill)
        self.jointly = True

    def solve(
        self, seed: int, max_sweeps: int | None, verbose: int = 0, label: str = ""
    ) -> Outcome:
        features = self.features
        features.space.owner, features.check_in = self, self.check_in
        try:
            outcome = run(
                self,
                nu=self._pace.nu,
                scan="shuffled",
                seed=seed,
                max_sweeps=max_sweeps,
                verbose=verbose,
                label=label,
            )
        finally:
            # Without these cycles the cache is freed at once, not by the collector.
            features.space.owner = BlockProblem()
            features.check_in = raise_if_cancelled
        if outcome.reason is Reason.HALTED:
            return replace(outcome, reason=Reason.STALLED)
        return outcome

    # Surveys

    def _certify(self) -> tuple[Floats, float, float, float, bool]:
        """Return all scores, the objective, gap and target, and whether to give up."""
        features, dual = self.features, self.dual
        if features.fit_intercept:
            for _ in range(2):  # the second round mends the rounding of the first
                features.accumulate(features.model, *dual.balance())
            self.imbalance = 0.0
        coefficients = dual.coefficients()
        for afresh in (self._afresh, True):
            reading = features.survey(coefficients, afresh=afresh)
            self.intercept, loss, gap, self._unused = measure(
                dual, reading.scores, features.fit_intercept
            )
            objective = 0.5 * reading.norm_squared + loss
            target = self._tol * abs(objective)
            if not reading.doubt > 0.25 * max(gap, target):
                break
        gap += reading.doubt + 2 * abs(self.intercept * coefficients.sum())
        if not np.isfinite(objective + gap + features.spread):
            gap = np.nan
        self._afresh = False
        self._scores, self.norm_squared = reading.scores, reading.norm_squared
        self._gap, self._target = gap, target
        return reading.scores, objective, gap, target, self._stalled(objective, gap)

    def _stalled(self, objective: float, gap: float) -> bool:
        bound = objective - gap
        rose = bound > self._best_bound + 1e-13 * abs(objective)
        self._n_idle = 0 if rose or gap < 0.9 * self._least_gap else self._n_idle + 1
        self._least_gap = min(self._least_gap, gap)
        self._best_bound = max(self._best_bound, bound)
        return self._n_idle > _PATIENCE and gap > self._target

    def _resume(self, largest: float) -> None:
        """Prepare the next sweeps, after a survey whose largest block gap is given."""
        if self._unused > 0.5 * self._gap and largest < 10 * self._tol:
            # With a large C, a hair's shortfall costs more than a hair's excess.
            self.margin = min(self.margin + 8 * largest, 1 + min(self._tol, 1e-3) / 8)
        if self.due_gap <= self._target:  # the last survey came too soon
            self._due_share *= 0.7
        self.due_gap = self._due_share * self._target
        if self._n_idle and not self.jointly:
            # An indefinite kernel needs a firmer penalty for the intercept to settle.
            self.penalty = min(2 * self.penalty, self._most_penalty)
        last_chance = self._n_idle == _PATIENCE // 2
        if last_chance or (self._n_idle >= 2 and self._schedule.allows(self.work)):
            self.jointly, self.review_at = True, 0.0
        self._schedule.after_survey(largest, self.jointly)
        self.due_ratio = 0.0 if self.jointly else _DUE_RATIO
        self.wants_survey = False
        self.work += _SURVEY_COST
        if self._cache:
            self._focus(self._cache)

    # Between sweeps

    def _focus(self, cache: KernelCache) -> None:
        cache.focus(self.dual.open_entries()[1], self.dual.coefficients())

    def _load(self, entries: Indices) -> None:
        assert self._cache is not None
        self.work += self._cache.load(entries)

    def _review(self, largest: float) -> bool:
        """Drop closed columns and take a Newton step if due; say if it moved."""
        dual = self.dual
        n_open = int(dual.n_open.sum())
        if self._cache and self._cache.would_narrow(n_open):
            self._focus(self._cache)
        moved = False
        if self.jointly:
            if n_open and largest > self.rounding and self.watched_gap > self.due_gap:
                moved = self._step_jointly()
        elif self._schedule.should_begin(
            self.work, self.watched_gap, self._target, n_open, dual.count_free()
        ):
            # Newton steps start from a balanced point, which a survey provides.
            self.jointly = self.wants_survey = True
        pause = max(10 * (_REVIEW_COST + 3 * len(dual.alpha)), 0.1 * self.work)
        self.review_at = 0.0 if self.jointly else self.work + pause
        return moved

    def _step_jointly(self) -> bool:
        schedule = self._schedule
        for careful in (False, True, True):
            guess, intercept = self._guess or (None, self.intercept)
            self._guess = None
            step = NewtonStep(
                self.features, self.dual, intercept, self.margin, schedule.reach, guess
            )
            result = step.run(self._scores, careful=careful)
            self.work += result.work
            if result.held_back < np.inf:
                schedule.after_success(result)
                self.intercept = result.intercept
                # While the systems cost more than the passes, closing saves little.
                self.band_factor = (
                    _WIDE_BAND if result.mostly_systems else self._pace.band_factor
                )
                self.band = self.band_factor * result.held_back + self.rounding
                self.wants_survey = result.held_back < SOLVED
                return True
            if result.too_large:
                break
            schedule.shorten()
        schedule.give_up(self.work)
        self.jointly, self.band_factor = False, self._pace.band_factor
        return False
