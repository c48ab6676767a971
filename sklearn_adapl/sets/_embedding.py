"""The transformer from sets to rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._common.arrays import Indices
from .._common.dask_input import is_partitioned
from .._common.feature_names import match_features
from .._common.parameters import check_choice, check_integer, seed_from
from .._partitions._answers import for_workers
from .._partitions._census import Rows
from .._partitions._passes import Part, Partitions
from .._set_data._columns import point_features, with_row_index
from .._set_data._excerpts import fair_quota, take_overview
from .._set_data._means import scaled_rows, set_means
from .._set_data._passes import SetStream, answer_by_pass, needs_passes
from .._set_data._sets import Sets, read_new_sets, read_sets
from ..svm import Kernel, choose_kernel
from ._landmarks import choose_landmarks, embed, inverse_root, kernel_matrix
from ._partitioned import DRAWS_PER_LANDMARK, moments_of_partitions, sample_points

# Their square matrix takes 3.2 GB, and its eigenvectors many minutes.
MOST_LANDMARKS = 20_000
_AGGREGATIONS = ("mean", "sum")


class SetEmbedding(TransformerMixin, BaseEstimator):
    r"""Turn each set of points into one row: its mean in a kernel's feature space.

    The dot product of the rows of two sets :math:`A` and :math:`B` approximates

    .. math:: \frac1{|A| |B|} \sum_{a \in A} \sum_{b \in B} k(a, b).

    Any estimator can follow, for classification, regression or clustering. Time is
    linear in the points. Sets are read a batch at a time, so they may be memory maps or
    other lazy arrays, and a set's row depends on no other set.

    Parameters
    ----------
    kernel : {"rbf", "linear", "poly"} or callable, default="rbf"
        "linear" gives the plain set means, and needs no landmarks. "poly" is
        ``(gamma * a . b) ** 3``. A function ``k(A, B)`` returns the values of a
        positive semi-definite kernel between the rows of two tables.
    gamma : {"scale", "auto"} or float, default="scale"
        The coefficient of "rbf" and "poly". "scale" is
        ``1 / (n_features * points.var())`` over all points; "auto" is
        ``1 / n_features``.
    n_components : int, default=1000
        The number of landmarks and of output columns, or the number of training points
        if that is smaller. Dot products with training sets are then exact. At most
        20,000 landmarks can be used.
    random_state : int or RandomState, default=None
        Seeds the draw of the landmarks, in which every set has the same chance,
        whatever its size. None is a fixed draw.
    aggregation : {"mean", "sum"}, default="mean"
        "sum" adds the points' images up instead. It suits a target that adds up over
        the points, such as a molecule's energy, and lets a model see a set's size.
    n_jobs : int, default=None
        How many threads share a pass over large or lazy sets.
    verbose : int, default=0
        Show the progress of those passes.

    Attributes
    ----------
    components_ : {ndarray, sparse matrix} of shape (n_landmarks, n_features)
        The landmarks: training points, one per output column. None for "linear".
    normalization_ : ndarray of shape (n_landmarks, n_landmarks)
        The inverse square root of the landmarks' kernel matrix. None for "linear".
    gamma_ : float
        `gamma` as a number.
    n_features_in_ : int
        The number of features of a point.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` or its sets were frames with string column names.

    See Also
    --------
    SetSVCCV : Chooses a classifier for sets, with or without this embedding.

    References
    ----------
    T. Gärtner, P. Flach, A. Kowalczyk and A. Smola, "Multi-instance kernels", 2002.

    C. Williams and M. Seeger, "Using the Nyström method to speed up kernel machines",
    2001.

    Examples
    --------
    >>> from sklearn_adapl import SetEmbedding
    >>> sets = [[[0.0], [2.0]], [[1.0]]]
    >>> SetEmbedding(kernel="linear").fit_transform(sets).tolist()
    [[1.0], [1.0]]
    >>> rows = SetEmbedding(gamma=1).fit_transform(sets)
    >>> (rows @ rows.T).round(2).tolist()
    [[0.51, 0.37], [0.37, 1.0]]
    """

    def __init__(
        self,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        gamma: str | float = "scale",
        n_components: int = 1000,
        random_state: Any = None,
        *,
        aggregation: str = "mean",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.kernel = kernel
        self.gamma = gamma
        self.n_components = n_components
        self.random_state = random_state
        self.aggregation = aggregation
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the parameters that version 0.2 lacked their defaults."""
        super().__setstate__(vars(SetEmbedding()) | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Draw the landmarks.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            A set is an array, a frame or a sparse matrix with one row per point. A
            list or object array of sets, or a 3-D array, has one sample per set. A 2-D
            table has one sample per row; without `groups`, each is a set of one point.
            A Dask array, frame or bag stays in its partitions.
        y : None
            Ignored.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`, in any order.

        Returns
        -------
        self
            The fitted transformer.
        """
        if groups is None and needs_passes(X):
            stream = SetStream(X, self)
            if not stream.is_small:
                return self._fit_stream(stream)
            X = stream.loaded()
        elif groups is None and is_partitioned(X):
            return self._fit_table_in_partitions(X)
        return self._fit(read_sets(X, groups))

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """Draw the landmarks and embed the sets.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes.
        y : None
            Ignored.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        {ndarray, sparse matrix} of shape (n_samples, n_columns)
            Sparse only for the means of sparse sets. A Dask array, frame or bag
            gives a Dask array, which is not computed yet.
        """
        if groups is None and (is_partitioned(X) or needs_passes(X)):
            return self.fit(X)._transform(X)
        sets = read_sets(X, groups)
        return with_row_index(self, X, self._fit(sets)._embed(sets))

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Embed the sets.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        {ndarray, sparse matrix} of shape (n_samples, n_columns)
            Sparse only for the means of sparse sets. A Dask array, frame or bag
            gives a Dask array, which is not computed yet.
        """
        return self._transform(X, groups)

    def _transform(self, X: Any, groups: Any = None) -> Any:
        check_is_fitted(self)
        if groups is None and is_partitioned(X):
            embed_part = for_workers(self, X)._embed_part
            return Partitions(X).lazy_rows(
                embed_part, len(self.get_feature_names_out())
            )
        if groups is None and needs_passes(X):
            return with_row_index(self, X, answer_by_pass(self, "_transform", X))
        return with_row_index(self, X, self._embed(read_new_sets(self, X, groups)))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[Any]:
        """Name the output columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the points' features; they must match those seen in `fit`.
            The name of a column of sets is accepted too.

        Returns
        -------
        ndarray of str
            "setembedding0", "setembedding1", and so on. The means of "linear" keep the
            names of the features.
        """
        input_features = point_features(self, input_features)
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        if self.components_ is None:
            return names
        columns = range(self.components_.shape[0])
        return np.array([f"setembedding{column}" for column in columns], dtype=object)

    def _n_draws(self) -> int:
        count = check_integer("n_components", self.n_components, at_least=1)
        return DRAWS_PER_LANDMARK * (
            1 if self.kernel == "linear" else min(count, MOST_LANDMARKS)
        )

    def _fit_stream(self, stream: SetStream) -> Self:
        count, seed = self._n_draws(), seed_from(self.random_state)
        drawn = np.sort(np.random.default_rng(seed).permutation(stream.n_sets)[:count])
        quota = fair_quota(stream.sizes[drawn], 2 * count)
        overview = take_overview(stream, drawn, quota, seed)
        sample = replace(
            overview.sample.sets, named=stream.columns_of(overview.sample.points)
        )
        return self._fit(sample, overview.moments.of_all_values())

    def _fit_table_in_partitions(self, X: Any) -> Self:
        sample = sample_points(X, self._n_draws(), seed_from(self.random_state))
        scaled = isinstance(self.gamma, str) and self.gamma == "scale"
        if scaled and self.kernel in ("rbf", "poly"):
            return self._fit(sample, moments_of_partitions(X).of_all_values())
        return self._fit(sample)

    def _embed_stream(self, stream: SetStream) -> Any:
        return Rows.stacked(stream.map_sets(self._embed, "embedding"))

    def _embed_part(self, part: Part) -> Any:
        if needs_passes(part.X):
            return answer_by_pass(self, "_transform", part.X)
        return self._embed(read_new_sets(self, part.X, None))

    def _fit(self, sets: Sets, moments: tuple[int, float, float] | None = None) -> Self:
        """If the sets are a sample, ``moments`` are those of all values."""
        if not callable(self.kernel):
            check_choice("kernel", self.kernel, ("rbf", "linear", "poly"))
        count = check_integer("n_components", self.n_components, at_least=1)
        check_choice("aggregation", self.aggregation, _AGGREGATIONS)
        seed = seed_from(self.random_state)
        kernel = choose_kernel(self.kernel, self.gamma, 3, 0.0, sets.points, moments)
        landmarks = root = None
        if kernel.name != "linear":
            if min(count, len(sets.rows)) > MOST_LANDMARKS:
                raise ValueError(
                    f"n_components={count} is too many: the limit is {MOST_LANDMARKS} "
                    "landmarks, because their kernel matrix must be decomposed."
                )
            landmarks = choose_landmarks(sets, count, seed)[0]
            root = inverse_root(kernel_matrix(kernel, landmarks))
        match_features(self, sets.named)
        self._fitted_on_sets = sets.form != "table"
        self.components_, self.normalization_ = landmarks, root
        self.gamma_, self._kernel = kernel.gamma, kernel.name
        return self

    def _embed(self, sets: Sets, numbers: Indices | None = None) -> Any:
        if self.normalization_ is None:
            rows = set_means(sets)
        else:
            kernel = Kernel(self._kernel, self.gamma_)
            rows = embed(kernel, sets, self.components_, self.normalization_)
        if check_choice("aggregation", self.aggregation, _AGGREGATIONS) == "sum":
            rows = scaled_rows(rows, np.diff(sets.pointers))
        return sets.per_sample(rows)
