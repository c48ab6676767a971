"""Samples that only a callable kernel can read, such as strings, trees and graphs.

The kernel is called as SVC calls it, with the whole training collection on the right.
"""

from collections.abc import Sequence
from copy import copy
from numbers import Number
from typing import Any

import numpy as np

from .._common.arrays import Floats, Indices
from .._common.frames import is_frame, is_series
from .._set_data._forms import is_keyed_table
from .._set_data._sets import Sets, rows_as_sets
from ._solver.spaces._kernels import checked_values


def holds_objects(X: Any) -> bool:
    """Say whether ``X`` is a collection, but no table of numbers or list of such."""
    if is_frame(X):
        return len(X) > 0 and any(map(_is_object, _first_row(X)))
    listed = isinstance(X, Sequence) and not isinstance(X, str | bytes)
    if isinstance(X, np.ndarray):
        listed = X.ndim > 0 and X.dtype.kind in "OUS"
    if not (listed or is_series(X)) or not len(X):
        return False
    first = next(iter(X))
    if is_keyed_table(first):  # from a groupby, which has an error of its own
        return False
    if _is_object(first):
        return True
    # Series of different lengths, for a kernel that aligns them.
    return all(map(_is_flat, X)) and len(set(map(len, X))) > 1


def _first_row(frame: Any) -> Any:
    return frame.iloc[0] if hasattr(frame, "iloc") else frame.row(0)


def _is_object(value: Any) -> bool:
    if isinstance(value, str | bytes):
        return True
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype.kind in "US"
    if isinstance(value, Sequence | np.ndarray):
        return any(map(_is_object, value))
    # Whatever has a shape is an array, a frame or a matrix of some library.
    return not (value is None or isinstance(value, Number) or hasattr(value, "shape"))


def _is_flat(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return not value or not hasattr(value[0], "__len__")
    return len(getattr(value, "shape", ())) == 1


def read_objects(X: Any, groups: Any) -> Sets:
    """Take each item of ``X`` as a point."""
    if isinstance(X, str | bytes) or not hasattr(X, "__len__") or not len(X):
        raise ValueError(
            "X must be a list of the objects that the kernel compares, and not empty; "
            "one single object is [x]."
        )
    return rows_as_sets(X, groups)


def keep_objects(X: Any) -> Any:
    """Return a collection that later changes to ``X`` itself do not reach."""
    return X.copy() if hasattr(X, "copy") else copy(X)


def compare_objects(kernel: Any, X: Any, rows: slice | Indices, others: Any) -> Floats:
    """Return the kernel's values between ``X[rows]`` and all the others."""
    if not isinstance(rows, slice):
        listed = isinstance(X, Sequence)
        X = [X[row] for row in rows] if listed else getattr(X, "iloc", X)[rows]
    elif rows.stop - rows.start < len(X):
        X = getattr(X, "iloc", X)[rows]
    values = checked_values(kernel(X, others), (len(X), len(others)))
    return np.ascontiguousarray(values, dtype=np.float64)
