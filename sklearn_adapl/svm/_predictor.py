"""What a fitted set classifier answers, from its fitted attributes alone."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from .._common.arrays import check_sample_weight
from .._common.feature_names import match_features
from .._common.frames import is_frame
from ._aggregation import aggregate, highest_entries
from ._forms import Indices
from ._kernels import score_points
from ._long_tables import as_column
from ._multiclass import Floats, count_votes, final_pairs, unpack_pairs
from ._sets import Sets, read_sets
from ._solver import Kernel


class SetPredictor(ClassifierMixin, BaseEstimator, ABC):
    classes_: NDArray[Any]
    support_: Indices
    support_vectors_: Any
    n_support_: Indices
    dual_coef_: Floats
    intercept_: Floats
    _coef: Floats | None
    _kernel_fields: dict[str, Any]  # not a Kernel: pickles hold no internal objects
    _one_vs_one: bool  # False for two classes

    @abstractmethod
    def _aggregation(self) -> str:
        """Name the rule that turns the scores of a set's points into the set's."""

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "dual_coef_")

    @property
    def coef_(self) -> Floats:
        """The weights of the features, one row per model; linear kernel only."""
        check_is_fitted(self)
        if self._coef is None:
            raise AttributeError("coef_ is only available with the linear kernel.")
        return self._coef

    def decision_function(self, X: Any, groups: Any = None) -> Floats:
        """Score each set.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            As in `fit`. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, positive for ``classes_[1]``. With more, highest for the
            predicted class. One-vs-one gives votes plus a tie-break, as in ``SVC``.
        """
        sets = self._read(X, groups)
        decisions = self._decide(sets, self._oriented_scores(sets))
        return sets.per_sample(decisions)

    def predict(self, X: Any, groups: Any = None) -> NDArray[Any]:
        """Classify each set.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            As in `fit`. One single set is ``[points]``.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,)
            One label per set, or per row of a 2-D `X`.
        """
        decisions = self.decision_function(X, groups)
        codes = decisions > 0 if decisions.ndim == 1 else decisions.argmax(axis=1)
        return np.asarray(self.classes_)[codes.astype(np.intp)]

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> float:
        """Return the accuracy of `predict`.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            As in `fit`.
        y : array-like of shape (n_samples,)
            The true labels.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each label.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. A set counts once for each of its rows.

        Returns
        -------
        float
            The weighted share of correct labels.
        """
        predicted = self.predict(X, groups)
        labels = as_column(y, "y", len(predicted), "sample")
        weights = check_sample_weight(sample_weight, len(predicted))
        return float(accuracy_score(labels, predicted, sample_weight=weights))

    def point_scores(self, X: Any) -> Any:
        """Score each point, before the scores of a set are aggregated.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            As in `fit`.

        Returns
        -------
        list of ndarray, or ndarray
            Arranged like `X`, with a score in place of each point: one array per set
            for a list. With more than two classes a last axis runs over the models, in
            the order and with the signs of ``intercept_``.
        """
        sets = self._read(X, None)
        scores = self._model_scores(sets)
        return sets.like_input(scores[:, 0] if scores.shape[1] == 1 else scores)

    def deciding_points(self, X: Any, groups: Any = None) -> Indices:
        """Find the point that decided each set's class.

        Where a set takes the highest or the lowest score of its points, it is that
        point. For the midrange and the mean it is the point that speaks most strongly
        for the predicted class. With more than two classes, the scores are those of the
        winner's model (one-vs-rest), or of the model between winner and runner-up.

        Parameters
        ----------
        X : list of sets, 3-D array or 2-D table
            As in `fit`.
        groups : array-like of shape (n_rows,), default=None
            The set of each row of a 2-D `X`. Every row gets its set's answer.

        Returns
        -------
        ndarray of shape (n_samples,)
            The point's row within its set, or within `X` if that is 2-D.
        """
        sets = self._read(X, groups)
        scores = self._oriented_scores(sets)
        decisions = self._decide(sets, scores)
        if decisions.ndim == 1:
            models, upwards = np.zeros(sets.n_sets, np.intp), decisions > 0
        elif self._one_vs_one:
            models, upwards = final_pairs(decisions)
        else:
            models, upwards = decisions.argmax(axis=1), np.ones(sets.n_sets, bool)
        if self._aggregation() in ("max", "min"):
            upwards[:] = self._aggregation() == "max"
        sizes = np.diff(sets.pointers)
        chosen = scores[np.arange(len(scores)), models.repeat(sizes)]
        entries = highest_entries(
            np.where(upwards.repeat(sizes), chosen, -chosen), sets.pointers
        )
        if sets.form == "table":
            return sets.per_sample(sets.rows[entries])
        return entries - sets.pointers[:-1]

    def _read(self, X: Any, groups: Any) -> Sets:
        check_is_fitted(self)
        if is_frame(X):  # wrong columns explain bad values, so they come first
            match_features(self, X, reset=False)
            return read_sets(X, groups)
        sets = read_sets(X, groups)
        match_features(self, sets.named, reset=False)
        return sets

    def _dual_coef_by_model(self) -> Floats:
        if self._one_vs_one:
            return unpack_pairs(self.dual_coef_, self.n_support_)
        return self.dual_coef_

    def _model_scores(self, sets: Sets) -> Floats:
        scores = score_points(
            Kernel(**self._kernel_fields),
            sets.points,
            self._dual_coef_by_model() if self._coef is None else self._coef,
            self.support_,
            self.support_vectors_,
        )
        scores += self.intercept_
        return scores

    def _oriented_scores(self, sets: Sets) -> Floats:
        """List scores set by set, positive for the later class of any pair.

        "max" and "min" then treat each pair as they treat a two-class problem.
        """
        scores = sets.in_set_order(self._model_scores(sets))
        return np.negative(scores, out=scores) if self._one_vs_one else scores

    def _decide(self, sets: Sets, scores: Floats) -> Floats:
        decisions = aggregate(scores, sets.pointers, self._aggregation())
        if self._one_vs_one:
            return count_votes(decisions, len(self.classes_))
        return decisions[:, 0] if decisions.shape[1] == 1 else decisions
