"""The one sort that makes every pass of the Cox loss linear in the rows."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...._common.arrays import Indices, check_finite

# Columns are compared on this many pairs of rows first, which clears nearly all.
_FIRST_PAIRS = 32


class RiskSets(NamedTuple):
    """Rows by stratum and falling time, in one block for each time of an event.

    Block k is ``rows[starts[k]:starts[k + 1]]``: the rows censored at its time or
    before the next, then from ``first_events[k]`` on its events. Its risk set is every
    row from the last block that ``opens`` a stratum to its own end. Rows without
    weight, and those censored before the first event, are in no block.
    """

    rows: Indices
    starts: Indices
    first_events: Indices
    opens: NDArray[np.uint8]


def sort_into_risk_sets(
    y: NDArray[np.float64], weights: NDArray[np.float64]
) -> RiskSets:
    """Take the times, the events and the strata as the first rows of ``y``."""
    rows = np.flatnonzero(weights)
    time, event, stratum = y[:3, rows]
    order = np.lexsort((event, -time, stratum))
    rows, event, stratum = rows[order], event[order], stratum[order]
    events = np.flatnonzero(event)
    next_event = np.searchsorted(events, np.arange(len(rows)))
    rows = rows[np.append(stratum[events], np.nan)[next_event] == stratum]

    time, event, stratum = y[:3, rows]
    opens = np.diff(stratum, prepend=np.nan) != 0
    follows_event = np.append(False, event[:-1] > 0)[: len(rows)]
    is_start = opens | (follows_event & (np.diff(time, prepend=np.nan) != 0))
    return RiskSets(
        rows,
        np.append(np.flatnonzero(is_start), len(rows)),
        np.flatnonzero((event > 0) & (is_start | ~follows_event)),
        opens[is_start].view(np.uint8),
    )


def without_idle_columns(
    X: Any, y: NDArray[np.float64], weights: NDArray[np.float64]
) -> Any:
    """Return X, or a copy with zeros for the columns that no risk set tells apart.

    Their gradient and curvature are both rounding, so a step in them has no meaning.
    ``y`` has the columns time, event and stratum, numbered from 0.
    """
    time, strata = y[:, 0], y[:, 2].astype(np.intp)
    is_event = y[:, 1] * weights > 0
    first_events = np.full(strata.max() + 1, np.inf)
    np.minimum.at(first_events, strata[is_event], time[is_event])
    rows = np.flatnonzero((weights > 0) & (time >= first_events[strata]))
    if len(first_events) == 1 and len(rows) == np.count_nonzero(weights):
        return X  # only constant columns are idle, and the solver knows those
    rows = rows[np.argsort(strata[rows], kind="stable")]
    is_pair = np.diff(strata[rows]) == 0
    left, right = rows[:-1][is_pair], rows[1:][is_pair]
    if sparse.issparse(X):
        counts = np.diff(X.indptr)
        is_idle = (np.diff((X[left] != X[right]).tocsc().indptr) == 0) & (counts > 0)
        if is_idle.any():
            check_finite(X, "X")
            X = X.copy()
            X.data *= ~is_idle.repeat(counts)
        return X
    differs = X[left[:_FIRST_PAIRS]] != X[right[:_FIRST_PAIRS]]
    suspects = np.flatnonzero(~differs.any(axis=0))
    idle = suspects[
        (X[np.ix_(left, suspects)] == X[np.ix_(right, suspects)]).all(axis=0)
    ]
    if idle.size:
        check_finite(X, "X")
        X = X.copy(order="K")
        X[:, idle] = 0
    return X
