"""Tells the input forms apart, and checks the shapes of the sets in a collection."""

import os
import re
import sys
from collections.abc import Iterator, Mapping, MappingView, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.arrays import Indices
from .._common.frames import is_frame
from ._columns import column_cells, depth, first_row, is_nested, records_to_frame
from ._lazy import fetch, is_loader, set_name

_USE_MAKE_SETS = (
    "Convert the table with sets, y = make_sets(table, groups, y), or pass the table "
    "itself with groups=."
)
# A name with an extension, or a path without spaces.
_FILE_NAME = re.compile(r"\.[A-Za-z][A-Za-z0-9]{0,7}$|^[^\s/\\]*[/\\]\S*$")


def as_collection(X: Any) -> list[Any] | NDArray[Any] | None:
    """Return a list of sets or a 3-D array, or None if ``X`` is one table."""
    X = column_cells(X)
    if _is_plain_table(X) or is_frame(X) or sparse.issparse(X):
        return None
    if not hasattr(X, "ndim") and is_loader(X):
        return [fetch(X, number, number) for number in range(len(X))]
    if not isinstance(X, Sequence):
        _refuse_unordered(X)
        array = np.asanyarray(X)
        if array.ndim >= 3:
            _check_cube(array)
            return array
        if array.ndim != 1 or array.dtype != object:
            return None
        X = array
    if len(X) == 0:
        raise ValueError("X is empty: it holds no sets.")
    if is_keyed_table(X[0]):
        raise TypeError(
            f"X holds (key, table) pairs, as a groupby yields. {_USE_MAKE_SETS}"
        )
    if depth(X[0]) >= 2:
        return list(X)
    # Rows of one length are a table. Anything else was meant as sets, and
    # check_shapes will say which of them is not one.
    shapes = {(depth(row), len(row) if depth(row) else 0) for row in X}
    return None if len(shapes) == 1 else list(X)


def _is_plain_table(X: Any) -> bool:
    return type(X) is np.ndarray and X.ndim == 2


def is_keyed_table(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and is_frame(value[1])


def _refuse_unordered(X: Any) -> None:
    """Refuse collections of sets that cannot be matched with y by position."""
    kind = type(X).__name__
    if "GroupBy" in kind or "Resampler" in kind:
        raise TypeError(f"X is a {kind}, not a list of sets. {_USE_MAKE_SETS}")
    if isinstance(X, Mapping):
        raise TypeError(
            f"X is a {kind}. Pass list(X.values()) if those are the sets, in the order "
            "of y, or a data frame if they are columns."
        )
    if isinstance(X, Iterator | MappingView):
        raise TypeError(f"X is a {kind}, which has no positions. Pass list(X).")
    if kind == "LazyFrame":
        raise TypeError("X is a LazyFrame. Pass X.collect().")


def as_table(X: Any) -> Any:
    """Return ``X``, which is no collection, as something with rows and a shape."""
    X = column_cells(X)
    if _is_plain_table(X) or is_frame(X) or sparse.issparse(X):
        return X
    table = _as_array(X, "X")
    if table.ndim < 2 and table.size:
        _refuse_text(table.item(0), "X")
    if table.ndim != 2:
        raise ValueError(
            f"Expected 2D array, got {table.ndim}D array instead: X must be a table "
            "with one row per point, or a list of such tables, one per set. Reshape "
            "your data with X.reshape(1, -1) if it is one point, or X.reshape(-1, 1) "
            "if it has one feature."
        )
    return table


def _refuse_text(value: Any, name: str) -> None:
    _refuse_file_name(value, name)
    if isinstance(value, str | bytes):
        raise ValueError(
            f"{name} holds strings. Turn them into numbers, for instance with "
            "TfidfVectorizer, or compare them with a callable kernel in SetSVC. If "
            "they name files, load those."
        )


def _refuse_file_name(value: Any, name: str) -> None:
    if isinstance(value, os.PathLike) or (
        isinstance(value, str | bytes) and _FILE_NAME.search(os.fsdecode(value))
    ):
        raise ValueError(
            f"{name} holds file names, such as {os.fsdecode(value)!r}. Load the files "
            "first, for instance as memory maps: [np.load(name, mmap_mode='r') for "
            "name in names]."
        )


def explain_cells(table: Any) -> None:
    """If a frame is no table of numbers because it holds sets or their files, raise."""
    if not is_frame(table) or not len(table):
        return
    for label, cell in zip(table.columns, first_row(table), strict=True):
        if depth(cell) >= 2:
            raise ValueError(
                f"Column {label!r} of X holds sets. Pass that column alone or, to use "
                "the others too, give it to SetEmbedding in a ColumnTransformer."
            ) from None
        _refuse_file_name(cell, f"Column {label!r} of X")


def _as_array(values: Any, name: str) -> NDArray[Any]:
    if is_nested(values):
        values = list(values)
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths.") from error
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        return np.array(values, dtype=object)  # numbers beside text stay numbers
    return array


def _check_cube(array: NDArray[Any]) -> None:
    if array.ndim > 3:
        raise ValueError(
            f"X has {array.ndim} dimensions; an array of sets has three: sets, points "
            "and features."
        )
    if array.size == 0:
        raise ValueError(
            f"X is empty: with shape {array.shape} it has no sets, or set 0 has no "
            "points or no features."
        )


def check_shapes(
    sets: list[Any], numbers: Sequence[int] | None = None
) -> tuple[list[Any], Indices]:
    """Return the sets as non-empty tables of one width, and where each one starts.

    Errors call the sets by their ``numbers``, which by default count from 0.
    """
    numbers = range(len(sets)) if numbers is None else numbers
    if set(map(type, sets)) != {np.ndarray} or any(one.ndim == 1 for one in sets):
        sets = [
            one
            if is_frame(one) or sparse.issparse(one)
            else _as_array(one, set_name(i))
            for i, one in zip(numbers, map(records_to_frame, sets), strict=True)
        ]
        _check_columns(sets, numbers)
    shapes = [one.shape for one in sets]
    for shape in dict.fromkeys(shapes):
        fault = _shape_fault(shape, shapes[0])
        if fault:
            position = shapes.index(shape)
            one, name = sets[position], set_name(numbers[position])
            if isinstance(one, np.ndarray) and one.ndim < 2 and one.size:
                _refuse_text(one.item(0), name)
                if one.item(0) is None:
                    fault = "is missing; every set needs at least one point"
            raise ValueError(f"{name} {fault}.")
    return sets, pointers_for([shape[0] for shape in shapes])


def _shape_fault(shape: tuple[int, ...], first: tuple[int, ...]) -> str | None:
    if shape[:1] == (0,):
        return "is empty; every set needs at least one point"
    if len(shape) != 2:
        return (
            f"is {len(shape)}-D, but a set must be 2-D, with one row per point. Use "
            "reshape(1, -1) for one point, or reshape(-1, 1) for one feature"
        )
    if shape[1] == 0:
        return "has no features"
    if shape[1] != first[1]:
        return (
            f"has {shape[1]} features, but set 0 has {first[1]}; all sets must have "
            "the same width"
        )
    return None


def _check_columns(sets: list[Any], numbers: Sequence[int]) -> None:
    numbered = zip(numbers, sets, strict=True)
    columns = [(i, _column_names(one)) for i, one in numbered if is_frame(one)]
    for position, names in columns[1:]:
        first, expected = columns[0]
        if names != expected:
            raise ValueError(
                f"{set_name(position)} has the columns {names}, but set {first} has "
                f"{expected}. The feature names should match, in the same order."
            )


def _column_names(frame: Any) -> list[Any]:
    return frame.columns.tolist() if hasattr(frame, "iloc") else frame.columns


def are_frames(sets: list[Any]) -> bool:
    """Say whether all sets are frames of one library."""
    return is_frame(sets[0]) and len(set(map(type, sets))) == 1


def join_frames(frames: list[Any]) -> Any:
    if hasattr(frames[0], "iloc"):
        return sys.modules["pandas"].concat(frames, ignore_index=True)
    polars = sys.modules["polars"]
    try:
        return polars.concat(frames, how="vertical_relaxed")
    except polars.exceptions.PolarsError as error:
        raise ValueError(f"The sets of X differ in a column's type: {error}") from error


def pointers_for(sizes: Any) -> Indices:
    """Return where runs of these sizes start, and where the last one ends."""
    pointers = np.zeros(len(sizes) + 1, dtype=np.intp)
    np.cumsum(sizes, out=pointers[1:])
    return pointers


def split_rows(table: Any, pointers: Indices) -> list[Any]:
    """Cut an array, a frame or a sparse matrix into runs of rows."""
    if sparse.issparse(table):
        table = table.tocsr()
    by_position = getattr(table, "iloc", table)
    return [by_position[start:stop] for start, stop in pairwise(pointers.tolist())]
