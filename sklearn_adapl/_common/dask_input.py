"""Telling Dask collections from data in memory, and bringing them into memory."""

import sys
from typing import Any

_KINDS = [
    ("dask.array", "Array"),
    ("dask.dataframe", "DataFrame"),
    ("dask.dataframe", "Series"),
    ("dask.bag", "Bag"),
]


def is_partitioned(data: Any) -> bool:
    """Spot a Dask array, frame, series or bag, without importing Dask."""
    return hasattr(data, "__dask_graph__") and any(
        isinstance(data, getattr(sys.modules.get(module), kind, ()))
        for module, kind in _KINDS
    )


def collected(data: Any) -> Any:
    """Return Dask data in memory, and anything else as it is."""
    return data.compute() if is_partitioned(data) else data
