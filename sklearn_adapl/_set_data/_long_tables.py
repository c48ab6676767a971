"""Tables with one row per point and a set id for each row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.arrays import Indices, as_array
from .._common.dask_input import collected_together
from .._common.frames import is_frame
from .._common.ids import as_ids
from .._common.sparse import canonical, check_sparse_structure
from ._forms import as_collection, as_table, pointers_for, split_rows


@dataclass(frozen=True)
class Grouping:
    """Sets in order of first appearance; set i is rows[pointers[i]:pointers[i + 1]]."""

    ids: NDArray[Any]  # the user's id, for each row
    set_of_row: Indices
    rows: Indices
    pointers: Indices

    def per_set(self, values: NDArray[Any], name: str) -> NDArray[Any]:
        """Reduce one value per row to one per set; a set's rows must agree."""
        first_rows = self.rows[self.pointers[:-1]]
        reduced = values[first_rows]
        differs = reduced[self.set_of_row] != values
        if differs.any():
            row = differs.argmax()
            position = self.set_of_row[row]
            first = first_rows[position]
            raise ValueError(
                f"{name} must be constant within a set, but set {position} (groups == "
                f"{self.ids.item(row)!r}) has mixed values: {values.item(first)!r} in "
                f"row {first} and {values.item(row)!r} in row {row}."
            )
        return reduced


def as_column(values: Any, name: str, count: int, per: str) -> NDArray[Any]:
    """Return a 1-D array with one value for each of ``count`` rows or sets."""
    wide = is_frame(values) and values.shape[1] != 1
    column = values if wide else as_array(values, name)
    if column.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"{name} must hold one value per {per} of X ({count}), got shape "
            f"{column.shape}."
        )
    return column.reshape(count)


def group_rows(groups: Any, n_rows: int) -> Grouping:
    ids = as_column(as_ids(groups, "groups"), "groups", n_rows, "row")
    if ids.dtype == object:  # ids of mixed types cannot be sorted
        seen: dict[Any, int] = {}
        try:
            numbers = [seen.setdefault(value, len(seen)) for value in ids]
        except TypeError as error:
            raise TypeError(f"groups must hold one id per row: {error}.") from error
        set_of_row = np.array(numbers, dtype=np.intp)
    else:
        _, first_rows, ranks = np.unique(ids, return_index=True, return_inverse=True)
        set_of_row = first_rows.argsort().argsort()[ranks]
    rows = np.argsort(set_of_row, kind="stable")
    return Grouping(ids, set_of_row, rows, pointers_for(np.bincount(set_of_row)))


def make_sets(X: Any, groups: Any, y: Any = None) -> Any:
    """Convert a table with one row per point to a list of sets.

    Cross-validation, searches and scorers treat such a list as one sample per set.

    Parameters
    ----------
    X : {array-like, data frame, sparse matrix} of shape (n_points, n_features)
        The points.
    groups : array-like of shape (n_points,) or (n_points, n_columns)
        The id of each point's set, in any order. With several columns, such as
        ``table[["patient", "slide"]]``, the points of a set agree in all of them.
    y : array-like of shape (n_points,), default=None
        Labels, or any other values that are constant within each set.

    Returns
    -------
    sets : list of length n_sets
        Arrays, frames or sparse matrices, like `X`, in order of first appearance. The
        rows of a set keep their order.
    y : ndarray of shape (n_sets,)
        One value per set. Returned only if `y` was given.

    Examples
    --------
    >>> from sklearn_adapl import make_sets
    >>> X = [[0.0, 1.0], [5.0, 5.0], [1.0, 0.0]]
    >>> sets, y = make_sets(X, groups=["b", "a", "b"], y=[0, 1, 0])
    >>> [points.shape for points in sets]
    [(2, 2), (1, 2)]
    >>> y
    array([0, 1])
    """
    X, groups, y = collected_together(X, groups, y)
    if as_collection(X) is not None:
        raise ValueError("X must be a 2-D table with rows of one length, not sets.")
    table = as_table(X)
    if sparse.issparse(table):
        check_sparse_structure(table, "X")
        table = canonical(table, "csr")
    n_rows = table.shape[0]
    grouping = group_rows(groups, n_rows)
    sets = split_rows(getattr(table, "iloc", table)[grouping.rows], grouping.pointers)
    if y is None:
        return sets
    return sets, grouping.per_set(as_column(y, "y", n_rows, "row"), "y")
