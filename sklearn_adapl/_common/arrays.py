"""User data as checked arrays. Inputs are never modified, and copied only at need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.validation import check_array

from .convergence import warn_caller
from .dask_input import collected
from .frames import AS_DAYS, frame_to_array, is_frame, is_series, series_to_array
from .sparse import canonical, check_sparse_structure

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


def as_matrix(
    data: Any, name: str = "X", *, sparse_format: str = "csr", finite: bool = True
) -> Any:
    """Return a 2-D float32 or float64 array, in any layout, or a canonical sparse one.

    With ``finite=False`` the caller looks for NaN and inf in a pass that it makes
    anyway, and calls ``check_finite`` to raise the error.
    """
    labels, data = None, collected(data)
    if is_frame(data):
        labels = list(data.columns)
        data = frame_to_array(data, name)
    if sparse.issparse(data):
        check_sparse_structure(data, name)
        if data.dtype.kind in "iub":
            data = data.astype(np.float64)  # before duplicates are summed
        data = canonical(data, sparse_format)
    else:
        _refuse_masked(data, name)
    if isinstance(data, np.ndarray):
        _warn_of_unit(data, name)
    if type(data) is np.ndarray and data.dtype.kind in "iub":
        data = data.astype(np.float64)
    if not _is_plain_matrix(data):
        try:
            data = check_array(
                data,
                accept_sparse=True,
                dtype=[np.float64, np.float32],
                ensure_all_finite=False,
                input_name=name,
            )
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{name} is not a 2-D table of numbers. {error}") from error
    if isinstance(data, np.ndarray) and not data.flags.aligned:
        data = data.copy()
    if finite or labels is not None:
        check_finite(data, name, labels)
    return data


def _refuse_masked(values: Any, name: str) -> None:
    """NumPy drops a mask, also those of a list's rows, and keeps what was under it."""
    parts = [values]
    if isinstance(values, list | tuple) and np.ma.MaskedArray in set(map(type, values)):
        parts = list(values)
    for part in filter(np.ma.isMaskedArray, parts):
        if np.ma.getmaskarray(part).tobytes().strip(b"\0"):  # records have no any()
            raise ValueError(
                f"{name} has masked (missing) values. Impute or drop them."
            )


def _warn_of_unit(array: NDArray[Any], name: str) -> None:
    if array.dtype.kind in "mM":
        warn_caller(
            f"{name} has the type {array.dtype}, but is read as plain numbers, so its "
            f"unit is lost. {AS_DAYS}"
        )


def _is_plain_matrix(data: Any) -> bool:
    """Spot what ``check_array`` would pass as it is; it is slow on many small sets."""
    return (
        (type(data) is np.ndarray or sparse.issparse(data))
        and data.ndim == 2
        and 0 not in data.shape
        and data.dtype in (np.float64, np.float32)
    )


def check_finite(matrix: Any, name: str, labels: list[Any] | None = None) -> None:
    """Refuse NaN and inf in a dense or sparse matrix, naming the row and column."""
    values = matrix.data if sparse.issparse(matrix) else matrix
    with np.errstate(all="ignore"):
        if values.flags.forc:
            flat = values.ravel(order="K")
            # BLAS streams faster than a sum; unlike @, np.dot releases the GIL here.
            total = np.dot(flat, flat)
        else:
            total = values.sum()
    if np.isfinite(total) or np.isfinite(values).all():
        return
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        row, column, value = entries.row[first], entries.col[first], entries.data[first]
    else:
        row, column = np.unravel_index(np.argmin(np.isfinite(matrix)), matrix.shape)
        value = matrix[row, column]
    what = "NaN (a missing value)" if np.isnan(value) else "infinity"
    label = column if labels is None else repr(labels[column])
    raise ValueError(f"{name} contains {what} in row {row}, column {label}.")


def as_array(values: Any, name: str) -> NDArray[Any]:
    """Return labels, ids, targets or weights as an array; none may be missing.

    Series and frames are read by position, so their index plays no part.
    """
    values = collected(values)
    if is_series(values):
        array = series_to_array(values, name)
    elif is_frame(values):
        if values.shape[1] != 1:
            return as_matrix(values, name)
        column = values.iloc[:, 0] if hasattr(values, "iloc") else values.to_series()
        array = series_to_array(column, name)[:, None]
    elif sparse.issparse(values):
        raise TypeError(f"{name} must be dense; call .toarray() on the sparse matrix.")
    else:
        _refuse_masked(values, name)
        try:
            array = np.asarray(values)
        except ValueError as error:
            raise ValueError(f"{name} has rows of different lengths.") from error
    _refuse_missing(array, name)
    return array


def holds_only_text(array: NDArray[Any]) -> bool:
    """Say whether this is an array of Python strings, as data frames give."""
    return array.dtype == object and set(map(type, array.flat)) == {str}


def _refuse_missing(array: NDArray[Any], name: str) -> None:
    if array.dtype.kind in "fmM":  # isnan finds NaT too
        missing = np.isnan(array)
    elif array.dtype == object and not holds_only_text(array):
        missing = np.array([_is_missing(value) for value in array.flat], dtype=bool)
    else:
        return
    if missing.any():
        position = np.unravel_index(missing.argmax(), array.shape or (1,))[0]
        raise ValueError(
            f"{name} contains NaN or a missing value at position {position}."
        )


def _is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(np.isnan(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def as_floats(values: Any, name: str) -> NDArray[np.float64]:
    """Return ``as_array`` of real numbers as float64; inf is let through."""
    array = as_array(values, name)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real.")
    _warn_of_unit(array, name)
    try:
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}.") from error


def check_sample_weight(
    sample_weight: Any, count: int, per: str = "sample"
) -> NDArray[np.float64]:
    """Return a new array of ``count`` finite weights, none negative, not all zero."""
    if sample_weight is None:
        return np.ones(count)
    weights = as_floats(sample_weight, "sample_weight")
    weights = np.full(count, weights) if weights.ndim == 0 else weights.copy()
    if weights.shape != (count,):
        raise ValueError(
            f"sample_weight must hold one weight per {per} ({count}), got shape "
            f"{weights.shape}."
        )
    faulty = ~np.isfinite(weights) | (weights < 0)
    if faulty.any():
        position = faulty.argmax()
        raise ValueError(
            f"sample_weight must be finite and not negative, but the weight of {per} "
            f"{position} is {weights[position]}."
        )
    if not weights.any():
        raise ValueError(
            "sample_weight is zero everywhere; one weight must be positive."
        )
    return weights
