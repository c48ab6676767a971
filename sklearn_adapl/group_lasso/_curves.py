"""Survival curves and median times, from a baseline hazard and the rows' risks."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats, Indices
from ._input._survival import times_in

# A row that has outlived more than this log hazard would lose digits in subtracting it.
_LARGEST_SUBTRACTED = 7


class Hazards(NamedTuple):
    """Rows that share a cumulative baseline hazard, which is kept as its logarithm."""

    times: Floats  # of its steps
    heights: Floats  # before the first step, and after each
    n_survived: Indices  # by row, the steps that it is known to have survived
    risks: Floats

    def survival(self, times: Floats) -> Floats:
        """Return the probabilities by row and time."""
        steps, survived = (
            self.times.searchsorted(times, "right"),
            self.n_survived[:, None],
        )
        heights = self.heights[steps]
        with np.errstate(all="ignore"):
            if survived.any():
                heights = heights + np.log(-np.expm1(self.heights[survived] - heights))
            chances = np.exp(-np.exp(heights + self.risks[:, None]))
        return np.where(steps > survived, chances, 1.0)

    def medians(self) -> Floats:
        halving = np.log(np.log(2)) - self.risks
        steps = self.heights.searchsorted(
            np.logaddexp(self.heights[self.n_survived], halving)
        )
        return np.append(self.times, np.inf)[np.maximum(steps - 1, self.n_survived)]

    def of_row(self, row: int) -> "Hazards":
        return self._replace(n_survived=self.n_survived[[row]], risks=self.risks[[row]])


def hazards_by_stratum(
    baseline: tuple[Floats, ...], strata: Indices, risks: Floats, given: Floats
) -> Iterator[tuple[Indices, Hazards]]:
    """Yield the rows in groups, each with its hazards; ``baseline`` is a Baseline."""
    for rows in _equal(strata):
        own = slice(*baseline[0].searchsorted([strata[rows[0]], strata[rows[0]] + 1]))
        times, steps = baseline[1][own], np.append(-np.inf, baseline[2][own])
        heights = np.logaddexp.accumulate(steps)
        survived = times.searchsorted(given[rows], "right")
        skipped = survived * (heights[survived] + risks[rows] > _LARGEST_SUBTRACTED)
        for some in _equal(skipped):
            later = np.where(np.arange(len(steps)) > skipped[some[0]], steps, -np.inf)
            hazards = times, np.logaddexp.accumulate(later), survived[some]
            yield rows[some], Hazards(*hazards, risks[rows[some]])


def _equal(keys: Indices) -> list[Indices]:
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def steps_of(strata: Floats, times: Floats, heights: Floats) -> tuple[Floats, ...]:
    """Turn the cumulative baseline that version 0.2.0 stored into its steps."""
    before = np.where(np.diff(strata, prepend=-1) == 0, np.roll(heights, 1), -np.inf)
    with np.errstate(divide="ignore"):
        return strata, times, heights + np.log(-np.expm1(np.fmin(before - heights, 0)))


def as_durations(times: Floats, unit: str | None) -> Any:
    """Give times the type that they had in y; a duration of infinity is NaT."""
    if unit is None:
        return times
    return np.where(np.isfinite(times), times, np.nan).astype(unit)


class SurvivalCurve:
    """One row's curve, a function of time. It steps to ``y`` at the times ``x``."""

    def __init__(self, hazards: Hazards, unit: str | None) -> None:
        self._hazards, self._unit = hazards, unit

    @property
    def x(self) -> Any:
        return as_durations(self._hazards.times, self._unit)

    @property
    def y(self) -> Floats:
        return self._hazards.survival(self._hazards.times)[0]

    def __call__(self, times: Any) -> Any:
        times = times_in(self._unit, times, "times")
        return self._hazards.survival(times.ravel()).reshape(times.shape)[()]
