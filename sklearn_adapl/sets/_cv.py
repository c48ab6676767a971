"""The classifier that chooses its own set model."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, _safe_indexing
from sklearn.utils.validation import check_is_fitted

from .._common.arrays import Floats, check_sample_weight
from .._common.convergence import warn_unconverged
from .._common.dask_input import collected_together
from .._common.feature_names import match_features
from .._common.ids import as_ids
from .._common.parameters import check_integer, check_n_jobs, check_verbose, seed_from
from .._set_data._forms import as_collection, as_table, split_rows
from .._set_data._long_tables import as_column
from .._set_data._sets import Sets, read_new_sets, read_sets
from .._set_data._targets import Targets, read_targets
from ..engine._progress import Progress
from ..svm import SetClassifierMixin, make_sets
from ._embedding import MOST_LANDMARKS
from ._search._folds import takes_groups
from ._search._margins import probabilities
from ._search._run import search
from ._search._scoring import check_scoring
from ._search._trials import read_scores


class SetSVCCV(SetClassifierMixin, BaseEstimator):
    """Classify sets of points, with a model and settings chosen by cross-validation.

    It needs no argument and no scaled input. It standardises the points, compares the
    support vector machines below, and fits the best on all sets.

    ================= =========================================================
    Model             What it separates
    ================= =========================================================
    "linear_means"    the sets' means, by a plane
    "rbf_means"       the sets' means, with an RBF kernel
    "full_pooling"    the sets' means in an RBF kernel's feature space
    "rbf_embedding"   those means, with a second RBF kernel
    "partial_pooling" the points, drawn towards their set's mean in that space
    "worst_point"     the points: a set pays for its worst
    ================= =========================================================

    Parameters
    ----------
    candidates : str, dict or list of those, default=None
        None tries all the models, but drops candidates of the last two that would
        cost far more than the others. Names narrow the search to those models, at any
        cost. Either way, the best candidate's neighbours in `C` and `gamma` are tried
        next, until none of them is better.

        Dicts replace the search by fixed grids. Each key has a value or a list:

        - "model": the names above; required.
        - "relative_C": `C` times the variance of the data in the kernel's feature
          space and the mean weight of a set; by default 1, 10 and 100.
        - "relative_gamma": `gamma` times the summed variances of the features, those
          of the means for "rbf_means"; by default 0.25, 1 and 4.
        - "pooling": the share of "partial_pooling"; by default 0.8.
        - "standardize": whether features get unit variance; by default True.
    cv : int, splitter or iterable of index pairs, default=None
        A number gives that many shuffled, stratified folds. None gives five, twice over
        up to 300 sets, and three above 1,500. A splitter is applied to the sets. Index
        pairs count sets, or the rows of a 2-D `X`, and must not divide a set.
    scoring : str or callable, default=None
        The scikit-learn scorer that ranks the candidates. None is the negative Brier
        score of each set's class against its strongest rival, which follows accuracy
        and ties less often. It also breaks the ties of other scorers. Whatever it
        is, `score` gives the accuracy.
    class_weight : dict or "balanced", default=None
        Multiplies the weights of each class's sets in the fits, the default score and
        the calibration. "balanced" gives every class the same total weight.
    n_components : int, default=None
        The number of landmarks of an embedding. None is 1,000, falling to 250 between
        33,000 and 134,000 sets to save memory.
    n_jobs : int, default=None
        How many kernels to work on at once. It does not change the model.
    random_state : int or RandomState, default=None
        Seeds the folds, the landmarks and, above 4,000 sets, the sample of that size
        on which candidates are compared. None is a fixed seed.
    verbose : int, default=0
        Show progress.

    Attributes
    ----------
    best_estimator_ : Pipeline
        The fitted model: a `PointwiseTransformer` that scales, up to two
        `SetEmbedding` steps, and a `SetSVC` named "svc", which holds the duality gap.
        A clone fitted on the same sets, less any of weight zero, is the same model.
    best_params_ : dict
        Its settings, in the terms of `candidates`.
    best_score_ : float
        Its mean held-out score. As the best of many, it is optimistic.
    best_index_ : int
        Its position in `cv_results_`.
    cv_results_ : dict of arrays
        One entry per candidate, with the keys of ``GridSearchCV`` for settings and test
        scores, "mean_test_accuracy", and "converged". If `scoring` is undefined on a
        split, the mean score is that of all held-out sets together.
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags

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
        verbose, n_jobs = check_verbose(self.verbose), check_n_jobs(self.n_jobs)
        X, y, sample_weight, groups = collected_together(X, y, sample_weight, groups)
        sets, cv_groups = self._read_training_sets(X, groups)
        targets = read_targets(sets, y, sample_weight, self.class_weight, 1.0)
        with config_context(transform_output="default"):
            choice = search(
                sets,
                targets,
                candidates=self.candidates,
                n_components=self._check_n_components(),
                cv=self.cv,
                cv_groups=cv_groups,
                scorer=check_scoring(self.scoring),
                seed=seed_from(self.random_state),
                n_jobs=n_jobs,
                verbose=verbose,
            )
            params = choice.results["params"][choice.index]
            with Progress("SetSVCCV", verbose) as progress:
                progress.show(f"refitting {params}", final=True)
                choice.pipeline[-1].set_params(
                    class_weight=self._present_class_weight(targets), n_jobs=n_jobs
                )
                _refit(choice.pipeline, X, sets, targets, sample_weight)
        # Nothing is stored until now, so a failed fit leaves the last model whole.
        match_features(self, sets.named)
        self.best_estimator_, self.classes_ = choice.pipeline, targets.classes
        self.cv_results_, self.n_splits_ = choice.results, choice.n_splits
        self.best_index_, self.best_params_ = choice.index, params
        self.best_score_ = float(choice.results["mean_test_score"][choice.index])
        self._calibration = choice.calibration
        return self

    def _read_training_sets(self, X: Any, groups: Any) -> tuple[Sets, Any]:
        if groups is None or as_collection(X) is None:
            return read_sets(X, groups), None
        if not takes_groups(self.cv):
            raise ValueError(
                "groups names the set of each row of a 2-D X, but this X is already a "
                "collection of sets. Leave groups out or, to keep speakers or patients "
                "apart, pass a cv that uses them, such as GroupKFold()."
            )
        sets = read_sets(X)
        return sets, as_column(as_ids(groups, "groups"), "groups", sets.n_sets, "set")

    def _present_class_weight(self, targets: Targets) -> Any:
        """Leave out the classes of weight zero, which the refit never sees."""
        if not isinstance(self.class_weight, Mapping):
            return self.class_weight
        factors = targets.class_weight.tolist()
        return dict(zip(targets.classes.tolist(), factors, strict=True))

    def _check_n_components(self) -> int | None:
        if self.n_components is None:
            return None
        count = check_integer("n_components", self.n_components, at_least=1)
        if count > MOST_LANDMARKS:
            raise ValueError(
                f"n_components must be at most {MOST_LANDMARKS}, got {count}."
            )
        return count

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
            With two classes, positive for ``classes_[1]``. With more, the votes of the
            pairs of classes plus a tie-break, as in ``SVC``.
        """
        sets, inputs = self._svc_input(X, groups)
        return sets.per_sample(self.best_estimator_[-1].decision_function(inputs))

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
        sets, inputs = self._svc_input(X, groups)
        return sets.per_sample(self.best_estimator_[-1].predict(inputs))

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
        sets, inputs = self._svc_input(X, groups)
        svc = copy(self.best_estimator_[-1])
        svc.decision_function_shape = "ovo"
        margins, predicted = read_scores(
            svc.decision_function(inputs), len(svc.classes_)
        )
        return sets.per_sample(probabilities(margins, predicted, *self._calibration))

    def _svc_input(self, X: Any, groups: Any) -> tuple[Sets, Any]:
        """Check ``X``, and take it through all steps but the last, one sample a set."""
        check_is_fitted(self)
        sets = read_new_sets(self, X, groups)
        scaler = self.best_estimator_[0].transformer_
        points = sets.points
        if scaler.with_mean and sparse.issparse(points):
            points = points.toarray()
        # The names are checked, and the scaler would miss them on these bare points.
        scaler = copy(scaler)
        vars(scaler).pop("feature_names_in_", None)
        with config_context(transform_output="default"):
            inputs = scaler.transform(points)
            if sets.n_sets < len(sets.rows):
                inputs = split_rows(inputs[sets.rows_at(slice(None))], sets.pointers)
            for _, embedding in self.best_estimator_.steps[1:-1]:
                inputs = embedding.transform(inputs)
        return sets, inputs


def _refit(
    pipeline: Any, X: Any, sets: Sets, targets: Targets, sample_weight: Any
) -> None:
    """Fit on ``X`` as the user holds it, so that the pipeline knows the columns."""
    if sets.grouping is not None:
        X = make_sets(X, sets.grouping.ids)
    elif (collection := as_collection(X)) is not None:
        X = collection
    else:
        X = sets.points if sparse.issparse(X) else as_table(X)
    weights = check_sample_weight(sample_weight, sets.n_samples, sets.sample_word)
    weights = sets.per_set(weights, "sample_weight")
    present = np.flatnonzero(targets.codes >= 0)
    if len(present) < sets.n_sets:
        X = _safe_indexing(X, present)
    for _, step in pipeline.steps[:-1]:
        X = step.fit_transform(X)
    svc = pipeline[-1]
    labels = targets.classes[targets.codes[present]]
    if not svc._fit_silently(X, labels, weights[present]):
        warn_unconverged(
            "SetSVCCV",
            f"the duality gap of its final fit is {np.max(svc.dual_gap_):.3g}",
            "Refit a clone of best_estimator_ with a higher svc__max_iter or svc__tol.",
        )
