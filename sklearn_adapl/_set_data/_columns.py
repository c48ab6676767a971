"""Columns whose cells are sets, as frames hold them and Parquet gives them back."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config

from .._common.dask_input import is_partitioned
from .._common.frames import is_frame, is_series


class IndexedSets(list[Any]):
    """Sets from a pandas column, whose index ColumnTransformer will align rows by."""

    row_index: Any


def depth(value: Any) -> int:
    """Count dimensions along first elements, which works on ragged lists too."""
    if isinstance(value, list | tuple) or is_nested(value):
        return 1 + (depth(value[0]) if len(value) else 0)
    return 1 if isinstance(value, Mapping) else len(getattr(value, "shape", ()))


def is_nested(value: Any) -> bool:
    """Spot a 1-D array of objects, which is how pandas reads a list from Parquet."""
    return isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype == object


def column_cells(X: Any) -> Any:
    """Return the cells of a column, or of a table whose one column holds arrays.

    Anything else is returned as it is.
    """
    if type(X) is np.ndarray and X.dtype != object:
        return X
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(X, arrow.Table | arrow.RecordBatch) and X.num_columns == 1:
        X = X.column(0) if arrow.types.is_nested(X.schema.types[0]) else X
    if arrow and isinstance(X, arrow.Array | arrow.ChunkedArray):
        return X.to_numpy(zero_copy_only=False)
    if is_table_of_cells(X):
        X = X.to_series() if hasattr(X, "to_series") else getattr(X, "iloc", X)[:, 0]
    if is_series(X):
        return X.to_list() if hasattr(X, "to_list") else list(X)
    return X


def is_table_of_cells(X: Any) -> bool:
    """Spot a table of one column with an array in each cell."""
    of_objects = isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype == object
    if not (of_objects or is_frame(X)) or X.shape[1] != 1 or not len(X):
        return False
    return depth(first_row(X)[0]) > 0


def first_row(table: Any) -> list[Any]:
    if hasattr(table, "iloc"):
        return table.iloc[0].tolist()
    return list(table.row(0) if is_frame(table) else table[0])


def records_to_frame(points: Any) -> Any:
    """Return a set whose points are dicts as a frame, and any other as it is."""
    listed = isinstance(points, list) or is_nested(points)
    library = sys.modules.get("pandas") or sys.modules.get("polars")
    if library and listed and len(points) and isinstance(points[0], Mapping):
        return library.DataFrame(list(points))
    return points


def like_column(X: Any, sets: list[Any]) -> Any:
    """Put transformed sets in a table like ``X``, or else in a list."""
    if is_table_of_cells(X):
        cells = np.fromiter(sets, object, len(sets))
        if hasattr(X, "iloc"):
            return type(X)(cells[:, None], X.index, X.columns)
        if not is_frame(X):
            return cells[:, None]
        polars = sys.modules["polars"]
        return polars.Series(X.columns[0], sets, dtype=polars.Object).to_frame()
    if (index := row_index_of(X)) is None:
        return sets
    indexed = IndexedSets(sets)
    indexed.row_index = index
    return indexed


def row_index_of(X: Any) -> Any:
    return X.index if hasattr(X, "iloc") else getattr(X, "row_index", None)


def with_row_index(transformer: Any, X: Any, rows: Any) -> Any:
    """Give pandas output the rows' index, or ``ColumnTransformer`` would mix them up.

    scikit-learn cannot see that of `IndexedSets`, and version 1.6 misses a series'.
    """
    index = row_index_of(X)
    if index is None or is_partitioned(X) or not isinstance(rows, np.ndarray):
        return rows
    chosen = getattr(transformer, "_sklearn_output_config", {})
    if chosen.get("transform", get_config()["transform_output"]) != "pandas":
        return rows
    return sys.modules["pandas"].DataFrame(rows, index)


def point_features(estimator: Any, input_features: Any) -> NDArray[Any] | None:
    """Drop the name of a column of sets, which ColumnTransformer passes as features."""
    of_sets = getattr(estimator, "_fitted_on_sets", False)
    if not of_sets or input_features is None or len(input_features) != 1:
        return input_features
    named = hasattr(estimator, "feature_names_in_")
    return None if named or estimator.n_features_in_ > 1 else input_features
