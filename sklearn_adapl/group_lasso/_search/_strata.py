"""A user's scorer of survival times, which must compare rows only within a stratum."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from ..._common.arrays import Floats
from ._concordance import comparable_weight
from ._scoring import Scoring


def score_within_strata(
    scorer: Callable[..., float],
    model: Any,
    X: Any,
    truth: Any,
    survival: Floats,
    **metadata: Any,
) -> float:
    """Score each stratum, and average by the weights of their comparable pairs.

    For a concordance that is the stratified one. ``survival`` is the solver's y.
    """
    scoring = Scoring(scorer, truth, metadata)
    weights = np.broadcast_to(metadata.get("sample_weight", 1.0), len(truth))
    order = np.argsort(survival[:, 2], kind="stable")
    total = score = 0.0
    for rows in np.split(order, np.flatnonzero(np.diff(survival[order, 2])) + 1):
        if pairs := comparable_weight(survival[rows], weights[rows] / weights.max()):
            alone = _of_stratum(model, survival[rows[0], 2])
            score += pairs * scoring.on_rows(rows).score(alone, X[rows])
            total += pairs
    return score / total if total else np.nan


def _of_stratum(model: Any, position: float) -> Any:
    """Return a model without strata that has this one's baseline hazard."""
    model, (strata, times, steps) = copy(model), model._hazard_steps
    own = strata == position
    model.strata_, model._hazard_steps = None, (0 * strata[own], times[own], steps[own])
    return model
