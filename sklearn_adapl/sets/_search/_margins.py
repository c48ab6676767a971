"""From the scores of pairs of classes to margins, their quality, and probabilities.

A class's margin is its lowest score against any other class. At most one class has a
positive margin, and it wins the vote. With two classes the margins are -f and f.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_softmax, softmax

from ..._common.arrays import Floats, Indices

# Slopes of the sigmoid, per typical margin. Held-out sets that are all right call for
# no bound; with one, the candidate whose narrowest margins are widest comes first.
_SLOPES = np.geomspace(0.05, 12, 48)
# A weak prior keeps the calibration tame where held-out margins barely vary.
_PRIOR_SPREAD = 10.0
# The lead in log-odds, per unit of margin, that the predicted class always keeps.
_LEAST_LEAD = 1e-6


def class_margins(scores: Floats, n_classes: int) -> Floats:
    """Reduce scores laid out as by ``decision_function_shape="ovo"``."""
    if n_classes == 2:
        return np.column_stack([-scores, scores])
    margins = np.full((len(scores), n_classes), np.inf)
    stop = 0
    for first in range(n_classes - 1):
        start, stop = stop, stop + n_classes - 1 - first
        against_later = scores[:, start:stop]
        margins[:, first] = np.minimum(margins[:, first], against_later.min(axis=1))
        later = margins[:, first + 1 :]
        np.minimum(later, -against_later, out=later)
    return margins


def leads(scores: Floats) -> Floats:
    """Reduce one-vs-rest scores: half of each class's lead over the best other one."""
    second, first = np.partition(scores, -2, axis=1)[:, -2:].T[:, :, None]
    return (scores - np.where(scores == first, second, first)) / 2


def squared_errors(margins: Floats, codes: Indices, weights: Floats) -> Floats:
    """Return each set's Brier score for its own class against the strongest rival.

    The probability is a sigmoid of the lead, with the slope that suits these sets best,
    so a model gains nothing from the scale of its scores.
    """
    own = np.arange(margins.shape[1]) == codes[:, None]
    lead = margins[own] - np.where(own, -np.inf, margins).max(axis=1)
    errors = expit(-np.outer(_SLOPES / _typical(lead, weights), lead)) ** 2
    return errors[np.argmin(errors @ weights)]


def _typical(values: Floats, weights: Floats) -> float:
    return (
        float(np.sqrt(np.average(np.square(values, dtype=float), weights=weights)))
        or 1.0
    )


def calibrate(
    margins: Floats, codes: Indices, weights: Floats, n_sets: int
) -> tuple[float, Floats]:
    """Fit ``softmax(slope * margins + offsets)``: Platt's method, for any classes.

    ``n_sets`` counts the distinct sets behind the rows, which repeats hold out again.
    """
    n_classes = margins.shape[1]
    unit = _typical(margins.max(axis=1), weights)
    scaled = margins.astype(np.float64) / unit
    weights = weights * (n_sets / weights.sum())
    # Platt's targets: n sets that are all right still leave an error of 1 / (n + 2).
    counts = np.bincount(codes) * (n_sets / len(codes))
    shares = np.bincount(codes, weights, n_classes) / n_sets
    smoothing = 1 / (counts[codes, None] + 2)
    own = np.arange(n_classes) == codes[:, None]
    rivals = np.where(own, 0, shares + 1 / n_sets)
    targets = np.where(
        own, 1 - smoothing, smoothing * rivals / rivals.sum(axis=1)[:, None]
    )

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        logs = log_softmax(point[0] * scaled + point[1:], axis=1)
        residuals = weights[:, None] * (np.exp(logs) - targets)
        gradient = np.append((residuals * scaled).sum(), residuals.sum(axis=0))
        prior = point / _PRIOR_SPREAD**2
        loss = prior @ point / 2 - weights @ (targets * logs).sum(axis=1)
        return loss, gradient + prior

    bounds = [(_LEAST_LEAD, None)] + [(None, None)] * n_classes
    start = np.append(1.0, np.zeros(n_classes))
    point = minimize(loss_and_gradient, start, jac=True, bounds=bounds).x
    return float(point[0] / unit), point[1:]


def probabilities(
    margins: Floats, predicted: Indices, slope: float, offsets: Floats
) -> Floats:
    """Apply a calibration, raising the predicted class to first place if need be."""
    logits = slope * margins + offsets
    chosen = np.arange(margins.shape[1]) == predicted[:, None]
    rival = np.where(chosen, -np.inf, logits).max(axis=1)
    least = rival + _LEAST_LEAD * (np.abs(margins[chosen]) + _LEAST_LEAD)
    logits[chosen] = np.maximum(logits[chosen], least)
    return softmax(logits, axis=1)
