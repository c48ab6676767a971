"""Survival targets, checked, and Harrell's concordance."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import as_array, as_floats

Floats = NDArray[np.float64]

# Risks within this share of their size are tied: BLAS may round equal rows apart.
_TIED_RISKS = 1e-13

_FORMS = (
    "a structured array of the event and the time, as in scikit-survival, or two "
    "columns: the time, then the event"
)


def read_times_and_events(y: Any) -> tuple[Floats, Floats]:
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields is None:
        columns = as_floats(y, "y")
        if columns.shape[1:] != (2,):
            raise ValueError(f"y must be {_FORMS}. Got shape {columns.shape}.")
        time, event = columns.T
    elif len(fields) != 2 or y.ndim != 1:
        raise ValueError(f"y must be {_FORMS}. Got shape {y.shape} of {fields}.")
    else:
        in_order = fields[::-1] if y.dtype[1].kind == "b" else fields
        event, time = (as_floats(y[name], f"y[{name!r}]") for name in in_order)
    if not (is_flag := (event == 0) | (event == 1)).all():
        if np.isin(time, (0, 1)).all():
            raise ValueError(
                f"The time and the event seem to be swapped in y. It must be {_FORMS}."
            )
        row = is_flag.argmin()
        raise ValueError(
            "The event in y must be 1 or True where it was observed, and 0 or False "
            f"where the row is censored, but row {row} has {event[row]:g}."
        )
    if not (is_time := np.isfinite(time) & (time >= 0)).all():
        row = is_time.argmin()
        raise ValueError(
            f"The time in y must be finite and not negative, but row {row} has "
            f"{time[row]:g}."
        )
    return time, event


def read_strata(strata: Any, n_samples: int) -> tuple[Any, NDArray[np.intp]]:
    """Return the sorted labels, or None, and each row's position among them."""
    if strata is None:
        return None, np.zeros(n_samples, np.intp)
    labels = as_array(strata, "strata")
    if labels.shape not in [(n_samples,), (n_samples, 1)]:
        raise ValueError(
            f"strata must hold one label per sample ({n_samples}), got shape "
            f"{labels.shape}."
        )
    try:
        return np.unique(labels.ravel(), return_inverse=True)
    except TypeError as error:
        raise TypeError(f"strata mixes labels of different types: {error}.") from error


def concordance(y: Floats, risk: Floats, weights: Floats) -> float:
    """Return the weighted share of comparable pairs in which the riskier fails first.

    ``y`` has the columns time, event and stratum. A pair is comparable if its rows
    share a stratum and one is known to outlast the other's event. Tied risks count
    half. Without such a pair the result is NaN.
    """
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
    if not comparable > 0:
        return np.nan
    return float(np.clip((concordant + tied / 2) / comparable, 0, 1))


def _run_numbers(changes: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Number the runs between changes, in 64 bits: keys reach the rows squared."""
    return np.cumsum(np.append(False, changes), dtype=np.int64)


def _pairs(keys: NDArray[np.int64], earlier: Floats, later: Floats) -> float:
    """Sum ``earlier[i] * later[j]`` over the rows i < j that have equal keys."""
    order = np.argsort(keys, kind="stable")
    keys, before = keys[order], np.append(0, earlier[order].cumsum()[:-1])
    return float(later[order] @ (before - before[np.searchsorted(keys, keys)]))
