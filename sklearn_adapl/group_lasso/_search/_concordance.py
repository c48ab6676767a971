"""Harrell's concordance of risk scores with survival times."""

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import Floats

# Risks within this share of their size are tied: BLAS may round equal rows apart.
_TIED_RISKS = 1e-13
_ROUNDING = 1e-14  # of weights that cancel


def concordance(y: Floats, risk: Floats, weights: Floats) -> float:
    """Return the weighted share of comparable pairs in which the riskier fails first.

    ``y`` has the columns time, event, stratum and perhaps entry. A pair is comparable
    if its rows share a stratum and one is at risk at, and outlasts, the other's event.
    Tied risks count half. Without such a pair the result is NaN.
    """
    y, weights = _with_entries(y, weights)
    risk = np.resize(risk, len(y))
    time, event, stratum = y.T
    # In this order, ties aside, a row is comparable with those before it.
    order = np.lexsort((event, -time, stratum))
    time, event, stratum = y[order].T
    weights = weights[order] / weights.max()
    levels, ranks = np.unique(risk[order], return_inverse=True)
    sizes = np.abs(levels[1:]) + np.median(np.abs(levels))  # small ones have cancelled
    ranks = _run_numbers(np.diff(levels) > _TIED_RISKS * sizes)[ranks]
    strata = _run_numbers(np.diff(stratum) != 0)
    ties = _run_numbers(np.count_nonzero(np.diff([stratum, time, event]), axis=0) > 0)
    cases = weights * event

    def count(runs: NDArray[np.int64]) -> Floats:
        """Weigh the pairs within runs that end in an event: all, tied, concordant."""
        keys = runs * len(ranks) + ranks
        totals = [_pairs(runs, weights, cases), _pairs(keys, weights, cases), 0.0]
        # A lower rank first differs from a higher one in a bit that it lacks.
        for bit in range(int(ranks.max()).bit_length()):
            has_bit = (ranks >> bit) & 1
            keys = runs * len(ranks) + (ranks >> (bit + 1))
            totals[2] += _pairs(keys, weights * (1 - has_bit), cases * has_bit)
        return np.array(totals)

    every, at_one_time = count(strata), count(ties)
    comparable, tied, concordant = every - at_one_time
    if not comparable > _ROUNDING * cases.sum() * -weights[weights < 0].sum():
        return np.nan
    return float(np.clip((concordant + tied / 2) / comparable, 0, 1))


def comparable_weight(y: Floats, weights: Floats) -> float:
    """Return the weight of the comparable pairs among rows of one stratum."""
    y, weights = _with_entries(y, weights)
    order = np.lexsort((y[:, 1], -y[:, 0]))
    (time, event), weights = y[order, :2].T, weights[order]
    ties = _run_numbers((np.diff(time) != 0) | (np.diff(event) != 0))
    outlasting = np.append(0, weights.cumsum())[np.searchsorted(ties, ties)]
    outlasting[outlasting < _ROUNDING * -weights[weights < 0].sum()] = 0
    return float((weights * event) @ outlasting)


def _with_entries(y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Cancel each row up to its entry, by one of negative weight that ends there."""
    if y.shape[1] == 3:
        return y, weights
    absent = np.column_stack([y[:, 3], np.zeros(len(y)), y[:, 2]])
    return np.vstack([y[:, :3], absent]), np.append(weights, -weights)


def _run_numbers(changes: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Number the runs between changes, in 64 bits: keys reach the rows squared."""
    return np.cumsum(np.append(False, changes), dtype=np.int64)


def _pairs(keys: NDArray[np.int64], earlier: Floats, later: Floats) -> float:
    """Sum ``earlier[i] * later[j]`` over the rows i < j that have equal keys."""
    order = np.argsort(keys, kind="stable")
    keys, before = keys[order], np.append(0, earlier[order].cumsum()[:-1])
    return float(later[order] @ (before - before[np.searchsorted(keys, keys)]))
