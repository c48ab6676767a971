"""Rows in batches, which bound the memory of temporaries and let Ctrl-C through."""

from collections.abc import Iterator
from typing import Any

from ..engine._interrupt import poll
from .arrays import Indices

# A temporary array holds about this many values: 4 MB.
CHUNK_VALUES = 2**19
# The compiled loops take this many points side by side.
_ROWS_AT_ONCE = 8


def chunks(
    count: int, values_each: float, total: int = CHUNK_VALUES
) -> Iterator[slice]:
    """Cut ``range(count)`` into slices of about ``total`` values."""
    step = max(int(total / max(values_each, 1)), 1)
    if step > 1:
        step = max(step - step % _ROWS_AT_ONCE, _ROWS_AT_ONCE)
    for start in range(0, count, step):
        poll()
        yield slice(start, min(start + step, count))


def values_per_row(points: Any) -> float:
    return points.size / points.shape[0]  # a sparse size counts the stored values


def take_rows(table: Any, rows: slice | Indices) -> Any:
    """Return ``table[rows]``, without the copy that SciPy makes even of all rows."""
    whole = isinstance(rows, slice) and rows.stop - rows.start == table.shape[0]
    return table if whole else table[rows]
