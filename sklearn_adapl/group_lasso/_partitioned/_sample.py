"""Weighted rows that show how far the loss departs from its quadratic model."""

from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Floats
from ..._partitions._census import Rows


class ImportanceSample(NamedTuple):
    """A row has its ``own`` weight, and that of the ``others`` that it stands for."""

    X: Any
    y: Floats
    own: Floats
    others: Floats

    @classmethod
    def drawn(
        cls, X: Any, y: Floats, weights: Floats, chances: Floats, rng: Any
    ) -> "ImportanceSample":
        rows = np.flatnonzero((rng.random(len(y)) < chances) & (weights > 0))
        own = weights[rows]
        return cls(X[rows], y[rows], own, own / np.minimum(chances[rows], 1) - own)

    def __add__(self, other: Any) -> "ImportanceSample":
        tables, *arrays = zip(self, other, strict=True)
        return ImportanceSample(Rows.stacked(tables), *map(np.concatenate, arrays))

    def __truediv__(self, weight: float) -> "ImportanceSample":
        return self._replace(own=self.own / weight, others=self.others / weight)


def chances_of(
    residuals: list[Floats], predictors: Floats, weights: Floats, count: float, rng: Any
) -> Floats:
    """Return the chances that draw about ``count`` of a partition's rows.

    Equal shares go to those with large residuals, at each of the points, and to those
    that lie far out: they may have no curvature, yet a step can turn them wrong.
    """
    shares = weights / weights.sum()
    squares = (predictors - (predictors @ shares)[:, None]) ** 2
    kinds = [shares * (1 + _relative(squares, squares @ shares))]
    kinds += [_relative(each, each.sum(axis=1)) for each in map(np.abs, residuals)]
    count /= len(kinds)
    if (rank := int(np.ceil(count))) >= len(weights):
        return np.ones(len(weights))
    # Priority sampling's threshold lets the scores span any number of magnitudes.
    priorities = np.array(kinds) / rng.random(len(weights))
    thresholds = np.partition(priorities, -rank - 1)[:, -rank - 1, None]
    return np.nan_to_num(kinds / thresholds).clip(max=1).sum(axis=0) * min(count, 1)


def _relative(values: Floats, units: Floats) -> Floats:
    """Sum over the outputs in their own units, so that a rare class counts as much."""
    return np.nan_to_num(values / units[:, None]).sum(axis=0)
