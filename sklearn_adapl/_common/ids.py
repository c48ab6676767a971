"""Ids of sets or strata, given as one column or as several."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import as_array
from .frames import is_frame, is_series


def as_ids(values: Any, name: str) -> NDArray[Any]:
    """Return one id per row; that of several columns is a tuple of their values.

    Several columns are a frame, a 2-D or record array, a MultiIndex, a list of tuples,
    or a list of series as ``groupby`` takes. No value may be missing.
    """
    columns = [as_array(column, name) for column in _columns(values, name)]
    if len(columns) == 1:
        return columns[0]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise ValueError(f"{name} must be one or more columns of the same length.")
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return np.fromiter(rows, object, len(columns[0]))


def _columns(values: Any, name: str) -> list[Any]:
    if isinstance(values, str):
        raise ValueError(
            f"{name} must hold the ids themselves, not a column's name: pass "
            f"table[{values!r}]."
        )
    if is_frame(values):
        if hasattr(values, "iloc"):
            return [column for _, column in values.items()]
        return values.get_columns()
    if getattr(values, "nlevels", 1) > 1:
        return [values.get_level_values(level) for level in range(values.nlevels)]
    if is_series(values) and type(values.dtype).__name__ == "Struct":  # of polars
        return values.struct.unnest().get_columns()
    if isinstance(values, list | tuple) and values:
        if all(map(is_series, values)):
            return list(values)
        if isinstance(values[0], list | tuple):
            values = np.array(values, dtype=object)  # numbers beside text stay numbers
    if isinstance(values, np.ndarray):
        if values.dtype.names:
            return [values[field] for field in values.dtype.names]
        if values.ndim == 2:
            return list(values.T)
    return [values]
