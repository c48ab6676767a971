"""Every input form as one checked matrix of points and an index of the sets."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.arrays import Indices, as_matrix
from .._common.dask_input import collected_together
from .._common.feature_names import match_features
from .._common.frames import is_frame
from ._columns import is_table_of_cells
from ._forms import (
    are_frames,
    as_collection,
    as_table,
    check_shapes,
    explain_cells,
    join_frames,
    pointers_for,
    split_rows,
)
from ._lazy import fetch, is_on_disk, set_name
from ._long_tables import Grouping, group_rows


@dataclass(frozen=True)
class Sets:
    """Set i holds ``points[rows[pointers[i]:pointers[i + 1]]]``."""

    points: Any
    rows: Indices
    pointers: Indices
    form: Literal["table", "list", "cube"]
    named: Any  # a table with the feature names, if there are any, and the width
    grouping: Grouping | None = None

    @property
    def n_sets(self) -> int:
        return len(self.pointers) - 1

    @property
    def n_samples(self) -> int:
        """How many labels the user passes, and how many answers they get."""
        return len(self.rows) if self.form == "table" else self.n_sets

    @property
    def sample_word(self) -> str:
        return "row" if self.form == "table" else "set"

    def per_set(self, values: NDArray[Any], name: str) -> NDArray[Any]:
        return values if self.grouping is None else self.grouping.per_set(values, name)

    def per_sample(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.grouping is None else values[self.grouping.set_of_row]

    def rows_at(self, entries: slice) -> slice | Indices:
        """Return ``rows[entries]``, as a slice if possible, which spares a copy."""
        return entries if self.grouping is None else self.rows[entries]

    def select(self, keep: NDArray[np.bool_]) -> "Sets":
        """Return some of the sets, in their order, with each one's points together."""
        sizes, points = np.diff(self.pointers), self.points
        if not keep.all() or self.grouping is not None:
            points = points[self.rows[keep.repeat(sizes)]]
        rows = np.arange(points.shape[0])
        return Sets(points, rows, pointers_for(sizes[keep]), "list", self.named)

    def like_input(self, point_values: NDArray[Any]) -> Any:
        """Arrange one value per point as the points were arranged."""
        if self.form == "list":
            return split_rows(point_values, self.pointers)
        if self.form == "cube":
            return point_values.reshape(self.n_sets, -1, *point_values.shape[1:])
        return point_values


def read_sets(X: Any, groups: Any = None) -> Sets:
    """Check ``X``. A contiguous float array is not copied; a list is stacked once."""
    X, groups = collected_together(X, groups)
    collection = as_collection(X)
    if collection is None:
        table = as_table(X)
        try:
            points = as_matrix(table)
        except ValueError:
            explain_cells(table)
            raise
        return rows_as_sets(points, groups, table)
    if groups is not None:
        raise ValueError(
            "groups names the set of each row of a 2-D X, but this X is already a "
            "collection of sets. Leave groups out."
        )
    if isinstance(collection, list):
        return _read_list(collection)
    return _read_cube(collection)


def read_new_sets(estimator: Any, X: Any, groups: Any) -> Sets:
    """Check ``X``, and that its features are those the estimator was fitted on."""
    X, groups = collected_together(X, groups)
    # Wrong columns explain bad values, so they come first.
    if is_frame(X) and not is_table_of_cells(X):
        match_features(estimator, X, reset=False)
        return read_sets(X, groups)
    sets = read_sets(X, groups)
    match_features(estimator, sets.named, reset=False)
    return sets


def rows_as_sets(points: Any, groups: Any = None, named: Any = None) -> Sets:
    n_rows = points.shape[0] if sparse.issparse(points) else len(points)
    if groups is None:
        pointers = np.arange(n_rows + 1)
        return Sets(points, pointers[:-1], pointers, "table", named)
    grouping = group_rows(groups, n_rows)
    return Sets(points, grouping.rows, grouping.pointers, "table", named, grouping)


def _read_cube(cube: NDArray[Any]) -> Sets:
    n_sets, size, width = cube.shape
    with blaming_one_of(cube):
        points = as_matrix(cube.reshape(-1, width))
    pointers = size * np.arange(n_sets + 1, dtype=np.intp)
    return Sets(points, np.arange(n_sets * size), pointers, "cube", points)


def _read_list(collection: list[Any]) -> Sets:
    if any(map(is_on_disk, collection)):
        collection = [fetch(collection, i, i, True) for i in range(len(collection))]
    sets, pointers = check_shapes(collection)
    named = None
    with blaming_one_of(sets):
        if _are_numeric_arrays(sets):
            stacked = _stack(sets, pointers[-1])
        elif are_frames(sets):
            stacked = named = join_frames(sets)
        else:
            named = next(filter(is_frame, sets), None)
            stacked = _stack(
                [as_matrix(one, finite=False) for one in sets], pointers[-1]
            )
        points = as_matrix(stacked)
    named = points if named is None else named
    return Sets(points, np.arange(pointers[-1]), pointers, "list", named)


def _are_numeric_arrays(sets: list[Any]) -> bool:
    return set(map(type, sets)) == {np.ndarray} and all(
        dtype.kind in "fiub" for dtype in {array.dtype for array in sets}
    )


def _stack(tables: list[Any], n_points: int) -> Any:
    single = {table.dtype.char for table in tables} <= {"e", "f"}
    dtype = np.float32 if single else np.float64
    if all(issubclass(kind, np.ndarray) for kind in set(map(type, tables))):
        if len(tables) == 1:
            return np.ascontiguousarray(tables[0], dtype)
        points = np.empty((n_points, tables[0].shape[1]), dtype)
        return np.concatenate(tables, out=points)
    blocks = [
        table if sparse.issparse(table) else sparse.csr_array(table.astype(dtype))
        for table in tables
    ]
    return sparse.vstack(blocks, format="csr", dtype=dtype)


@contextmanager
def blaming_one_of(sets: Any, numbers: Iterable[int] | None = None) -> Iterator[None]:
    """Repeat a check that fails in bulk set by set, so that the error names a set."""
    try:
        yield
    except (TypeError, ValueError):
        for number, one in zip(
            count() if numbers is None else numbers, sets, strict=False
        ):
            try:
                as_matrix(one, set_name(number))
            except (TypeError, ValueError) as error:
                raise error from None
        raise
