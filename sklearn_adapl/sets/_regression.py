"""The regressor that chooses its own set model."""

from typing import Any, Self

from .._common.arrays import Floats
from .._set_data._sets import Sets
from .._set_data._targets import Targets, read_real_targets
from ..svm import SetRegressorMixin
from ._base import BaseSetSearch
from ._search._scaling import TargetScale


class SetSVRCV(SetRegressorMixin, BaseSetSearch):
    """Predict a number from a set of points, with a model chosen by cross-validation.

    It needs no argument, and no scaling of `X` or `y`. It compares the support vector
    machines below, and fits the best on all sets. If the sets differ in size, each is
    also tried on sums in place of means, for targets that add up over the points.

    =============== ===================================================
    Model           What it predicts from
    =============== ===================================================
    "linear_means"  the sets' means, linearly
    "rbf_means"     the sets' means, with an RBF kernel
    "full_pooling"  the sets' means in an RBF kernel's feature space
    "rbf_embedding" those means, with a second RBF kernel
    =============== ===================================================

    Parameters
    ----------
    candidates : str, dict or list of those, default=None
        None tries all the models. Give names to try only those. In both cases the
        search then tries values of `C`, `gamma` and `epsilon` near the best, until none
        is better.

        Give dicts to try fixed grids instead. They take "model", "relative_C",
        "relative_gamma", "standardize", "compress" and "aggregation" as in
        :class:`SetSVCCV`, and "relative_epsilon", by default 0.125. That and
        "relative_C" are in units of the standard deviation of `y` without outliers.
        "relative_set_gamma", by default 0.5, is the "relative_gamma" of the second
        kernel of "rbf_embedding".
    cv : int, splitter or iterable of index pairs, default=None
        A number gives that many shuffled folds. None gives five folds, which are
        repeated once if there are at most 300 sets, or three folds if there are over
        1,500. A splitter is applied to the sets. Index pairs refer to sets, or to the
        rows of a 2-D `X`, and must keep each set on one side.
    scoring : str or callable, default=None
        The scikit-learn scorer that ranks the candidates. None uses :math:`R^2`,
        relative to the variance of all held-out targets. It ignores outlying targets:
        those that lie beyond the middle 80% by more than three times its span.
    n_components : int, default=None
        The number of landmarks of an embedding. None is 1,000, falling to 250 between
        33,000 and 134,000 sets to save memory.
    n_jobs : int, default=None
        How many kernels to work on at once, and how many threads share a pass over
        large or lazy sets. It does not change the model.
    random_state : int or RandomState, default=None
        Seeds the folds, the landmarks and the samples on which candidates are compared.
        None is a fixed seed.
    verbose : int, default=0
        Show progress.

    Attributes
    ----------
    best_estimator_ : Pipeline
        The fitted model: `PointwiseTransformer` steps that scale, one or two
        `SetEmbedding` steps, and a `SetSVR` named "svr", which holds the duality gap.
        Extreme targets, five times as far out as those that the default `scoring`
        ignores, are clipped for this fit. That changes its objective, but hardly its
        predictions.
    best_params_ : dict
        Its settings, in the terms of `candidates`.
    best_score_ : float
        Its mean held-out score. As the best of many, it is optimistic.
    best_index_ : int
        Its position in `cv_results_`.
    cv_results_ : dict of arrays
        One entry per candidate, with the keys of ``GridSearchCV`` for settings and test
        scores, and "converged".
    n_splits_ : int
        The number of splits used.
    n_features_in_ : int
        The number of features of a point.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` or its sets were frames with string column names.

    See Also
    --------
    SetSVCCV : The same search, for classes.
    SetSVR : One support vector machine for sets, with the settings you give it.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_adapl import SetSVRCV
    >>> rng = np.random.default_rng(0)
    >>> sets = [rng.random((rng.integers(2, 20), 2)) for _ in range(40)]
    >>> totals = [points[:, 0].sum() for points in sets]
    >>> model = SetSVRCV(candidates="linear_means", cv=3).fit(sets, totals)
    >>> model.best_params_["aggregation"], model.score(sets, totals) > 0.99
    ('sum', True)
    """

    def __init__(
        self,
        *,
        candidates: Any = None,
        cv: Any = None,
        scoring: Any = None,
        n_components: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.candidates = candidates
        self.cv = cv
        self.scoring = scoring
        self.n_components = n_components
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> Self:
        """Compare the candidates, and fit the best on all sets.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that :class:`SetSVCCV` takes, lazy ones included.
        y : array-like of shape (n_samples,)
            The numbers to predict.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each set in fits and scores; only their ratios matter. A set
            of weight zero is left out.
        groups : array-like of shape (n_samples,), default=None
            For a 2-D `X`, the set of each row, in any order; `y` and `sample_weight`
            must be constant within a set. For a list or a 3-D array, the speaker,
            patient or other group of each set, for a `cv` such as ``GroupKFold``.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, sample_weight, groups)
        return self

    def _read_targets(self, sets: Sets, y: Any, sample_weight: Any) -> Targets:
        return read_real_targets(sets, y, sample_weight, 1.0)

    def _prepare_refit(self, model: Any, targets: Targets) -> Any:
        assert targets.values is not None
        scale = TargetScale.of(targets.values[targets.codes >= 0])
        return scale.drawn_in(targets.values)

    def predict(self, X: Any, groups: Any = None) -> Floats:
        """Predict each set's number with `best_estimator_`.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,)
            One number per set, or per row of a 2-D `X`.
        """
        return self._answer("predict", X, groups)

    def point_scores(self, X: Any) -> Any:
        """Score each point by how it moves its set's prediction.

        The scores of a set's points average to that prediction. A point that scores
        above it raises it.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes.

        Returns
        -------
        list of ndarray, or ndarray
            Arranged like `X`, with a score in place of each point: one array per set
            for a list.
        """
        return self._point_scores(X)
