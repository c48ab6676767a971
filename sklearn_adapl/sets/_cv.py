"""The classifier that chooses its own set model."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._common.arrays import Floats, Indices
from .._set_data._passes import answer_by_pass, answers_in_passes, needs_passes
from .._set_data._sets import Sets
from .._set_data._targets import Targets, read_targets
from ..svm import SetClassifierMixin, highest_entries
from ._base import BaseSetSearch
from ._search._margins import probabilities
from ._search._trials import read_scores


class SetSVCCV(SetClassifierMixin, BaseSetSearch):
    """Classify sets of points, with a model and settings chosen by cross-validation.

    It needs no argument and no scaled input. It scales the points, compares the support
    vector machines below, and fits the best on all sets. Sets that are too large for
    memory can be passed as memory maps, and are read one at a time.

    ================= =========================================================
    Model             What it separates
    ================= =========================================================
    "linear_means"    the sets' means, by a plane
    "rbf_means"       the sets' means, with an RBF kernel
    "full_pooling"    the sets' means in an RBF kernel's feature space
    "rbf_embedding"   those means, with a second RBF kernel
    "partial_pooling" the points, drawn towards their set's mean in that space
    "worst_point"     the points: a set pays for its worst
    "witness"         the few points that show a class, from all others
    ================= =========================================================

    Parameters
    ----------
    candidates : str, dict or list of those, default=None
        None tries all the models, but skips settings that would take too long on your
        data. Give names to try only those models, however long they take. In both cases
        the search then tries values of `C` and `gamma` near the best, until none is
        better.

        Give dicts to try fixed grids instead. Each key takes a value or a list:

        - "model": the names above; required.
        - "relative_C": `C` times the variance of the data in the kernel's feature
          space and the mean weight of a set; by default 1, 10 and 100.
        - "relative_gamma": `gamma` times the summed variances of the features, those
          of the means for "rbf_means"; by default 0.25, 1 and 4.
        - "pooling": the share of "partial_pooling"; by default 0.8.
        - "standardize": whether features get unit variance; by default True.
        - "compress": whether outliers and heavy tails are drawn in; by default False.
        - "aggregation": "mean", the default, or "sum" for the first four models.
        - "kernel": "rbf", the default, or "linear" for "witness".
        - "neg_label": the class that has no witnesses. By default each of two classes
          is tried, and of more classes all have witnesses.
    cv : int, splitter or iterable of index pairs, default=None
        A number gives that many shuffled, stratified folds. None gives five folds,
        which are repeated once if there are at most 300 sets, or three folds if there
        are over 1,500. A splitter is applied to the sets. Index pairs refer to sets, or
        to the rows of a 2-D `X`, and must keep each set on one side.
    scoring : str or callable, default=None
        The scikit-learn scorer that ranks the candidates. None uses a negative Brier
        score, which compares each set's class with its strongest rival. It ranks much
        as accuracy does, with fewer ties, and it also breaks the ties of other scorers.
        The `score` method always gives the accuracy.
    class_weight : dict or "balanced", default=None
        Multiplies the weights of each class's sets in the fits, the default score and
        the calibration. "balanced" gives every class the same total weight.
    n_components : int, default=None
        The number of landmarks of an embedding. None is 1,000, falling to 250 between
        33,000 and 134,000 sets to save memory.
    n_jobs : int, default=None
        How many kernels or folds to work on at once, and how many threads share a pass
        over large or lazy sets. It does not change the model.
    random_state : int or RandomState, default=None
        Seeds the folds, the landmarks and, above 4,000 sets, the sample of that size
        on which candidates are compared. None is a fixed seed.
    verbose : int, default=0
        Show progress.

    Attributes
    ----------
    best_estimator_ : Pipeline
        The fitted model: `PointwiseTransformer` steps that scale, up to two
        `SetEmbedding` steps, and a `SetSVC` or `MultipleInstanceSVC` named "svc", which
        holds the duality gap. Fitting a clone on the sets of positive weight gives the
        same model, unless they hold over eight million values.
    best_params_ : dict
        Its settings, in the terms of `candidates`.
    best_score_ : float
        Its mean held-out score. As the best of many, it is optimistic.
    best_index_ : int
        Its position in `cv_results_`.
    cv_results_ : dict of arrays
        One entry per candidate, with the keys of ``GridSearchCV`` for settings and test
        scores, "mean_test_accuracy", and "converged". If a split lacks a class, the
        mean of a given `scoring` is that of all held-out sets together. The witness
        model skips some splits, which get NaN.
    n_splits_ : int
        The number of splits used.
    classes_ : ndarray of shape (n_classes,)
        The labels that have positive weight.
    n_features_in_ : int
        The number of features of a point.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` or its sets were frames with string column names.

    See Also
    --------
    SetSVC : One support vector machine for sets, with the settings you give it.
    SetEmbedding : Turns sets into rows, for any other estimator.

    References
    ----------
    I. V. Konnov, "An Adaptive Partial Linearization Method for Optimization Problems on
    Product Sets".

    T. Gärtner, P. Flach, A. Kowalczyk and A. Smola, "Multi-instance kernels", 2002.

    J. Platt, "Probabilistic outputs for support vector machines and comparisons to
    regularized likelihood methods", 1999.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_adapl import SetSVCCV
    >>> rng = np.random.default_rng(0)
    >>> sets = [rng.normal(scale=scale, size=(15, 2)) for scale in [1, 4] * 10]
    >>> model = SetSVCCV(cv=3).fit(sets[2:], ["narrow", "wide"] * 9)
    >>> model.predict(sets[:2]).tolist()
    ['narrow', 'wide']
    """

    def __init__(
        self,
        *,
        candidates: Any = None,
        cv: Any = None,
        scoring: Any = None,
        class_weight: Mapping[Any, float] | str | None = None,
        n_components: int | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.candidates = candidates
        self.cv = cv
        self.scoring = scoring
        self.class_weight = class_weight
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
            A set is an array, a frame or a sparse matrix with one row per point. A
            list or object array of sets, or a 3-D array, has one sample per set. A 2-D
            table has one sample per row; without `groups`, each is a set of one point.
            The sets may be memory maps, h5py or Zarr arrays, the items of a Dask bag,
            or those of any object that loads a set when it is indexed.
        y : array-like of shape (n_samples,)
            The labels.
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
        return read_targets(sets, y, sample_weight, self.class_weight, 1.0)

    def _prepare_refit(self, svc: Any, targets: Targets) -> NDArray[Any]:
        svc.set_params(class_weight=self.class_weight, n_jobs=self.n_jobs)
        if isinstance(self.class_weight, Mapping):
            # Leave out the classes of weight zero, which the refit never sees.
            factors = targets.class_weight.tolist()
            svc.class_weight = dict(zip(targets.classes.tolist(), factors, strict=True))
        return targets.classes[np.maximum(targets.codes, 0)]

    def _store_targets(self, targets: Targets, calibration: Any) -> None:
        self.classes_, self._calibration = targets.classes, calibration

    def decision_function(self, X: Any, groups: Any = None) -> Floats:
        """Score each set with `best_estimator_`.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, positive for ``classes_[1]``. With more, highest for the
            predicted class: votes plus a tie-break as in ``SVC``, or for the witness
            model each class's score against the rest.
        """
        return self._answer("decision_function", X, groups)

    def predict(self, X: Any, groups: Any = None) -> NDArray[Any]:
        """Classify each set with `best_estimator_`.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,)
            One label per set, or per row of a 2-D `X`.
        """
        return self._answer("predict", X, groups)

    def predict_proba(self, X: Any, groups: Any = None) -> Floats:
        """Estimate each class's probability, as calibrated on the held-out scores.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`. The class that `predict` gives has the highest.
        """
        if answers_in_passes(X, groups):
            return answer_by_pass(self, "predict_proba", X)
        sets, inputs = self._last_input(X, groups)
        svc = copy(self.best_estimator_[-1])
        svc.decision_function_shape = "ovo"
        margins, predicted = read_scores(svc, svc.decision_function(inputs))
        return sets.per_sample(probabilities(margins, predicted, *self._calibration))

    def point_scores(self, X: Any) -> Any:
        """Score each point by how strongly it speaks for a class.

        Under the witness model, a set's score is that of its most telling point. Under
        a model that embeds the sets, the scores of a set's points average to the set's.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes.

        Returns
        -------
        list of ndarray, or ndarray
            Arranged like `X`, with a score in place of each point: one array per set
            for a list. With two classes it is higher where the point speaks for
            ``classes_[1]``. With more, a last axis runs over `classes_`.
        """
        return self._point_scores(X)

    def deciding_points(self, X: Any, groups: Any = None) -> Indices:
        """Find the point that speaks most strongly for each set's predicted class.

        If the witness model finds no witness in a set, it is the point that came
        closest to being one.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            The sets, in any form that `fit` takes.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,)
            The point's row within its set, or within `X` if that is 2-D.
        """
        if groups is None and needs_passes(X):
            return answer_by_pass(self, "deciding_points", X)
        sets, inputs = self._last_input(X, groups)
        svc, starts = self.best_estimator_[-1], sets.pointers[:-1]
        if self.best_params_["model"] == "witness" and sets.n_sets < len(sets.rows):
            entries = starts + svc.deciding_points(inputs)
        else:
            scores = self._scores_of_points(sets)
            if scores.shape[1] == 1:
                scores = np.hstack([-scores, scores])
            predicted = self.classes_.searchsorted(svc.predict(inputs))
            columns = predicted.repeat(np.diff(sets.pointers))
            entries = highest_entries(
                scores[np.arange(len(scores)), columns], sets.pointers
            )
        return (
            sets.per_sample(sets.rows[entries])
            if sets.form == "table"
            else entries - starts
        )
