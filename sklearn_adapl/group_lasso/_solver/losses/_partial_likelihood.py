"""The Cox likelihood of given risk scores, for held-out scores and survival curves."""

from typing import Any, NamedTuple

import numpy as np

from ...._common.arrays import Floats
from ._cox import CoxLoss


class Baseline(NamedTuple):
    """The steps of the baseline hazards, by stratum and rising time."""

    strata: Floats
    times: Floats
    log_hazards: Floats


class PartialLikelihood:
    """``kind`` is a Cox loss, and ``y`` has its columns. The weights count as given."""

    def __init__(self, kind: Any, y: Floats, weights: Floats, ties: str) -> None:
        self._y, self._total = y, weights.sum()
        shares = weights / self._total
        self._loss: CoxLoss = kind(np.ascontiguousarray(y.T), shares, False, ties=ties)
        self._unit = (shares @ y[:, 1]) * np.log(self._total)

    def log_likelihood(self, predictor: Floats) -> float:
        return -self._total * (self._loss.total_at(predictor) + self._unit)

    def saturated_loss(self) -> float:
        """Return the mean loss of a perfect model, which the solver leaves out."""
        return float(self._loss.saturated + self._unit)

    def baseline(self, predictor: Floats) -> Baseline:
        sets = self._loss.risk_sets
        times, _, strata = self._y[sets.rows[sets.first_events], :3].T
        order = np.lexsort((times, strata))
        log_hazards = self._loss.log_hazards(predictor)
        return Baseline(strata[order], times[order], log_hazards[order])
