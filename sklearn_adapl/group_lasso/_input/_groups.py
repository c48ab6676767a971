"""Every form of ``groups`` and ``weights``, as labels, pointers and columns."""

from collections.abc import Callable, Collection, Mapping, Set
from itertools import chain
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._common.arrays import as_array, as_floats
from ..._common.frames import is_frame, is_series
from ..._common.parameters import check_integer
from .._solver import Groups

_NEEDS_NAMES = (
    "but X has no column names. Pass a data frame whose column names are strings; in a "
    'pipeline, call set_output(transform="pandas") on the transformers.'
)


class _Layout(NamedTuple):
    labels: NDArray[Any]
    pointers: NDArray[np.intp]
    columns: NDArray[np.intp]


def resolve_groups(
    groups: Any, weights: Any, n_features: int, names: NDArray[Any] | None
) -> tuple[Groups, NDArray[Any]]:
    """Return the solver's groups and their labels; ``names`` are those of X."""
    labels, pointers, columns = _layout(groups, n_features, names)
    exempt = _is_negative_integer(labels)
    values = _weights(weights, labels, np.diff(pointers), exempt)
    resolved = Groups(pointers=pointers, columns=columns, weights=values, exempt=exempt)
    return resolved, labels


def _layout(groups: Any, n_features: int, names: NDArray[Any] | None) -> _Layout:
    if groups is None:
        runs = _runs(1, n_features)
        return runs if names is None else runs._replace(labels=names.copy())
    if isinstance(groups, Integral):
        return _runs(check_integer("groups", groups, at_least=1), n_features)
    if callable(groups):
        return _from_labels(_call_on_names(groups, names), n_features)
    if isinstance(groups, Mapping):
        labels = _label_array(list(groups))
        return _from_lists(labels, list(groups.values()), n_features, names)
    if not _is_collection(groups) or isinstance(groups, Set):
        raise TypeError(
            "groups must be None, an integer, one label per column, a list or dict of "
            f"lists of columns, or a callable; got {groups!r}."
        )
    groups = _as_series(groups, "groups")
    if _is_line_of_labels(groups, n_features, names):
        groups = np.ravel(groups)
    if len(groups) and _is_collection(next(iter(groups))):
        lists = list(groups)
        try:
            return _from_lists(np.arange(len(lists)), lists, n_features, names)
        except ValueError as error:
            if (len(lists), *set(map(len, lists))) in [
                (n_features, 1),
                (1, n_features),
            ]:
                raise ValueError(
                    f"{error} If these are labels, pass np.ravel(groups)."
                ) from None
            raise
    if names is not None and len(groups) == n_features and _is_keyed_by(groups, names):
        groups = groups.loc[names]
    if isinstance(groups, list | tuple):
        groups = _label_array(groups)
    return _from_labels(as_array(groups, "groups"), n_features)


def _as_series(values: Any, name: str) -> Any:
    """Return the only column of a frame, and anything else as it is."""
    if not is_frame(values):
        return values
    if values.shape[1] != 1:
        raise ValueError(f"{name} is a frame of several columns; pass one of them.")
    return values.iloc[:, 0] if hasattr(values, "iloc") else values.to_series()


def _is_line_of_labels(
    groups: Any, n_features: int, names: NDArray[Any] | None
) -> bool:
    """Spot an array of one column or row, unless it lists each column of X once."""
    if getattr(groups, "shape", None) not in [(n_features, 1), (1, n_features)]:
        return False
    entries = set(np.ravel(groups).tolist())
    columns = {*range(n_features), *([] if names is None else names)}
    return len(entries) < n_features or not entries <= columns


def _is_collection(value: Any) -> bool:
    return (
        (isinstance(value, Collection) or is_series(value) or is_frame(value))
        and not isinstance(value, str | bytes)
        and getattr(value, "ndim", 1) > 0
    )


def _is_keyed_by(values: Any, keys: NDArray[Any]) -> bool:
    """Spot a pandas series indexed by some of these keys. Mere numbers do not count."""
    return (
        is_series(values)
        and hasattr(values, "loc")
        and any(isinstance(key, str) for key in values.index)
        and values.index.is_unique
        and set(values.index) <= set(keys.tolist())
    )


def _runs(size: int, n_features: int) -> _Layout:
    starts = np.arange(0, n_features, min(size, n_features), dtype=np.intp)
    return _Layout(
        np.arange(len(starts)),
        np.append(starts, n_features),
        np.arange(n_features, dtype=np.intp),
    )


def _call_on_names(
    label_of: Callable[[str], Any], names: NDArray[Any] | None
) -> NDArray[Any]:
    if names is None:
        raise ValueError(f"groups is a function of column names, {_NEEDS_NAMES}")
    labels = list(map(label_of, names))
    for name, label in zip(names, labels, strict=True):
        if label is None or label != label:
            raise ValueError(f"groups returned {label} for column {name!r}.")
    return _label_array(labels)


def _label_array(labels: Collection[Any]) -> NDArray[Any]:
    """Convert labels as they are: NumPy would turn the -1 of ["a", -1] into text."""
    if all(issubclass(kind, Real) for kind in set(map(type, labels))):
        return np.array(labels)
    return np.fromiter(labels, dtype=object, count=len(labels))


def _from_labels(per_column: NDArray[Any], n_features: int) -> _Layout:
    if per_column.shape != (n_features,):
        raise ValueError(_wrong_length(per_column, n_features))
    if per_column.dtype.kind in "biuf":
        labels, codes = np.unique(per_column, return_inverse=True)
    else:
        listed = per_column.tolist()
        try:
            distinct = sorted(set(listed), key=lambda x: (not isinstance(x, Real), x))
        except TypeError as error:
            raise TypeError(
                "groups must hold either labels that can be sorted, such as integers "
                f"and strings, or lists of columns: {error}."
            ) from error
        code_of = {label: code for code, label in enumerate(distinct)}
        labels = _label_array(distinct)
        codes = np.fromiter(map(code_of.__getitem__, listed), np.intp, n_features)
    return _Layout(
        labels, _pointers(np.bincount(codes)), np.argsort(codes, kind="stable")
    )


def _wrong_length(values: NDArray[Any], n_features: int) -> str:
    message = (
        f"groups must hold one label per column of X ({n_features}), got {values.size}."
    )
    if values.dtype.kind in "iu" and values.sum() == n_features and values.min() > 0:
        sizes = values.tolist() if values.size <= 20 else "sizes"
        message += (
            " If these are group sizes, as in skglm and celer, pass "
            f"groups=np.repeat(np.arange({values.size}), {sizes})."
        )
    return message


def _pointers(sizes: NDArray[Any]) -> NDArray[np.intp]:
    return np.concatenate([[0], np.cumsum(sizes)], dtype=np.intp)


def _from_lists(
    labels: NDArray[Any], lists: list[Any], n_features: int, names: NDArray[Any] | None
) -> _Layout:
    # Lists of one type pass or fail together, which spares a test of each.
    if not set(map(type, lists)) <= {list, tuple, range, set}:
        for label, members in zip(labels.tolist(), lists, strict=True):
            if not _is_collection(members):
                raise TypeError(
                    f"groups[{label!r}] must be a list of columns, got {members!r}."
                )
    sizes = np.fromiter(map(len, lists), np.intp, len(lists))
    if not sizes.all():
        raise ValueError(f"groups[{labels.item(sizes.argmin())!r}] is empty.")
    owners = np.repeat(np.arange(len(lists), dtype=np.int64), sizes)

    def where(entry: Any) -> str:
        return f"groups[{labels.item(owners[entry])!r}]"

    columns = _indices(list(chain.from_iterable(lists)), n_features, names, where)
    # Sorting within groups makes the fit independent of how a list or set is ordered.
    columns = columns[np.argsort(owners * n_features + columns, kind="stable")]
    repeated = np.flatnonzero((np.diff(columns) == 0) & (np.diff(owners) == 0))
    if repeated.size:
        twice = describe_columns(columns[repeated[:1]], names)
        raise ValueError(f"{where(repeated[0])} lists {twice} twice.")
    left_out = np.flatnonzero(np.bincount(columns, minlength=n_features) == 0)
    if left_out.size:
        missing = describe_columns(left_out, names)
        raise ValueError(
            f"groups leaves out {missing} of X. Put every column in "
            "a group; a weight of 0 leaves a group unpenalised and a weight of inf "
            "excludes it."
        )
    return _Layout(labels, _pointers(sizes), columns)


def _indices(
    members: list[Any],
    n_features: int,
    names: NDArray[Any] | None,
    where: Callable[[Any], str],
) -> NDArray[np.intp]:
    """Convert the lists' entries to column indices; ``where`` names an entry's list."""
    kinds = set(map(type, members))
    if not all(issubclass(kind, Integral) and kind is not bool for kind in kinds):
        index_of = {} if names is None else {name: i for i, name in enumerate(names)}
        for entry, member in enumerate(members):
            if isinstance(member, str):
                if member not in index_of:
                    cause = _NEEDS_NAMES if names is None else "which X does not have."
                    raise ValueError(f"{where(entry)} names column {member!r}, {cause}")
                members[entry] = index_of[member]
            elif isinstance(member, bool) or not isinstance(member, Integral):
                raise TypeError(
                    f"{where(entry)} must hold column indices or names, got {member!r}."
                )
    indices = np.array(members)
    outside = (indices < 0) | (indices >= n_features)
    if outside.any():
        first = outside.argmax()
        raise ValueError(
            f"{where(first)} holds the index {members[first]}, which is out of range: "
            f"X has columns 0 to {n_features - 1}."
        )
    return indices.astype(np.intp)


def describe_columns(columns: NDArray[Any], names: NDArray[Any] | None) -> str:
    shown = (columns if names is None else names[columns])[:5].tolist()
    more = f" and {len(columns) - 5} more" if len(columns) > 5 else ""
    noun = "column" if len(columns) == 1 else "columns"
    return f"{noun} {', '.join(map(repr, shown))}{more}"


def _is_negative_integer(labels: NDArray[Any]) -> NDArray[np.bool_]:
    if labels.dtype == object:
        if set(map(type, labels)) == {str}:
            return np.zeros(len(labels), dtype=bool)
        labels = np.array([x if isinstance(x, Real) else 0 for x in labels], float)
    return (labels < 0) & (labels == np.floor(labels))


def _weights(
    weights: Any, labels: NDArray[Any], sizes: NDArray[Any], exempt: NDArray[Any]
) -> NDArray[np.float64]:
    values, weights = np.sqrt(sizes), _as_series(weights, "weights")
    if isinstance(weights, Mapping) or _is_keyed_by(weights, labels):
        position_of = {label: i for i, label in enumerate(labels.tolist())}
        for label, weight in weights.items():
            if label not in position_of:
                known = np.array2string(labels, threshold=10, separator=", ")
                raise ValueError(
                    f"weights has the key {label!r}, which is not a group's label. The "
                    f"labels are {known}."
                )
            if not isinstance(weight, Real):
                raise TypeError(f"weights[{label!r}] must be a number, got {weight!r}.")
            values[position_of[label]] = weight
    elif weights is not None:
        given = as_floats(weights, "weights")
        if given.ndim == 2 and 1 in given.shape:
            given = given.ravel()
        if given.shape == values.shape:
            values[:] = given
        elif given.shape == (np.count_nonzero(~exempt),):
            values[~exempt] = given
        else:
            raise ValueError(
                f"weights must hold one weight per group ({len(labels)}), got shape "
                f"{given.shape}."
            )
    faulty = np.flatnonzero(~(values >= 0))
    if faulty.size:
        raise ValueError(
            "weights must not be negative or NaN, but the weight of group "
            f"{labels.item(faulty[0])!r} is {values[faulty[0]]}."
        )
    values[exempt] = 0.0
    return values
