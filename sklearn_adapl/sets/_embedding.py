"""The transformer from sets to rows."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._common.dask_input import is_partitioned
from .._common.feature_names import match_features
from .._common.parameters import check_choice, check_integer, seed_from
from .._partitions._answers import for_workers
from .._partitions._passes import Part, Partitions
from .._set_data._columns import point_features, with_row_index
from .._set_data._sets import Sets, read_new_sets, read_sets
from ..svm import Kernel, choose_kernel
from ._landmarks import choose_landmarks, embed, inverse_root, kernel_matrix, set_means
from ._partitioned import gamma_of_partitions, sample_points

# Their square matrix takes 3.2 GB, and its eigenvectors many minutes.
MOST_LANDMARKS = 20_000


class SetEmbedding(TransformerMixin, BaseEstimator):
    r"""Turn each set of points into one row: its mean in a kernel's feature space.

    The dot product of the rows of two sets :math:`A` and :math:`B` approximates

    .. math:: \frac1{|A| |B|} \sum_{a \in A} \sum_{b \in B} k(a, b).

    Any estimator can follow, for classification, regression or clustering. Time is
    linear in the points, which are taken in batches. A set's row depends on no other
    set, so `transform` can be applied to the data part by part.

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
    ) -> None:
        self.kernel = kernel
        self.gamma = gamma
        self.n_components = n_components
        self.random_state = random_state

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
        if is_partitioned(X) and groups is None:
            return self._fit_partitions(X)
        return self._fit(read_sets(X, groups), self.gamma)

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
        if is_partitioned(X) and groups is None:
            return self._fit_partitions(X)._embed_lazily(X)
        sets = read_sets(X, groups)
        return with_row_index(self, X, self._fit(sets, self.gamma)._embed(sets))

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
        if is_partitioned(X) and groups is None:
            return self._embed_lazily(X)
        check_is_fitted(self)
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

    def _fit_partitions(self, X: Any) -> Self:
        count = check_integer("n_components", self.n_components, at_least=1)
        count = 1 if self.kernel == "linear" else min(count, MOST_LANDMARKS)
        sample = sample_points(X, count, seed_from(self.random_state))
        gamma = self.gamma
        scaled = isinstance(gamma, str) and gamma == "scale"
        if scaled and self.kernel in ("rbf", "poly"):
            gamma = gamma_of_partitions(X, sample.points.shape[1])
        return self._fit(sample, gamma)

    def _embed_lazily(self, X: Any) -> Any:
        embed_part = for_workers(self, X)._embed_part
        return Partitions(X).lazy_rows(embed_part, len(self.get_feature_names_out()))

    def _embed_part(self, part: Part) -> Any:
        return self._embed(read_new_sets(self, part.X, None))

    def _fit(self, sets: Sets, gamma: Any) -> Self:
        if not callable(self.kernel):
            check_choice("kernel", self.kernel, ("rbf", "linear", "poly"))
        count = check_integer("n_components", self.n_components, at_least=1)
        seed = seed_from(self.random_state)
        kernel = choose_kernel(self.kernel, gamma, 3, 0.0, sets.points)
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

    def _embed(self, sets: Sets) -> Any:
        if self.normalization_ is None:
            return sets.per_sample(set_means(sets))
        kernel = Kernel(self._kernel, self.gamma_)
        rows = embed(kernel, sets, self.components_, self.normalization_)
        return sets.per_sample(rows)
