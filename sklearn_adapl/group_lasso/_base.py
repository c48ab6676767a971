"""What the plain and cross-validated estimators share: input, results, prediction."""

from abc import ABCMeta, abstractmethod
from copy import copy
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._common.arrays import as_array, as_floats, as_matrix, check_sample_weight
from .._common.convergence import warn_caller
from .._common.dask_input import collected, collected_together, is_partitioned
from .._common.feature_names import match_features
from .._common.frames import is_frame
from .._common.parameters import check_flag, check_integer, check_real, check_verbose
from .._partitions._answers import answers_beside
from .._partitions._passes import Partitions
from ._descriptions import described
from ._input._data import Data
from ._input._groups import resolve_groups
from ._input._settings import FitSettings, check_taper
from ._input._targets import (
    Target,
    classification_target,
    read_labels,
    read_offset,
    regression_loss,
    regression_target,
    regression_values,
)
from ._partitioned._dataset import PartitionedDataset
from ._partitioned._design import ReadY
from ._search._dataset import Dataset, MemoryDataset
from ._solver import Solution
from ._solver.losses import LOSSES, LogisticLoss, Loss, SquaredLoss

ROUTING = (
    "In a search, call sklearn.set_config(enable_metadata_routing=True) and keep the "
    "default scoring, because named scorers do not pass it on."
)


class BaseGroupLasso(BaseEstimator, metaclass=ABCMeta):
    groups: Any
    weights: Any
    ridge: float
    positive: bool
    fit_intercept: bool
    tol: float
    max_iter: int
    verbose: int
    # These defaults serve estimators that were stored without the attributes.
    standardize: bool = False
    penalty: str = "lasso"
    gamma: float | None = None
    _fitted_loss: tuple[str, dict[str, Any]] = (SquaredLoss.name, {})
    _has_offset = False
    # A model is wrong without its offset, so routing passes one on unasked.
    __metadata_request__fit: ClassVar = {"offset": True}
    __metadata_request__predict: ClassVar = {"offset": True}
    __metadata_request__score: ClassVar = {"offset": True}

    @abstractmethod
    def _read_target(self, y: Any, sample_weight: NDArray[np.float64]) -> Target: ...

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any, header: Any = None, **by_row: Any
    ) -> tuple[Dataset, Target, FitSettings]:
        """Check the data and the shared parameters. The estimator is left as it is."""
        X, y, sample_weight, *others = collected_together(
            X, y, sample_weight, *by_row.values()
        )
        by_row = dict(zip(by_row, others, strict=True))
        # The solver finds NaN and inf in its first pass over X.
        matrix = as_matrix(X, sparse_format="csc", finite=False)
        scratch = copy(self)
        match_features(scratch, X if header is None else header, y)
        n_samples, n_features = matrix.shape
        weights = check_sample_weight(sample_weight, n_samples)
        offset = by_row.pop("offset", None)
        target = self._read_target(y, weights, **by_row).plus(offset)
        names = getattr(scratch, "feature_names_in_", None)
        groups, labels = resolve_groups(self.groups, self.weights, n_features, names)
        tol = check_real("tol", self.tol, at_least=0)
        settings = FitSettings(
            groups,
            labels,
            names,
            target.classes,
            target.strata,
            target.loss,
            target.loss_options,
            n_outputs=target.n_outputs,
            flat_target=target.is_flat,
            ridge=check_real("ridge", self.ridge, at_least=0),
            positive=check_flag("positive", self.positive),
            fit_intercept=check_flag("fit_intercept", self.fit_intercept),
            standardize=check_flag("standardize", self.standardize),
            tol=target.loss.tolerance(
                tol, target.matrix, weights, **target.loss_options
            ),
            max_iter=check_integer("max_iter", self.max_iter, at_least=1),
            verbose=check_verbose(self.verbose),
            taper=check_taper(self.penalty, self.gamma),
            has_offset=offset is not None,
            time_unit=target.time_unit,
        )
        dataset = MemoryDataset(Data(matrix, target.matrix, target.weights))
        return dataset, target, settings

    def _partition_reader(self) -> ReadY | None:
        """Return the check of a partition's y; None if the loss needs all the rows."""
        return None

    def _prepare_in_place(
        self, X: Any, y: Any, sample_weight: Any, **by_row: Any
    ) -> tuple[Dataset, Target, FitSettings]:
        """Do as ``_prepare``, but leave Dask data in its partitions if it can stay."""
        prepared = self._prepare_partitions(
            X, y, sample_weight, offset=by_row.get("offset")
        )
        return prepared or self._prepare(X, y, sample_weight, **by_row)

    def _prepare_partitions(
        self, X: Any, y: Any, sample_weight: Any, **by_row: Any
    ) -> tuple[PartitionedDataset, Target, FitSettings] | None:
        """Return None if X must be collected. The target is that of the sample."""
        read_y = self._partition_reader() if is_partitioned(X) else None
        if y is None or read_y is None:
            return None
        name, verbose = type(self).__name__, check_verbose(self.verbose)
        partitions = Partitions(
            X, name, verbose, y=y, sample_weight=sample_weight, **by_row
        )
        design = PartitionedDataset(partitions, read_y, is_classifier(self))
        sample, header = design.census.sample, design.census.header
        _, target, settings = self._prepare(
            sample.X, sample.y, sample.weights, header, offset=design.sample_offset
        )
        design.adopt(target, settings)
        if design.census.is_smaller_than_hessian(design.hessian_side):
            return None
        return design, target, settings

    def _store(self, settings: FitSettings, solution: Solution, data: Data) -> None:
        """Take on a fit all at once, so that a failed one leaves the last whole."""
        self.n_features_in_ = solution.coef.shape[1]
        if settings.feature_names is not None:
            self.feature_names_in_ = settings.feature_names
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        if settings.classes is not None:
            self.classes_ = settings.classes
        self._fitted_loss = (settings.loss.name, settings.loss_options)
        self._has_offset, flat = settings.has_offset, settings.flat_target
        self.coef_: Any = solution.coef[0] if flat else solution.coef
        self.intercept_: Any = (
            float(solution.intercept[0]) if flat else solution.intercept
        )
        self.group_labels_ = settings.labels
        squares = np.einsum("kj,kj->j", solution.latent, solution.latent)
        starts = settings.groups.pointers[:-1]
        self.group_norms_ = np.sqrt(np.add.reduceat(squares, starts))
        self.active_groups_ = settings.labels[solution.active]
        self.n_iter_ = int(solution.n_iter)
        self.objective_ = float(solution.outcome.state.objective)
        self.dual_gap_ = float(solution.outcome.state.gap)
        self.history_ = solution.outcome.history

    def _read_features(self, X: Any) -> Any:
        """Check X for prediction."""
        check_is_fitted(self, "coef_")
        X = collected(X)
        if is_frame(X):  # wrong names explain more than the values under them
            match_features(self, X, reset=False)
            return as_matrix(X)
        by_column = getattr(X, "format", None) == "csc"
        matrix = as_matrix(X, sparse_format="csc" if by_column else "csr")
        match_features(self, X, reset=False)
        return matrix

    def _linear_scores(self, X: Any, offset: Any) -> NDArray[np.float64]:
        (scores,) = self._linear_scores_beside(X, offset)
        return scores if self.coef_.ndim == 2 else scores[:, 0]

    def _linear_scores_beside(self, X: Any, offset: Any, *by_row: Any) -> list[Any]:
        """Return a column of scores for each output, and arrays that match its rows."""
        if not hasattr(self, "coef_"):
            check_is_fitted(self, "coef_")
        width = len(np.atleast_2d(self.coef_))
        scores, offset, *others = answers_beside(
            self, _score_columns, width, X, offset, *by_row
        )
        if offset is not None:
            classes = getattr(self, "classes_", None)
            scores = scores + read_offset(offset, len(scores), width, classes)
        elif self._has_offset:
            warn_caller(
                "The model was fitted with an offset, but got none here, so it is "
                f"taken to be 0. Pass offset, or offset=0 if that is meant. {ROUTING}"
            )
        return [scores, *others]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _score_columns(model: BaseGroupLasso, X: Any) -> NDArray[np.float64]:
    scores = np.asarray(model._read_features(X) @ model.coef_.T) + model.intercept_
    return scores.reshape(len(scores), -1)


class BaseRegressor(RegressorMixin, BaseGroupLasso):
    # Estimators that were stored without these have the squared loss.
    loss: str = "squared_error"
    power: float = 1.5
    delta: float = 1.0

    def _read_target(self, y: Any, sample_weight: NDArray[np.float64]) -> Target:
        return regression_target(*regression_loss(self), y, sample_weight)

    def _partition_reader(self) -> ReadY:
        return partial(regression_values, *regression_loss(self))

    @described
    def predict(self, X: Any, *, offset: Any = None) -> NDArray[np.float64]:
        """Predict the mean of the targets.

        Parameters
        ----------
        {X, offset}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            As many dimensions as ``y`` had in ``fit``.
        """
        predictor = self._linear_scores(X, offset)
        name, options = self._fitted_loss
        return LOSSES[name].inverse_link(predictor, **options)

    @described
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Compute D², the share of the deviance explained: R² for the squared loss.

        Parameters
        ----------
        {X}
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The true targets.
        {sample_weight, offset}

        Returns
        -------
        float
            1 for perfect predictions, and 0 for those no better than the mean of ``y``.
        """
        name, options = self._fitted_loss
        predictor, y, weights = self._linear_scores_beside(X, offset, y, sample_weight)
        weights = check_sample_weight(weights, len(predictor))
        if (loss := LOSSES[name]).scores_by_r2:
            return r2_score(as_floats(y, "y"), predictor, sample_weight=weights)
        rows = weights > 0
        y = regression_target(loss, options, y, weights).matrix[rows]
        predictor, weights = predictor[rows], weights[rows] / weights.max()
        with np.errstate(over="ignore"):
            if np.ptp(y) == 0:  # as r2_score does where there is nothing to explain
                return float(np.allclose(loss.inverse_link(predictor, **options), y))
            fitted, null = (
                loss.deviance(y, each, **options) @ weights
                for each in (
                    predictor,
                    loss.constant_model(y, weights, **options) + 0 * y,
                )
            )
        return float(1 - fitted / null)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        loss = LOSSES.get(str(self.loss), Loss)  # only fit refuses an unknown one
        tags.target_tags.multi_output = loss.multi_output
        tags.target_tags.positive_only = loss.positive_only
        return tags


def _logits(scores: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return one score per class; with two classes the first scores 0."""
    return scores if scores.shape[1] > 1 else np.hstack([np.zeros_like(scores), scores])


class BaseClassifier(ClassifierMixin, BaseGroupLasso):
    class_weight: Any
    _fitted_loss: tuple[str, dict[str, Any]] = (LogisticLoss.name, {})
    __metadata_request__decision_function: ClassVar = {"offset": True}
    __metadata_request__predict_proba: ClassVar = {"offset": True}
    __metadata_request__predict_log_proba: ClassVar = {"offset": True}

    def _read_target(self, y: Any, sample_weight: NDArray[np.float64]) -> Target:
        return classification_target(y, sample_weight, self.class_weight)

    def _partition_reader(self) -> ReadY:
        return read_labels

    @described
    def decision_function(self, X: Any, *, offset: Any = None) -> NDArray[np.float64]:
        """Compute the linear scores.

        Parameters
        ----------
        {X, offset}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, the log-odds of ``classes_[1]``.
        """
        scores = self._linear_scores(X, offset)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    @described
    def predict(self, X: Any, *, offset: Any = None) -> NDArray[Any]:
        """Predict the most probable classes.

        Parameters
        ----------
        {X, offset}

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from ``classes_``.
        """
        best = _logits(self._linear_scores(X, offset)).argmax(axis=1)
        return np.asarray(self.classes_)[best]

    @described
    def predict_proba(self, X: Any, *, offset: Any = None) -> NDArray[np.float64]:
        """Estimate the probability of each class.

        Parameters
        ----------
        {X, offset}

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Columns are in the order of ``classes_``.
        """
        return softmax(_logits(self._linear_scores(X, offset)), axis=1)

    @described
    def predict_log_proba(self, X: Any, *, offset: Any = None) -> NDArray[np.float64]:
        """Estimate the logarithm of each class's probability, without underflow.

        Parameters
        ----------
        {X, offset}

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Columns are in the order of ``classes_``.
        """
        return log_softmax(_logits(self._linear_scores(X, offset)), axis=1)

    @described
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Compute the accuracy of ``predict``.

        Parameters
        ----------
        {X}
        y : array-like of shape (n_samples,)
            The true labels.
        {sample_weight, offset}

        Returns
        -------
        float
            The weighted share of correct labels.
        """
        scores, y, weights = self._linear_scores_beside(X, offset, y, sample_weight)
        predicted = np.asarray(self.classes_)[_logits(scores).argmax(axis=1)]
        weights = check_sample_weight(weights, len(scores))
        return float(accuracy_score(as_array(y, "y"), predicted, sample_weight=weights))
