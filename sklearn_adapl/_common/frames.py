"""pandas and polars objects as NumPy arrays, by position, importing neither."""

import sys
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

AS_DAYS = (
    "Convert it to numbers: subtract a start from a date, and divide a duration by a "
    "unit such as np.timedelta64(1, 'D')."
)


def _is_instance(value: Any, module: str, *class_names: str) -> bool:
    if value is None or type(value) is np.ndarray:  # a small fit asks dozens of times
        return False
    library = sys.modules.get(module)
    return library is not None and isinstance(
        value, tuple(getattr(library, name) for name in class_names)
    )


def is_frame(value: Any) -> bool:
    return _is_instance(value, "pandas", "DataFrame") or _is_instance(
        value, "polars", "DataFrame"
    )


def is_series(value: Any) -> bool:
    """Say whether ``value`` is a column: a series, an index or an extension array."""
    return (
        _is_instance(value, "pandas", "Series", "Index")
        or _is_instance(value, "pandas.api.extensions", "ExtensionArray")
        or _is_instance(value, "polars", "Series")
    )


def series_to_array(series: Any, name: str) -> NDArray[Any]:
    """Convert a column to its natural NumPy type; a missing value is an error."""
    from_polars = _is_instance(series, "polars", "Series")
    if _is_instance(series, "pandas", "MultiIndex"):
        series = series.to_flat_index()
    missing = np.asarray(series.is_null() if from_polars else series.isna())
    if missing.any():
        raise ValueError(
            f"{name} has a missing value (NaN or null) at position "
            f"{missing.argmax()}. Impute or drop it."
        )
    values = np.asarray(series.to_numpy())
    # Nullable columns can arrive as objects although all are plain numbers.
    if values.dtype == object and all(
        isinstance(value, bool | int | float | np.number) for value in values
    ):
        return np.array(values.tolist())
    return values


def frame_to_array(frame: Any, name: str) -> Any:
    """Convert a frame to floats; text or a missing value is an error by column."""
    from_polars = _is_instance(frame, "polars", "DataFrame")
    if not from_polars:
        types = set(frame.dtypes)
        if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in types):
            return frame.to_numpy(np.float32 if types == {np.dtype("f4")} else float)
        if all(_is_sparse_number(kind) for kind in types):
            return frame.sparse.to_coo()
    columns = [
        _numeric_column(
            frame.to_series(position) if from_polars else frame.iloc[:, position],
            f"Column {label!r} of {name}",
            is_feature=name == "X",
        )
        for position, label in enumerate(frame.columns)
    ]
    single = all(column.dtype == np.float32 for column in columns)
    array = np.empty(frame.shape, np.float32 if single else np.float64, order="F")
    for position, column in enumerate(columns):
        array[:, position] = column
    return array


def _is_sparse_number(kind: Any) -> bool:
    fill_value = getattr(kind, "fill_value", None)
    return isinstance(fill_value, int | float | np.number) and fill_value == 0


def _numeric_column(series: Any, name: str, is_feature: bool) -> NDArray[Any]:
    values = series_to_array(series, name)
    if values.ndim == 1 and values.dtype.kind in "fiub":
        return values
    if values.dtype == object and not any(isinstance(v, str | bytes) for v in values):
        try:
            return values.astype(np.float64)
        except (TypeError, ValueError):
            pass
    advice = "Convert it to numbers."
    if values.dtype.kind in "mM" or isinstance(next(iter(values), 0), date | timedelta):
        advice = AS_DAYS
    elif is_feature:
        advice = "Encode it, for instance with OneHotEncoder, or drop it."
    raise ValueError(
        f"{name} holds text or other values that are not real numbers (type "
        f"{series.dtype}). {advice}"
    )
