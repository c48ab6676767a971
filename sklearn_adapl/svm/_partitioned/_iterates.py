"""Where the next pass over partitions looks: the driver's steps on the smoothed loss.

The sets that travelled are a sample, in which each stands for ``counts`` sets. A Newton
step keeps their own loss as it is, and takes the others' from the pass as a quadratic.
The sample then predicts how that minimum moves as the temperature falls, and the
temperature falls for as long as it stays above the prediction's sampling error.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._common.arrays import Floats
from ...engine._interrupt import poll
from ._visit import SignedSets, SmoothedIterate

# Temperatures and errors are in a *unit*: the margin, or a typical residual.
# This is about the error of a fit to the census's sample.
_FIRST_TEMPERATURE = 0.2
# Newton's method follows a fall to this share in a step or two.
_COOLING = 0.5
# A sample cannot show every error, so the next pass checks after so many falls.
_MOST_COOLINGS = 3
_LEAST_TEMPERATURE = 1e-9  # the rounding of the scores must stay far below it
# The next pass allows for so many standard errors of the scores, but for no more
# units than this: without curvature the estimate is unbounded.
_STANDARD_ERRORS, _LARGEST_ERROR = 3, 10
_N_PROBES = 8  # they give each score's error to about a quarter
# Newton's method ends when no share changes by this much, or else at these limits.
_SETTLED, _MOST_NEWTON_STEPS, _MOST_LENGTHS = 0.02, 50, 60
# A line search ends at this share of the first slope; it widens by this factor.
_FLAT_ENOUGH, _WIDENING = 0.2, 4
# Where the classes separate, shares this small still hold the model in place.
_LEAST_CURVED = 1e-25
# A Hessian's rounding, relative to its diagonal, and how fast that guess grows.
_ROUNDING, _ROUNDING_GROWTH = 1e-13, 100


class _OtherSets(NamedTuple):
    """Their loss, as a quadratic with this gradient at ``centre``."""

    centre: Floats
    gradient: Floats
    hessian: Floats


class _Factor:
    """The Cholesky factor of the objective's Hessian, made from that of the loss."""

    def __init__(self, hessian: Floats, fit_intercept: bool) -> None:
        self._size = size = len(hessian) - (not fit_intercept)
        diagonal = _weights_only(np.ones(len(hessian))) + np.abs(hessian.diagonal())
        ridge, failed = _ROUNDING * np.maximum(diagonal, _LEAST_CURVED), True
        while failed:
            matrix = hessian[:size, :size].copy()
            np.fill_diagonal(matrix, (diagonal + ridge)[:size])
            self._upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
            ridge *= _ROUNDING_GROWTH
            failed = failed and bool(np.isfinite(ridge).all())

    def solve(self, vector: Floats) -> Floats:
        model = np.zeros_like(vector)
        model[: self._size] = lapack.dpotrs(self._upper, vector[: self._size])[0]
        return model

    def colour(self, noise: Floats) -> Floats:
        """Turn white noise into models whose covariance is the inverse Hessian."""
        models, size = np.zeros_like(noise), self._size
        models[:, :size] = lapack.dtrtrs(self._upper, noise[:, :size].T)[0].T
        return models


class TravellingSets:
    """Sets on the driver, with their own bounds; each stands for ``counts`` sets."""

    def __init__(
        self, signed: SignedSets, counts: Floats, fit_intercept: bool, unit: float
    ) -> None:
        self.signed, self.counts, self._fit_intercept = signed, counts, fit_intercept
        rows = signed.rows._replace(weights=signed.bounds * counts)
        self._all, self._unit = SignedSets(rows, signed.epsilon), unit

    def first_iterate(self, start: Floats) -> SmoothedIterate:
        """Return the sample's own minimum, which lies near ``start``."""
        return self._cool(start, _FIRST_TEMPERATURE * self._unit, 0 * start, 0.0, 0)

    def next_iterate(
        self,
        iterate: SmoothedIterate,
        shares: Floats,
        side_sums: Floats,
        hessian: Floats,
    ) -> SmoothedIterate:
        """Step from an iterate, given these sets' shares there and the others' sums.

        The Hessian is that of all sets, and is overwritten.
        """
        signed, model, temperature = self.signed, iterate.model, iterate.temperature
        hessian -= signed.hessian(shares, temperature)
        others = _OtherSets(model, side_sums[1] - side_sums[0], hessian)
        moved = self._minimise(signed, others, model, temperature)[0]
        # What the sample's gradient lacks is carried along. It is known at the iterate,
        # and after the step too, if the true gradient is about 0 there.
        gradient = others.gradient + signed.gradient(shares)
        lack_before = gradient - self._all.gradient(shares)
        after = signed.at(moved, temperature)[1]
        lack = -self._all.gradient(after) - _weights_only(moved)
        descent = (gradient + _weights_only(model)) @ (model - moved)
        if (lack_before - lack) @ (moved - model) > descent:  # the step overshoots
            moved, lack = model, lack_before
        return self._cool(moved, temperature, lack, shares, _MOST_COOLINGS)

    def _cool(
        self,
        model: Floats,
        temperature: float,
        lack: Floats,
        known_shares: Floats | float,
        n_coolings: int,
    ) -> SmoothedIterate:
        """Follow the minimum of the sample's objective plus ``lack @ model``."""
        signed, counts, unit = self._all, self.counts, self._unit
        linear = _OtherSets(model, lack, np.zeros((len(model), len(model))))
        noise = np.random.default_rng(len(counts)).normal(size=(_N_PROBES, len(model)))
        for remaining in range(n_coolings, -1, -1):
            model, factor = self._minimise(signed, linear, model, temperature)
            shortfalls, shares = signed.at(model, temperature)
            probes = factor.colour(noise)
            curvature = float(signed.bounds @ (signed.spread(shares) + _LEAST_CURVED))
            # Only the changes of the shares since the pass come from the sample. This
            # is the error that they leave in the scores near the kinks.
            by_vertex = signed.margins(probes) * (shares - known_shares)
            changes = signed.per_set(np.add, by_vertex.T)
            variance = (signed.bounds**2 * (1 - 1 / counts)) @ np.mean(
                changes**2, axis=1
            )
            error = np.sqrt(variance * temperature / curvature)
            cooler = _COOLING * temperature
            if not remaining or not cooler > max(error, _LEAST_TEMPERATURE * unit):
                break
            # The gradient's derivative by the temperature gives the path's tangent.
            mean = signed.per_vertex(signed.per_set(np.add, shares * shortfalls))
            drift = signed.gradient(shares * (mean - shortfalls) / temperature**2)
            model = model + (temperature - cooler) * factor.solve(drift)
            temperature = cooler
        # The probes' typical change of those scores is the unit of an iterate's error.
        of_sets, of_vertices = signed.leverages(probes, shares)
        unused = np.maximum(1 - signed.per_set(np.add, shares), _LEAST_CURVED)
        spreads = signed.per_set(np.add, shares * of_vertices) + unused * of_sets
        typical = np.sqrt(signed.bounds @ spreads / curvature)
        size = min(max(temperature, _STANDARD_ERRORS * error), _LARGEST_ERROR * unit)
        return SmoothedIterate(model, temperature, probes, float(size / typical))

    def _minimise(
        self, signed: SignedSets, rest: _OtherSets, model: Floats, temperature: float
    ) -> tuple[Floats, _Factor]:
        """Minimise |w|^2 / 2 plus the smoothed loss of ``signed`` plus ``rest``."""
        bounds = signed.per_vertex(signed.bounds)
        for _ in range(_MOST_NEWTON_STEPS):
            poll()
            shortfalls, shares = signed.at(model, temperature)
            hessian = signed.hessian(shares, temperature, _LEAST_CURVED)
            hessian += rest.hessian
            factor = _Factor(hessian, self._fit_intercept)
            linear = rest.gradient + rest.hessian @ (model - rest.centre)
            linear += _weights_only(model)
            step = -factor.solve(linear + signed.gradient(shares))
            changes = signed.margins(step)
            pulls, rise = bounds * changes, linear @ step
            bend = step @ (rest.hessian @ step + _weights_only(step))
            descent = pulls @ shares - rise
            if not descent > 0:
                break
            # A step may be far too short or too long, so search on a log scale.
            length, low, high = 1.0, 0.0, np.inf
            for _ in range(_MOST_LENGTHS):
                after = signed.shares(shortfalls - length * changes, temperature)
                slope = rise + length * bend - pulls @ after
                if abs(slope) <= _FLAT_ENOUGH * descent:
                    break
                low, high = (length, high) if slope < 0 else (low, length)
                between = min(np.sqrt(low * high), _WIDENING * low)
                length = between if low else high / _WIDENING
            model = model + length * step
            moved = np.abs(after - shares)
            mobile = signed.bounds @ signed.spread(shares)
            if max(moved.max(), bounds @ moved / mobile) < _SETTLED:
                break
        return model, factor


def _weights_only(model: Floats) -> Floats:
    """Return the gradient of |w|^2 / 2."""
    return np.append(model[:-1], 0)
