"""Ordinary transformers, applied to the points of sets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, clone
from sklearn.utils import Tags, _safe_indexing, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._common.arrays import Indices, as_array
from .._common.dask_input import collected_together, is_partitioned
from .._common.feature_names import match_features
from .._common.sparse import check_sparse_structure
from .._set_data._columns import (
    column_cells,
    is_table_of_cells,
    like_column,
    point_features,
    row_index_of,
)
from .._set_data._excerpts import fair_quota
from .._set_data._forms import (
    are_frames,
    as_collection,
    check_shapes,
    join_frames,
    split_rows,
)
from .._set_data._lazy import LazySets, in_memory, set_name
from .._set_data._long_tables import as_column
from .._set_data._passes import MOST_VALUES_STACKED, LoadedSets, SetStream, is_lazy


@dataclass(frozen=True)
class _Stacked:
    """All points in one table. Text and missing values are the transformer's affair."""

    table: Any
    pointers: Indices | None = None  # None if X was a table to begin with
    from_cube: bool = False
    source: Any = None  # X, if it was a list or a column of sets

    def per_point(self, values: Any, name: str) -> Any:
        if self.pointers is None or values is None:
            return values
        sizes = np.diff(self.pointers)
        array = as_array(values, name)
        if array.shape[:1] != sizes.shape:
            raise ValueError(
                f"{name} must hold one value per set of X ({len(sizes)}), got shape "
                f"{array.shape}."
            )
        return array.repeat(sizes, axis=0)

    def like_input(self, table: Any) -> Any:
        if self.pointers is None:
            return table
        if table.shape[0] != self.pointers[-1]:
            raise ValueError(
                f"transformer must return one row per point, but it turned "
                f"{self.pointers[-1]} rows into {table.shape[0]}."
            )
        if self.from_cube and isinstance(table, np.ndarray):
            return table.reshape(len(self.pointers) - 1, self.pointers[1], -1)
        return like_column(self.source, split_rows(table, self.pointers))


def _stack(X: Any) -> _Stacked:
    collection = as_collection(X)
    if collection is None:
        if sparse.issparse(X):
            check_sparse_structure(X, "X")
        return _Stacked(X)
    if isinstance(collection, list):
        sets, pointers = check_shapes(collection)
        return _Stacked(in_memory(_concatenate(sets)), pointers, source=X)
    n_sets, size, width = collection.shape
    return _Stacked(
        in_memory(collection.reshape(-1, width)), size * np.arange(n_sets + 1), True
    )


def _stack_with(
    X: Any, y: Any, params: dict[str, Any]
) -> tuple[_Stacked, Any, dict[str, Any]]:
    """Stack X; what Dask holds of its samples comes from the same compute."""
    if any(map(is_partitioned, (y, *params.values()))):
        X, y, *values = collected_together(X, y, *params.values())
        params = dict(zip(params, values, strict=True))
    return _stack(X), y, params


def _concatenate(sets: list[Any]) -> Any:
    if are_frames(sets):
        return join_frames(sets)
    if not any(map(sparse.issparse, sets)):
        masked = any(isinstance(one, np.ma.MaskedArray) for one in sets)
        return np.ma.concatenate(sets) if masked else np.concatenate(sets)
    for position, one in enumerate(sets):
        if sparse.issparse(one):
            check_sparse_structure(one, set_name(position))
    return sparse.vstack([sparse.csr_array(one) for one in sets], format="csr")


def _stays_lazy(X: Any) -> bool:
    """A Dask array is for the transformer, or for NumPy, to deal with."""
    return is_lazy(X) and not (is_partitioned(X) and hasattr(X, "ndim"))


def _applied(function: Callable[[Any], Any], X: Any) -> Any:
    if not _stays_lazy(X):
        stacked = _stack(X)
        return stacked.like_input(function(stacked.table))
    if is_partitioned(X):
        return X.map(partial(_on_stored, function))
    sets = LazySets(column_cells(X), np.arange(len(X)), function)
    sets.row_index = row_index_of(X)
    return sets


def _on_stored(function: Callable[[Any], Any], points: Any) -> Any:
    return function(in_memory(points))


def _draw(quota: int, batch: LoadedSets) -> list[Any]:
    """Return up to ``quota`` random points of each set."""
    drawn = []
    for number, one in zip(batch.numbers, batch, strict=True):
        rows = np.random.default_rng(number).permutation(one.shape[0])[:quota]
        drawn.append(_safe_indexing(one, np.sort(rows)))
    return drawn


def _learn(y: Any, params: dict[str, Any], transformer: Any, batch: LoadedSets) -> None:
    """Give ``partial_fit`` a batch; y and the weights cover all the sets of X."""
    stacked = _stack(list(batch))

    def by_point(values: Any, name: str) -> Any:
        return stacked.per_point(
            None if values is None else values[batch.numbers], name
        )

    weights = {name: by_point(values, name) for name, values in params.items()}
    transformer.partial_fit(stacked.table, by_point(y, "y"), **weights)


def _transformer_has(method: str) -> Any:
    return available_if(
        lambda self: hasattr(getattr(self, "transformer_", self.transformer), method)
    )


# scikit-learn's own set_output would try to turn a list of sets into one frame.
class PointwiseTransformer(
    MetaEstimatorMixin,
    TransformerMixin,
    BaseEstimator,
    auto_wrap_output_keys=None,  # type: ignore[call-arg]
):
    """Fit a transformer on the points of all sets, and apply it to each set.

    A list of sets gives a list, a 3-D array gives a 3-D array (a list, if the points
    come back as a frame or a sparse matrix), and a 2-D table is passed straight on.
    A table whose one column holds sets gives such a table, so that a
    ``ColumnTransformer`` can join it to other columns.

    Lazy sets, such as memory maps, give a sequence that transforms a set when it is
    indexed, and a Dask bag gives a bag. If they hold over eight million values, the
    transformer is fitted by its ``partial_fit``, or else on a sample of that size.

    Parameters
    ----------
    transformer : transformer
        Anything that maps a table to a table with the same rows. Sets that are frames
        reach it as one frame, so it can select columns by name and encode text.

    Attributes
    ----------
    transformer_ : transformer
        The fitted clone.
    n_features_in_ : int
        The number of features of a point.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` or its sets were frames with string column names.

    Examples
    --------
    >>> from sklearn.preprocessing import MinMaxScaler
    >>> from sklearn_adapl import PointwiseTransformer
    >>> sets = [[[0.0], [2.0]], [[4.0]]]
    >>> scaled = PointwiseTransformer(MinMaxScaler()).fit_transform(sets)
    >>> [points.tolist() for points in scaled]
    [[[0.0], [0.5]], [[1.0]]]
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "transformer_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        if hasattr(self.transformer, "__sklearn_tags__"):
            inner = get_tags(self.transformer)
            tags.input_tags.sparse = inner.input_tags.sparse
            tags.input_tags.allow_nan = inner.input_tags.allow_nan
            tags.input_tags.positive_only = inner.input_tags.positive_only
            tags.target_tags.required = inner.target_tags.required
            tags.transformer_tags = inner.transformer_tags or tags.transformer_tags
        return tags

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Fit the transformer on all points.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets.
        y : array-like of shape (n_samples,), default=None
            Each point gets its set's label.
        **params : dict
            For the transformer's ``fit``. Each point gets its set's ``sample_weight``.

        Returns
        -------
        self
            The fitted transformer.
        """
        if _stays_lazy(X):
            self._fit_lazy(X, y, params)
        else:
            self._fit("fit", *_stack_with(X, y, params))
        return self

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit the transformer on all points, and transform each set.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets.
        y : array-like of shape (n_samples,), default=None
            Each point gets its set's label.
        **params : dict
            For the transformer's ``fit_transform`` or ``fit``. Each point gets its
            set's ``sample_weight``.

        Returns
        -------
        list of sets, 3-D array or 2-D table
            The transformed sets.
        """
        if _stays_lazy(X):
            return self.fit(X, y, **params).transform(X)
        stacked, y, params = _stack_with(X, y, params)
        if hasattr(self.transformer, "fit_transform"):
            return stacked.like_input(self._fit("fit_transform", stacked, y, params))
        self._fit("fit", stacked, y, params)
        return stacked.like_input(self.transformer_.transform(stacked.table))

    def transform(self, X: Any) -> Any:
        """Transform each set.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets.

        Returns
        -------
        list of sets, 3-D array or 2-D table
            The transformed sets.
        """
        check_is_fitted(self)
        return _applied(self.transformer_.transform, X)

    @_transformer_has("inverse_transform")
    def inverse_transform(self, X: Any) -> Any:
        """Undo `transform`.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            Transformed sets.

        Returns
        -------
        list of sets, 3-D array or 2-D table
            The sets in the original features.
        """
        check_is_fitted(self)
        return _applied(self.transformer_.inverse_transform, X)

    @_transformer_has("get_feature_names_out")
    def get_feature_names_out(self, input_features: Any = None) -> NDArray[Any]:
        """Name the features of a transformed point.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the points' features, for the transformer to derive its own.

        Returns
        -------
        ndarray of str
            The names. After a fit to a table whose one column holds sets, the name of
            that column.
        """
        check_is_fitted(self)
        if column := getattr(self, "_column", None):
            return np.array(column if input_features is None else input_features, "O")
        input_features = point_features(self, input_features)
        return self.transformer_.get_feature_names_out(input_features)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the type of each transformed set.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            Passed to the transformer's ``set_output``. None changes nothing.

        Returns
        -------
        self
            This transformer.
        """
        if transform is not None:
            self.transformer.set_output(transform=transform)
            if hasattr(self, "transformer_"):
                self.transformer_.set_output(transform=transform)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Describe how metadata reaches the transformer.

        Returns
        -------
        MetadataRouter
            Routes whatever the transformer requests for ``fit``.
        """
        mapping = MethodMapping().add(caller="fit", callee="fit")
        mapping.add(caller="fit_transform", callee="fit")
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(transformer=self.transformer, method_mapping=mapping)

    def _fit_lazy(self, X: Any, y: Any, params: dict[str, Any]) -> None:
        stream = SetStream(X, y=y, **params)
        params = dict(stream.by_set)
        y, routed = params.pop("y"), self._routed(params)
        by_parts = hasattr(self.transformer, "partial_fit") and {*routed} <= {
            "sample_weight"
        }
        if stream.is_small or not by_parts:
            room = MOST_VALUES_STACKED / stream.values_per_point
            batches = stream.map(
                partial(_draw, fair_quota(stream.sizes, room)), "sampling"
            )
            self._fit("fit", _stack([one for b in batches for one in b]), y, params)
            return
        y, *weights = (
            None if values is None else as_column(values, name, stream.n_sets, "set")
            for name, values in {"y": y, **routed}.items()
        )
        learn = partial(_learn, y, dict(zip(routed, weights, strict=True)))
        transformer = stream.accumulate(learn, clone(self.transformer), "fitting")
        match_features(self, stream.header)
        self.transformer_, self._fitted_on_sets = transformer, True
        self._column: list[Any] | None = None

    def _routed(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        if not all(hasattr(self.transformer, name) for name in ("fit", "transform")):
            raise TypeError(
                f"transformer must have fit and transform, got {self.transformer!r}."
            )
        if get_config()["enable_metadata_routing"]:
            return process_routing(self, "fit", **params).transformer.fit
        return params

    def _fit(
        self, method: str, stacked: _Stacked, y: Any, params: Mapping[str, Any]
    ) -> Any:
        params = {
            name: stacked.per_point(value, name) if name == "sample_weight" else value
            for name, value in self._routed(params).items()
        }
        transformer = clone(self.transformer)
        result = getattr(transformer, method)(
            stacked.table, stacked.per_point(y, "y"), **params
        )
        match_features(self, stacked.table)
        self._fitted_on_sets, self._column = stacked.pointers is not None, None
        if is_table_of_cells(stacked.source):
            self._column = list(getattr(stacked.source, "columns", ["x0"]))
        self.transformer_ = transformer
        return result
