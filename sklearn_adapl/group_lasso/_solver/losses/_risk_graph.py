"""Risk sets that rows enter late, as a graph of additions whose size is linear.

A row is at risk in a run of consecutive time blocks. Adding it at one end of the run
and subtracting it at the other would cancel, so its risk flows along edges instead.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._common.arrays import Floats, Indices
from ._risk_sets import RiskSets, sort_into_risk_sets

# Blocks to a chunk. The table over the chunks is then smaller than the blocks.
_CHUNK = 16


class RowRuns(NamedTuple):
    """``sets`` lacks the rows that meet no event; a run ends before ``stops``."""

    sets: RiskSets
    firsts: Indices  # each sorted row's own block
    stops: Indices

    def cohorts(self) -> Indices:
        """Number the groups of rows that share no risk set with any other group."""
        reach = np.maximum.accumulate(np.append(1, self.stops))[:-1]
        return np.cumsum(self.firsts >= reach)


def find_runs(y: Floats, weights: Floats) -> RowRuns:
    """Take the times, events, strata and entries as the four rows of ``y``."""
    sets = sort_into_risk_sets(y, weights)
    time, _, stratum, entry = y[:, sets.rows]
    events = sets.first_events
    # Complex numbers sort by their real part first: by stratum, then by falling time.
    stops = np.searchsorted(_pairs(stratum, -time)[events], _pairs(stratum, -entry))
    firsts = np.arange(len(events)).repeat(np.diff(sets.starts))
    kept = stops > firsts
    places = np.append(0, kept.cumsum())
    sets = RiskSets(sets.rows[kept], places[sets.starts], places[events], sets.opens)
    return RowRuns(sets, firsts[kept], stops[kept])


def _pairs(first: Floats, second: Floats) -> NDArray[np.complex128]:
    return np.column_stack([first, second]).view(np.complex128)[:, 0]


def risk_graph(runs: RowRuns) -> tuple[Indices, int]:
    """Return the edges as rows of (source, target), and the number of nodes.

    The nodes begin with the sorted rows. Then come a sum of each block's events, and
    one of the others at risk there. No edge leads to a node that an earlier one left.
    """
    n_rows, n_blocks = len(runs.firsts), len(runs.sets.opens)
    rows, n_chunks = np.arange(n_rows), n_blocks // _CHUNK + 1
    size = n_chunks * _CHUNK
    tied, others = n_rows, n_rows + n_blocks
    # A node of `onward` serves its block and the chunk's later ones; `back`, earlier.
    onward, back, table = others + size * np.arange(1, 4)
    is_event = rows >= runs.sets.first_events[runs.firsts]
    edges: list[Any] = [(rows[is_event], tied + runs.firsts[is_event])]
    low, high = runs.firsts + is_event, runs.stops - 1

    is_short = low // _CHUNK >= high // _CHUNK
    counts = (high + 1 - low) * is_short
    blocks = np.arange(counts.sum()) + (low + counts - counts.cumsum()).repeat(counts)
    edges.append((rows.repeat(counts), others + blocks))
    rows, low, high = rows[~is_short], low[~is_short], high[~is_short]
    edges += [(rows, onward + low), (rows, back + high)]

    # The whole chunks between are two runs that meet at a multiple of a power of two.
    low, high = low // _CHUNK + 1, high // _CHUNK - 1
    chunks = np.arange(n_chunks)
    wholes = back + (chunks + 1) * _CHUNK - 1
    edges.append((rows[low == high], wholes[low[low == high]]))
    rows, low, high = rows[low < high], low[low < high], high[low < high]
    levels = np.frexp(low ^ high)[1].astype(np.intp) - 1
    edges += [(rows, table + levels * n_chunks + end) for end in (low, high)]
    for level in np.unique(levels).tolist():
        nodes, is_upper = table + level * n_chunks + chunks, (chunks >> level) % 2 == 1
        up = nodes[:-1][~is_upper[:-1] & ~is_upper[1:]]
        down = nodes[1:][is_upper[:-1] & is_upper[1:]][::-1]
        edges += [(up, up + 1), (down, down - 1), (nodes, wholes)]

    by_place = np.arange(size).reshape(n_chunks, _CHUNK).T
    up, down = onward + by_place[:-1].ravel(), back + by_place[:0:-1].ravel()
    blocks = np.arange(n_blocks)
    edges += [(up, up + 1), (down, down - 1)]
    edges += [(chain + blocks, others + blocks) for chain in (onward, back)]
    n_nodes = table + (levels.max(initial=0) + 1) * n_chunks
    return np.concatenate([np.column_stack(pair) for pair in edges]), int(n_nodes)
